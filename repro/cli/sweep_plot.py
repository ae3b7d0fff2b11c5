"""The picture of `repro sweep --plot`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..acoustics.plots.pictures import save_figure

MOST_CURVES = 10


def draw_sweep(
    path: Path,
    names: Sequence[str],
    rows: np.ndarray,
    labels: Sequence[str],
    outputs: np.ndarray,
    errors: np.ndarray,
    poles: np.ndarray,
) -> None:
    """Against the parameter with the most values, with a curve for each output and setting of the others.

    The band of a good model is thinner than the line, so the errors get a panel of their own too.
    """
    along = int(np.argmax([len(np.unique(column)) for column in rows.T]))
    others = [index for index in range(len(names)) if index != along]
    settings, groups = np.unique(rows[:, others], axis=0, return_inverse=True)
    scattered = len(settings) > MOST_CURVES
    values = np.abs(outputs) if np.iscomplexobj(outputs) else outputs
    has_phase = bool(outputs.imag.any())
    figure = Figure((8, 5.5 + 1.5 * has_phase), layout="constrained")
    upper, *middle, lower = figure.subplots(
        2 + has_phase, sharex=True, height_ratios=[3, *([1.5] if has_phase else []), 1]
    )
    curves = [(group, column) for group in range(1 if scattered else len(settings)) for column in range(len(labels))]
    fixed = [", ".join(f"{names[i]} = {v:g}" for i, v in zip(others, each, strict=True)) for each in settings]
    for group, column in curves[:MOST_CURVES]:
        own = np.flatnonzero((groups.ravel() == group) | scattered)
        own = own[np.argsort(rows[own, along])]
        x = rows[own, along]
        y = values[own, column]
        error = errors[own, column]
        style = {"linestyle": "none" if scattered else "-", "marker": "." if scattered or len(x) < 30 else None}
        label = labels[column] + (f", {fixed[group]}" if 1 < len(settings) <= MOST_CURVES else "")
        colour = upper.plot(x, y, linewidth=1.2, label=label, **style)[0].get_color()
        if not scattered:
            least = y / 100 if (values > 0).all() else -np.inf
            upper.fill_between(x, np.maximum(y - error, least), y + error, color=colour, alpha=0.25, linewidth=0)
        for axes in middle:
            axes.plot(*_phases(x, outputs[own, column], error), linewidth=0.8, color=colour, **style)
            axes.set(ylabel="Phase, degrees", ylim=(-190, 190), yticks=[-180, -90, 0, 90, 180])
        lower.plot(x, error, linewidth=0.8, color=colour, **style)
    if (values > 0).all() and values.max() > 30 * values.min():
        upper.set_yscale("log")
    if (errors > 0).any():
        lower.set_yscale("log")
    x = np.unique(rows[:, along])
    if x[0] > 0 and len(x) > 3 and np.median(x) - x[0] < 0.2 * np.ptp(x):
        lower.set_xscale("log")
    if len(poles := poles[(poles >= x[0]) & (poles <= x[-1])]):
        marks = {"color": "black", "markersize": 5, "transform": upper.get_xaxis_transform()}
        upper.plot(poles, np.full(len(poles), 0.985), "|", label="poles", **marks)
    shown = f"the first {MOST_CURVES} of {len(curves)} curves" if len(curves) > MOST_CURVES else ""
    notes = "; ".join(filter(None, [fixed[0] if len(settings) == 1 else "", shown]))
    upper.set_title("Outputs, with the estimated error as a band" + (f" ({notes})" if notes else ""), fontsize=10)
    upper.set_ylabel("Magnitude" if np.iscomplexobj(outputs) else "Value")
    lower.set(xlabel=names[along], ylabel="Estimated error")
    for axes in figure.axes:
        axes.margins(x=0.02 * scattered)
        axes.grid(alpha=0.3)
    figure.align_ylabels()
    figure.legend(loc="outside lower center", ncols=3 if len(settings) > 1 else 5, frameon=False, fontsize=9)
    save_figure(figure, path)


def _phases(x: np.ndarray, outputs: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With gaps where the phase wraps round, and where the output is lost in its error."""
    angles = np.where(errors > np.abs(outputs) / 30, np.nan, np.angle(outputs, deg=True))
    wraps = np.flatnonzero(np.abs(np.diff(angles)) > 190) + 1
    return np.insert(x, wraps, np.nan), np.insert(angles, wraps, np.nan)


def draw_frequencies(path: Path, names: Sequence[str], rows: np.ndarray, hertz: np.ndarray) -> None:
    """Against the parameter with the most values. They are points where other parameters vary too."""
    along = int(np.argmax([len(np.unique(column)) for column in rows.T]))
    order = np.argsort(rows[:, along])
    is_curve = 1 < len(np.unique(rows[:, along])) == len(rows) and not np.delete(np.ptp(rows, axis=0), along).any()
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(rows[order, along], hertz[order], "-" if is_curve else ".")
    axes.set(xlabel=names[along].replace("$", r"\$"), ylabel="Natural frequency, Hz")
    axes.set_ylim(bottom=0)
    save_figure(figure, path)
