"""The field's benchmarks with nothing declared, against direct solves. Any warning fails its test."""

import numpy as np
import pytest
from promises import assert_promise, chain, factors, refined
from scipy import sparse

import repro
from benchmarks.state_space_models import CLASSICS, PUBLIC, public


def assert_within_the_promise(system, tolerance="tol"):
    omegas, model = system.band(150), system.build(tolerance)
    assert system.error(model.sweep(omegas).outputs, system.direct(omegas)) <= 10
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if "circuit" in name else name for name in PUBLIC]
)
def test_a_public_model(name, samples):
    assert_within_the_promise(public(name, samples), "output_tol" if name == "large circuit" else "tol")


@pytest.mark.slow
@pytest.mark.parametrize("count", [299, 303])
def test_a_projection_that_stalls_in_its_own_round_off_is_not_kept(count, samples):
    system = public("PEEC", samples)
    model = repro.build_model(system.matrix, system.band(count), rhs=system.b, output=system.c, tol=system.tol)
    omegas = system.band(150)
    assert model.residual <= 10 * system.tol
    assert system.error(model.sweep(omegas).outputs, system.direct(omegas)) <= 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["building", "heated rod", "CD player", "PEEC", "rail"])
def test_a_public_model_with_output_tol(name, samples):
    assert_within_the_promise(public(name, samples), "output_tol")


@pytest.mark.parametrize("name", CLASSICS)
def test_a_classic_model_needs_few_vectors(name):
    assert assert_within_the_promise(CLASSICS[name]()).size < 120


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csr_array.toarray])
def test_a_chain_with_every_mode_in_the_band_is_kept_whole(layout, tmp_path):
    size, omegas = (400 if layout is sparse.csr_array else 30), np.linspace(0.013, 2.1, 60)
    loads, stiffness = np.eye(size)[:, [0, size // 3]], (1 + 1e-4j) * chain(size)

    def assemble(omega):
        return layout(stiffness - omega**2 * sparse.eye_array(size, format="csr"))

    repro.build_model(assemble, (0.01, 2.1), factors(1, "mu**2"), loads, loads.T).save(tmp_path / "model")
    model, exact = repro.load(tmp_path / "model"), np.array([refined(assemble(omega), loads) for omega in omegas])
    assert model.size == size
    assert_promise(model.sweep(omegas).outputs, loads.T @ exact)
    np.testing.assert_allclose(model.solve(omegas[7]), exact[7], atol=1e-6 * np.abs(exact[7]).max())


def test_a_tolerance_out_of_reach_gives_one_warning_and_the_best_model():
    with pytest.warns(repro.AccuracyWarning) as caught:
        model = repro.build_model(lambda mu: chain(300) + mu * np.eye(300), (0, 1), rhs=np.ones(300), tol=1e-15)
    assert len(caught) == 1
    with pytest.warns(repro.AccuracyWarning, match="When this model was built") as caught:
        solution = model.solve(0.5)
    assert len(caught) == 1
    np.testing.assert_allclose(solution, refined(chain(300) + 0.5 * np.eye(300), np.ones(300)), 1e-10)
