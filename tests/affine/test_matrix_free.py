"""Assemblers that return a LinearOperator, against the entries behind it and against GMRES."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, gmres

import repro
from benchmarks.coupled_families import Lens

SIZE = 40
RNG = np.random.default_rng(0)
R, W = RNG.uniform(0, 3, (SIZE, SIZE)), RNG.standard_normal((SIZE, SIZE)) / SIZE
LOAD, OUTPUT = RNG.standard_normal((2, SIZE))


def entries(mu, shift=1.0):
    return shift * np.eye(SIZE) + W * np.exp(1j * mu * R)


def operator(matrix):
    """It takes only flat vectors, and misstates its type, as users' operators do."""

    def flat(vector):
        assert vector.ndim == 1
        return vector

    return LinearOperator(matrix.shape, lambda x: matrix @ flat(x), lambda x: matrix.conj().T @ flat(x), dtype=float)


def assemble(mu):
    return operator(entries(mu))


@pytest.mark.parametrize("how", ["learned", "declared", "declared real"])
def test_a_surrogate_of_operators_gives_their_products(how):
    terms = [repro.Kernel("exp(1j*mu*x)", np.linspace(0, 3, 100))]
    plan = repro.plan(terms, (1, 3), real=how == "declared real")
    surrogate = repro.learn(assemble, (1, 3)) if how == "learned" else plan.build(assemble)
    vector = LOAD + 1j * OUTPUT
    np.testing.assert_allclose(surrogate(1.7) @ vector, entries(1.7) @ vector, atol=1e-8)
    np.testing.assert_allclose(surrogate(1.7).H @ vector, entries(1.7).conj().T @ vector, atol=1e-8)
    np.testing.assert_allclose(surrogate.map(lambda a: a @ LOAD)(2.2), entries(2.2) @ LOAD, atol=1e-8)


def test_a_wrong_declaration_is_caught_from_products():
    with pytest.raises(repro.DeclarationError):
        repro.plan([repro.Factor(1), repro.Factor("mu")], (1, 3)).build(assemble)


def test_a_wave_problem_is_reduced_from_products_alone(tmp_path):
    lens, wavenumbers = Lens(24), [5.3, 11.1, 14.9]
    model = repro.build_model(lens.assemble, {"k": (5, 15)}, rhs=lens.source, output=lens.probe, output_tol=1e-4)
    model.save(tmp_path / "model")
    exact = [lens.probe @ gmres(lens.assemble(k), lens.source, rtol=1e-10)[0] for k in wavenumbers]
    assert repro.load(tmp_path / "model").sweep(wavenumbers).outputs == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("tolerance", ["tol", "output_tol"])
def test_factor_gets_the_assemblers_own_operator(tolerance):
    def with_entries(mu, shift):
        result = operator(entries(mu, shift))
        result.entries = entries(mu, shift)
        return result

    class Factors:
        def __init__(self, given):
            self.matrix = given.entries

        def solve(self, b, trans="N"):
            return np.linalg.solve(self.matrix if trans == "N" else self.matrix.T, b)

    options = {"rhs": LOAD, "output": OUTPUT, "factor": Factors, tolerance: 1e-3}
    model = repro.build_model(with_entries, {"mu": (1, 2), "shift": (1, 2)}, **options)
    exact = OUTPUT @ np.linalg.solve(entries(1.3, 1.8), LOAD)
    assert model.sweep([[1.3, 1.8]]).outputs[0] == pytest.approx(exact, rel=1e-2)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda folder: repro.learn(assemble, (1, 2)).save(folder / "a"), "Saving needs the matrices' entries"),
        (lambda folder: repro.learn(assemble, (1, 2)).to_pymor(), "to_pymor needs"),
        (lambda folder: repro.learn(assemble, (1, 2), store=folder), "no entries for `store`"),
        (lambda folder: repro.learn(assemble, (1, 2), functional=np.trace), "no entries for `functional`"),
        (lambda folder: repro.learn(assemble, (1, 2), phase=repro.Phase(R[:, :3], "mu")), "A phase needs"),
        (lambda folder: repro.build_model(assemble, (1, 2), rhs=LOAD, solver="amg"), "needs the entries"),
        (lambda folder: repro.learn(lambda mu: LinearOperator((2, 2), lambda x: mu * x), (1, 2)), "no rmatvec"),
    ],
)
def test_what_needs_entries_says_so(action, message, tmp_path):
    with pytest.raises(repro.InputError, match=message):
        action(tmp_path)
