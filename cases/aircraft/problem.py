"""Section 5.2: sound-hard scattering by an airliner in air at rest. Table 1 and Figures 3 to 7."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import repro
from repro import Plan, Surrogate
from repro.acoustics.bem.backend import backend_name
from repro.acoustics.bem.boundary import REGULAR_ORDER, BoundaryOperators
from repro.acoustics.bem.fields import SurfaceQuadrature, monopole
from repro.acoustics.geometry.surface import Surface
from repro.runtime.threads import row_chunks
from repro.solvers.dense import solve_nearby
from repro.storage.store import short_digest

from ..meshes import load_mesh
from ..reference import paper_curve
from ..rounding import to_digits, to_single
from ..runs import Errors, Run, from_hertz, relative_error, to_hertz
from .sampling import sampling_interval
from .whole_matrices import proven_count, whole_errors

TRIAL_1 = np.linspace(0.005, 2.5, 1000)
TRIAL_2 = np.linspace(0.005, 5, 1000)
DISTANCES = 100_000
SAMPLED_ROWS = 64
QUICK_ROWS = 24
FIELD_MU = 2.47
# Ways in which the paper's pressures may have been stored, by the column of Figure 5 that each gives.
ROUNDINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "single_precision_error": to_single,
    "seven_digits_error": partial(to_digits, digits=7),
}

SOURCE = np.array([14.5, -5.75, -2.35])  # under the left wing, behind the engine
PROBES = np.array([(40.0, y, z) for z in np.linspace(-8, 10, 20) for y in np.linspace(-18, 18, 20)])


@dataclass(frozen=True, eq=False)
class Scattering:
    """The paper's equation, W u = ∂ₙu_inc. Its solution is the total field on the surface."""

    operators: BoundaryOperators
    source: np.ndarray
    probes: np.ndarray

    @cached_property
    def quadrature(self) -> SurfaceQuadrature:
        return SurfaceQuadrature(self.operators.surface)

    @property
    def key(self) -> str:
        return self.operators.key + short_digest(self.source.tobytes() + self.probes.tobytes())

    def solve(self, mu: float, *matrices: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each matrix, the total field on the surface and at the probes. The right-hand side is exact."""
        rhs = self.quadrature.p1 @ self.quadrature.monopole_traces(mu, self.source)[1]
        radiate = self.quadrature.double_layer(mu, self.probes)
        incident = monopole(mu, self.source, self.probes)
        return [(u, incident + radiate @ u) for u in solve_nearby(matrices, rhs)]

    def compare(self, mu: float, approximate: np.ndarray) -> Errors:
        exact = self.operators.hypersingular(mu)
        (_, pressure), (_, approximate_pressure) = self.solve(mu, exact, approximate)
        rows = sampled_rows(self.operators.surface)
        return {
            "matrix_error": relative_error(approximate, exact),
            "solution_error": relative_error(approximate_pressure, pressure),
            "sampled_rows_error": relative_error(approximate[rows], exact[rows]),
            **sampling_interval(approximate[rows], exact[rows]),
            **{
                name: relative_error(rounded(approximate_pressure), rounded(pressure))
                for name, rounded in ROUNDINGS.items()
            },
        }


@dataclass(frozen=True)
class MatrixComparison:
    operators: BoundaryOperators

    def __call__(self, mu: float, approximate: np.ndarray) -> Errors:
        exact = self.operators.hypersingular(mu)
        return {"matrix_error": relative_error(approximate, exact)} | sampling_interval(approximate, exact)


@cache
def aircraft(name: str) -> Surface:
    return Surface(*load_mesh(name))


def sampled_rows(surface: Surface, count: int = SAMPLED_ROWS) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(len(surface.vertices), count, replace=False))


def sampled_distances(surface: Surface) -> np.ndarray:
    """Ω_trial: distances between random pairs of Gauss points, and the two ends of their range."""
    points = SurfaceQuadrature(surface, order=2).points
    first, second = np.random.default_rng(0).integers(len(points), size=(2, DISTANCES - 2))
    return np.sort(np.r_[0.0, np.linalg.norm(points[first] - points[second], axis=1), surface.diameter])


def terms(surface: Surface) -> list[repro.Kernel]:
    return [repro.Kernel("exp(1j*mu*x)", sampled_distances(surface), factors=[1, "mu**2"])]


@cache
def mesh_1_plan(name: str) -> Plan:
    return repro.plan_two_stage(terms(aircraft(name)), TRIAL_1, d_g=30, d_z=32)


def _operators(run: Run, surface: Surface, rows: int | None = None) -> BoundaryOperators:
    """A quick run takes one Gauss point on each of two distant triangles, which more than halves Numba's time."""
    return BoundaryOperators(surface, sampled_rows(surface, rows) if rows else None, 1 if run.quick else REGULAR_ORDER)


def _mesh_1(run: Run) -> tuple[Scattering, Surrogate]:
    name = run.mesh_name("aircraft_1")
    operators = _operators(run, aircraft(name))
    surrogate = run.build(mesh_1_plan(name), operators.hypersingular, operators.key, "Mesh 1")
    return Scattering(operators, SOURCE, PROBES), surrogate


def figure_3(run: Run) -> dict[str, Any]:
    surfaces = [aircraft(run.mesh_name(name)) for name in ("aircraft_1", "aircraft_2")]
    vertices = np.array([len(surface.vertices) for surface in surfaces])
    table = {"mesh": [1, 2], "triangles": [len(surface.triangles) for surface in surfaces], "vertices": vertices}
    for name, statistic in (("smallest", np.min), ("mean", np.mean), ("largest", np.max)):
        table[f"{name}_edge_mm"] = [round(1000 * statistic(surface.edge_lengths), 2) for surface in surfaces]
    run.write("table1_meshes", table | {"entries": vertices**2, "matrix_gb": np.round(16e-9 * vertices**2, 3)})
    return {}


def figure_4(run: Run) -> dict[str, Any]:
    surface = aircraft(run.mesh_name("aircraft_1"))
    points = SurfaceQuadrature(surface, order=2).points
    bins: dict[str, Any] = {"bins": 50, "range": (0, surface.diameter)}
    blocks = (cdist(points[rows], points) for rows in row_chunks(len(points), len(points)))
    ordered_pairs = np.sum([np.histogram(block, **bins)[0] for block in blocks], axis=0)
    ordered_pairs[0] -= len(points)
    subsample, edges = np.histogram(sampled_distances(surface), **bins)
    counts = {"all_pairs": ordered_pairs // 2, "subsample": subsample}
    run.write("fig4_distances", {"r_from": edges[:-1], "r_to": edges[1:]} | counts)
    return {}


def figure_5(run: Run) -> dict[str, Any]:
    problem, surrogate = _mesh_1(run)
    mus = from_hertz(paper_curve("fig5_matrix_error")[0], TRIAL_1)[:: run.stride]
    errors = run.measure(problem.compare, surrogate, mus, f"{problem.key} {list(ROUNDINGS)}", "Mesh 1")
    estimate = {"matrix_error": errors["matrix_error"]}
    estimate |= {name: errors.pop(name) for name in ("sampled_rows_error", "interval_low", "interval_high")}
    run.write("mesh1_sampled_rows", {"mu": mus} | estimate)
    run.write("fig5_errors", {"mu": mus, "frequency_hz": to_hertz(mus)} | errors)
    return {"backend": backend_name(), "nodes": surrogate.nodes.tolist(), "roundings": list(ROUNDINGS)}


def figure_6(run: Run) -> dict[str, Any]:
    problem, surrogate = _mesh_1(run)
    exact = problem.operators.hypersingular(FIELD_MU)
    field, approximate = (np.concatenate(each) for each in problem.solve(FIELD_MU, exact, surrogate(FIELD_MU)))
    points = np.vstack([problem.operators.surface.vertices, PROBES])
    columns = dict(zip("xyz", points.T.round(4), strict=True))
    columns["is_probe"] = (np.arange(len(points)) >= len(points) - len(PROBES)).astype(int)
    run.write("fig6_field", columns | {"real": field.real, "imag": field.imag, "difference": abs(field - approximate)})
    return {"backend": backend_name()}


def figure_7(run: Run) -> dict[str, Any]:
    """A block of rows is a linear functional of the matrix (section 6), and bempp-cl can assemble it alone."""
    surface = aircraft(run.mesh_name("aircraft_2"))
    rows = QUICK_ROWS if run.quick else SAMPLED_ROWS
    sample = _operators(run, surface, rows)
    plan = repro.plan_two_stage(terms(surface), TRIAL_2, d_g=50, d_z=50)
    surrogate = run.build(plan, sample.hypersingular, sample.key, "Mesh 2")
    mus = from_hertz(paper_curve("fig7_matrix_error")[0], TRIAL_2)[:: run.stride]
    errors = run.measure(MatrixComparison(sample), surrogate, mus, f"{sample.key} with intervals", "Mesh 2")
    facts = {"backend": backend_name(), "nodes": surrogate.nodes.tolist(), "sampled_rows": rows}
    if run.whole_matrices or not run.quick:
        estimate = errors.pop("matrix_error")
        count, proof = proven_count(sample, TRIAL_2[-1], mus, float(np.median(estimate)) / 10)
        whole = whole_errors(run, _operators(run, surface), surrogate.plan, mus, count)
        errors = {"matrix_error": whole} | errors | {"sampled_rows_error": estimate, "interpolant_error": proof}
        facts |= {"sampled_rows": None, "block_assemblies": count, "proving_rows": rows}
    run.write("fig7_matrix_error", {"mu": mus, "frequency_hz": to_hertz(mus)} | errors)
    return facts
