"""`repro sweep`."""

import os
import warnings
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, InputError
from ..formats.results import write_rows
from ..formats.tables import read_parameter_values
from ..loading import load
from ..reduction.estimate import CAUSES
from ..reduction.model_records import MODEL_FILE
from ..reduction.models import ReducedModel
from ..threads import row_chunks
from .values import evenly_spaced, names_a_file


def sweep(options: Namespace) -> None:
    model = load(options.folder)
    if not isinstance(model, ReducedModel):
        raise InputError(
            f"{options.folder} holds a matrix surrogate, with nothing to solve for. Add [rhs] to the problem file "
            "and build again, or use repro.load in Python."
        )
    for source in (Path(options.at), options.folder, options.folder / MODEL_FILE):
        for flag, target in (("--out", options.out), ("--plot", options.plot)):
            if target and os.path.isfile(source) and target.exists() and target.samefile(source):
                raise InputError(f"{flag} would overwrite {source}. Choose another name.")
    if options.plot and (options.plot.suffix not in (".png", ".pdf", ".svg") or options.plot == options.out):
        raise InputError(f"--plot is {options.plot}. Give a name of its own that ends in .png, .pdf or .svg.")
    count = model.domain.dimension
    names = model.parameter_names or (["mu"] if count == 1 else [f"mu{i}" for i in range(count)])
    rows = _values(options.at, names)
    model.domain.checked_rows(rows)
    whole = model.dependence.output_shape == (0,)  # a model without outputs gives every entry of the solution
    loads = ["source" if names[0] == "frequency_hz" else "load"] * bool(model.dependence.load_shape)
    relative, worst = np.empty((len(rows), len(CAUSES))), list[tuple[float, float]]()
    header = [*names, "output", "real", "imag", "residual", "error", *loads]
    write_rows(options.out, header, _lines(model, rows, whole, relative, worst))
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
    draw_sweep(path, names, rows, labels, *map(np.concatenate, zip(*parts, strict=True)))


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
    model: ReducedModel, rows: np.ndarray, whole: bool, relative: np.ndarray, worst: list[tuple[float, float]]
) -> Iterator[list[Any]]:
    """Fills in `relative`, the errors by cause, and adds each batch's worst residual and surrogate error to `worst`."""
    loads, width = model.dependence.cases, len(model.basis) if whole else model.dependence.outputs
    for batch in row_chunks(len(rows), width * loads):
        result, relative[batch] = model.evaluate(rows[batch], whole=whole)
        worst.append((result.residuals.max(), result.surrogate_errors.max()))
        outputs, errors = (each.reshape(-1, width, loads) for each in (result.outputs, result.errors))
        for at, mu in enumerate(rows[batch].tolist()):
            for case, residual in enumerate(np.ravel(result.residuals[at]).tolist()):
                pairs = zip(outputs[at, :, case].tolist(), errors[at, :, case].tolist(), strict=True)
                for index, (value, error) in enumerate(pairs):
                    yield [*mu, index, value.real, value.imag, residual, error, *[case] * (loads > 1)]
