"""What the paper claims, and how each claim is measured on a run's CSV files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..catalogue import FIGURES
from ..reference import FLOOR, paper_curve
from ..runs import read_columns, read_record

UNAVAILABLE = "not available"
ROUND_OFF = 1e-13
RESOLVED_FROM = 5  # magic points: two for each turn of exp(iμr) over the flow case's band
UNEXPLAINED = "the cause is not known"
# The evidence for these is in docs/deviations.md.
ROUNDED_PRESSURES = "the paper's output was probably rounded, and ours agrees once it is"
SMALLER_BODY = "our stand-in is probably an easier body, since 5 % more diameter gives the paper's level"

# Table 1 of the paper: Mesh 1, Mesh 2.
TABLE_1 = {
    "triangles": (7886, 40576),
    "vertices": (3945, 20290),
    "smallest_edge_mm": (6.53, 6.53),
    "mean_edge_mm": (437.52, 192.92),
    "largest_edge_mm": (718.99, 389.29),
    "entries": (1.56e7, 4.12e8),
    "matrix_gb": (0.23, 6.5),
}

Measure = Callable[[Path], float]


@dataclass(frozen=True)
class Claim:
    figure: int
    place: str
    text: str
    paper: str
    measure: Measure
    least: float = 0.0
    most: float = np.inf
    full_size_only: bool = False
    cause: str = UNEXPLAINED  # of a result more than a decade below the paper's
    needs: str | None = None  # a fact of run.json, without which the run is too old to have the data
    set_up: bool = False  # it checks a size or a count that we chose, and is no result

    @property
    def number(self) -> float | None:
        """The paper's, if it gives one."""
        try:
            return float(self.paper)
        except ValueError:
            return None

    @property
    def tolerance(self) -> str:
        if self.least == self.most:
            return f"{self.most:.5g}"
        if self.least and np.isfinite(self.most):
            return f"{self.least:.5g} to {self.most:.5g}"
        return f"≥ {self.least:.3g}" if self.least else f"≤ {self.most:.3g}"


def _data(out: Path, figure: int) -> dict[str, np.ndarray]:
    return read_columns(out / f"{FIGURES[figure].stem}.csv")


def _statistic(figure: int, column: str, statistic: Callable[[np.ndarray], float], out: Path) -> float:
    values = _data(out, figure)[column]
    # An error is positive somewhere and negative nowhere. Anything else is not a measurement.
    return float(statistic(values)) if values.min() >= 0 < values.max() else np.nan


def _at_nodes(figure: int, column: str, out: Path) -> float:
    data = _data(out, figure)
    nodes = read_record(out)[str(figure)]["nodes"]
    if "d_g" not in data:
        return float(data[column][np.isin(data["mu"], nodes)].max())
    panels = [(data["d_g"] == int(d_g)) & np.isin(data["mu"], values) for d_g, values in nodes.items()]
    return float(np.max([data[column][panel].max() for panel in panels]))


def _worst_by_size(data: dict[str, np.ndarray], column: str, sizes: Sequence[int]) -> np.ndarray:
    return np.array([data[column][data["d_g"] == size].max() for size in sizes])


def _least_decay(figure: int, column: str, out: Path) -> float:
    worst = _worst_by_size(_data(out, figure), column, (3, 6, 9, 12))
    return float((worst[:-1] / worst[1:]).min())


def _least_flow_decay(column: str, out: Path) -> float:
    """Steps count if they start well above round-off."""
    sizes = [size for size in read_record(out)["9"]["decay_sizes"] if size >= RESOLVED_FROM]
    worst = _worst_by_size(read_columns(out / "fig9_decay.csv"), column, sizes)
    return float((worst[:-1] / worst[1:])[worst[:-1] > 100 * ROUND_OFF].min()) if worst.min() > 0 else np.nan


def _at_floor(errors: np.ndarray) -> float:
    return float((errors <= FLOOR).sum())


def _converged(figure: int, column: str, out: Path) -> float:
    return float(_worst_by_size(_data(out, figure), column, (14, 16)).max())


def _table_entry(column: str, mesh: int, out: Path) -> float:
    return float(read_columns(out / "table1_meshes.csv")[column][mesh])


def _histogram_distance(out: Path) -> float:
    first, second = (_data(out, 4)[name] / _data(out, 4)[name].sum() for name in ("all_pairs", "subsample"))
    return float(np.abs(first - second).sum() / 2)


def _field_difference(out: Path) -> float:
    data = _data(out, 6)
    return float(np.linalg.norm(data["difference"]) / np.linalg.norm(data["real"] + 1j * data["imag"]))


def _estimate_factor(out: Path) -> float:
    data = read_columns(out / "mesh1_sampled_rows.csv")
    above_round_off = data["matrix_error"] > 1e-14
    ratios = data["sampled_rows_error"][above_round_off] / data["matrix_error"][above_round_off]
    return float(np.maximum(ratios, 1 / ratios).max())


def _node_count(figure: int, out: Path) -> float:
    return len(read_record(out)[str(figure)]["nodes"])


def _over_prediction(out: Path) -> float:
    return float(_data(out, 9)["matrix_error"].max() / read_record(out)["9"]["predicted_error"])


def _edges_in_a_wavelength(out: Path) -> float:
    return float(2 * np.pi / 40 / read_record(out)["8"]["mean_edge"])


def _one_dimensional() -> list[Claim]:
    claims = []
    # The solution loses up to three digits to the matrix's conditioning.
    for figure, what, level in ((1, "matrix", ROUND_OFF), (2, "solution", 1e3 * ROUND_OFF)):
        claim = partial(Claim, figure, f"§4.3, Fig. {figure}", paper=UNAVAILABLE)
        column = f"{what}_error"
        claims += [
            claim(f"The {what} is exact at the nodes", measure=partial(_at_nodes, figure, column), most=level),
            claim(
                f"The {what} error decays: least gain from d^g to d^g + 3, up to 12",
                measure=partial(_least_decay, figure, column),
                least=10,
            ),
            claim(f"Worst {what} error at d^g = 14 and 16", measure=partial(_converged, figure, column), most=level),
        ]
    return claims


def _table_1() -> list[Claim]:
    margins = (
        ("triangles", "triangles", 0.05),
        ("vertices", "vertices", 0.05),
        ("mean_edge_mm", "mean edge (mm)", 0.1),
    )
    return [
        Claim(
            3,
            "Table 1, Fig. 3",
            f"Mesh {mesh + 1}: {label}",
            f"{value:g}",
            partial(_table_entry, column, mesh),
            (1 - margin) * value,
            (1 + margin) * value,
            full_size_only=True,
            set_up=True,
        )
        for column, label, margin in margins
        for mesh, value in enumerate(TABLE_1[column])
    ]


def _error_curve(figure: int, place: str, frequencies: int, d_z: int, d_max: int) -> list[Claim]:
    claim = partial(Claim, figure, place)
    count = partial(_statistic, figure, "mu", len)
    return [
        claim(f"Assemblies, with d_max = {d_max}", str(d_z), partial(_node_count, figure), most=d_z, set_up=True),
        claim(
            "Frequencies checked",
            str(frequencies) if figure != 9 else UNAVAILABLE,
            count,
            frequencies,
            frequencies,
            True,
            set_up=True,
        ),
        claim(
            "The matrix is exact at the plotted nodes",
            UNAVAILABLE if figure == 9 else "yes",
            partial(_at_nodes, figure, "matrix_error"),
            most=ROUND_OFF,
        ),
    ]


def _within_a_decade(figure: int, place: str, note: str = "") -> list[Claim]:
    curve = paper_curve(f"fig{figure}_matrix_error")[1]
    statistics: dict[str, Callable[[np.ndarray], float]] = {"Worst": np.max, "Median": np.median}
    return [
        Claim(
            figure,
            place,
            f"{name} matrix error{note}",
            f"{statistic(curve):.1e}",
            partial(_statistic, figure, "matrix_error", statistic),
            most=10 * float(f"{statistic(curve):.1e}"),
            cause=SMALLER_BODY if figure == 7 else UNEXPLAINED,
        )
        for name, statistic in statistics.items()
    ]


def _rounded_pressures(place: str, peak: float) -> list[Claim]:
    """The paper's text has "a large number" of values at the floor, which we take to mean most."""
    claim = partial(Claim, 5, place, full_size_only=True, needs="roundings")
    at_floor = _at_floor(paper_curve("fig5_solution_error")[1])
    statistic = partial(_statistic, 5, "single_precision_error")
    return [
        claim("In single precision: errors at the floor", f"{at_floor:g}", partial(statistic, _at_floor), least=50),
        claim("In single precision: worst pressure error", f"{peak:.1e}", partial(statistic, np.max), most=10 * peak),
    ]


def all_claims(sampled: bool) -> list[Claim]:
    """`sampled` says whether Figure 7 was estimated from sampled rows."""
    pressure = float(f"{paper_curve('fig5_solution_error')[1].max():.1e}")
    mesh_1 = "§5.2, Fig. 5"
    mesh_2 = "§5.2, Fig. 7"
    flow = "§5.3, Fig. 9"

    def worst(figure: int, column: str) -> Measure:
        return partial(_statistic, figure, column, np.max)

    return [
        *_one_dimensional(),
        *_table_1(),
        Claim(
            4,
            "§5.2, Fig. 4",
            "The subsample's density is close: total variation",
            UNAVAILABLE,
            _histogram_distance,
            most=0.02,
            set_up=True,
        ),
        *_error_curve(5, mesh_1, 100, 32, 60),
        *_within_a_decade(5, mesh_1),
        Claim(
            5,
            mesh_1,
            "Worst pressure error",
            f"{pressure:.1e}",
            worst(5, "solution_error"),
            most=pressure,
            cause=ROUNDED_PRESSURES,
        ),
        *_rounded_pressures(mesh_1, pressure),
        Claim(6, "§5.2, Fig. 6", "Field error at μ = 2.47", UNAVAILABLE, _field_difference, most=pressure),
        Claim(
            5,
            "§6, on Mesh 1",
            "Sampled rows estimate the matrix error: worst factor",
            UNAVAILABLE,
            _estimate_factor,
            most=2,
        ),
        *_error_curve(7, mesh_2, 119, 50, 100),
        *_within_a_decade(7, mesh_2, (", estimated from sampled rows" if sampled else "")),
        Claim(
            8,
            "§5.3, Fig. 8",
            "Mean edges in the shortest wavelength",
            "5",
            _edges_in_a_wavelength,
            4.5,
            5.5,
            True,
            set_up=True,
        ),
        *_error_curve(9, flow, 100, 20, 71),
        Claim(9, flow, "Worst matrix error", UNAVAILABLE, worst(9, "matrix_error"), most=1e-10),
        Claim(
            9, flow, "Worst matrix error over that of the declared functions", UNAVAILABLE, _over_prediction, most=10
        ),
        Claim(9, flow, "Worst pressure error", UNAVAILABLE, worst(9, "solution_error"), most=pressure),
        *(
            Claim(
                9,
                flow,
                f"The {what} error decays: least gain from d^g to d^g + 3, from {RESOLVED_FROM} to round-off",
                UNAVAILABLE,
                partial(_least_flow_decay, column),
                least=10,
                needs="decay_sizes",
            )
            for what, column in (("matrix", "matrix_error"), ("pressure", "solution_error"))
        ),
    ]
