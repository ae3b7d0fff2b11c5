"""Section 5.3: sound-hard scattering by an ellipsoid in a non-uniform flow. Figures 8 and 9."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from skfem import MeshTet

import repro
from repro import Plan, Surrogate
from repro.acoustics.bem.backend import backend_name
from repro.solvers.dense import solve_nearby
from repro.storage.store import short_digest

from ..meshes import load_mesh
from ..runs import SOUND_SPEED, Errors, Run, relative_error, to_hertz
from .coupling import CoupledProblem
from .mean_flow import MeanFlow, potential_flow

MACH = 0.3
TRIAL = np.linspace(10, 40, 1000)
D_G = 17
D_Z = 20
DECAY_SIZES = (2, 5, 8, 11, 14, D_G)
SOURCE = np.array([0.0, 0.0, -0.75])
PROBES = np.array([(x, y, 0.75) for y in np.linspace(-0.5, 0.5, 20) for x in np.linspace(-0.5, 0.5, 20)])


@cache
def mesh_and_flow(name: str) -> tuple[MeshTet, MeanFlow]:
    mesh = MeshTet(*(np.ascontiguousarray(array.T) for array in load_mesh(name)))
    return mesh, potential_flow(mesh, MACH)


@cache
def _problem(name: str) -> CoupledProblem:
    return CoupledProblem(*mesh_and_flow(name))


@dataclass(frozen=True)
class FlowCase:
    """Known by its mesh's name alone, so that it is cheap to send to a worker."""

    name: str

    @property
    def problem(self) -> CoupledProblem:
        return _problem(self.name)

    @property
    def key(self) -> str:
        inputs = (*load_mesh(self.name), np.array(MACH))
        return self.problem.operators.key + short_digest(b"".join(array.tobytes() for array in inputs))

    def distances(self) -> np.ndarray:
        """{0, h, ..., Nh}, up to the diameter. It is scaled by γ, since the exterior wavenumber is γμ."""
        return np.linspace(0, self.problem.gamma * self.problem.surface.diameter, 10_001)

    def terms(self) -> list[repro.Kernel | repro.Factor]:
        """The paper's z, with d_max = 4 d^g + 3."""
        factors = ["1", "mu", "mu**2", f"mu*(2j*pi*mu/{SOUND_SPEED} - 1)"]
        return [repro.Kernel("exp(1j*mu*x)", self.distances(), factors), *map(repro.Factor, factors[:3])]

    def assemble(self, mu: float) -> sparse.csr_array:
        return self.problem.assemble(mu)

    def compare(self, mu: float, approximate: sparse.csr_array) -> Errors:
        return self.errors(mu, self.assemble(mu), approximate)

    def errors(self, mu: float, exact: sparse.csr_array, approximate: sparse.csr_array) -> Errors:
        solutions = np.column_stack(solve_nearby([exact, approximate], self.problem.rhs(mu, SOURCE)))
        pressure, approximate_pressure = self.problem.fields(mu, SOURCE, PROBES, solutions)[1].T
        return {
            "matrix_error": relative_error(approximate, exact),
            "solution_error": relative_error(approximate_pressure, pressure),
        }

    def plan(self, d_g: int) -> Plan:
        return repro.plan_two_stage(self.terms(), TRIAL, d_g=d_g, d_z=d_g + D_Z - D_G)


@dataclass(frozen=True)
class Decay:
    """The errors of smaller plans. The `finest` surrogate is exact to round-off, so it gives their node matrices."""

    case: FlowCase
    finest: Surrogate
    plans: dict[int, Plan]

    def matrix(self, d_g: int, mu: float) -> sparse.csr_array:
        plan = self.plans[d_g]
        return self.finest.affine_terms.combine(plan.rule(np.array([[mu]])) @ self.finest.plan.rule(plan.node_rows))[0]

    def __call__(self, mu: float, at_finest: sparse.csr_array) -> Errors:
        exact = self.case.assemble(mu)
        errors: Errors = {}
        for d_g in self.plans:
            own = self.case.errors(mu, exact, at_finest if d_g == D_G else self.matrix(d_g, mu))
            errors |= {f"{name} {d_g}": error for name, error in own.items()}
        return errors


def figure_8(run: Run) -> dict[str, Any]:
    mesh, flow = mesh_and_flow(run.mesh_name("ellipsoid"))
    local_mach = np.linalg.norm(flow.velocity, axis=0) / flow.sound_speed
    run.write("fig8_mesh", {"cell": np.arange(mesh.nelements), "mach": local_mach.round(4)})
    mean_edge = np.linalg.norm(np.diff(mesh.p[:, mesh.edges], axis=1), axis=0).mean()
    return {"tetrahedra": int(mesh.nelements), "mean_edge": float(mean_edge)}


def figure_9(run: Run) -> dict[str, Any]:
    case = FlowCase(run.mesh_name("ellipsoid"))
    plans = {d_g: case.plan(d_g) for d_g in DECAY_SIZES}
    plan = plans[D_G]
    surrogate = run.build(plan, case.assemble, case.key, "Flow")
    mus = TRIAL[:: 10 * run.stride]
    key = case.key + short_digest(SOURCE.tobytes() + PROBES.tobytes())
    errors = run.measure(case.compare, surrogate, mus, key, "Flow")
    run.write("fig9_errors", {"mu": mus, "frequency_hz": to_hertz(mus)} | errors)

    decay = Decay(case, surrogate, plans)
    mus = TRIAL[50 :: 200 if run.quick else 100]
    errors = run.measure(decay, surrogate, mus, f"{key} {DECAY_SIZES}", "Flow against d^g")
    columns = {"mu": np.tile(mus, len(DECAY_SIZES)), "d_g": np.repeat(DECAY_SIZES, len(mus))}
    for name in ("matrix_error", "solution_error"):
        columns[name] = np.concatenate([errors[f"{name} {d_g}"] for d_g in DECAY_SIZES])
    run.write("fig9_decay", columns)
    facts = {"backend": backend_name(), "nodes": surrogate.nodes.tolist(), "predicted_error": plan.predicted_error}
    return facts | {"decay_sizes": DECAY_SIZES}
