"""The Python examples of the manual's pages run. `test_examples.py` also checks the results of the complete ones."""

import importlib
import re
import runpy
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import scipy.stats
from repro.cases.validation.spheres import unit_sphere
from scipy.spatial.distance import cdist

import repro
from repro.acoustics import scatter

ROOT = Path(__file__).parents[1]
RUN_ELSEWHERE = {"idea.md", "modes.md", "tutorial.md"}
NEEDS_A_CLUSTER = {"parallel.md"}  # as that page says


def blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run(code, **names):
    names |= {"np": np, "repro": repro, "scipy": scipy}
    exec(code, names)
    return names


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_page_with_an_example_is_run():
    pages = {path.name for path in (ROOT / "docs").glob("*.md") if blocks(path.name)}
    assert pages == {"api.md", "analysis.md", "phase.md", "scatter.md", *RUN_ELSEWHERE, *NEEDS_A_CLUSTER}


def test_the_method_leads_from_each_equation_to_code_that_exists():
    rows = [line.split("|") for line in (ROOT / "docs/method.md").read_text().splitlines() if line.startswith("| §")]
    equations = set()
    for _, _, numbers, _, code, _ in rows:
        for first, last in re.findall(r"\((\d+)\)(?: to \((\d+)\))?", numbers):
            equations |= set(range(int(first), int(last or first) + 1))
        for pointer in code.split(";"):
            (path,) = re.findall(r"\(\.\./(?:repro/)?(.*)\.py\)", pointer)
            module = importlib.import_module(f"repro.{path.replace('/', '.')}")
            assert all(callable(attrgetter(name)(module)) for name in re.findall("`(.*?)`", pointer))
    assert equations == set(range(1, 37))


def test_the_library():
    names = run("".join(blocks("api.md")))
    exact = np.linalg.solve(names["assemble"](2, 10).toarray(), names["load"])[-1]
    assert names["sweep"].outputs[-1] == pytest.approx(exact, rel=1e-4)
    assert names["model"].sweep({"growth": 2, "loss": 10}).outputs[0] == pytest.approx(exact, rel=1e-4)


def test_the_analysis():
    def model_of(assemble, ranges):
        return repro.build_model(lambda mu: np.atleast_2d(assemble(*np.ravel(mu))), ranges, rhs=[1], output=[1])

    overview, step, uncertainty = blocks("analysis.md")
    spring = model_of(lambda f: 4 + 0.2j * f - f**2, {"f": (0, 5)})
    assert len(run(overview, model=spring, frequencies=[1, 2])["poles"]) == 1
    warming = model_of(lambda w, k: k + 1j * w, {"w": (0, 9), "k": (1, 5)})
    assert run(step, model=warming, times=np.linspace(0, 9, 50))["response"][-1] == pytest.approx(1 / 3)
    eight = model_of(lambda *ks: sum(ks), dict.fromkeys("abcdeghi", (1, 2)))
    names = run(uncertainty, model=eight, lows=[1] * 8, highs=[2] * 8, distributions=[scipy.stats.uniform(1)] * 8)
    assert names["mean"] == pytest.approx(1 / 12, rel=0.01)


def test_the_phase():
    points = 0.5 * unit_sphere(30).vertices
    distances = cdist(points, points) + 0.01

    def assemble(f):
        return np.exp(2j * np.pi * f / 340 * distances) / distances

    names = run("".join(blocks("phase.md")), points=points, assemble=assemble, load=np.ones(30), probes=np.eye(2, 30))
    assert names["matrix"](777) == pytest.approx(assemble(777), rel=1e-8)


@pytest.mark.slow
@pytest.mark.xdist_group("acoustics")
def test_the_sound():
    muffler, speaker = blocks("scatter.md")
    room = unit_sphere(150)
    heights = room.corners[:, :, 2].mean(axis=1)
    mesh = room.vertices, room.triangles, {"inlet": heights < -0.8, "outlet": heights > 0.8}
    area = room.areas[heights < -0.8].sum()
    assert (run(muffler, scatter=scatter, mesh=mesh, hz=[40, 60], V=1, S=area)["loss"] > 0).all()
    runpy.run_path(ROOT / "examples/write_loudspeaker.py")
    assert run(speaker)["result"].pressure.shape == (3, 1)
