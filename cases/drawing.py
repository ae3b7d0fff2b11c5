"""What the figures share. They are drawn from a run's CSV files and the shipped meshes."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .meshes import load_mesh
from .reference import FLOOR, paper_curve
from .runs import Run, read_columns, read_record, to_hertz

OURS = "#0b5cad"
PAPER = "#d95f02"
MATRIX_PANEL = {"matrix_error": "Matrix, in the Frobenius norm"}
BOTH_PANELS = MATRIX_PANEL | {"solution_error": "Pressure at the 400 points"}


def error_axes(axes: Axes, title: str) -> None:
    axes.set_yscale("log")
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.3)


def legend_below(figure: Figure, axes: Axes) -> None:
    """The figure's one legend, from the curves of `axes`."""
    figure.legends.clear()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def against_frequency(out: Path, number: int, name: str, title: str, panels: dict[str, str], paper: bool) -> Figure:
    data = read_columns(out / f"fig{number}_{name}.csv")
    record = read_record(out)[str(number)]
    figure = Figure((9 if len(panels) > 1 else 7, 4.2), layout="constrained")
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    ours = f"ours, estimated from {record['sampled_rows']} sampled rows" if record.get("sampled_rows") else "ours"
    nodes = to_hertz(np.array(record["nodes"]))
    for axes, (error, panel_title) in zip(grid, panels.items(), strict=True):
        if paper:
            axes.plot(*paper_curve(f"fig{number}_{error}"), color=PAPER, linewidth=0.8, label="Casenave et al.")
        axes.plot(data["frequency_hz"], np.maximum(data[error], FLOOR), color=OURS, linewidth=1.2, label=ours)
        along_bottom = axes.get_xaxis_transform()
        axes.plot(nodes, np.full(len(nodes), 0.015), "k|", markersize=6, transform=along_bottom, label="our nodes")
        axes.set(xlabel="Frequency (Hz)", ylabel="Relative error")
        error_axes(axes, panel_title)
    legend_below(figure, grid[0])
    figure.suptitle(title)
    return figure


def drawn_mesh(out: Path, figure: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    return load_mesh(Run(out, read_record(out)[str(figure)]["size"]).mesh_name(name))
