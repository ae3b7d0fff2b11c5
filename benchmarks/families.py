"""The families of matrices on which assemblies are counted."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from repro.cases.aircraft import problem as aircraft
from repro.cases.diffusion import problem as diffusion
from repro.cases.flow import problem as flow
from repro.cases.runs import relative_error
from scipy import sparse
from scipy.spatial.distance import cdist
from skfem import Basis, BilinearForm, ElementTriP1, MeshTri
from skfem.helpers import dot, grad

import repro
from repro.acoustics.bem.boundary import BoundaryOperators
from repro.declaration.terms import Term

from . import random_families
from .recording import WORK

HELD_OUT = 6


@dataclass(frozen=True)
class Family:
    title: str
    assemble: Callable[[Any], np.ndarray]
    trial: np.ndarray
    terms: list[Term]
    paper_terms: list[Term]
    paper_sizes: Callable[[int], dict[str, Any]]  # the paper's options for a number of assemblies
    sizes: list[int]
    degrees: range  # Chebyshev points along each axis
    fresh: Callable[[Any], np.ndarray] | None = None  # the true assembler, where `assemble` is the substitute for it
    note: str = ""
    whole: Callable[[Any], Any] | None = None  # the matrix itself, where `assemble` gives its entries or coordinates
    distances: np.ndarray | None = None  # for each entry of `whole`, if it oscillates as exp(i mu distance)


def _interpolant(
    assemble: Callable[[float], Any], terms: list[Term], trial: np.ndarray, size: int, key: str
) -> tuple[Callable[[Any], np.ndarray], str, repro.Surrogate]:
    """A surrogate at round-off takes the assembler's place, since the comparison needs thousands of matrices.

    Its matrices come as coordinates in a real orthonormal basis, which keeps norms, and real and imaginary parts.
    """
    plan = repro.plan(terms, trial, size=size, real=True)
    surrogate = plan.build(assemble, check=0, store=WORK / "families", key=key, progress="Snapshots")
    mus = np.random.default_rng(0).uniform(trial[0], trial[-1], HELD_OUT)
    error = max(relative_error(surrogate(mu), assemble(mu)) for mu in mus)
    triangle = np.linalg.qr(np.array([term.ravel() for term in surrogate.affine_terms]).T, mode="r")
    note = f"The substitute has {size} nodes, and is within {error:.1e} of {HELD_OUT} fresh assemblies."
    return lambda mu: triangle @ surrogate.plan.weights([mu])[0], note, surrogate


def one_dimensional() -> Family:
    problem = diffusion.Diffusion()
    return Family(
        "1D problem",
        lambda mu: problem.assemble(mu).data,
        diffusion.TRIAL,
        problem.terms,
        problem.terms,
        lambda size: {"d_g": size - 1, "d_z": size},
        list(range(3, 17)),
        range(3, 22),
        whole=problem.assemble,
    )


def _aircraft(mesh: int, trial: np.ndarray, rows: int, reference: int, sizes: list[int], degrees: range) -> Family:
    surface = aircraft.aircraft(f"aircraft_{mesh}")
    operators = BoundaryOperators(surface, aircraft.sampled_rows(surface, rows))
    terms: list[Term] = [*aircraft.terms(surface)]
    assemble, note, surrogate = _interpolant(operators.hypersingular, terms, trial, reference, operators.key)
    # The paper's table is thinned, which leaves its error alone and makes a dozen runs of it bearable.
    thinned: list[Term] = [aircraft.terms(surface)[0].on(np.linspace(0, aircraft.DISTANCES - 1, 10_000).astype(int))]
    return Family(
        f"Aircraft, Mesh {mesh}",
        assemble,
        trial,
        terms,
        thinned,
        lambda size: {"d_g": size - 2 if mesh == 1 else size, "d_z": size},
        sizes,
        degrees,
        operators.hypersingular,
        f"Estimated from {rows} sampled rows. {note}",
        surrogate,
        cdist(surface.vertices[operators.rows], surface.vertices),
    )


def mesh_1() -> Family:
    return _aircraft(1, aircraft.TRIAL_1, 64, 30, [*range(14, 27), 28, 30, 31, 32, 34], range(20, 70))


def whole_mesh_1() -> tuple[Callable[[float], np.ndarray], np.ndarray, repro.Phase]:
    surface = aircraft.aircraft("aircraft_1")
    return BoundaryOperators(surface).hypersingular, aircraft.TRIAL_1, repro.Phase(surface.vertices, "mu")


def mesh_2() -> Family:
    return _aircraft(2, aircraft.TRIAL_2, 16, 48, [28, 32, *range(35, 43), 46, 48, 50, 52], range(60, 120))


def flow_case() -> Family:
    case = flow.FlowCase("ellipsoid_quick")
    pattern = case.assemble(10.0)
    kernel = repro.Kernel("exp(1j*mu*x)", case.distances(), [1, "1j*mu", "mu**2"])
    terms: list[Term] = [kernel, *map(repro.Factor, ["1", "1j", "1j*mu", "mu**2"])]
    assemble, note, surrogate = _interpolant(lambda mu: case.assemble(mu).data, terms, flow.TRIAL, 20, case.key)
    return Family(
        "Flow case",
        assemble,
        flow.TRIAL,
        terms,
        case.terms(),
        lambda size: {"d_g": size - 3, "d_z": size},
        list(range(6, 22)),
        range(6, 34),
        note=f"Whole matrices on the quick mesh. {note}",
        whole=lambda mu: sparse.csr_array((surrogate(mu), pattern.indices, pattern.indptr), pattern.shape),
    )


def two_parameters() -> Family:
    """-∇·(exp(μ₀ x y + μ₁ sin πx) ∇u) + μ₀μ₁ u on the unit square."""
    basis = Basis(MeshTri().refined(4), ElementTriP1())
    points = np.asarray(basis.global_coordinates())
    kernel = repro.Kernel("exp(mu[0]*x[0]*x[1] + mu[1]*sin(pi*x[0]))", points.reshape(2, -1).T)
    terms: list[Term] = [kernel, repro.Factor("mu[0]*mu[1]")]
    form = BilinearForm(lambda u, v, w: w.a * dot(grad(u), grad(v)) + w.b * u * v)

    def whole(mu: np.ndarray) -> Any:
        return form.assemble(basis, a=kernel.table(mu[None]).reshape(points.shape[1:]), b=mu[0] * mu[1])

    trial = np.stack(np.meshgrid(*[np.linspace(0.1, 3, 41)] * 2), axis=-1).reshape(-1, 2)
    sizes = [*range(10, 90, 4)]
    return Family(
        "Two parameters",
        lambda mu: whole(mu).data,
        trial,
        terms,
        terms,
        lambda size: {"d_g": size - 1, "d_z": size},
        sizes,
        range(3, 15),
        whole=whole,
    )


def _declared(
    title: str, family: tuple[Callable[[Any], Any], np.ndarray], terms: list[Term], most: int, degrees: range
) -> Family:
    whole, trial = family
    places = sum(abs(whole(mu)) for mu in trial[:: len(trial) // 3]).nonzero()  # type: ignore[union-attr]
    factors = sum(isinstance(term, repro.Factor) for term in terms)
    sizes = list(range(factors + 1, most + 1, 1 + most // 30)) if factors < len(terms) else [factors]

    def paper_sizes(size: int) -> dict[str, Any]:
        return {"d_g": size - factors if factors < len(terms) else None, "d_z": size}

    def entries(mu: Any) -> np.ndarray:
        return np.asarray(sparse.csr_array(whole(mu))[places]).ravel()

    return Family(title, entries, trial, terms, terms, paper_sizes, sizes, degrees, whole=whole)


def _factors(*texts: str) -> list[Term]:
    return [*map(repro.Factor, texts)]


def others() -> Iterator[Family]:
    """Families that the paper does not have. NLEVP's are read from the folder that REPRO_SAMPLES names."""
    named = random_families
    unit = np.linspace(0, 1, 300)
    yield _declared("K + iωC − ω²M", named.quadratic(), _factors("1", "1j*mu", "mu**2"), 3, range(2, 7))
    roots = _factors("1", "mu**2", "1j*sqrt(mu**2 - 9.87)", "sqrt(88.8 - mu**2)")
    yield _declared("Square-root ports", named.ports(), roots, 4, range(4, 90))
    layer = [repro.Kernel("mu/(mu + 1j*x)", 40 * unit**2), *_factors("1", "1j/mu", "1j*mu", "mu**2")]
    yield _declared("Perfectly matched layer", named.matched_layer(), layer, 26, range(4, 90))
    morph = [repro.Kernel("1/(1 + mu*x)", unit, [1, "mu", "mu**2"]), *_factors("1", "mu")]
    yield _declared("Mesh morphing", named.morphing(), morph, 18, range(4, 34))
    points = np.stack(np.meshgrid(unit[::10], unit[::10]), axis=-1).reshape(-1, 2) / unit[::10].max()
    three = [repro.Kernel("exp(mu[0]*x[0]) / (1 + mu[1]*x[1])", points), *_factors("mu[2]")]
    yield _declared("Three parameters", named.three_parameters(), three, 110, range(3, 13))
    folder = Path(os.environ.get("REPRO_SAMPLES", "")) / "nlevp"
    if folder.is_dir():
        for name, (texts, matrices, span) in named.NLEVP.items():
            parts = [
                (repro.Factor(text), repro.read_matrix(folder / f"{name}.mat", each))
                for text, each in zip(texts, matrices, strict=True)
            ]

            def whole(mu: float, parts: Any = parts) -> Any:
                return sparse.csr_array(
                    sum(term.function.table(np.array([[mu]])).item() * part for term, part in parts)
                )

            yield _declared(
                f"NLEVP {name}", (whole, np.linspace(*span, 500)), [term for term, _ in parts], 4, range(2, 70)
            )
