"""Weights from a coarse mesh, against fine assemblies."""

import numpy as np
import pytest
from helpers import Counted, worst_error
from scipy import sparse
from scipy.sparse.linalg import spsolve

import repro
from benchmarks.coupled_families import SHAPE_RANGES, shape

RANGES = {f"x{index}": (-1, 1) for index in range(8)}


def rod(cells):
    """The conductivity is the exponential of eight modes, and the load follows it."""
    x = (np.arange(cells + 1) + 0.5) / (cells + 1)
    modes = np.cos(np.pi * np.outer(np.arange(8), x)) / 2

    def assemble(mu):
        k = np.exp(mu @ modes)
        return sparse.diags_array([-k[1:-1], k[:-1] + k[1:], -k[1:-1]], offsets=[-1, 0, 1], format="csc"), k[1:]

    return assemble


def test_a_shape_family_takes_few_fine_assemblies_and_needs_no_proxy_afterwards(tmp_path):
    fine = shape(16)
    counted = Counted(lambda mu: fine(*mu))
    repro.plan([repro.Proxy(shape(5))], SHAPE_RANGES, tol=1e-4).build(counted).save(tmp_path / "saved")
    surrogate = repro.load(tmp_path / "saved")
    mus = surrogate.domain.towards_ends(20, np.random.default_rng(1))
    assert len(counted.calls) <= 45 and worst_error(surrogate, counted.function, mus) < 3e-4


def test_a_random_field_is_assembled_coarsely_at_each_value(tmp_path):
    fine, proxy, output = Counted(rod(600)), repro.Proxy(rod(120)), np.ones(600)
    model = repro.build_model(fine, RANGES, [proxy], output=output, output_tol=1e-3, progress=None)
    model.save(tmp_path / "model")
    mus = np.random.default_rng(0).uniform(-1, 1, (20, 8))
    exact = [output @ spsolve(*fine.function(mu)) for mu in mus]
    assert len(fine.calls) <= 90
    assert repro.load(tmp_path / "model", terms=[proxy]).sweep(mus).outputs == pytest.approx(exact, rel=1e-2)
    with pytest.raises(repro.InputError, match="Pass the same terms again"):
        repro.load(tmp_path / "model")


def wave(cells):
    return lambda a, b: np.cos(a * np.linspace(0, 1, cells) + b * np.linspace(0, 1, cells) ** 2)


@pytest.mark.parametrize("coarse", [wave(4), lambda a, b: wave(50)(a, 0)], ids=["few cells", "a parameter is missing"])
def test_a_proxy_that_is_too_coarse_is_named(coarse):
    with pytest.raises(repro.DeclarationError, match="The proxy is too coarse"):
        repro.plan([repro.Proxy(coarse)], {"a": (0, 6), "b": (0, 6)}, tol=1e-6).build(wave(500))


@pytest.mark.slow
def test_a_size_and_given_nodes_are_kept():
    plan = repro.plan([repro.Proxy(wave(50))], {"a": (0, 6), "b": (0, 6)}, size=7, nodes=[[1, 2]])
    assert len(plan.nodes) == 7 and plan.nodes[0].tolist() == [1, 2]


def test_a_proxy_stands_alone_and_is_a_function():
    with pytest.raises(repro.InputError, match="only term"):
        repro.plan([repro.Proxy(wave(9)), repro.Factor(1)], (0, 1))
    with pytest.raises(repro.InputError, match="Give a function"):
        repro.Proxy(np.eye(3))
