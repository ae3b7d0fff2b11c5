"""Figures 8 and 9."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skfem import MeshTet

from repro.acoustics.plots.pictures import View, colour_scale

from ..drawing import BOTH_PANELS, OURS, against_frequency, drawn_mesh, error_axes, legend_below
from ..reference import FLOOR
from ..runs import read_columns


def figure_8(out: Path) -> Figure:
    vertices, cells = drawn_mesh(out, 8, "ellipsoid")
    mach = read_columns(out / "fig8_mesh.csv")["mach"]
    whole = MeshTet(vertices.T.copy(), cells.T.copy())
    kept = np.flatnonzero(vertices[cells].mean(axis=1)[:, 0] < 0)
    cut = np.isin(whole.f2t, kept).sum(axis=0) == 1
    owners = np.where(np.isin(whole.f2t[0], kept), whole.f2t[0], whole.f2t[1])
    scale = colour_scale(mach)
    colours = scale.to_rgba(mach[owners])
    radii = np.linalg.norm(vertices, axis=1)
    obstacle = (whole.f2t[1] < 0) & (radii[whole.facets[0]] < 0.9 * radii.max())
    colours[obstacle] = 0.9
    figure = Figure((7, 5.4), layout="constrained")
    axes = figure.subplots()
    shown = cut | obstacle
    View(axes, (1, 0.2, -0.35), up=(0, 1, 0)).triangles(vertices[whole.facets.T[shown]], colours[shown], edge_width=0.2)
    figure.colorbar(scale, ax=axes, label="Local Mach number", shrink=0.8, extend="both")
    axes.set_title(f"{len(cells):,} tetrahedra, half cut away. The flow runs from right to left", fontsize=10)
    figure.suptitle("The ellipsoid in its ball")
    return figure


def figure_9(out: Path) -> Figure:
    return against_frequency(
        out, 9, "errors", "Ellipsoid at Mach 0.3: $d^g$ = 17, $d^z$ = 20", BOTH_PANELS, paper=False
    )


def companion_9(out: Path) -> Figure:
    data = read_columns(out / "fig9_decay.csv")
    sizes = np.unique(data["d_g"])
    figure = Figure((9, 4.2), layout="constrained")
    for axes, (column, title) in zip(figure.subplots(1, 2, sharey=True), BOTH_PANELS.items(), strict=True):
        errors = np.maximum(data[column], FLOOR).reshape(len(sizes), -1)
        axes.plot(sizes, errors.max(axis=1), "o-", color=OURS, label=f"worst of {errors.shape[1]} frequencies")
        axes.plot(data["d_g"], errors.ravel(), "k_", markersize=5, alpha=0.5, label="each frequency")
        axes.set(xlabel="$d^g$", xticks=sizes)
        error_axes(axes, title)
    figure.axes[0].set_ylabel("Relative error")
    legend_below(figure, figure.axes[0])
    figure.suptitle("Ellipsoid at Mach 0.3: the errors against $d^g$, with $d^z = d^g + 3$")
    return figure
