"""The picture of a monostatic sweep."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .directivity import LEAST_IN_CUT, cuts_of, direction_names
from .pictures import curves_over_frequency, frequency_axis, save_figure, save_with_legend

LABEL = "Target strength (dB re 1 m)"
TITLE = "Monostatic target strength"
RANGE = 50  # dB
FEW_FREQUENCIES = 6


def draw_target_strength(path: Path, hertz: np.ndarray, directions: np.ndarray, levels: np.ndarray) -> None:
    """A map over the frequency and the angle, or curves if there are few of either."""
    if len(directions) < LEAST_IN_CUT:
        curves = dict(zip(direction_names(directions), levels.T, strict=True))
        save_with_legend(curves_over_frequency(hertz, curves, LABEL, TITLE), path)
        return
    angles, angle_label = _angles(directions)
    angles, by_angle = np.unique(angles, return_index=True)
    hertz, by_frequency = np.unique(hertz, return_index=True)
    levels = levels[np.ix_(by_frequency, by_angle)]
    figure = Figure((8, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.set_title(TITLE)
    if len(hertz) <= FEW_FREQUENCIES:
        axes.plot(angles, levels.T, linewidth=1.2, label=[f"{each:.5g} Hz" for each in hertz])
        axes.set(xlabel=angle_label, ylabel=LABEL)
        axes.margins(x=0)
        axes.grid(alpha=0.3)
        save_with_legend(axes, path)
        return
    least = max(levels.min(), levels.max() - RANGE)
    mesh = axes.pcolormesh(hertz, angles, levels.T, vmin=least, shading="gouraud", rasterized=True)
    frequency_axis(axes, hertz)
    axes.set_ylabel(angle_label)
    figure.colorbar(mesh, label=LABEL, extend="min" if least > levels.min() else "neither")
    save_figure(figure, path)


def _angles(directions: np.ndarray) -> tuple[np.ndarray, str]:
    """In degrees if they lie in one plane, and else their numbers."""
    for inside, angles, caption in cuts_of(directions):
        if len(inside) == len(directions):
            signed = np.degrees(angles).round(9)
            return min(signed % 360, signed, key=lambda each: np.ptp(each).round(3)), f"Angle ({caption})"
    return np.arange(len(directions)), "Direction, by its row from 0"
