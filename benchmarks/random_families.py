"""Families of matrices for `learn`: named ones, and seeded random ones."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from skfem import Basis, BilinearForm, ElementTriP1, MeshTri
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace, mass

import repro

Assembler = Callable[[Any], Any]
MESH = MeshTri().refined(3)
BASIS = Basis(MESH, ElementTriP1())
K = laplace.assemble(BASIS)
M = mass.assemble(BASIS)
# The factors, fixed matrices and range of three families of the NLEVP collection.
NLEVP = {
    "photoniccrystal_288": (
        ["1", "-mu**2", "-mu**2*(2 + 2.5/(1.4 - mu**2 - 0.001j*mu) + 5/(1.6 - mu**2 - 0.02j*mu))"],
        ["ATM", "M0", "M1"],
        (2, 20),
    ),
    "pillbox_smallA": (
        ["1", "-mu", "1j*sqrt(mu - 0.15**2 + 0j)", "1j*sqrt(mu - 0.7**2 + 0j)"],
        ["K", "M", "W1", "W2"],
        (0.03, 0.13),
    ),
    "speaker_box": (["1", "mu", "mu**2"], ["C", "B", "A"], (1, 2e4)),
}


def _edge(x: float) -> Any:
    return mass.assemble(BASIS.boundary(lambda p: p[0] == x))


def quadratic() -> tuple[Assembler, np.ndarray]:
    damping = _edge(1)
    return lambda w: K + 1j * w * damping - w**2 * M, np.linspace(1, 12, 401)


def ports() -> tuple[Assembler, np.ndarray]:
    """A cavity just above its first port's cut-off, and below its second's."""
    first = _edge(0)
    second = _edge(1)
    return lambda k: K - k**2 * M + 1j * np.sqrt(k**2 - 9.87) * first - np.sqrt(88.8 - k**2) * second, np.linspace(
        3.3, 9, 401
    )


def matched_layer() -> tuple[Assembler, np.ndarray]:
    def stretched(u: Any, v: Any, w: Any) -> Any:
        s = 1 + 40j * np.maximum(2 * w.x[0] - 1, 0) ** 2 / w.k
        return grad(u)[0] * grad(v)[0] / s + s * grad(u)[1] * grad(v)[1] - w.k**2 * s * u * v

    form = BilinearForm(stretched, dtype=complex)
    return lambda k: form.assemble(BASIS, k=k), np.linspace(0.5, 15, 401)


def morphing() -> tuple[Assembler, np.ndarray]:
    bump = np.array([[0], [1]]) * MESH.p[1] * np.sin(np.pi * MESH.p[0])
    return lambda mu: laplace.assemble(Basis(MeshTri(MESH.p + mu * bump, MESH.t), ElementTriP1())), np.linspace(
        -0.5, 0.8, 401
    )


def poisson_ratio() -> tuple[Assembler, np.ndarray]:
    return lambda nu: K / (1 + nu) + nu / (1 + nu) / (1 - 2 * nu) * 100 * M, np.linspace(0, 0.49, 401)


def drude() -> tuple[Assembler, np.ndarray]:
    metal = _edge(0)
    return lambda w: K - w**2 * M - w**2 * (1 - 81 / (w**2 + 0.1j * w)) * metal, np.linspace(0.5, 10, 401)


def shell() -> tuple[Assembler, np.ndarray]:
    shear = _edge(0)
    return lambda t: K / t + M + t * shear, np.geomspace(1e-3, 1e-1, 401)


def three_parameters() -> tuple[Assembler, np.ndarray]:
    form = BilinearForm(lambda u, v, w: np.exp(w.a * w.x[0]) / (1 + w.b * w.x[1]) * dot(grad(u), grad(v)) + w.c * u * v)
    trial = np.stack(np.meshgrid(*[np.linspace(0, 1, 13)] * 3), axis=-1).reshape(-1, 3)
    return lambda mu: form.assemble(BASIS, a=mu[0], b=mu[1], c=100 * mu[2]), trial


def _random_function(rng: np.random.Generator, low: float, high: float) -> tuple[str, Callable[[float], Any]]:
    """Of μ, with a value for each of 144 entries. One in twenty is not smooth."""
    width = high - low
    x = rng.random(144)
    place = rng.uniform(low, high)
    gap = width * 10 ** rng.uniform(-3, 0)
    rate = rng.uniform(1, 40) / width
    size = 10 ** rng.uniform(-6, 0)
    functions: dict[str, Callable[[float], Any]] = {
        "polynomial": lambda mu: ((mu - place) / width) ** round(rate * width / 8),
        "growth": lambda mu: np.exp((mu - place) * rate / 5 * (x - 0.3)),
        "waves": lambda mu: np.exp(1j * mu * rate * x),
        "cosines": lambda mu: np.cos(mu * rate * x),
        "pole": lambda mu: gap / (mu - high - gap),
        "poles": lambda mu: gap / (mu - low + gap + width * x),
        "resonance": lambda mu: gap / (mu - place + 1j * gap),
        "root": lambda mu: np.sqrt((mu - low + gap) / width),
        "logarithm": lambda mu: np.log((high + gap - mu) / width + x),
        "front": lambda mu: np.tanh((mu - place) * rate / 3),
        "bump": lambda mu: np.exp(-((((mu - low) / width - x) * rate * width / 6) ** 2)),
        "kink": lambda mu: (
            size * abs((mu - low - 0.1 * width - 0.8 * (place - low)) / width) ** round(1 + rate * width / 20)
        ),
        "jump": lambda mu: size * (mu > place),
    }
    weights = np.array([1.0] * 11 + [0.4, 0.2])
    name = str(rng.choice(list(functions), p=weights / weights.sum()))
    return name, functions[name]


@dataclass(frozen=True)
class Outcome:
    kinds: str
    assemblies: int
    error: float  # the worst, over tol, in the family's natural units
    warnings: list[str]


def attempt(seed: int) -> Outcome:
    """One to three random functions on matrices of their own, under random units. Every eighth has two parameters."""
    rng = np.random.default_rng(seed)
    low = rng.choice([0, 1, -1]) * 10 ** rng.uniform(-2, 2)
    high = low + 10 ** rng.uniform(-1, 2)
    count = 1 + (seed % 8 == 7)
    tol = 10.0 ** -rng.integers(4, 11 if count == 1 else 8)
    functions = [_random_function(rng, low, high) for _ in range(rng.integers(count, 4))]
    fixed = rng.standard_normal((4, 144))
    units = np.outer(*10 ** rng.uniform(-6, 6, (2, 12)))
    layout: Any = [np.asarray, sparse.csr_array][rng.integers(2)]
    calls = []

    def natural(mu: Any) -> np.ndarray:
        values = [function(np.ravel(mu)[i % count]) for i, (_, function) in enumerate(functions)]
        values[0] = values[0] * (1 + (count - 1) * (np.ravel(mu)[-1] - low) / (high - low))
        return sum((own * value for own, value in zip(fixed, values, strict=False)), fixed[3]).reshape(12, 12)

    def assemble(mu: Any) -> Any:
        calls.append(mu)
        return layout(units * natural(mu))

    trial = np.squeeze(
        np.stack(np.meshgrid(*[np.linspace(low, high, 201 if count == 1 else 31)] * count), -1).reshape(-1, count)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", repro.ReproWarning)
        surrogate = repro.learn(assemble, trial, tol, progress=None)
    mus = np.squeeze(low + (high - low) * (1 - np.cos(np.pi * rng.random((1000, count)))) / 2)
    values = (value.toarray() if sparse.issparse(value) else value for value in surrogate.at(mus))
    error = max(
        np.linalg.norm(value / units - natural(mu)) / np.linalg.norm(natural(mu))
        for mu, value in zip(mus, values, strict=True)
    )
    return Outcome(
        " + ".join(name for name, _ in functions),
        len(calls),
        float(error / tol),
        [str(each.message) for each in caught],
    )
