import logging

import numpy as np
import pytest
from repro.cases.diffusion.problem import errors

import repro
from repro.declaration.parameters import Domain


def assemble(k):
    return np.diag(np.arange(1, 21) + k**2)


def test_the_log_tells_what_was_assembled_reused_solved_and_decided(tmp_path, caplog, capsys):
    def build():
        caplog.clear()
        repro.build_model(assemble, {"k": (1, 3)}, rhs=np.ones(20), output=np.ones(20), store=tmp_path, key="a")
        return caplog.text

    assert build() == "" and capsys.readouterr().err == ""
    with caplog.at_level(logging.INFO, "repro"):
        again = build()
        assert "Reused the stored assembly of `assemble` at k = " in again and "Assembled" not in again
        assert all(words in again for words in ("Learned from", "Solved at k = ", "Projecting by Galerkin"))
        repro.learn(assemble, {"k": (1, 3)})
        assert "Assembled `assemble` at k = " in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("before", "after"), [(["-v"], []), ([], ["--verbose"])])
def test_a_command_logs_if_asked(tmp_path, cli, before, after):
    errors.cache_clear()
    status, printed = cli(*before, "paper", 1, "--out", tmp_path, *after)
    assert status == 0 and "Assembled" in printed
    assert not logging.getLogger("repro").handlers


def test_a_message_shows_the_digits_that_the_range_needs():
    def described(value, low, high):
        return Domain.spanning((low, high), None).describe(np.array([value]))

    assert described(70.15515515515516, 5, 120) == "mu = 70.1552"
    assert described(1e6 + 1 / 3, 1e6, 1e6 + 1) == "mu = 1000000.33333"
    assert described(120.00000001, 5, 120) == "mu = 120.00000001"
