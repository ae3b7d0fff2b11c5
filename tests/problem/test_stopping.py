"""After a failure or Ctrl-C no run starts, and none that finished is lost."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Future
from pathlib import Path

import pytest
from filelock import FileLock, Timeout

import repro
from repro.affine.tasks import run_tasks

# The first two runs finish at once. The others wait for the file `go`, and fail if it says so.
SOLVER = """
import os, sys, time
mu, folder = sys.argv[1:]
held = len(open("finished").readlines()) >= 2 or len(open("started").readlines()) >= 4
print(mu, file=open("started", "a"), flush=True)
if held:
    print(mu, file=open("held", "a"), flush=True)
    while not os.path.exists("go"):
        time.sleep(0.02)
    if open("go").read() == "fail":
        sys.exit(3)
print(sum(float(mu) ** power for power in range(8)), file=open(folder + "/A.txt", "w"), flush=True)
print(mu, file=open("finished", "a"), flush=True)
"""
PROBLEM = f"""
parameters.mu = {{ min = 0, max = 1 }}
solver = {{ command = [{json.dumps(sys.executable)}, "-S", "solver.py", "{{mu}}", "{{dir}}"], timeout = 100 }}
matrix = {{ file = "{{dir}}/A.txt", factors = {[f"mu**{power}" for power in range(8)]} }}
"""
BUILD = ["build", "problem.toml", "--out", "out"]


def listed(name):
    return Path(name).read_text().split()


def go(word=""):
    Path("going").write_text(word)
    Path("going").replace("go")


@pytest.fixture
def held_build(tmp_path, monkeypatch):
    """A build in a process group of its own, as a terminal starts it, once both its workers are in a held run."""
    monkeypatch.chdir(tmp_path)
    for name, text in {"solver.py": SOLVER, "problem.toml": PROBLEM, "started": "", "finished": "", "held": ""}.items():
        Path(name).write_text(text)

    @contextlib.contextmanager
    def start(*options):
        # A shell's background job would inherit an ignored SIGINT.
        code = "import signal, sys, repro.cli; signal.signal(2, signal.default_int_handler); sys.exit(repro.cli.main())"
        command = [sys.executable, "-c", code, *BUILD, *options]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as build:
            try:
                while len(listed("held")) < 2:
                    assert build.poll() is None, build.stderr.read()
                    time.sleep(0.02)
                yield build
            finally:
                build.kill()
                go()

    return start


def assert_resumes(cli):
    assert cli(*BUILD)[0] == 0
    assert len(listed("finished")) == len(set(listed("finished"))) == 10
    assert repro.load("out")(0.5).item() == pytest.approx(2 - 0.5**7)


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["interrupt", "failure"])
def test_no_queued_run_starts_under_jobs(held_build, cli, stop):
    with held_build("--jobs", "2") as build:
        started = listed("started")
        if stop == "interrupt":
            os.killpg(build.pid, signal.SIGINT)
        else:
            go("fail")
        text = build.communicate(timeout=60)[1]
    status, message = (130, "Interrupted") if stop == "interrupt" else (1, "exit status 3")
    assert build.returncode == status and message in text and "Traceback" not in text
    assert listed("started") == started and len(listed("finished")) == len(started) - 2 >= 2
    assert_resumes(cli)


def test_an_interrupt_on_dask_keeps_the_lock_until_the_workers_finish(held_build, cli):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(processes=False, protocol="tcp://", **options) as cluster,
        held_build("--scheduler", cluster.scheduler_address) as build,
    ):
        started = listed("started")
        os.killpg(build.pid, signal.SIGINT)
        before = list(iter(lambda: "" if "Waiting" in (line := build.stderr.readline()) else line, ""))
        with pytest.raises(Timeout):
            FileLock("out/.lock").acquire(timeout=0)
        go()
        text = "".join(before) + build.communicate(timeout=60)[1]
    assert build.returncode == 130 and "Interrupted" in text and "Traceback" not in text
    assert listed("started") == started and sorted(listed("finished")) == sorted(started)
    assert_resumes(cli)


def test_a_failure_while_the_caller_is_busy_starts_nothing():
    futures = []

    class TwoWorkers:
        num_workers = 2

        def submit(self, task):
            futures.append(Future())
            if len(futures) != 2:
                futures[-1].set_result(None)
            return futures[-1]

    results = run_tasks(print, [()] * 5, TwoWorkers())
    next(results)
    futures[1].set_exception(ZeroDivisionError())
    with pytest.raises(ZeroDivisionError):
        list(results)
    assert len(futures) == 2
