"""Systems in an engineer's units, whose outputs neither the Frobenius norm nor the residual can see."""

import numpy as np
import pytest
from promises import assert_promise, chain, covered, factors, refined
from scipy import sparse
from scipy.linalg import eigh

import repro
from benchmarks.random_systems import attempt


@pytest.mark.parametrize(("diffusivity", "diagonal"), [(1, 1), (1e-7, 1), (1e-9, 1), (1, 1e30)])
def test_a_membrane_between_identity_rows_or_penalties(diffusivity, diagonal):
    x, load, mean = (np.arange(200) + 0.5) / 200, diagonal * np.eye(201)[0], np.full(201, 1 / 201)

    def assemble(mu):
        k = diffusivity * 200 * np.exp(mu * x)
        bands = [np.r_[-k[:-1], 0], np.r_[diagonal, k[:-1] + k[1:], diagonal], np.r_[0, -k[1:]]]
        return sparse.diags_array(bands, offsets=[-1, 0, 1])

    matrix = repro.plan([repro.Kernel("exp(mu*x)", x), repro.Factor(1)], np.linspace(0, 2, 201)).build(assemble)
    mus = np.linspace(0, 2, 8)
    outputs = repro.reduce(matrix, load, mean).sweep(mus).outputs
    assert outputs[0] == pytest.approx(0.5, abs=5e-7)
    assert_promise(outputs, [mean @ refined(assemble(mu), load) for mu in mus])


def test_a_notch_between_two_trial_values():
    n = 200
    stiffness = (chain(n) - sparse.diags_array(np.r_[1.0, np.zeros(n - 2), 1])) * (n - 1)
    mass, ports = (sparse.diags_array(np.r_[end, np.full(n - 2, inner), end]) for end, inner in [(0.5, 1), (1, 0.0)])
    mass, tap = mass / (n - 1), sparse.csr_array(([1e-3], ([n // 2], [0])), (n, n))
    feed, far_end = np.eye(2 * n)[[0, n - 1]]

    def assemble(w):
        line, cavity = stiffness - w**2 * mass - 1j * w * ports, stiffness - (w**2 + 1e-8j * w) * 3.7 * mass
        return sparse.block_array([[line, tap], [tap.T, cavity]], format="csc")

    notch = np.sqrt(eigh(stiffness.toarray(), 3.7 * mass.toarray())[0][3])
    matrix = repro.plan(factors(1, "mu", "mu**2"), np.linspace(1, 6, 401)).build(assemble)
    output = repro.reduce(matrix, feed, far_end, tol=1e-3).sweep([notch]).outputs[0]
    assert output == pytest.approx(far_end @ refined(assemble(notch), feed), rel=1e-3)
    assert abs(2 * notch * output) == pytest.approx(0.4704, abs=5e-4)


def test_the_far_end_of_a_chain_in_its_stop_band():
    (near, far), mus = np.eye(30)[[0, -1]], np.r_[2.17, np.linspace(2.05, 2.3, 30)]

    def assemble(w):
        return chain(30) - w**2 * sparse.eye_array(30)

    matrix = repro.plan(factors(1, "mu**2"), np.linspace(2.05, 2.3, 201)).build(assemble)
    sweep, exact = repro.reduce(matrix, near, far).sweep(mus), [far @ refined(assemble(w), near) for w in mus]
    assert 20 * np.log10(abs(sweep.outputs[0])) == pytest.approx(-215.3, abs=0.05)
    assert_promise(sweep.outputs, exact)
    assert covered(sweep, exact) >= 0.95


def piezo_bar(ohms, permittivity=1.3e-8):
    """Shaken at 1 kHz, with a resistor across it. The unknowns are metres, then volts."""
    n, length, area, omega = 50, 0.02, 1e-4, 2e3 * np.pi
    electrode = sparse.csr_array(([1.0], ([n - 1], [n - 1])), (n, n))
    k, m = (chain(n) - electrode) * (area * n / length), sparse.eye_array(n) * (7500 * area * length / n)
    circuit = -permittivity * k - electrode / (1j * omega * ohms)
    return sparse.block_array([[1.2e11 * k - omega**2 * m, 15 * k], [15 * k, circuit]], format="csc")


def test_another_resistor_does_not_get_the_stored_snapshots(tmp_path):
    plan, (force, voltage) = repro.plan(factors(1, "mu"), np.linspace(5e-9, 3e-8, 201)), np.eye(100)[[49, 99]]
    for ohms in (1e4, 1e8):
        matrix = plan.build(lambda e, ohms=ohms: piezo_bar(ohms, e), store=tmp_path)
        volts = repro.reduce(matrix, force, voltage).sweep([6e-9]).outputs[0]
        assert volts == pytest.approx(voltage @ refined(piezo_bar(ohms, 6e-9), force), rel=1e-6)
    assert abs(volts) == pytest.approx(3.17283, abs=1e-5)


def test_a_forgotten_resistor_is_refused():
    with pytest.raises(repro.DeclarationError):
        repro.plan(factors(1), np.geomspace(1e4, 1e8, 201)).build(piezo_bar)


# In the last two, one load case could gain nothing more while the others' bases were complete enough.
@pytest.mark.parametrize("seed", [*range(16), 20033, 20453])
def test_random_systems_in_random_units_keep_the_promise(seed):
    outcome = attempt(seed, declared=seed < 12)
    assert outcome.warnings == []
    assert outcome.error <= 10 and outcome.field_error <= 10
    assert outcome.covered.mean() >= 0.95 and outcome.estimate < 100


def test_what_the_basis_lacks_of_one_load_case_shows_after_a_round_that_adds_nothing():
    assert attempt(5).covered.mean(axis=(0, 1)).min() >= 0.9


def test_noise_that_no_output_sees_is_no_reason_to_keep_a_system_whole():
    outcome = attempt(21031)
    assert outcome.size < 50 and outcome.error <= 1 and outcome.warnings == []
