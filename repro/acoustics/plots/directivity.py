"""Pictures of the far field."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..geometry.surface import describe_point
from ..loads import Load
from .pictures import curves_over_frequency, decibels, save_figure, save_with_legend, titled

MOST_FREQUENCIES = 4
LEAST_IN_CUT = 8
RANGE = 40  # dB

Cut = tuple[np.ndarray, np.ndarray, str]  # the directions in a plane, their angles, and a caption


def draw_directivity(path: Path, load: Load, hertz: np.ndarray, directions: np.ndarray, far_field: np.ndarray) -> None:
    """Polar plots in the planes that hold many of the directions, or maps if there is no such plane.

    A few directions show no pattern, so each gets a curve over the frequency.
    """
    if len(directions) < LEAST_IN_CUT:
        curves = dict(zip(direction_names(directions), decibels(far_field, load.reference).T, strict=True))
        label = f"Level at 1 m ({load.level_unit})"
        save_with_legend(curves_over_frequency(hertz, curves, label, titled("Far field", load)), path)
        return
    order = np.argsort(hertz)
    shown = order[np.unique(np.linspace(0, len(hertz) - 1, MOST_FREQUENCIES).round().astype(int))]
    levels = decibels(far_field[shown], load.reference)
    peaks = levels.max(axis=1)
    labels = [f"{f:.5g} Hz: {peak:.1f} dB" for f, peak in zip(hertz[shown], peaks, strict=True)]
    relative = np.maximum(levels - peaks[:, None], -RANGE)
    cuts = cuts_of(directions)
    meaning = f"highest level, scaled to 1 m ({load.level_unit})"
    figure = _polar_plots(cuts, relative, labels, meaning) if cuts else _maps(directions, relative, labels, meaning)
    figure.suptitle(titled("Far field", load))
    save_figure(figure, path)


def direction_names(directions: np.ndarray) -> list[str]:
    return [f"{index}: towards {describe_point(each.round(2) + 0.0)}" for index, each in enumerate(directions)]


def cuts_of(directions: np.ndarray) -> list[Cut]:
    axes = np.eye(3)
    cuts = list[Cut]()
    planes = [(axes[a], axes[b], f"0° is +{'xyz'[a]}, and 90° is +{'xyz'[b]}") for a, b in ((0, 1), (2, 0), (2, 1))]
    across = np.cross(np.linalg.eigh(directions.T @ directions)[1][:, 0], directions[0])
    if np.linalg.norm(across) > 0.5:
        ends = (describe_point(each.round(2) + 0.0) for each in (directions[0], across))
        planes.append((directions[0], across, "0° is {}, and 90° is {}".format(*ends)))
    for first, second, caption in planes:
        inside = np.flatnonzero(abs(directions @ np.cross(first, second)) < 1e-2)
        if len(inside) >= LEAST_IN_CUT and not any(np.isin(inside, c[0]).all() for c in cuts):
            cuts.append((inside, np.arctan2(directions[inside] @ second, directions[inside] @ first), caption))
    return cuts


def _polar_plots(cuts: list[Cut], levels: np.ndarray, labels: list[str], meaning: str) -> Figure:
    """A row for each plane, and a panel for each frequency."""
    figure = Figure((max(6, 2.5 * len(labels)), 0.7 + 2.9 * len(cuts)), layout="constrained")
    for row, (inside, angles, caption) in zip(figure.subfigures(len(cuts), squeeze=False)[:, 0], cuts, strict=True):
        order = np.argsort(angles)
        steps = np.diff(np.r_[angles[order], angles.min() + 2 * np.pi])
        # The curve starts after the widest step, and closes unless that one is a gap.
        order = np.roll(order, -1 - steps.argmax())
        order = np.r_[order, order[:1]] if steps.max() < 2 * np.median(steps) + 1e-9 else order
        panels = row.subplots(1, len(labels), subplot_kw={"projection": "polar"}, squeeze=False)[0]
        for axes, level, label in zip(panels, levels, labels, strict=True):
            axes.plot(angles[order], level[inside[order]], marker="." if len(inside) < 24 else None)
            axes.set(ylim=(-RANGE, 3), yticks=np.arange(10 - RANGE, 1, 10), yticklabels=[])
            axes.set_theta_zero_location("N")
            axes.set_thetagrids(
                np.arange(0, 360, 30), [(f"{a}°" if a % 90 == 0 else "") for a in range(0, 360, 30)], fontsize=8
            )
            axes.set_title(label, fontsize=10)
            axes.tick_params(pad=3)
            axes.grid(alpha=0.4)
        row.suptitle(caption, fontsize=10)
    figure.supxlabel(f"Rings are 10 dB apart. Each title gives the {meaning}", fontsize=9)
    return figure


def _maps(directions: np.ndarray, levels: np.ndarray, labels: list[str], meaning: str) -> Figure:
    figure = Figure((9, 1 + 2.5 * ((len(labels) + 1) // 2)), layout="constrained")
    x, y, z = directions.T
    azimuth, elevation = np.degrees([np.arctan2(y, x), np.arcsin(np.clip(z, -1, 1))])
    for index, (level, label) in enumerate(zip(levels, labels, strict=True)):
        axes = figure.add_subplot((len(labels) + 1) // 2, min(2, len(labels)), index + 1)
        dots = axes.scatter(
            azimuth, elevation, c=level, s=min(80, 16_000 / len(x)), vmin=levels.min(), vmax=0, linewidths=0
        )
        axes.set(xticks=range(-180, 181, 90), yticks=range(-90, 91, 45), xlabel="Azimuth from +x (°)")
        axes.set(xlim=(-190, 190), ylim=(-100, 100), ylabel="Elevation to +z (°)")
        axes.set_title(label, fontsize=10)
    figure.colorbar(dots, ax=figure.axes, label="dB re the highest", shrink=0.8)
    figure.supxlabel(f"Each title gives the {meaning}", fontsize=9)
    return figure
