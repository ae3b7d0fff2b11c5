import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import TERMS, TRIAL, Counted, assemble, worst_error

import repro
from repro.storage.fingerprint import fingerprint

PLAN = repro.plan(TERMS, TRIAL, tol=1e-10)
TOTAL = len(PLAN.nodes) + 2


def test_a_second_build_assembles_nothing(tmp_path):
    first, second = Counted(), Counted()
    before = PLAN.build(first, store=tmp_path)(1.5)
    PLAN.build(first, store=tmp_path)
    assert np.array_equal(PLAN.build(second, store=tmp_path)(1.5), before)
    assert (len(first.calls), second.calls) == (TOTAL, [])


def test_a_failed_build_resumes_under_a_mended_assembler(tmp_path):
    failing, mended = Counted(limit=4), Counted()
    with pytest.raises(RuntimeError):
        PLAN.build(failing, store=tmp_path)
    assert np.array_equal(PLAN.build(mended, store=tmp_path)(1.5), PLAN.build(assemble)(1.5))
    # One value is assembled again, to show that the matrices are the same.
    assert len(failing.calls + mended.calls) - 1 == len({*failing.calls, *mended.calls}) == TOTAL


def test_a_killed_process_resumes(tmp_path):
    script = tmp_path / "run.py"
    script.write_text(
        "import os, sys, numpy as np, repro\n"
        "x = np.linspace(0, 1, 99)\n"
        "def assemble(mu):\n"
        "    if mu > 2 and sys.argv[1:]:\n"
        "        os.kill(os.getpid(), 9)\n"
        "    print(mu, flush=True)\n"
        "    return np.exp(mu * x)\n"
        "plan = repro.plan([repro.Kernel('exp(mu*x)', x)], np.linspace(1, 3, 99), size=8)\n"
        "plan.build(assemble, check=0, store='store')\n"
    )
    killed, resumed = (
        subprocess.run([sys.executable, script, *arguments], cwd=tmp_path, capture_output=True, text=True)
        for arguments in (["die"], [])
    )
    assert (killed.returncode, resumed.returncode) == (-signal.SIGKILL, 0)
    calls = killed.stdout.split() + resumed.stdout.split()
    assert killed.stdout and len(calls) == len(set(calls)) == 8


def scaled(factor):
    return lambda mu: factor * assemble(mu)


@pytest.mark.parametrize("check", [0, 2])
@pytest.mark.parametrize("changed", [scaled(1 + 1e-7), scaled(np.arange(12)), lambda mu: assemble(mu)[:5]])
@pytest.mark.parametrize("limit", [3, None])
def test_a_changed_assembler_never_gets_old_snapshots(tmp_path, limit, changed, check):
    try:
        PLAN.build(Counted(scaled(1), limit), check, store=tmp_path)
    except RuntimeError:
        assert limit
    assert worst_error(PLAN.build(changed, check, store=tmp_path), changed, TRIAL[::7]) < 1e-9


def test_a_changed_mesh_file_or_functional_never_gets_old_snapshots(tmp_path):
    mesh = tmp_path / "mesh.txt"

    def from_file(mu):
        return float(mesh.read_text()) * assemble(mu)

    for size, row in [(1, 0), (20, 0), (20, 1)]:
        mesh.write_text(str(size))
        surrogate = PLAN.build(from_file, functional=lambda a, row=row: a[row], store=tmp_path / "store")
        assert surrogate(2.5) == pytest.approx(size * assemble(2.5)[row])


def test_a_key_replaces_the_fingerprint(tmp_path):
    same, other = Counted(limit=0), Counted()
    PLAN.build(assemble, store=tmp_path, key="mesh 1")
    PLAN.build(same, store=tmp_path, key="mesh 1")
    PLAN.build(other, store=tmp_path, key="mesh 2")
    assert len(other.calls) == TOTAL


def test_tightening_the_tolerance_reuses_the_store(tmp_path):
    loose, tight, again = Counted(), Counted(), Counted()
    repro.plan(TERMS, TRIAL, tol=1e-5).build(loose, store=tmp_path)
    surrogate = PLAN.build(tight, store=tmp_path)
    assert worst_error(surrogate, assemble, TRIAL) < 1e-9
    assert set(loose.calls) <= set(surrogate.nodes) - set(tight.calls)
    assert len(loose.calls + tight.calls) <= TOTAL + 1
    assert np.array_equal(PLAN.build(again, store=tmp_path)(1.5), surrogate(1.5))
    assert again.calls == []


def flip_a_byte(content):
    return content[:500] + bytes([content[500] ^ 1]) + content[501:]


@pytest.mark.parametrize("damage", [lambda content: content[:-40], lambda content: b"", flip_a_byte])
def test_a_damaged_snapshot_is_named_and_can_be_made_again(tmp_path, damage):
    surrogate, mu = PLAN.build(assemble, store=tmp_path), PLAN.nodes[2]
    (path,) = tmp_path.rglob(f"mu={mu:.6g}-*.npz")
    path.write_bytes(damage(path.read_bytes()))
    for use in (lambda: surrogate(2.0), lambda: PLAN.build(assemble, store=tmp_path)):
        with pytest.raises(repro.StorageError, match=f"mu = {mu} .* is damaged"):
            use()
    path.unlink()
    assert PLAN.build(assemble, store=tmp_path).check_error < 1e-9


@pytest.mark.parametrize("check", [0, 2])
def test_a_change_that_most_values_cannot_see_is_found(tmp_path, check):
    plan = repro.plan([repro.Factor(text) for text in ("1", "mu", "max(mu - 2.5, 0)")], TRIAL)
    for late, bulk in [(1, 1), (2, 1), (2, 5)]:

        def exact(mu, late=late, bulk=bulk):
            return np.diag([1e30] + [bulk * mu + late * max(mu - 2.5, 0)] * 9)

        assert plan.build(exact, check, store=tmp_path)(2.9)[1, 1] == pytest.approx(exact(2.9)[1, 1])


def test_a_changed_file_inside_a_named_folder_is_found(tmp_path):
    for size in (1, 20):
        (tmp_path / "size.txt").write_text(str(size))
        surrogate = PLAN.build(
            lambda mu: float((tmp_path / "size.txt").read_text()) * assemble(mu), store=tmp_path / "s"
        )
        assert surrogate(2.5) == pytest.approx(size * assemble(2.5))


def test_a_changed_environment_variable_is_found(tmp_path, monkeypatch):
    def from_environment(mu):
        return float(os.environ.get("WALL_THICKNESS", 1)) * assemble(mu)

    assert PLAN.build(from_environment, store=tmp_path)(2.5) == pytest.approx(assemble(2.5))
    for size in (2, 20):
        monkeypatch.setenv("WALL_THICKNESS", str(size))
        assert PLAN.build(from_environment, store=tmp_path)(2.5) == pytest.approx(size * assemble(2.5))


def test_only_the_variables_that_the_code_names_enter_its_fingerprint(monkeypatch):
    def thickness():
        return os.getenv("WALL_THICKNESS")

    unset = fingerprint(thickness)
    monkeypatch.setenv("ANOTHER_VARIABLE", "1")
    assert fingerprint(thickness) == unset
    monkeypatch.setenv("WALL_THICKNESS", "1")
    assert fingerprint(thickness) != unset
