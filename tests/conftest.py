import logging
import os
from pathlib import Path

import pytest
from repro.cases.diffusion.problem import Diffusion

from repro.cli import main

ROOT = Path(__file__).parents[1]
BEMPP_GROUPS = dict.fromkeys(["test_acoustics", "test_close_surfaces", "test_loads", "test_scatter"], "acoustics")
BEMPP_GROUPS |= {"test_radiation": "acoustics", "test_daily_jobs": "paper", "test_compression": "acoustics"}
BEMPP_GROUPS |= dict.fromkeys(["test_flow_physics", "test_paper", "test_walls"], "paper")


def pytest_configure():
    logging.getLogger("bempp").disabled = True


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """bempp-cl compiles its kernels anew in each process, so its tests come in two groups, one for each process."""
    for item in items:
        if item.path.stem in BEMPP_GROUPS:
            item.add_marker(pytest.mark.xdist_group(BEMPP_GROUPS[item.path.stem]))


@pytest.fixture(scope="session")
def samples():
    """Other people's files, which the repository does not carry."""
    folder = Path(os.environ.get("REPRO_SAMPLES", ROOT.parent / "shared" / "samples"))
    if not folder.is_dir():
        pytest.skip("the public sample files are absent: set REPRO_SAMPLES to their folder")
    return folder


@pytest.fixture(scope="session")
def diffusion():
    return Diffusion()


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and return its status and all that it printed."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


@pytest.fixture
def needs():
    def check(present, tool):
        if not present:
            (pytest.fail if os.environ.get("REPRO_REQUIRE_TOOLS") else pytest.skip)(f"{tool} is not installed")

    return check
