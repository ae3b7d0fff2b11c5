"""`repro sweep`."""

import math
import os
import re
import warnings
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, InputError, ReproWarning
from ..formats.results import as_text, write_rows
from ..formats.tables import read_parameter_values
from ..reduction.estimate import CAUSES
from ..reduction.lines import Line
from ..reduction.models import ReducedModel
from ..reduction.modes.models import Modes
from ..runtime.threads import row_chunks
from .models import column_names, opened
from .values import MOST_VALUES, evenly_spaced, names_a_file

MOST_MARKED = 500


def sweep(options: Namespace) -> None:
    model = opened(options.folder, {"--out": options.out, "--plot": options.plot}, *map(Path, options.at))
    if options.plot and (options.plot.suffix not in (".png", ".pdf", ".svg") or options.plot == options.out):
        raise InputError(f"--plot is {options.plot}. Give a name of its own that ends in .png, .pdf or .svg.")
    names = column_names(model)
    rows = _values(options.at, names)
    if isinstance(model, Modes):
        _sweep_modes(model, names, rows, options)
        return
    model.domain.checked_rows(rows)
    whole = model.dependence.output_shape == (0,)  # a model without outputs gives every entry of the solution
    loads = ["source" if names[0] == "frequency_hz" else "load"] if model.dependence.load_shape else []
    relative = np.empty((len(rows), len(CAUSES)))
    worst = list[tuple[float, float]]()
    header = [*names, "output", "real", "imag", "residual", "error", *loads]
    header += [f"d_{part}_d_{name}" for name in names for part in ("real", "imag")] * options.gradients
    label_columns, labels = _labels(model)
    lines = _lines(model, rows, whole, options.gradients, relative, worst)
    write_rows(
        options.out, header + label_columns, (line + labels[line[len(names)]] for line in lines) if labels else lines
    )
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


def _labels(model: ReducedModel) -> tuple[list[str], list[list[str]]]:
    """The last columns, and their cells for each output. Nodes and dofs are numbers, as all other cells are."""
    labels = model.dependence.layout.labels()
    nodes = [re.fullmatch(r"node (-?\d+) dof (\d+)( \(output \d+\))?", label) for label in labels]
    if labels and all(nodes):
        return ["node", "dof"], [[found[1], found[2]] for found in nodes if found]
    return ["name"] if labels else [], [[as_text(label)] for label in labels]


def _sweep_modes(model: Modes, names: Sequence[str], rows: np.ndarray, options: Namespace) -> None:
    found = model.sweep(rows, options.gradients)
    header = [*names, "mode", "eigenvalue", "natural_hz", "error"]
    table = np.stack([found.values, found.hertz, found.errors], axis=-1)
    if found.gradients is not None:
        header += [f"d_eigenvalue_d_{name}" for name in names]
        table = np.dstack([table, found.gradients])
    pairs = zip(rows.tolist(), table.tolist(), strict=True)
    write_rows(options.out, header, ([*mu, mode, *cells] for mu, own in pairs for mode, cells in enumerate(own, 1)))
    if options.plot:
        from .sweep_plot import draw_frequencies

        draw_frequencies(options.plot, names, rows, found.hertz)
    worst = (found.errors / model.sizes(found.values)).max()
    print(f"{len(rows)} values are in {options.out}. The worst estimated relative error is {worst:.1e}.")


def _plot(path: Path, model: ReducedModel, names: Sequence[str], rows: np.ndarray, whole: bool) -> None:
    from .sweep_plot import MOST_CURVES, draw_sweep

    loads = model.dependence.cases
    width = len(model.basis) if whole else model.dependence.outputs
    shown = np.unique(np.linspace(0, width * loads - 1, MOST_CURVES).astype(int))
    # A dollar sign would start a formula, and a leading underscore would hide the curve from the legend.
    named = [re.sub("^_", " _", label).replace("$", r"\$") for label in model.dependence.layout.labels()]
    labels = [named[index // loads] if named else f"output {index // loads}" for index in shown]
    if loads > 1:
        labels = [f"{label}, load {index % loads}" for label, index in zip(labels, shown, strict=True)]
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


def _values(texts: Sequence[str], names: Sequence[str]) -> np.ndarray:
    """From one file, from one range, or from a range or a value for each parameter by name."""
    if "=" not in texts[-1] or os.path.exists(texts[-1]):  # as ever, the last of several counts
        if names_a_file(texts[-1]):
            return read_parameter_values(Path(texts[-1]), names)
        if len(names) > 1:
            raise InputError(
                f"The model has the parameters {', '.join(names)}. Give --at NAME=... for each, or a CSV file with "
                "those columns."
            )
        if ":" not in texts[-1]:
            raise InputError(f"--at {texts[-1]} is no file. Give FROM:TO:COUNT, {names[0]}=VALUE or a CSV file.")
        texts = [f"{names[0]}={texts[-1]}"]
    given = [(name.strip(), value.strip()) for name, _, value in (text.rpartition("=") for text in texts)]
    if sorted(name for name, _ in given) != sorted(names):
        raise InputError(f"--at gives {' and '.join(texts)}. Give it once for each of {', '.join(names)}, as NAME=...")
    try:
        axes = {name: evenly_spaced(value if ":" in value else f"{value}:{value}:1") for name, value in given}
    except ArgumentTypeError as error:
        raise InputError(f"--at is neither a file nor a range: {error}.") from None
    if (count := math.prod(map(len, axes.values()))) > MOST_VALUES:
        raise InputError(f"The ranges of --at form a grid of {count:,} values, and the limit is {MOST_VALUES:,}.")
    return np.stack(np.meshgrid(*(axes[name] for name in names), indexing="ij"), axis=-1).reshape(-1, len(names))


def _lines(
    model: ReducedModel,
    rows: np.ndarray,
    whole: bool,
    gradients: bool,
    relative: np.ndarray,
    worst: list[tuple[float, float]],
) -> Iterator[list[Any]]:
    """Fills in `relative`, the errors by cause, and adds each batch's worst residual and surrogate error to `worst`."""
    loads = model.dependence.cases
    width = len(model.basis) if whole else model.dependence.outputs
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
                    yield [*mu, index, value.real, value.imag, residual, error, *([case] if loads > 1 else []), *slope]
