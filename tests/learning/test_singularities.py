"""What wave problems have: poles of the matrix itself, and modes that cut on. Any warning fails its test."""

import numpy as np
import pytest
from helpers import Counted, worst_error
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve
from scipy.special import kve

import repro

A, B, C, D = np.random.default_rng(0).standard_normal((4, 7, 7))


@pytest.mark.parametrize(
    ("assemble", "ends"),
    [
        (lambda k: A - k**2 * B + 1j * np.sqrt(k**2 - 9.87 + 0j) * C, (1, 6)),
        (lambda k: A - k**2 * B + 1j * np.sqrt(k**2 - 9.87 + 0j) * C + 1j * np.sqrt(k**2 - 39.5 + 0j) * D, (1, 8)),
        (lambda f: A + np.sqrt(1j * f) * B + 1j * f * C, (0, 50)),
        (lambda mu: A * np.exp(mu) + np.sqrt(abs(mu - 0.3)) * B, (-1, 1)),
        (lambda w: A - w**2 * B + w**2 / (w**2 - 7.3) * C + w**2 / (w**2 - 20.1) * D, (0, 6)),
    ],
    ids=["a mode cuts on", "two do", "the skin effect from 0", "a cusp beside growth", "two sprung masses"],
)
def test_roots_and_poles_in_the_range_are_found(assemble, ends):
    counted = Counted(assemble)
    surrogate = repro.learn(counted, ends, 1e-8)
    assert worst_error(surrogate, assemble, np.random.default_rng(1).uniform(*ends, 300)) < 1e-7
    assert len(counted.calls) < 45


def test_a_string_with_a_sprung_mass_has_its_resonances():
    size = 100
    sides, tip = np.eye(size, k=1) + np.eye(size, k=-1), np.diag(np.eye(size)[-1])
    stiffness, mass = size * (2 * np.eye(size) - sides - tip), (4 * np.eye(size) + sides - 2 * tip) / (6 * size)
    with_mass = linalg.block_diag(stiffness + tip, 1)
    with_mass[-1, -2] = with_mass[-2, -1] = -1
    load = np.linspace(0, 1, size)
    model = repro.build_model(lambda mu: stiffness - mu * mass + mu / (mu - 1) * tip, (0, 250), rhs=load, output=load)
    np.testing.assert_allclose(model.poles().values, linalg.eigh(with_mass, linalg.block_diag(mass, 1))[0][:6], 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["core", "rim"])
def test_a_radiation_condition_with_a_branch_point_at_the_end_of_the_range(where):
    """A fibre's radial equation, in the form of NLEVP's `fiber`."""
    size = 2400
    j = np.arange(1, size + 1.0)
    index = 1.4969 + 1.4201 * (np.sqrt((1 - 0.006 * (j[:400] / 400) ** 25) / 0.994) - 1)
    main, side = -2 - 1 / j**2, (j[:-1] + 0.5) / np.sqrt(j[:-1] * j[1:])
    main[:400] += 1e-4 * (2 * np.pi / 1.1) ** 2 * (index**2 - 1.4969**2)
    main[-1] += 1 + 0.5 / size

    def assemble(mu):
        z, diagonal = size * np.sqrt(mu), main - mu
        diagonal[-1] -= (1 + (z * kve(0, z) / kve(1, z) if z else 0)) * (size + 0.5) / size**2
        return sparse.diags_array([side, diagonal, side], offsets=[-1, 0, 1], format="csc")

    load, mus = 1.0 * (j <= 400 if where == "core" else j == size), np.linspace(0, 1e-5, 301)
    outputs = repro.build_model(assemble, (0, 1e-5), rhs=load, output=load).sweep(mus).outputs
    exact = np.array([load @ spsolve(assemble(mu), load) for mu in mus])
    assert (np.abs(outputs - exact) <= 1e-5 * np.maximum(np.abs(exact), np.median(np.abs(exact)))).all()


def test_a_narrow_piece_between_breaks_is_in_the_model():
    size, rows = 200, [10, 10.01, 10.02]
    stiffness = size**2 * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    (load, output), patch = np.eye(size)[[16, 3]], sparse.diags_array(500.0 * (np.arange(size) > 140))

    def assemble(w):
        return stiffness.tocsc() + np.interp(w, rows, [0, 1, 0]) * patch + (0.1j * w - w**2) * sparse.eye_array(size)

    model, mus = repro.build_model(assemble, (1, 15), rhs=load, output=output, breaks=rows), [10.003, 10.01, 10.017]
    assert model.sweep(mus).outputs == pytest.approx([output @ spsolve(assemble(w), load) for w in mus], rel=1e-5)


def test_only_as_many_matrices_are_kept_as_the_family_has_rank(tmp_path):
    def assemble(mu):
        return A + np.exp(mu[0] * mu[1]) * B + np.cos(mu.sum()) * C

    trial = np.random.default_rng(0).random((200, 3))
    repro.learn(assemble, trial, 1e-8).save(tmp_path / "saved")
    surrogate = repro.load(tmp_path / "saved")
    assert len(surrogate.nodes) == 3 and worst_error(surrogate, assemble, trial[:50]) < 1e-7


@pytest.mark.parametrize("factor", [10, 1000])
def test_one_mistyped_point_of_a_phase_is_named(factor):
    t = np.linspace(0, 1, 80)
    points = np.c_[3 * t, np.sin(5 * t), 0.3 * np.cos(9 * t)]
    distances = np.hypot(np.linalg.norm(points[:, None] - points, axis=2), 0.01)
    points[41] *= factor
    with pytest.raises(repro.DeclarationError, match="Point 41 is at"):
        repro.learn(lambda k: np.exp(1j * k * distances) / distances, {"k": (1, 15)}, phase=repro.Phase(points, "k"))
