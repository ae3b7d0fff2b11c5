from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import TERMS, TRIAL, X, assemble, worst_error
from scipy import sparse

import repro

PLAN = repro.plan(TERMS, TRIAL, tol=1e-11)
KINDS = [np.asarray, np.ravel, np.sum, sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_matrix]


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
@pytest.mark.parametrize("kind", KINDS)
def test_a_surrogate_returns_the_assemblers_kind(kind, factor, stored, tmp_path):
    def exact(mu):
        return kind(factor * assemble(mu))

    surrogate = PLAN.build(exact, store=tmp_path if stored else None)
    value = surrogate(1.777)
    assert type(value) is (type(exact(1.777)) if kind is not np.sum else np.ndarray)
    assert (value.shape, value.dtype) == (exact(1.777).shape, exact(1.777).dtype)
    assert (
        abs(
            sparse.csr_array(np.atleast_2d(value) if kind in KINDS[:3] else value).sum()
            - factor * assemble(1.777).sum()
        )
        < 1e-6
    )
    assert surrogate.check_error < 1e-10


@pytest.mark.parametrize("stored", [False, True])
def test_the_sparsity_pattern_may_change(stored, tmp_path):
    def exact(mu):
        return sparse.csr_array(np.array([[1, max(mu - 2, 0)], [max(2 - mu, 0), 1]]))

    plan = repro.plan([repro.Factor(text) for text in ("1", "max(mu - 2, 0)", "max(2 - mu, 0)")], TRIAL)
    assert worst_error(plan.build(exact, store=tmp_path if stored else None), exact, [1.2, 2.0, 2.9]) < 1e-14


def test_stored_snapshots_are_streamed_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("repro.operators.affine_terms.BLOCK_ENTRIES", 77)
    monkeypatch.setattr("repro.operators.affine_terms.BATCH_ENTRIES", 30_000)
    assert worst_error(PLAN.build(assemble, store=tmp_path), assemble, TRIAL[::9]) < 1e-10


def test_an_assembler_may_reuse_its_array_and_results_may_be_changed():
    buffer = np.empty((10, 12))

    def in_place(mu):
        buffer[:] = assemble(mu)
        return buffer

    surrogate = PLAN.build(in_place)
    surrogate(2.0)[:] = 0
    surrogate.map(lambda a: a.__imul__(2))
    assert worst_error(surrogate, assemble, [2.0]) < 1e-10


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.parametrize("stored", [False, True])
def test_an_executor_gives_the_serial_result(pool, stored, tmp_path):
    with pool(2) as executor:
        parallel = PLAN.build(assemble, functional=np.diag, store=tmp_path if stored else None, executor=executor)
    assert np.array_equal(parallel(1.5), PLAN.build(assemble, functional=np.diag)(1.5))


def test_a_lambda_for_a_process_pool_is_explained():
    with ProcessPoolExecutor(1) as executor, pytest.raises(repro.InputError, match="top level"):
        PLAN.build(lambda mu: assemble(mu), executor=executor)


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (np.full((10, 12), np.nan), "NaN or infinity at mu = 3.0"),
        (sparse.csr_array(np.full((10, 12), np.inf)), "NaN or infinity at mu = 3.0"),
        (np.ones((9, 12)), r"mu = 3.0 is dense with shape \(9, 12\)"),
        (sparse.eye_array(10, 12), "mu = 3.0 is sparse"),
        (None, "NoneType at mu = 3.0"),
    ],
)
def test_a_bad_matrix_is_named_with_its_value(faulty, message):
    plan = repro.plan(TERMS, TRIAL, nodes=[1.0, 3.0], tol=1e-6)
    with pytest.raises(repro.AssemblyError, match=message):
        plan.build(lambda mu: faulty if mu == 3 else assemble(mu))


def test_the_assemblers_own_error_gains_the_value():
    with pytest.raises(ZeroDivisionError) as caught:
        PLAN.build(lambda mu: 1 / 0)
    assert f"mu = {PLAN.nodes[0]}" in caught.value.__notes__[0]


def test_points_in_scikit_fems_layout_are_refused():
    with pytest.raises(repro.InputError, match="one point in each row"):
        repro.Kernel("mu*x[0]", np.array([X, X]))
