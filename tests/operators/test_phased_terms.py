from dataclasses import replace

import numpy as np
import pytest
from repro.cases.runs import relative_error
from scipy import sparse
from scipy.spatial.distance import cdist
from wave_codes import BAND, POINTS, SIZE, lined, monopoles

import repro
from repro.affine.phase.coherence import Turns
from repro.affine.phase.interpolant import PhasedInterpolant, phased_terms
from repro.affine.phase.phases import Phase
from repro.affine.phase.pilot_rows import PilotRows
from repro.operators import waves
from repro.operators.affine_terms import ExplicitTerms
from repro.storage.values import MemoryValue

NONE = np.empty((0, 1))


def plan(low, high, tol, real=True):
    return repro.plan(
        [repro.Kernel("exp(1j*mu*x)", np.linspace(low, high, 500), [1, "1j*mu"])], BAND, tol=tol, real=real
    )


def interpolant(envelope, assemble=monopoles):
    return PhasedInterpolant(Phase(POINTS, "mu"), envelope, [MemoryValue.of(assemble(k)) for k in envelope.nodes])


@pytest.mark.parametrize(("assemble", "real"), [(monopoles, True), (lined, False)])
def test_the_terms_are_those_of_the_assembled_matrices(assemble, real, monkeypatch):
    monkeypatch.setattr(waves, "BLOCK_BYTES", 640_000)
    monkeypatch.setattr("repro.runtime.threads.THREADED_FROM", 0)
    separated, rng = plan(0, 11, 1e-8, real), np.random.default_rng(0)
    ours = phased_terms(
        [(interpolant(plan(-0.2, 0.2, 1e-12, real), assemble), None)], separated.node_rows, separated.split
    )
    true = ExplicitTerms(ExplicitTerms.of(map(assemble, separated.nodes)).values, real)
    assert (len(ours), ours.dtype, ours.layout.shape) == (len(true), true.dtype, true.layout.shape)
    assert (true.norms * (1 - 1e-9) <= ours.norms).all() and (ours.norms < 30 * true.norms).all()

    weights = rng.standard_normal((2, len(true), 2)) @ [1, 1j]
    assert relative_error(np.array(ours.combine(weights)), np.array(true.combine(weights))) < 1e-11
    for vectors in (rng.random((SIZE, 3)), rng.random((SIZE, 3, 2)) @ [1, 1j], rng.random(SIZE)):
        assert relative_error(ours.apply(vectors), true.apply(vectors)) < 1e-11
    assert relative_error(list(ours)[2], list(true)[2]) < 1e-10


def test_sums_and_products_agree_to_round_off_however_poor_the_interpolant_is():
    """A basis of solutions with one matrix never brings the residual with another below their difference."""
    whole, separated, rng = interpolant(plan(-0.2, 0.2, 1e-2)), plan(0, 11, 1e-3), np.random.default_rng(0)
    prolongation = sparse.csr_array(([1j, 2, 3], [5, 5, 0], range(4)), (3, SIZE))
    summands = [(whole, None), (replace(whole, columns=np.array([1, 7, 9])), prolongation)]
    affine_terms = phased_terms(summands, separated.node_rows, separated.split)
    weights, vectors = separated.weights([1.234]), rng.random((SIZE, 2))
    assert (
        relative_error(
            affine_terms.combine(weights)[0] @ vectors, np.tensordot(weights[0], affine_terms.apply(vectors), 1)
        )
        < 1e-13
    )


@pytest.fixture(scope="module")
def pilot_rows():
    reference, distances = plan(-0.5, 0.5, 1e-11), cdist(POINTS[:8], POINTS)
    return PilotRows(reference, np.array([monopoles(k)[:8] * np.exp(-1j * k * distances) for k in reference.nodes]))


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_a_few_rows_choose_few_nodes_for_the_whole_matrix(pilot_rows, tol):
    envelope = pilot_rows.plan(tol, NONE)
    matrices = interpolant(envelope).at(BAND[::23, None]).matrices()
    assert max(map(relative_error, matrices, map(monopoles, BAND[::23]))) < 3 * tol
    assert len(envelope.nodes) < len(plan(-0.5, 0.5, tol).nodes)


def test_stored_values_spare_assemblies_and_only_a_few_are_read(pilot_rows):
    fresh, earlier = pilot_rows.plan(1e-8, NONE).node_rows, plan(0, 11, 1e-8).node_rows
    for stored, most_new in ((fresh, 0), (fresh[:2], len(fresh) - 2), (earlier, 0), (earlier[-4:], len(fresh) - 1)):
        envelope = pilot_rows.plan(1e-8, stored)
        assert (~np.isin(envelope.nodes, stored)).sum() <= most_new and len(envelope.nodes) <= len(fresh) + 3
        assert relative_error(interpolant(envelope).at(np.array([[0.777]])).matrices()[0], monopoles(0.777)) < 3e-8


@pytest.mark.parametrize(
    ("points", "factor", "fault"),
    [
        (POINTS, 1, None),
        (POINTS + np.random.default_rng(0).uniform(-0.1, 0.1, POINTS.shape), 1, None),
        (POINTS, -1, "wrong sign"),
        (POINTS, 1 / (2 * np.pi), "about 6.3 times"),
        (1000 * POINTS, 1, "about 0.001 times"),
        (POINTS[::-1], 1, "in the matrix's own order"),
    ],
)
def test_two_matrices_show_what_is_wrong_with_a_phase(points, factor, fault):
    found = Turns.between(MemoryValue.of(lined(2.0)), MemoryValue.of(lined(4.0)), points).fault(2.0 * factor)
    assert found is None if fault is None else fault in found


def test_an_image_in_the_ground_does_not_contradict_the_phase():
    paths = np.array([cdist(POINTS, POINTS), cdist(POINTS, POINTS * [1, 1, -1])])
    first, second = (MemoryValue.of(np.exp(1j * k * paths).sum(axis=0)) for k in (6.0, 11.0))
    turns = Turns.between(first, second, POINTS)
    assert turns.coherence(5) < 0.5 and turns.fault(5) is None
