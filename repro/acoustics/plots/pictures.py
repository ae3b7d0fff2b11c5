"""Pictures of surfaces and of frequency responses."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...storage.atomic import replacing
from ..geometry.surface import Surface
from ..loads import Load, Monopole, Motion, PlaneWave, decibels, members

MOST_CURVES = 8
LEVEL_LABEL = f"Level ({Monopole.level_unit})"


def titled(subject: str, load: Load) -> str:
    """A group's name is the user's text, in which Matplotlib must find no formula."""
    return f"{subject}: {load}".replace("$", r"\$")


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
        figure.savefig(temporary, format=path.suffix[1:], dpi=200, metadata=metadata)


class View:
    """An orthographic view from the direction `towards_eye`, with z up."""

    def __init__(self, axes: Axes, towards_eye: Any, up: Any = (0, 0, 1)) -> None:
        eye = np.asarray(towards_eye) / np.linalg.norm(towards_eye)
        right = np.cross(up, eye)
        right /= np.linalg.norm(right)
        self._axes = axes
        self._frame = np.column_stack([right, np.cross(eye, right), eye])
        axes.set_aspect("equal")
        axes.set_axis_off()

    def triangles(
        self, corners: np.ndarray, colours: Any, *, edge_width: float = 0, shade: float = 0.35, oriented: bool = False
    ) -> None:
        """Painted from back to front, and darker where they are seen aslant.

        If they are `oriented`, those that turn their back on the eye come first. So a thin wall's far face never
        shows through its near one, and a room's near walls do not hide its far ones.
        """
        seen = corners @ self._frame
        normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
        facing = np.abs(normals @ np.array([-0.3, 0.5, 0.81])) / np.linalg.norm(normals, axis=1)
        order = np.lexsort([seen[:, :, 2].mean(axis=1), oriented & (normals[:, 2] > 0)])
        faces = (np.asarray(colours)[..., :3] * (1 - shade + shade * np.minimum(facing, 1))[:, None])[order]
        edges = (
            {"edgecolors": "0.15", "linewidths": edge_width} if edge_width else {"edgecolors": faces, "linewidths": 0.3}
        )
        self._axes.add_collection(PolyCollection(list(seen[order, :, :2]), facecolors=faces, rasterized=True, **edges))
        self._axes.autoscale_view()

    def field(self, surface: Surface, values: np.ndarray, scale: ScalarMappable) -> None:
        self.triangles(surface.corners, scale.to_rgba(values[surface.triangles].mean(axis=1)), shade=0.2, oriented=True)

    def points(self, points: np.ndarray, **style: Any) -> None:
        self._axes.scatter(*(points @ self._frame)[:, :2].T, **style)

    def source(self, position: np.ndarray) -> None:
        self.points(position[None], marker="*", s=130, color="red", edgecolors="white", linewidths=0.6, label="source")


def colour_scale(values: np.ndarray, name: str = "viridis") -> ScalarMappable:
    return ScalarMappable(Normalize(*np.percentile(values, [0.5, 99.9])), colormaps[name].with_extremes(bad="0.75"))


def draw_surface_field(path: Path, surface: Surface, field: np.ndarray, load: Load, hertz: float) -> None:
    figure = Figure((9, 4), layout="constrained")
    # On a soft wall or plane the pressure is zero, which has no level.
    levels = np.ma.masked_where(field == 0, decibels(field, load.reference))
    scale = colour_scale(levels.compressed() if field.any() else np.arange(2))
    offset = _towards(members(load)[0], surface)
    # An oblique view from the source's side shows the body's shape whichever way it lies.
    eye = np.where(offset < -1e-6 * np.linalg.norm(offset), -1, 1) * np.array([0.6, 0.5, 0.7])
    panels = figure.subplots(1, 2)
    for axes, direction, title in zip(
        panels, (eye, -eye), ("From the source's side", "From the far side"), strict=True
    ):
        view = View(axes, direction)
        view.field(surface, levels, scale)
        axes.set_title(title, fontsize=10)
        if direction is eye and isinstance(load, Monopole) and np.linalg.norm(offset) < 1.5 * surface.diameter:
            view.source(load.position)
            figure.legend(loc="outside lower left", frameon=False)
    if field.any():
        figure.colorbar(scale, ax=panels, label=f"Level ({load.level_unit})", shrink=0.8, extend="both")
    if not field[surface.triangles].any(axis=1).all():
        figure.supxlabel("Grey is soft: the pressure there is zero.", fontsize=9)
    figure.suptitle(titled(f"Total pressure on the surface at {hertz:.5g} Hz", load))
    save_figure(figure, path)


def _towards(source: Monopole | PlaneWave | Motion, surface: Surface) -> np.ndarray:
    if isinstance(source, Monopole):
        return source.position - surface.vertices.mean(axis=0)
    return -source.direction if isinstance(source, PlaneWave) else surface.area_vectors[source.triangles].sum(axis=0)


def draw_response(path: Path, load: Load, hertz: np.ndarray, pressure: np.ndarray) -> None:
    order = np.argsort(hertz)
    hertz = hertz[order]
    pressure = pressure[order]
    levels = decibels(pressure, load.reference)
    count = pressure.shape[1]
    shown = range(count) if count <= MOST_CURVES else (0, count // 2, count - 1)
    curves = {f"probe {probe}": levels[:, probe] for probe in shown}
    axes = curves_over_frequency(hertz, curves, f"Level ({load.level_unit})", titled("Total pressure", load))
    if count > MOST_CURVES:
        low, high = np.percentile(levels, [5, 95], axis=1)
        axes.fill_between(hertz, low, high, color="0.87", label=f"5 to 95 % of the {count} probes")
        mean = decibels(np.sqrt((np.abs(pressure) ** 2).mean(axis=1)), load.reference)
        axes.plot(hertz, mean, color="black", linewidth=1.8, marker=_marker(hertz), label="root mean square", zorder=3)
    save_with_legend(axes, path)


def draw_powers(path: Path, load: Load, hertz: np.ndarray, powers: dict[str, np.ndarray]) -> None:
    levels = {
        name.replace("$", r"\$"): 10 * np.log10(np.where(watts > 0, watts, np.nan) / 1e-12)
        for name, watts in powers.items()
    }
    axes = curves_over_frequency(hertz, levels, "Power level (dB re 1 pW)", titled("Power", load))
    for line in axes.lines:
        if line.get_label() == "supplied":  # it often equals another
            line.set(color="black", linestyle=":", linewidth=1.6, zorder=3)
    save_with_legend(axes, path)


def curves_over_frequency(hertz: np.ndarray, curves: dict[str, np.ndarray], label: str, title: str) -> Axes:
    axes = Figure((8, 4), layout="constrained").subplots()
    order = np.argsort(hertz)
    for name, values in curves.items():
        axes.plot(hertz[order], values[order], linewidth=1.2, marker=_marker(hertz), label=name)
    axes.set(ylabel=label, title=title)
    frequency_axis(axes, hertz)
    axes.grid(alpha=0.3)
    return axes


def frequency_axis(axes: Axes, hertz: np.ndarray) -> None:
    axes.set_xlabel("Frequency (Hz)")
    if np.median(hertz) < hertz.min() + np.ptp(hertz) / 3:  # they crowd at the low end, as logarithmic ones do
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(x=0)


def save_with_legend(axes: Axes, path: Path) -> None:
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    save_figure(figure, path)


def _marker(hertz: np.ndarray) -> str | None:
    return "o" if len(hertz) < 20 else None
