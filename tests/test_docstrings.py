"""`help()` is enough to make a call: each public name lists its parameters, and has an example that runs."""

import doctest
import inspect
import re
from operator import attrgetter

import pytest
from test_released import ATTRIBUTES, SIGNATURES

import repro
import repro.acoustics

NAMES = sorted({*SIGNATURES, *ATTRIBUTES})
ACOUSTIC = [name for name in NAMES if name.startswith("acoustics")]
WITHOUT_EXAMPLE = {"acoustics.Result.save_sofa"}  # it points to a whole script


def run_examples(subject, names):
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(subject), names, subject.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples, clear_globs=False)
    assert attempted and not failed
    return examples.globs


@pytest.mark.parametrize("name", SIGNATURES)
def test_each_parameter_is_listed(name):
    subject = attrgetter(name)(repro)
    section = inspect.getdoc(subject).partition("Parameters\n----------\n")[2]
    listed = set(re.findall(r"\w+", " ".join(line.partition(":")[0] for line in re.findall(r"(?m)^\S.*", section))))
    assert set(inspect.signature(subject).parameters) - {"self"} <= listed


@pytest.mark.parametrize("name", ["", *(name for name in NAMES if name not in ACOUSTIC)])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(attrgetter(name)(repro) if name else repro, {})


@pytest.mark.xdist_group("acoustics")
def test_the_acoustic_examples_run(tmp_path, monkeypatch):
    """Those of the methods go on from their class's."""
    monkeypatch.chdir(tmp_path)
    names = dict(vars(repro.acoustics))
    first = ["acoustics.Result", "acoustics.Monostatic", "acoustics.Monostatic.save", "acoustics.Monostatic.plot"]
    for name in dict.fromkeys(first + ACOUSTIC):
        if name not in WITHOUT_EXAMPLE:
            subject = attrgetter(name)(repro)
            names = run_examples(subject, names) | (names if name not in first else {})
