"""Figures 3 to 7."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from repro.acoustics.geometry.surface import Surface
from repro.acoustics.plots.pictures import LEVEL_LABEL, View, colour_scale, decibels

from ..drawing import BOTH_PANELS, MATRIX_PANEL, OURS, PAPER, against_frequency, drawn_mesh, legend_below
from ..reference import FLOOR, paper_curve
from ..runs import read_columns, read_record
from .problem import FIELD_MU, SOURCE
from .sampling import CONFIDENCE

AIRCRAFT_EYE = (-0.55, -0.7, 0.5)
ROUND_OFF_AT_NODES = 2e-15


def figure_3(out: Path) -> Figure:
    figure = Figure((11, 3.8), layout="constrained")
    for number, axes in enumerate(figure.subplots(1, 2), 1):
        surface = Surface(*drawn_mesh(out, 3, f"aircraft_{number}"))
        colours = np.tile([0.85, 0.91, 1.0], (len(surface.triangles), 1))
        View(axes, AIRCRAFT_EYE).triangles(
            surface.corners, colours, edge_width=0.3 * surface.edge_lengths.mean() ** 0.7
        )
        axes.set_title(f"Mesh {number}: {len(surface.triangles):,} triangles", fontsize=10)
    figure.suptitle("The stand-in airliner, of the A319's size")
    return figure


def figure_4(out: Path) -> Figure:
    data = read_columns(out / "fig4_distances.csv")
    figure = Figure((9, 3.6), layout="constrained")
    kinds = (("all_pairs", "pairs of Gauss points"), ("subsample", "values in the subsample"))
    for axes, (column, what) in zip(figure.subplots(1, 2), kinds, strict=True):
        widths = data["r_to"] - data["r_from"]
        axes.bar(data["r_from"], data[column], widths, align="edge", color=OURS, edgecolor="white", linewidth=0.3)
        axes.set(xlabel="$r = |x - y|$ (m)", ylabel="Count")
        axes.set_title(f"{int(data[column].sum()):,} {what}", fontsize=10)
    figure.suptitle("Mesh 1: the distances at which the kernel is needed")
    return figure


def figure_5(out: Path) -> Figure:
    figure = against_frequency(out, 5, "errors", "Aircraft, Mesh 1: $d^g$ = 30, $d^z$ = 32", BOTH_PANELS, paper=True)
    data = read_columns(out / "fig5_errors.csv")
    if "single_precision_error" not in data:
        return figure
    # The paper's pressure errors are spikes over a floor. Lines through them would hide our curve.
    axes = figure.axes[1]
    axes.lines[0].remove()
    spikes: tuple[tuple[str, Any, Any, dict[str, Any]], ...] = (
        ("Casenave et al.", *paper_curve("fig5_solution_error"), {"marker": "D", "color": PAPER}),
        (
            "ours, in single precision",
            data["frequency_hz"],
            data["single_precision_error"],
            {"marker": "o", "color": OURS, "markerfacecolor": "white"},
        ),
    )
    handles = figure.axes[0].get_legend_handles_labels()[0]
    for name, hertz, errors, style in spikes:
        shown = errors > FLOOR
        label = f"{name} ({(errors <= FLOOR).sum()} more at $10^{{-16}}$)"
        handles += axes.plot(hertz[shown], errors[shown], linestyle="", markersize=3.5, label=label, **style)
    figure.legends.clear()
    in_rows = [handles[index] for index in (0, 3, 1, 4, 2) if index < len(handles)]  # a legend fills its columns first
    figure.legend(handles=in_rows, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def figure_6(out: Path) -> Figure:
    data = read_columns(out / "fig6_field.csv")
    surface = Surface(*drawn_mesh(out, 6, "aircraft_1"))
    probes = data["is_probe"] == 1
    points = np.column_stack([data[axis][probes] for axis in "xyz"])
    field = data["real"] + 1j * data["imag"]
    panels = [
        (decibels(field), "viridis", "Total field", LEVEL_LABEL),
        (
            np.log10(data["difference"] / abs(field).max() + 1e-18),
            "magma",
            "Exact less approximate",
            "$\\log_{10}$ of the difference over the largest field",
        ),
    ]
    figure = Figure((11, 4.8), layout="constrained")
    for axes, (values, colours, title, label) in zip(figure.subplots(1, 2), panels, strict=True):
        view = View(axes, (-0.6, -0.7, -0.38))
        scale = colour_scale(values, colours)
        view.points(points, c=scale.to_rgba(values[probes]), s=14, linewidths=0, zorder=0)
        view.field(surface, values[~probes], scale)
        view.source(SOURCE)
        axes.set_title(title, fontsize=10)
        figure.colorbar(scale, ax=axes, label=label, location="bottom", shrink=0.7, extend="both")
    figure.suptitle(f"Mesh 1 and the 400 points at $\\mu$ = {FIELD_MU}, from below. The star is the source")
    return figure


def figure_7(out: Path) -> Figure:
    figure = against_frequency(out, 7, "matrix_error", "Aircraft, Mesh 2: $d^g = d^z$ = 50", MATRIX_PANEL, paper=True)
    data = read_columns(out / "fig7_matrix_error.csv")
    axes = figure.axes[0]
    if "interpolant_error" in data:
        facts = read_record(out)["7"]
        label = "interpolation error"
        axes.plot(data["frequency_hz"], np.maximum(data["interpolant_error"], FLOOR), "k:", linewidth=0.9, label=label)
        axes.set_title(
            f"Whole matrices, in the Frobenius norm. They are interpolated from {facts['block_assemblies']} assemblies,"
            f"\nwith the phase taken out, and compared with {facts['proving_rows']} real rows at each frequency",
            fontsize=10,
        )
        legend_below(figure, axes)
    if "interpolant_error" in data or "interval_low" not in data:
        return figure
    # The interval is narrower than the curve's line, so it has a strip of its own.
    grid = figure.add_gridspec(2, 1, height_ratios=(4, 1))
    axes.set_subplotspec(grid[0])
    strip = figure.add_subplot(grid[1], sharex=axes)
    shown = data["matrix_error"] > ROUND_OFF_AT_NODES
    low, high = (
        100 * (data[end][shown] / data["matrix_error"][shown] - 1) for end in ("interval_low", "interval_high")
    )
    strip.fill_between(data["frequency_hz"][shown], low, high, color=OURS, alpha=0.35, linewidth=0)
    strip.set(xlabel=axes.get_xlabel(), ylabel="Per cent")
    strip.set_title(f"The {CONFIDENCE:.0%} sampling interval about our estimate, away from the nodes", fontsize=10)
    strip.grid(alpha=0.3)
    axes.set_xlabel("")
    figure.set_figheight(5.4)
    return figure
