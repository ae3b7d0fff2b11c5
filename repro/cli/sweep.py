"""`repro sweep`."""

import warnings
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, InputError, ReproWarning
from ..formats.results import write_rows
from ..formats.tables import read_parameter_values
from ..reduction.estimate import CAUSES
from ..reduction.lines import Line
from ..reduction.models import ReducedModel
from ..runtime.threads import row_chunks
from .models import column_names, opened
from .values import evenly_spaced, names_a_file

MOST_MARKED = 500


def sweep(options: Namespace) -> None:
    model = opened(options.folder, {"--out": options.out, "--plot": options.plot}, Path(options.at))
    if options.plot and (options.plot.suffix not in (".png", ".pdf", ".svg") or options.plot == options.out):
        raise InputError(f"--plot is {options.plot}. Give a name of its own that ends in .png, .pdf or .svg.")
    names = column_names(model)
    rows = _values(options.at, names)
    model.domain.checked_rows(rows)
    whole = model.dependence.output_shape == (0,)  # a model without outputs gives every entry of the solution
    loads = ["source" if names[0] == "frequency_hz" else "load"] * bool(model.dependence.load_shape)
    relative, worst = np.empty((len(rows), len(CAUSES))), list[tuple[float, float]]()
    header = [*names, "output", "real", "imag", "residual", "error", *loads]
    header += [f"d_{part}_d_{name}" for name in names for part in ("real", "imag")] * options.gradients
    write_rows(options.out, header, _lines(model, rows, whole, options.gradients, relative, worst))
    if options.plot:
        _plot(options.plot, model, names, rows, whole)
    model.warn(rows, relative)
    residual, added = np.max(worst, axis=0)
    if np.isnan(model.error):
        if not residual <= 10 * model.tol:
            warnings.warn(f"The residual reaches {residual:.1e}, above tol. See that column.", AccuracyWarning, 1)
        accuracy = f"The surrogates can add at most {added:.1e} to it. Build the model again to get error estimates."
    else:
        accuracy = f"The worst estimated relative error is {relative.sum(axis=1).max():.1e}."
    print(f"{len(rows)} values are in {options.out}. The worst residual is {residual:.1e}. {accuracy}")


def _plot(path: Path, model: ReducedModel, names: Sequence[str], rows: np.ndarray, whole: bool) -> None:
    from .sweep_plot import MOST_CURVES, draw_sweep

    loads, width = model.dependence.cases, len(model.basis) if whole else model.dependence.outputs
    shown = np.unique(np.linspace(0, width * loads - 1, MOST_CURVES).astype(int))
    labels = [f"output {index // loads}" + f", load {index % loads}" * (loads > 1) for index in shown]
    parts = []
    for batch in row_chunks(len(rows), width * loads):
        result = model.evaluate(rows[batch], whole=whole)[0]
        parts.append([each.reshape(len(each), -1)[:, shown] for each in (result.outputs, result.errors)])
    outputs, errors = map(np.concatenate, zip(*parts, strict=True))
    draw_sweep(path, names, rows, labels, outputs, errors, _peaks(model, rows))


def _peaks(model: ReducedModel, rows: np.ndarray) -> np.ndarray:
    """The real parts of the poles, if the sweep is along one line and they are quick to find."""
    line = Line.through(rows, model.dependence.plans["matrix"].rule, model.domain)
    if not line or not np.ptp(rows) or not np.ptp(model.domain.trial[:, line.axis]):
        return np.empty(0)
    if max(each.system.size for each in model.systems) > MOST_MARKED:
        print(f"The model has over {MOST_MARKED} unknowns, so the plot leaves its poles to `repro poles`.")
        return np.empty(0)
    with warnings.catch_warnings(action="ignore", category=ReproWarning):  # the sweep gives them
        return model.poles(line.axis, np.delete(line.base, line.axis)).values.real


def _values(text: str, names: Sequence[str]) -> np.ndarray:
    if names_a_file(text):
        return read_parameter_values(Path(text), names)
    if len(names) > 1:
        raise InputError(f"The model has the parameters {', '.join(names)}. Give --at a CSV file with those columns.")
    try:
        return evenly_spaced(text)[:, None]
    except ArgumentTypeError as error:
        raise InputError(f"--at is neither a file nor a range: {error}.") from None


def _lines(
    model: ReducedModel,
    rows: np.ndarray,
    whole: bool,
    gradients: bool,
    relative: np.ndarray,
    worst: list[tuple[float, float]],
) -> Iterator[list[Any]]:
    """Fills in `relative`, the errors by cause, and adds each batch's worst residual and surrogate error to `worst`."""
    loads, width = model.dependence.cases, len(model.basis) if whole else model.dependence.outputs
    for batch in row_chunks(len(rows), width * loads):
        result, relative[batch] = model.evaluate(rows[batch], whole=whole, gradients=gradients)
        worst.append((result.residuals.max(), result.surrogate_errors.max()))
        outputs, errors = (each.reshape(-1, width, loads) for each in (result.outputs, result.errors))
        slopes = np.empty(0) if result.gradients is None else result.gradients.astype(complex, order="C").view(float)
        slopes = slopes.reshape(*outputs.shape, 2 * rows.shape[1] * gradients)
        for at, mu in enumerate(rows[batch].tolist()):
            for case, residual in enumerate(np.ravel(result.residuals[at]).tolist()):
                columns = zip(*(each[at, :, case].tolist() for each in (outputs, errors, slopes)), strict=True)
                for index, (value, error, slope) in enumerate(columns):
                    yield [*mu, index, value.real, value.imag, residual, error, *[case] * (loads > 1), *slope]
