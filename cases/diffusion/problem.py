"""Section 4.3: -(exp(μx) u')' + μu = 1 on (-3, 3), with u = 0 at both ends. Figures 1 and 2."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementLineP1, MeshLine
from skfem.models.poisson import mass, unit_load

import repro
from repro.interpolation.eim import eim

from ..runs import Run, relative_error

TRIAL = np.linspace(1, 3, 401)
SIZES = (3, 6, 9, 12, 14, 16)
CELLS = 400  # h = 0.015


@BilinearForm
def _diffusion(u: Any, v: Any, w: Any) -> Any:
    return w.g * u.grad[0] * v.grad[0]


class Diffusion:
    """P1 elements with three Gauss points a cell. The unknowns are the interior nodes."""

    def __init__(self, cells: int = CELLS) -> None:
        self.basis = Basis(MeshLine(np.linspace(-3, 3, cells + 1)), ElementLineP1(), intorder=5)
        self.points = np.asarray(self.basis.global_coordinates()).ravel()
        self.mass = mass.assemble(self.basis)[1:-1, 1:-1]
        self.load = unit_load.assemble(self.basis)[1:-1]
        self.terms: list[repro.Kernel | repro.Factor] = [repro.Kernel("exp(mu*x)", self.points), repro.Factor("mu")]

    def stiffness(self, g: np.ndarray) -> sparse.csr_matrix:
        """∫ g θ_j' θ_i', for g given at the Gauss points."""
        return _diffusion.assemble(self.basis, g=g.reshape(-1, 3))[1:-1, 1:-1]

    def assemble(self, mu: float) -> sparse.csr_matrix:
        return self.stiffness(np.exp(mu * self.points)) + mu * self.mass

    def solve(self, matrix: sparse.csr_matrix) -> np.ndarray:
        return splu(matrix.tocsc()).solve(self.load)

    def l2_norm(self, u: np.ndarray) -> float:
        return float(np.sqrt(u @ self.mass @ u))

    def intrusive(self, d_g: int) -> Callable[[float], sparse.csr_matrix]:
        """Equation (13): Σ λ_m(μ) M_m + μ A⁰, where M_m is a new integral, of the basis function q_m."""
        table = np.exp(np.outer(TRIAL, self.points))
        first = eim(table.copy(), size=d_g)
        matrices = [self.stiffness(q) for q in solve_triangular(first.coefficients, table[first.rows], lower=True)]

        def matrix(mu: float) -> sparse.csr_matrix:
            lambdas = solve_triangular(first.matrix, np.exp(mu * self.points[first.columns]), lower=True)
            return sum((weight * term for weight, term in zip(lambdas, matrices, strict=True)), mu * self.mass)

        return matrix

    def weakly_intrusive(self, d_g: int) -> Callable[[float], sparse.csr_matrix]:
        """Equation (15): Σ η_m(μ) A¹(μ_m) + μ A⁰, which needs the two terms apart."""
        first = eim(np.exp(np.outer(TRIAL, self.points)), size=d_g)
        matrices = [self.stiffness(np.exp(mu * self.points)) for mu in TRIAL[first.rows]]

        def matrix(mu: float) -> sparse.csr_matrix:
            lambdas = solve_triangular(first.matrix, np.exp(mu * self.points[first.columns]), lower=True)
            etas = solve_triangular(first.coefficients, lambdas, lower=True, trans="T")
            return sum((weight * term for weight, term in zip(etas, matrices, strict=True)), mu * self.mass)

        return matrix


@cache
def errors() -> tuple[dict[str, np.ndarray], dict[str, list[float]]]:
    """The columns of both figures, and the nodes for each d^g."""
    problem = Diffusion()
    exact = [problem.assemble(mu) for mu in TRIAL]
    solutions = [problem.solve(matrix) for matrix in exact]
    rows = []
    nodes = {}
    for d_g in SIZES:
        surrogate = repro.plan_two_stage(problem.terms, TRIAL, d_g=d_g, d_z=d_g + 1).build(problem.assemble)
        nodes[str(d_g)] = surrogate.nodes.tolist()
        for mu, approximate, matrix, u in zip(TRIAL, surrogate.at(TRIAL), exact, solutions, strict=True):
            difference = problem.solve(approximate) - u
            rows.append(
                (mu, d_g, relative_error(approximate, matrix), problem.l2_norm(difference) / problem.l2_norm(u))
            )
    names = ("mu", "d_g", "matrix_error", "solution_error")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}, nodes


def _write(run: Run, figure: int, error: str) -> dict[str, Any]:
    columns, nodes = errors()
    run.write(f"fig{figure}_{error}", {name: columns[name] for name in ("mu", "d_g", error)})
    return {"nodes": nodes}


def figure_1(run: Run) -> dict[str, Any]:
    return _write(run, 1, "matrix_error")


def figure_2(run: Run) -> dict[str, Any]:
    return _write(run, 2, "solution_error")
