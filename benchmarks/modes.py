"""`build_modes` beside `eigsh`, and a step response at new parameter values beside direct time steps."""

import numpy as np
from repro.cases.validation.report import markdown_table
from scipy import signal, sparse
from scipy.sparse.linalg import eigsh, splu

import repro

from .eigenproblems import BEAM_RANGES, beam
from .parametric_problems import blocks
from .recording import quickest, timed

COUNT = 10
TOL = 1e-6
TESTED = 8
STEPS = 1000


def _modes_row() -> list[str]:
    assemble = beam(16)
    assembling = []

    def timed_assemble(length: float, height: float, ratio: float) -> tuple:
        seconds, matrices = timed(assemble, length, height, ratio)
        assembling.append(seconds)
        return matrices

    seconds, modes = timed(lambda: repro.build_modes(timed_assemble, BEAM_RANGES, COUNT, TOL, progress=None))
    mus = modes.domain.towards_ends(TESTED, np.random.default_rng(3))
    solves = [timed(lambda pair: np.sort(eigsh(pair[0], COUNT, pair[1], 0)[0]), assemble(*mu)) for mu in mus]
    times, exact = map(np.array, zip(*solves, strict=True))
    error = np.abs(modes.sweep(mus).values / exact - 1).max() / TOL
    online = quickest(modes.sweep, modes.domain.trial[::100]) / len(modes.domain.trial[::100])
    cost = (seconds - sum(assembling)) / times.mean()
    figures = len(assembling), modes.size, f"{cost:.0f}", f"{times.mean() / online:.0f}", f"{error:.2g}"
    return [f"{len(modes.basis):,}", *map(str, figures)]


def _transient_row() -> list[str]:
    problem = blocks(102, across=2)
    size = len(problem.rhs)
    capacity = sparse.diags_array(problem.rhs).tocsc()
    ranges = problem.ranges | {"w": (0.01, 1e3, "log")}
    model = repro.build_model(
        lambda mu: problem.assemble(mu[:4]) + 1j * mu[4] * capacity,
        ranges,
        rhs=problem.rhs,
        output=problem.output,
        output_tol=1e-4,
        progress=None,
    )
    mu = np.array([0.23, 0.9, 0.41, 0.66])
    times = np.linspace(0, 0.5, STEPS + 1)

    def stepped() -> np.ndarray:
        """By Crank and Nicolson."""
        half_step = times[1] / 2 * problem.assemble(mu)
        factors = splu(capacity + half_step)
        explicit = sparse.csr_array(capacity - half_step)
        state = np.zeros(size)
        outputs = [0.0]
        for _ in range(STEPS):
            state = factors.solve(explicit @ state + times[1] * problem.rhs)
            outputs.append(problem.output @ state)
        return np.array(outputs)

    def reduced() -> np.ndarray:
        return signal.step(model.state_space("1j*w", at=mu), T=times)[1]

    direct, exact = timed(stepped)
    ours = quickest(reduced)
    error = np.abs(reduced() - exact).max() / exact.max()
    return [f"{size:,}", str(model.size), f"{1e3 * ours:.0f}", f"{direct / ours:.0f}", f"{error:.0e}"]


def run() -> list[str]:
    heads = ["Assemblies", "Vectors", "Build, in calls of `eigsh`", "A value, times as fast", "Error over tol"]
    return [
        "# Modes and transients",
        "",
        f"`build_modes` for the lowest {COUNT} modes of a beam over its length, its height and a modulus, with "
        f"`tol={TOL:g}` and nothing declared. The build's time leaves out the assemblies. SciPy's `eigsh` with shift "
        f"and invert gives the time and the truth at {TESTED} random values and corners.",
        "",
        *markdown_table(["Unknowns", *heads], [_modes_row()]),
        "## A step response",
        "",
        "Heat in a square of four materials, at values that the model has not seen. Our time is that of "
        f"`state_space` and SciPy's `step`. The direct one is a factorisation and {STEPS} steps of Crank and Nicolson. "
        "The error is relative to the final value.",
        "",
        *markdown_table(["Unknowns", "Vectors", "Milliseconds", "Times as fast", "Error"], [_transient_row()]),
    ]
