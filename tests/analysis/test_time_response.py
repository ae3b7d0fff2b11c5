"""State-space systems against the full systems' responses."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg, signal, sparse

import repro
from benchmarks.state_space_models import public
from repro.analysis.state_space import is_passive

SIZE = 200
CHAIN = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIZE, SIZE), format="csr") * SIZE**2
EYE, PORTS = sparse.eye_array(SIZE, format="csr"), np.eye(SIZE)[:, [20, 130]]


def assert_matches(system, model, values, s):
    assert isinstance(system, signal.StateSpace) and system.A.dtype == float
    assert (np.linalg.eigvals(system.A).real < 0).all()
    found = np.array([system.C @ np.linalg.solve(each * np.eye(len(system.A)) - system.A, system.B) for each in s])
    outputs = model.sweep(values).outputs.reshape(found.shape)
    scales = np.maximum(np.abs(outputs), np.median(np.abs(outputs), axis=0))
    assert (np.abs(found + system.D - outputs) <= 10 * model.tol * scales).all()


def steps(a, b, c, d, times):
    return np.array([c @ np.linalg.solve(a, linalg.expm(a * time) @ b - b) + d for time in times])


@pytest.mark.parametrize(("name", "duration"), [("building", 15), ("CD player", 10)])
def test_the_step_responses_of_public_models(name, duration, samples):
    full, times = public(name, samples), np.geomspace(1e-4, duration, 40)
    system = (model := full.build()).state_space("1j*mu")
    assert_matches(system, model, full.band(300), 1j * full.band(300))
    exact = steps(full.a.toarray(), full.b, full.c, 0, times)
    assert (abs(steps(system.A, system.B, system.C, system.D, times) - exact) <= 1e-3 * abs(exact).max(axis=0)).all()


def string(sign=1, loss=0.0, damping=0.3):
    def matrix(f):
        s = sign * 2j * np.pi * f
        return (1 + 1j * loss) * CHAIN + (damping * s + s**2) * EYE

    return repro.build_model(matrix, {"f": (0, 5)}, rhs=PORTS, output=PORTS.T)


@pytest.mark.parametrize(("sign", "damping"), [(1, 0.3), (-1, 0.3), (1, 1e-4), (1, 0)])
def test_a_string_in_either_time_convention(sign, damping):
    model, hertz = string(sign, damping=damping), np.linspace(0, 5, 333)[:-1]
    system = model.state_space(f"{sign}*2j*pi*f")
    assert_matches(system, model, hertz, sign * 2j * np.pi * hertz)
    assert len(system.A) <= 2 * model.size <= 60


@pytest.mark.parametrize(
    "matrix",
    [
        lambda s: (1 + 0.01 * s**0.6) * CHAIN + s**2 * EYE,
        lambda s: CHAIN + 10 * s * EYE,
        lambda s: CHAIN + (s**2 + s + 0.3 * s * np.exp(-s / 3)) * EYE,
    ],
    ids=["fractional", "heat", "delay"],
)
def test_causal_systems_that_are_not_rational(matrix):
    model = repro.build_model(lambda w: matrix(1j * w), (0.1, 30, "log"), rhs=PORTS[:, 0], output=PORTS.T)
    omegas = np.geomspace(0.1, 30, 300)
    assert_matches(model.state_space(lambda w: 1j * w), model, omegas, 1j * omegas)


@pytest.mark.parametrize(
    ("options", "cause"), [({"sign": -1}, "sign of s"), ({"loss": 0.02, "damping": 0}, "hysteretic")]
)
def test_a_response_that_no_such_system_has_gives_its_likely_cause(options, cause):
    model = string(**options)
    with pytest.warns(repro.AccuracyWarning, match=f"is off by .*{cause}") as caught:
        system = model.state_space("2j*pi*f")
    assert len(caught) == 1 and (np.linalg.eigvals(system.A).real < 0).all()


def test_s_names_the_parameter_and_is_imaginary():
    model = repro.build_model(lambda k, w: np.eye(1) * (k + 1j * w), {"k": (1, 3), "w": (0, 9)}, rhs=[1], output=[1])
    system = model.state_space("1j*w", at={"k": 2})
    np.testing.assert_allclose([system.A.item(), (system.B * system.C).item(), system.D.item()], [-2, 1, 0], atol=1e-9)
    with pytest.raises(repro.InputError, match="not i times a frequency"):
        model.state_space("2*pi*w", at={"k": 2})


def test_a_symmetric_system_is_read_with_no_fit_and_is_passive(monkeypatch):
    monkeypatch.setattr("repro.analysis.questions.find_poles", pytest.fail)
    patch = sparse.diags_array(1.0 * (np.arange(SIZE) > 150))

    def matrix(w, k):
        return CHAIN + k * patch + 1j * w * EYE

    model = repro.build_model(
        matrix, {"w": (0.01, 1e4, "log"), "k": (0, 500)}, rhs=PORTS, output=PORTS.T, output_tol=1e-5
    )
    system, times = model.state_space("1j*w", at={"k": 123}), np.geomspace(1e-3, 1, 8)
    exact = steps(-matrix(0, 123).real.toarray(), PORTS, PORTS.T, 0, times)
    assert system.passive is True and len(system.A) <= model.size
    assert abs(steps(system.A, system.B, system.C, system.D, times) - exact).max() <= 1e-3 * abs(exact).max()


def test_a_fit_says_whether_it_is_passive_only_of_its_ports():
    def matrix(w):
        return (1 + 0.01 * (1j * w) ** 0.6) * CHAIN - w**2 * EYE

    def convected(w, sign):
        return sign * (CHAIN + sparse.diags_array([-50.0, 50], offsets=[-1, 1], shape=CHAIN.shape) + 1j * w * EYE)

    for sign in (1, -1):
        model = repro.build_model(partial(convected, sign=sign), (0, 30), rhs=PORTS[:, 0], output=PORTS[:, 0])
        assert model.state_space("1j*mu").passive is (sign == 1)
    assert repro.build_model(matrix, (0.1, 9), rhs=PORTS[:, 0], output=PORTS[:, 1]).state_space("1j*mu").passive is None
    assert is_passive(*(np.array([[each]]) for each in (-1.0, 1, 1, 0)))
    assert not is_passive(*(np.array([[each]]) for each in (-1.0, 1, -1, 0)))


@pytest.mark.parametrize(("loss", "tol"), [(0.02, 1e-4), (0.002, 1e-6)])
def test_hysteretic_damping_gives_a_step_response_of_the_right_size(loss, tol):
    load, middle = np.ones(SIZE), np.eye(SIZE)[SIZE // 2]
    model = repro.build_model(
        lambda w: (1 + 1j * loss) * CHAIN - w**2 * EYE, (0.3, 30), rhs=load, output=middle, tol=tol
    )
    with pytest.warns(repro.AccuracyWarning, match="hysteretic"):
        response = signal.step(model.state_space("1j*mu"), T=np.linspace(0, 20, 2001))[1]
    assert response.max() / (middle @ np.linalg.solve(CHAIN.toarray(), load)) == pytest.approx(2, abs=0.1)


def test_a_rod_has_fewer_states_than_unknowns_on_a_wide_band():
    model = repro.build_model(lambda w: CHAIN + 1j * w * EYE, (0, 1e4), rhs=PORTS[:, 0], output=PORTS[:, 1])
    assert len(model.state_space("1j*mu").A) < SIZE / 2
