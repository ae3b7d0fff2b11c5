"""Poles against dense eigenvalues, Newton's method on the full matrix, and exact roots."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io, linalg, sparse, special

import repro
from benchmarks.state_space_models import public

SIZE = 300
CHAIN = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIZE, SIZE), format="csr") * (SIZE + 1) ** 2
EYE, END = sparse.eye_array(SIZE, format="csr"), np.eye(SIZE)[0]
SQUARES = (2 * (SIZE + 1) * np.sin(np.pi * np.arange(1, SIZE + 1) / (2 * SIZE + 2))) ** 2  # CHAIN's eigenvalues


def within(values, low, high):
    return values[(values.real >= low) & (values.real <= high)]


def assert_the_same(poles, exact, rtol=1e-6):
    """None is missed or spurious, and the estimates hold."""
    exact = exact[np.argsort(exact.real)]
    np.testing.assert_allclose(poles.values, exact, rtol)
    assert (np.abs(poles.values - exact) <= 10 * poles.errors + 1e-11 * np.abs(exact)).all()


def assert_true(poles, exact):
    assert (np.abs(poles.values[:, None] - exact).min(axis=1) <= 10 * poles.errors + 1e-11 * abs(poles.values)).all()


def quadratic_roots(constant, linear, square):
    scale = np.sqrt(np.linalg.norm(constant) / np.linalg.norm(square))
    unit, zero = np.linalg.norm(constant) * np.eye(len(constant)), 0 * constant
    companion = (
        np.block([[zero, unit], [-constant, -scale * linear]]),
        np.block([[unit, zero], [zero, scale**2 * square]]),
    )
    return scale * linalg.eigvals(*companion)


def newton(matrix, value):
    """On the determinant, whose logarithm has the derivative trace(inv(A) A')."""
    for _ in range(40):
        slope = (matrix(value * (1 + 1e-6)) - matrix(value * (1 - 1e-6))) / (2e-6 * value)
        value -= (step := 1 / np.trace(np.linalg.solve(matrix(value), slope)))
        if abs(step) < 1e-12 * abs(value):
            break
    return value


@pytest.mark.parametrize("name", ["building", "CD player"])
def test_public_models_of_first_order(name, samples):
    system = public(name, samples)
    assert_the_same(system.build().poles(), within(linalg.eigvals(system.a.toarray()) / 1j, system.low, system.high))


@pytest.mark.parametrize(("unit", "damping", "count"), [(1j, 0, 7), (1j, 1e-4, 7), (-1, 1, 4)])
def test_the_beam_lf10(unit, damping, count, samples):
    """With all its damping no mode oscillates, and the poles lie on the negative axis of s."""
    data = io.loadmat(samples / "mor_sss/LF10.mat", spmatrix=False)
    k, d, m = (sparse.csr_array(data[name]).toarray() for name in "KDM")
    terms, ends = (k, unit * damping * d, unit**2 * m), (200, 5e6 if unit == -1 else 7e4)
    model = repro.build_model(lambda t: k + t * terms[1] + t**2 * terms[2], (*ends, "log"), rhs=np.arange(18.0) ** 2)
    exact = within(quadratic_roots(*terms), *ends)
    assert len(exact) == count
    assert_the_same(model.poles(), exact)


def test_the_speaker_box(samples):
    c, b, a = (
        sparse.csr_array(io.loadmat(samples / "nlevp/speaker_box.mat", spmatrix=False)[name]).toarray()
        for name in "CBA"
    )

    def matrix(w):
        return c + 1j * w * b - w**2 * a

    units = 1 / np.sqrt(np.abs(np.diag(c)) + 5000**2 * np.abs(np.diag(a)))
    exact = within(quadratic_roots(*(units[:, None] * each * units for each in (c, 1j * b, -a))), 500, 9000)
    model = repro.build_model(matrix, (500, 9000), rhs=np.random.default_rng(0).random(len(c)) / units)
    assert len(exact) > 10
    assert_the_same(model.poles(), exact)


@pytest.mark.parametrize("terms", [None, ["1", "mu", "sqrt(mu - 0.15**2)", "sqrt(0.7**2 - mu)"]])
def test_the_pillbox_cavity(terms, samples):
    data = io.loadmat(samples / "nlevp/pillbox_smallA.mat", spmatrix=False)
    k, m, first, second = (sparse.csr_array(data[name]).toarray() for name in ("K", "M", "W1", "W2"))

    def matrix(mu):
        return k - mu * m + 1j * np.sqrt(mu - 0.15**2 + 0j) * first - np.sqrt(0.7**2 - mu + 0j) * second

    starts = within(linalg.eigvals(matrix(0.08) + 0.08 * m, m), 0.025, 0.15)
    exact = within(np.array([newton(matrix, start) for start in starts]), 0.03, 0.13)
    model = repro.build_model(matrix, (0.03, 0.13), terms and list(map(repro.Factor, terms)), rhs=np.ones(20))
    assert len(exact)
    assert_the_same(model.poles(), exact)


@pytest.mark.parametrize("damping", [0, 1e-6, 0.05, 2])
def test_a_string_with_shapes_and_quality_factors(damping):
    model = repro.build_model(lambda w: CHAIN + (1j * damping * w - w**2) * EYE, {"w": (1, 30)}, rhs=END, output=END)
    poles = model.poles()
    assert_the_same(poles, within(np.sqrt(SQUARES - damping**2 / 4) + 0.5j * damping, 1, 30))
    np.testing.assert_allclose(1 / poles.quality, damping / poles.values.real, 1e-3, 1e-9)
    modes = np.sin(np.pi * np.outer(np.arange(1, SIZE + 1), np.arange(1, 10)) / (SIZE + 1)) / np.sqrt((SIZE + 1) / 2)
    np.testing.assert_allclose(np.abs(modes.T @ poles.shapes), np.eye(9), atol=1e-4)


@pytest.mark.parametrize("top", [30, 620])
def test_modes_that_a_symmetric_load_does_not_excite_are_left_out(top):
    """The wider band holds every mode, so the model is kept whole."""
    load = END + END[::-1]
    model = repro.build_model(lambda w: (1 + 1e-5j) * CHAIN - w**2 * EYE, (1, top), rhs=load, output=load)
    assert_the_same(model.poles(), within(np.sqrt((1 + 1e-5j) * SQUARES[::2]), 1, top))


def test_a_double_pole_and_one_of_two_load_cases_come_once():
    stiffness, loads = sparse.block_diag([CHAIN, CHAIN, 2 * CHAIN]), np.kron([[1, 0], [2, 1], [0, 1]], END[:, None])
    model = repro.build_model(lambda w: stiffness + (0.1j * w - w**2) * sparse.eye_array(3 * SIZE), (1, 20), rhs=loads)
    assert_the_same(model.poles(), within(np.sqrt(np.r_[SQUARES, 2 * SQUARES] - 0.0025) + 0.05j, 1, 20))


@pytest.mark.parametrize("declared", [False, True])
def test_fractional_damping_in_a_saved_model(declared, tmp_path):
    terms = [repro.Factor(text) for text in ("1", "mu**2", "mu**0.6")] if declared else None
    repro.build_model(lambda w: (1 + 0.01 * (1j * w) ** 0.6) * CHAIN - w**2 * EYE, (1, 30), terms, END).save(
        tmp_path / "m"
    )
    exact = np.sqrt(SQUARES[:12] + 0j)
    for _ in range(50):
        exact = np.sqrt((1 + 0.01 * (1j * exact) ** 0.6) * SQUARES[:12])
    assert_the_same(repro.load(tmp_path / "m").poles(), within(exact, 1, 30))


@pytest.mark.parametrize("gain", [0.05, 1, 10, 100])
def test_a_delay_gives_lamberts_roots_and_says_which_are_too_far(gain):
    model = repro.build_model(lambda w: np.array([[1j * w + gain * np.exp(-1j * w)]]), (0.5, 30), rhs=[1.0])
    poles, exact = model.poles(), special.lambertw(-gain, np.arange(-1, 8)) / 1j
    assert_true(poles, exact)
    near = within(exact[np.abs(exact.imag) < 2], 0.5, 30)
    assert all(np.abs(poles.values - each).min() < 1e-4 for each in near)


@pytest.mark.parametrize("name", ["heated rod", pytest.param("rail", marks=pytest.mark.slow)])
def test_heat_conduction_has_no_pole_in_range(name, samples):
    """They lie on the imaginary axis, but the reduced model's distant ones stray from it."""
    assert not len(public(name, samples).build().poles())


def test_a_branch_point_gives_no_pole():
    model = repro.build_model(lambda w: CHAIN + 30 * np.sqrt(1j * w) * EYE, (0.01, 100, "log"), rhs=END, output=END)
    assert len(poles := model.poles()) == 0 and poles.shapes.shape == (SIZE, 0)


def test_a_table_between_breaks():
    def modulus(w):
        return np.interp(w, [0, 8, 17, 30], [1, 1.1, 1.05, 1.3])

    model = repro.build_model(lambda w: modulus(w) * CHAIN - w**2 * EYE, (1, 30), rhs=END, breaks=[8, 17])
    exact = np.sqrt(SQUARES[:12])
    for _ in range(50):
        exact = np.sqrt(modulus(exact) * SQUARES[:12])
    assert_the_same(model.poles(), within(exact, 1, 30))


@pytest.fixture(scope="module")
def tensioned():
    ranges = {"tension": (1, 2), "w": (1, 15)}
    return repro.build_model(lambda tension, w: tension * CHAIN + (0.1j * w - w**2) * EYE, ranges, rhs=END, output=END)


@pytest.mark.parametrize(("along", "at"), [("w", {"tension": 1.7}), (None, {"tension": 1.7}), (1, 1.7), (1, {0: 1.7})])
def test_along_one_of_two_parameters(tensioned, along, at):
    assert_the_same(tensioned.poles(along, at), within(np.sqrt(1.7 * SQUARES - 0.0025) + 0.05j, 1, 15))


@pytest.mark.parametrize(
    ("along", "at", "message"),
    [
        (None, None, "Choose one with `along`"),
        ("w", None, "Give the value of tension"),
        ("f", 1, "no parameter 'f'"),
        ("w", [1, 2], "has 2 value"),
        ("w", {"w": 3, "tension": 1}, "w is fixed"),
        ("w", {"tension": [1, 2]}, "Give one"),
    ],
)
def test_an_unclear_line_is_refused(tensioned, along, at, message):
    with pytest.raises(repro.InputError, match=message):
        tensioned.poles(along, at)


@pytest.mark.parametrize("version", [1, 2])
def test_models_of_earlier_formats_have_poles_and_gradients(version):
    model = repro.load(Path(__file__).parents[1] / f"fixtures/model_v{version}.npz")
    middle = model.domain.trial.mean()
    below, above = model.sweep([middle - 1e-5, middle + 1e-5]).outputs
    np.testing.assert_allclose(model.sweep([middle], gradients=True).gradients[0, ..., 0], (above - below) / 2e-5, 1e-6)
    assert model.poles().shapes.shape[0] == len(model.basis)


@pytest.mark.parametrize(("coupled", "damping"), [(60, 0.1), (111, 0.5), (17, 0.02)])
def test_two_equal_stages_in_series_have_double_poles(coupled, damping):
    coupling = sparse.diags_array(-SIZE * np.eye(SIZE)[coupled])
    stages, eye = sparse.block_array([[CHAIN, None], [coupling, CHAIN]], format="csr"), sparse.eye_array(2 * SIZE)
    model = repro.build_model(
        lambda w: stages + (1j * damping * w - w**2) * eye,
        (1, 30),
        rhs=np.eye(2 * SIZE)[24],
        output=np.eye(2 * SIZE)[525],
    )
    assert_the_same(model.poles(), within(np.sqrt(SQUARES - damping**2 / 4) + 0.5j * damping, 1, 30))


def test_two_equal_oscillators_in_series():
    model = repro.build_model(lambda w: np.array([[4, 0], [-1, 4]]) + (0.1j * w - w**2) * np.eye(2), (1, 3), rhs=[1, 0])
    assert_the_same(model.poles(), np.array([np.sqrt(4 - 0.0025) + 0.05j]))
