"""Seeded systems of the kinds that engineers bring, under random units, and what a model makes of each."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvals, lu_factor, lu_solve
from skfem import Basis, BilinearForm, ElementTriP1, ElementTriP2, ElementVector, MeshTri
from skfem.helpers import ddot, div, dot, grad, sym_grad
from skfem.models.poisson import laplace, mass

import repro
from repro.declaration.terms import Term

Rng = np.random.Generator


@dataclass(frozen=True)
class System:
    assemble: Callable[[Any], Any]
    terms: list[Term]
    trial: np.ndarray
    rhs: np.ndarray
    fields: list[np.ndarray]  # the unknowns of each
    fixed: np.ndarray  # unknowns with a Dirichlet condition, whose values `rhs` holds
    peaks: tuple[float, ...] = ()


def _basis(rng: Rng, most: int, element: Any) -> Basis:
    axes = [np.linspace(0, 1, rng.integers(4, most + 1)) ** rng.uniform(1, 1.5) for _ in range(2)]
    return Basis(MeshTri.init_tensor(*axes), element, intorder=4)


def _side(basis: Basis, x: float) -> np.ndarray:
    return basis.get_dofs(lambda p: p[0] == x).all()


def diffusion(rng: Rng) -> System:
    """A conductivity exp(μx) of any size, with some convection, and sometimes a second parameter."""
    basis = _basis(rng, 13, ElementTriP1())
    size = 10 ** rng.uniform(-9, 2)
    flow = rng.choice([0, 3, 30])
    form = BilinearForm(lambda u, v, w: np.exp(w.mu * w.x[0]) * dot(grad(u), grad(v)) + flow * grad(u)[0] * v)
    reaction = mass.assemble(basis)
    trial = np.linspace(0, rng.uniform(1, 5), 101)
    rhs = size * rng.choice([0, 10]) * reaction.sum(axis=1).A1
    fixed = np.r_[_side(basis, 0), _side(basis, 1)]
    rhs[fixed] = 300 * (basis.doflocs[0, fixed] == 0)
    terms: list[Term] = [repro.Kernel("exp(mu[0]*x)", np.linspace(0, 1, 200)), repro.Factor(1)]
    if rng.random() < 0.25:
        trial = np.stack(np.meshgrid(trial[::4] / 2, np.linspace(0, 20, 11)), axis=-1).reshape(-1, 2)
        terms.append(repro.Factor("mu[1]"))

    def assemble(mu: Any) -> Any:
        growth, rate = np.r_[mu, 0][:2]
        return size * (form.assemble(basis, mu=growth) + rate * reaction)

    return System(assemble, terms, trial, rhs, [np.arange(basis.N)], fixed)


def stokes(rng: Rng) -> System:
    """Taylor-Hood flow through a channel whose viscosity differs between its halves."""
    velocity = _basis(rng, 5, ElementVector(ElementTriP2()))
    pressure = velocity.with_element(ElementTriP1())
    viscosity = 10 ** rng.uniform(-5, 5)
    form = BilinearForm(lambda u, v, w: ((w.x[1] > 0.4) == w.upper) * viscosity * ddot(grad(u), grad(v)))
    upper, lower = (form.assemble(velocity, upper=which) for which in (True, False))
    divergence = BilinearForm(lambda u, q, w: -div(u) * q).assemble(velocity, pressure)
    fixed = velocity.get_dofs(velocity.mesh.facets_satisfying(lambda p: p[0] < 1, boundaries_only=True)).all()
    rhs = np.zeros(velocity.N + pressure.N)
    x, y = velocity.doflocs
    rhs[fixed] = (y * (1 - y) * (x == 0) * (np.arange(velocity.N) % 2 == 0))[fixed]
    return System(
        lambda mu: sparse.block_array([[lower + mu * upper, divergence.T], [divergence, None]]),
        [repro.Factor(1), repro.Factor("mu")],
        np.geomspace(10 ** -rng.uniform(0, 2), 10 ** rng.uniform(0.5, 2), 151),
        rhs,
        [np.arange(velocity.N), velocity.N + np.arange(pressure.N)],
        fixed,
    )


def thermoelastic(rng: Rng) -> System:
    """A steel plate in metres and kelvins. The parameter is its heat transfer coefficient."""
    heat = _basis(rng, 8, ElementTriP1())
    motion = heat.with_element(ElementVector(ElementTriP1()))
    elastic = BilinearForm(lambda u, v, w: 1.6e11 * ddot(sym_grad(u), sym_grad(v)) + 1.2e11 * div(u) * div(v))
    stiffness = elastic.assemble(motion)
    expansion = BilinearForm(lambda t, v, w: -6e6 * t * div(v)).assemble(heat, motion)
    conduction = 50 * laplace.assemble(heat)
    cooling = mass.assemble(heat)
    back = rng.choice([0, 1e-3])
    fixed = np.r_[_side(motion, 0), motion.N + _side(heat, 0)]
    rhs = np.zeros(motion.N + heat.N)
    rhs[motion.N + _side(heat, 0)] = 100
    return System(
        lambda mu: sparse.block_array([[stiffness, expansion], [-back * expansion.T, conduction + mu * cooling]]),
        [repro.Factor(1), repro.Factor("mu")],
        np.geomspace(1, 10 ** rng.uniform(2, 4), 101),
        rhs,
        [np.arange(motion.N), motion.N + np.arange(heat.N)],
        fixed,
    )


def waves(rng: Rng) -> System:
    """A membrane with a quality factor of 10² to 10⁶, and up to a dozen modes in the band."""
    basis = _basis(rng, 13, ElementTriP1())
    loss = 10 ** rng.uniform(-6, -2)
    stiffness = laplace.assemble(basis)
    inertia = mass.assemble(basis) * rng.uniform(0.7, 1.3)
    fixed = _side(basis, 0)
    rhs = np.zeros(basis.N)
    top = rng.uniform(4, 11)
    free = np.setdiff1d(np.arange(basis.N), fixed)
    rhs[rng.choice(free)] = 1
    modes = np.sqrt(eigvals(*(each.toarray()[np.ix_(free, free)] for each in (stiffness, inertia))).real)
    return System(
        lambda mu: (1 - 1j * loss) * stiffness - mu**2 * inertia,
        [repro.Factor(1), repro.Factor("mu**2")],
        np.linspace(1, top, 101),
        rhs,
        [np.arange(basis.N)],
        fixed,
        tuple(modes[(modes > 1) & (modes < top)]),
    )


def skin(rng: Rng) -> System:
    """A rod that is heated at one end, over five to eight decades of frequency. Its far end decays by dozens."""
    size = int(rng.integers(60, 200))
    faces = size * 10 ** rng.uniform(-0.5, 0.5, size - 1)
    slope = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    stiffness = slope.T @ sparse.diags_array(faces) @ slope
    capacity = sparse.diags_array(rng.uniform(1, 2, size) / size).tocsr()
    return System(
        lambda mu: stiffness.tocsr() + 1j * mu * capacity,
        [repro.Factor(1), repro.Factor("mu")],
        np.geomspace(10 ** rng.uniform(-2, -1), 10 ** rng.uniform(4, 6), 151),
        np.eye(size)[0],
        [np.arange(size)],
        np.array([size - 1]),
    )


def ports(rng: Rng) -> System:
    """A membrane with viscous damping, driven at 4 to 12 points in turn."""
    basis = _basis(rng, 17, ElementTriP1())
    damping = 10 ** rng.uniform(-4, 0)
    stiffness = laplace.assemble(basis)
    inertia = mass.assemble(basis)
    fixed = _side(basis, 0)
    points = rng.choice(np.setdiff1d(np.arange(basis.N), fixed), rng.integers(4, 13), replace=False)
    return System(
        lambda mu: stiffness - (mu**2 + 1j * damping * mu) * inertia,
        [repro.Factor(1), repro.Factor("mu"), repro.Factor("mu**2")],
        np.linspace(0.5, rng.uniform(3, 9), 101),
        np.eye(basis.N)[:, points],
        [np.arange(basis.N)],
        fixed,
    )


KINDS = (diffusion, stokes, thermoelastic, waves, skin, ports)


def constrained(system: System, penalty: float | None) -> System:
    """Dirichlet conditions as rows of the identity, or by a penalty on the diagonal."""
    is_fixed = np.isin(np.arange(len(system.rhs)), system.fixed)
    kept = sparse.diags_array(np.ones(len(is_fixed)) if penalty else 1.0 * ~is_fixed)
    diagonal = sparse.diags_array((penalty or 1.0) * is_fixed)
    rhs = np.where(is_fixed, (penalty or 1) * system.rhs.T, system.rhs.T).T
    return replace(system, assemble=lambda mu: sparse.csr_array(kept @ system.assemble(mu) + diagonal), rhs=rhs)


def reference(matrix: Any, rhs: np.ndarray) -> np.ndarray:
    """LU with scaled rows, refined with residuals in extended precision. It shares no code with the library."""
    rows = 1 / np.abs(matrix := matrix.toarray()).max(axis=1)
    factors = lu_factor(rows[:, None] * matrix)
    wide = matrix.astype(np.result_type(matrix, np.longdouble))
    solution = np.zeros(rhs.shape, wide.dtype)
    for _ in range(4):
        solution += lu_solve(factors, (rows * (rhs - wide @ solution).T).T.astype(matrix.dtype))
    return solution.astype(matrix.dtype)


@dataclass(frozen=True)
class Outcome:
    kind: str
    error: float  # the outputs' worst, over tol, in the promise's measure
    field_error: float  # the worst field's relative error, over tol
    covered: np.ndarray  # whether each estimate is at least a tenth of the true error
    estimate: float  # the worst, over tol
    size: int
    warnings: list[str]


def attempt(seed: int, *, declared: bool = True, tolerance: str = "tol", units: bool = True) -> Outcome:
    """`tolerance` names the one to ask for. Without random `units`, a symmetric system stays symmetric."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    tol = 10.0 ** -rng.integers(3, 9)
    system = constrained(kind(rng), rng.choice([0, 1e30]))
    size = len(system.rhs)
    layout = rng.choice([sparse.csr_array, sparse.csc_array, sparse.csr_array.toarray])
    free = [np.setdiff1d(field, system.fixed) for field in system.fields]
    output = np.array(
        [row for field in free for row in (np.isin(np.arange(size), field), np.arange(size) == rng.choice(field))]
    )
    rows, columns = 10 ** (rng.uniform(-6, 6, (2, size)) if units else np.zeros((2, size)))

    def assemble(mu: Any) -> Any:
        return layout(sparse.csr_array(sparse.diags_array(rows) @ system.assemble(mu) @ sparse.diags_array(columns)))

    low = system.trial.min(axis=0)
    high = system.trial.max(axis=0)
    picked = rng.choice(system.trial, (2, 20))
    spread = np.r_[rng.uniform(low, high, (21, *np.shape(low)))]
    mus = np.concatenate([spread, picked[0], np.reshape(system.peaks, (-1, *np.shape(low)))])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", repro.ReproWarning)
        terms = system.terms if declared else None
        rhs = (rows * system.rhs.T).T
        options: dict[str, Any] = {tolerance: tol, "progress": None}
        model = repro.build_model(assemble, system.trial, terms, rhs, output * columns, **options)
        sweep = model.sweep(mus)
        solved = [(columns * model.solve(mu).T).T for mu in mus[::5]]
    exact = np.array([reference(system.assemble(mu), system.rhs) for mu in mus])
    values = np.einsum("kn,mn...->mk...", output, exact)
    errors = np.abs(sweep.outputs - values)
    sizes = np.abs(values)
    scales = np.maximum(tol * np.maximum(sizes, np.median(sizes[:21], axis=0)), 1e-12 * sizes.max(axis=0))
    fields = [np.linalg.norm((solved - exact[::5])[:, f], axis=1) / np.linalg.norm(exact[::5, f], axis=1) for f in free]
    messages = [str(each.message) for each in caught if issubclass(each.category, repro.ReproWarning)]
    worst = float((errors / scales).max())
    estimate = float((sweep.errors / scales).max())
    return Outcome(
        kind.__name__, worst, np.max(fields) / tol, sweep.errors >= errors / 10, estimate, model.size, messages
    )
