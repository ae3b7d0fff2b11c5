"""Matrices that are smooth only between given values, as where a material is read from a table."""

import re

import numpy as np
import pytest
from helpers import Counted, worst_error
from scipy.interpolate import PchipInterpolator

import repro

A, B, C = np.random.default_rng(0).standard_normal((3, 6, 6))
KNOTS = np.array([20.0, *range(100, 1200, 100)])
MODULI = np.array([210.0, 207, 199, 191, 181, 168, 149, 122, 96, 71, 52, 41])
EVERYWHERE = np.r_[KNOTS, KNOTS[1:] - 1e-7, KNOTS[:-1] + 1e-7, np.random.default_rng(0).uniform(20, 1100, 150)]


def linear(t):
    return np.interp(t, KNOTS, MODULI)


@pytest.mark.parametrize(
    ("modulus", "most"),
    [
        (linear, 23),
        (PchipInterpolator(KNOTS, MODULI), 45),
        (lambda t: 1e4 / linear(t), 120),
        (lambda t: MODULI[np.searchsorted(KNOTS, t)], 70),
        (lambda t: MODULI[np.searchsorted(KNOTS, t, side="right") - 1], 70),
        (lambda t: t + 30 * np.sign(t - 500), 31),
    ],
    ids=["linear", "pchip", "compliance", "steps to the left", "steps to the right", "a value of its own"],
)
def test_a_table_takes_few_runs_and_two_snapshots(modulus, most, tmp_path):
    counted = Counted(lambda t: modulus(t) * A + 10 * B)
    repro.learn(counted, (20, 1100), breaks=KNOTS).save(tmp_path / "saved")
    matrix = repro.load(tmp_path / "saved")
    assert len(counted.calls) <= most and len(matrix.nodes) == 2
    assert worst_error(matrix, counted.function, EVERYWHERE) < 1e-9
    assert matrix.plan.domain.breaks == (tuple(KNOTS),)


def test_pieces_of_different_kinds():
    def assemble(w):
        return A + 1j * w * B - w**2 * C if w < 2 else A * np.exp(1j * w) + B / w

    assert worst_error(repro.learn(assemble, (1, 3), breaks=[2, 7]), assemble, np.linspace(1, 3, 101)) < 1e-9


def test_a_model_with_a_table_beside_another_parameter():
    def assemble(T, f):
        return linear(T) * np.array([[2.0, -1], [-1, 1]]) + (1j * f + 5 * (T > 200)) * np.eye(2)

    load, rng = np.array([0.0, 1]), np.random.default_rng(0)
    model = repro.build_model(assemble, {"f": (1, 50), "T": (20, 350)}, rhs=load, output=load, breaks={"T": KNOTS})
    values = {"T": np.r_[200, rng.uniform(20, 350, 40)], "f": rng.uniform(1, 50, 41)}
    right = [np.linalg.solve(assemble(*each), load)[1] for each in zip(*values.values(), strict=True)]
    assert model.sweep(values).outputs == pytest.approx(right, rel=1e-5)


def test_a_forgotten_break_is_located():
    with pytest.warns(repro.AccuracyWarning, match="kink") as caught:
        repro.learn(lambda T: linear(T) * A + B, {"T": (20, 400)}, breaks={"T": [100, 200]})
    assert float(re.search(r"near T = (\S+)", str(caught[0].message))[1]) == pytest.approx(300, abs=2)


@pytest.mark.parametrize(
    ("trial", "options", "message"),
    [
        ({"T": (0, 1)}, {"breaks": {"t": [0.5]}}, "names t, which is no parameter"),
        ({"T": (0, 1), "f": (0, 1)}, {"breaks": [0.2, 0.5]}, "each of the 2"),
        ((0, 1), {"breaks": [np.nan]}, "NaN"),
        ((20, 1100), {"breaks": KNOTS, "max_size": 15}, "11 pieces"),
    ],
)
def test_wrong_breaks_are_refused_before_any_assembly(trial, options, message):
    with pytest.raises(repro.InputError, match=message):
        repro.learn(Counted(limit=0), trial, **options)
