import numpy as np
import pytest
from scipy import sparse

import repro
from repro.affine.snapshots import Snapshot
from repro.affine.sums import sum_of
from repro.declaration.terms import Function
from repro.operators.affine_terms import ExplicitTerms, plus
from repro.runtime.threads import share_out
from repro.solvers import dense as solvers


def random_array(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


@pytest.mark.parametrize("seed", range(24))
def test_blocks_and_threads_give_the_plain_sums_and_products(seed, tmp_path, monkeypatch):
    """Values may be real or complex, stored or in memory, in any mixture."""
    rng, split = np.random.default_rng(seed), bool(seed % 2)
    monkeypatch.setattr("repro.operators.affine_terms.BLOCK_ENTRIES", int(rng.integers(3, 90)))
    monkeypatch.setattr("repro.runtime.threads.THREADED_FROM", 0)
    shape, values, terms = tuple(rng.integers(1, 30, 2)), [], []
    for index in range(rng.integers(1, 5)):
        matrix, path = random_array(rng, shape, rng.random() < 0.5), tmp_path / str(index)
        snapshot = Snapshot.of(np.zeros(1), matrix)
        snapshot.write(path)
        values += (Snapshot.read(path, np.zeros(1)) if rng.random() < 0.6 else snapshot).values
        terms += [matrix.real, matrix.imag] if split else [matrix]
    affine_terms, terms = ExplicitTerms(values, split), np.array(terms)
    weights, vectors = (random_array(rng, (n, m), rng.random() < 0.5) for n, m in ((3, len(terms)), (shape[1], 2)))
    assert np.array(affine_terms.combine(weights)) == pytest.approx(np.tensordot(weights, terms, 1), abs=1e-13)
    assert affine_terms.apply(vectors) == pytest.approx(terms @ vectors, abs=1e-13)


def test_a_sparse_part_is_added_to_a_dense_total_of_any_layout():
    part = sparse.coo_array(([1j, 2, 3], ([0, 0, 1], [2, 2, 0])), (2, 3))
    total = np.asfortranarray(np.arange(6.0).reshape(2, 3))
    assert np.array_equal(plus(total.copy(order="F"), part), total + part.toarray())


def test_a_sum_may_be_a_part_of_a_sum():
    matrix = repro.plan([repro.Factor("mu")], np.linspace(1, 2, 9)).build(lambda mu: mu * np.eye(2))
    domain = matrix.plan.domain
    inner = sum_of([(Function(1), matrix), (Function("mu**2"), np.ones((2, 2)))], domain)
    outer = sum_of([(Function(3), inner), (Function(1), np.eye(2))], domain)
    assert outer(1.5) == pytest.approx(5.5 * np.eye(2) + 6.75)
    for check in outer.checks:
        assert check.load() == pytest.approx(outer(check.row[0]))


def test_a_large_dense_system_reuses_its_factorisations(monkeypatch):
    size, rng, made = 300, np.random.default_rng(0), []
    coupling, load = rng.standard_normal((size, size)) / np.sqrt(size), rng.standard_normal(size)
    dense_lu = solvers.dense_lu
    monkeypatch.setattr(solvers, "dense_lu", lambda *arguments: made.append(1) or dense_lu(*arguments))
    monkeypatch.setattr("repro.solvers.lu.DENSE_COST", 5)

    def assemble(mu):
        return np.eye(size) + mu * coupling

    terms, mus = [repro.Factor(1), repro.Factor("mu")], [-0.49, 0.03, 0.377]
    model = repro.build_model(assemble, np.linspace(-0.5, 0.5, 101), terms, load, load, tol=1e-8, progress=None)
    exact = [load @ np.linalg.solve(assemble(mu), load) for mu in mus]
    assert model.sweep(mus).outputs == pytest.approx(exact, rel=1e-7)
    assert len(made) < model.size / 2


def test_shared_work_may_share_out_work_of_its_own():
    done = []
    share_out(lambda outer: share_out(lambda inner: done.extend(outer + inner), [10, 20], 10**9), [1, 2], 10**9)
    assert set(done) == {1, 2, 10, 20}
