"""Figures 1 and 2."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..drawing import OURS, error_axes
from ..reference import FLOOR
from ..runs import read_columns


def _panels(out: Path, number: int, error: str, title: str) -> Figure:
    data = read_columns(out / f"fig{number}_{error}.csv")
    figure = Figure((9, 5.6), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True)
    for axes, d_g in zip(grid.flat, np.unique(data["d_g"]).astype(int), strict=True):
        chosen = data["d_g"] == d_g
        axes.plot(data["mu"][chosen], np.maximum(data[error][chosen], FLOOR), color=OURS, linewidth=0.9)
        error_axes(axes, f"$d^g$ = {d_g}, $d^z$ = {d_g + 1}")
    for axes in grid[1]:
        axes.set_xlabel("$\\mu$")
    for axes in grid[:, 0]:
        axes.set_ylabel("Relative error")
    figure.suptitle(title)
    return figure


def figure_1(out: Path) -> Figure:
    return _panels(out, 1, "matrix_error", "1D problem: error on the matrix, in the Frobenius norm")


def figure_2(out: Path) -> Figure:
    figure = _panels(out, 2, "solution_error", "1D problem: error on the solution, in the $L^2$ norm")
    figure.supxlabel(
        "With $d^g$ = 3, the approximation of $e^{\\mu x}$ is negative at some $x$ for $\\mu$ from about 2.0 to 2.6. "
        "The matrix is then indefinite,\nand nearly singular at some values, so the error passes 100 %.",
        fontsize=9,
    )
    return figure
