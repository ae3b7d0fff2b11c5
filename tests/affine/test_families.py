"""The promise of `tol`, and the check on a declaration, over seeded families of matrices."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import nlevp, worst_error
from scipy import sparse

import repro

POINTS = 400


@dataclass
class Family:
    """`kernels` are (g, low x, high x, factors). The matrices use points of their own within that range."""

    ranges: list
    kernels: list
    factors: list
    scales: tuple = ()
    real: bool = False
    log: bool = False

    def trial(self, rng):
        low, high = np.transpose(self.ranges)
        if len(low) > 1:
            return np.vstack([low, high, rng.uniform(low, high, (3000, len(low)))])
        return (np.geomspace if self.log else np.linspace)(low[0], high[0], 400)

    def off_grid(self, rng):
        low, high = np.transpose(self.ranges)
        fractions = (1 - np.cos(np.pi * rng.random((150, len(low))))) / 2
        return np.squeeze(low * (high / low) ** fractions if self.log else low + (high - low) * fractions)

    def terms(self):
        kernels = [repro.Kernel(g, np.linspace(a, b, POINTS), factors) for g, a, b, factors in self.kernels]
        return kernels + [repro.Factor(factor) for factor in self.factors]

    def assembler(self, rng, is_sparse):
        parts = [(g, rng.uniform(a, b, 72), psi) for g, a, b, factors in self.kernels for psi in factors]
        parts += [(lambda mu, x: 1, None, psi) for psi in self.factors]
        shape = (len(parts), 72)
        weights = rng.standard_normal(shape) + (0 if self.real or is_sparse else 1j * rng.standard_normal(shape))
        weights *= np.reshape(self.scales or [1] * len(parts), (-1, 1))

        def assemble(mu):
            entries = sum(w * psi(mu) * g(mu, x) for w, (g, x, psi) in zip(weights, parts, strict=True))
            return sparse.diags_array(entries).tocsr() if is_sparse else entries.reshape(8, 9)

        return assemble


def one(mu):
    return 1.0


def power(k):
    return lambda mu: mu**k


def growth(mu, x):
    return np.exp(mu * x)


def wave(mu, x):
    return np.exp(1j * mu * x)


def pole(mu, x):
    return 1 / (mu + x)


FAMILIES = {
    "growth": Family([(1, 3)], [(growth, -3, 3, [one])], [power(1)], real=True),
    "growth over 13 decades": Family([(0, 10)], [(growth, 1, 3, [one])], []),
    "decay": Family([(0.1, 20)], [(growth, -2, -0.5, [one])], [one], scales=(1e6, 1)),
    "wave": Family([(0.1, 4)], [(wave, 0, 10, [one])], []),
    "wave, real weights": Family([(0.1, 4)], [(wave, 0, 10, [one, power(2)])], [], real=True),
    "wave from zero": Family([(0, 3)], [(wave, 0, 8, [one])], [one], real=True),
    "wave, second factor dominant": Family([(0.05, 2.5)], [(wave, 0, 12, [one, power(2)])], [], (1e-7, 1e8)),
    "wave, distant": Family([(5, 6)], [(wave, 100, 110, [one])], [lambda mu: 1j * mu], real=True),
    "factor through zero": Family([(-1, 1)], [(growth, -2, 2, [power(1)])], []),
    "rational": Family([(0.01, 100)], [(pole, 0.01, 10, [one])], [], log=True),
    "rational, complex": Family([(1, 3)], [(lambda mu, x: 1 / (x - mu + 0.4j), 0, 4, [one])], [one]),
    "moving bump": Family([(0, 1)], [(lambda mu, x: np.exp(-30 * (x - mu) ** 2), 0, 1, [one])], [power(1)]),
    "root": Family([(0.1, 5)], [(lambda mu, x: np.sqrt(mu + x), 0, 1, [one, power(1)])], []),
    "two kernels": Family([(1, 4)], [(wave, 0, 5, [one]), (pole, 0, 2, [power(1)])], [one]),
    "stiffness and mass": Family([(10, 1e4)], [], [one, lambda mu: 1j * mu, power(2)], (1e9, 1, 1e-6), log=True),
    "huge factor": Family([(1, 3)], [(growth, 0, 2, [one])], [lambda mu: np.sqrt(mu - 0.99)], (1, 1e15)),
    "tiny factor": Family([(1, 3)], [(growth, 0, 2, [one])], [lambda mu: 1e-15 * np.sin(9 * mu)], (1, 1e16)),
    "real factors, one imaginary": Family([(1, 2)], [], [one, power(1), power(2), lambda mu: 1j / mu], real=True),
    "two parameters": Family([(0, 2), (1, 2)], [(lambda mu, x: np.exp(mu[0] * x) / (mu[1] + x), 0, 1, [one])], [one]),
    "two parameters, wave": Family(
        [(1, 3), (0, 0.3)], [(lambda mu, x: np.exp((1j * mu[0] - mu[1]) * x), 0, 4, [one])], [np.prod], real=True
    ),
    "three parameters": Family(
        [(0, 1), (0, 1), (1, 2)], [(lambda mu, x: np.exp(mu[0] * x + mu[1] * x**2), -1, 1, [one, lambda mu: mu[2]])], []
    ),
    "three parameters, affine": Family([(1, 2)] * 3, [], [np.prod, np.sum, lambda mu: mu[0] / mu[2], one]),
}


@pytest.mark.parametrize(("is_sparse", "tol"), [(False, 1e-10), (True, 1e-5)])
@pytest.mark.parametrize("name", FAMILIES)
def test_the_error_off_the_grid_keeps_the_promise(name, is_sparse, tol):
    family, rng = FAMILIES[name], np.random.default_rng(len(name))
    assemble = family.assembler(rng, is_sparse)
    plan = repro.plan(family.terms(), family.trial(rng), tol=tol, real=family.real)
    assert worst_error(plan.build(assemble), assemble, family.off_grid(rng)) <= 10 * tol


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.filterwarnings("ignore:The declared terms do not describe")
def test_leaving_out_a_term_is_caught_or_harmless(name):
    """A term may lie in the span of the others. An undeclared ripple never does, so each family has a real fault."""
    family, rng, tol = FAMILIES[name], np.random.default_rng(len(name)), 1e-8
    assemble, trial, terms = family.assembler(rng, False), family.trial(rng), family.terms()
    for index in range(len(terms) if len(terms) > 1 else 0):
        plan = repro.plan(terms[:index] + terms[index + 1 :], trial, tol=tol, real=family.real)
        if worst_error(plan.build(assemble, check=0), assemble, family.off_grid(rng)) > 30 * tol:
            with pytest.raises(repro.DeclarationError):
                plan.build(assemble)
    plan = repro.plan(terms, trial, tol=tol, real=family.real)
    with pytest.raises(repro.DeclarationError):
        plan.build(lambda mu: assemble(mu) * (1 + 1e-4 * np.sin(200 * np.sum(mu))))


@pytest.mark.parametrize("name", ["photoniccrystal_288", "pillbox_smallA", "speaker_box"])
def test_public_nonlinear_families(samples, name):
    terms, assemble, trial = nlevp(samples, name)
    plan = repro.plan(terms, trial, tol=1e-11)
    mus = np.random.default_rng(0).uniform(trial[0], trial[-1], 30)
    assert len(plan.nodes) == len(terms)
    assert worst_error(plan.build(assemble), assemble, mus) <= 1e-10
    for index in range(len(terms)):
        plan = repro.plan(terms[:index] + terms[index + 1 :], trial, tol=1e-11)
        if worst_error(plan.build(assemble, check=0), assemble, mus) > 3e-10:
            with pytest.raises(repro.DeclarationError):
                plan.build(assemble)
