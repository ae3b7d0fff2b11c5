"""`repro plan` and `repro build`."""

import contextlib
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .. import pipeline
from ..affine.surrogates import Surrogate
from ..errors import InputError
from ..formats.entries import LabelledMatrix
from ..formats.matrices.calculix import is_stiffness
from ..learning.proxies import ProxyPlanner
from ..reduction.model_records import MODEL_FILE
from ..reduction.settings import Settings
from ..runtime.deadline import Deadline
from ..runtime.progress import QUIET_FOR, StatusLines
from ..solvers.choice import chosen_backend
from ..storage.atomic import exclusive, write_text
from .description import Problem
from .labels import Numbering, aligned, unknowns_of
from .parts import Part
from .runs import Runs, calculix_deck
from .source import NODES_FILE, MissingFilesError, RunReplacedError, SolverSource

PREVIOUS_MODEL = "model.previous.npz"


def write_plan(problem: Problem, out: Path) -> str:
    """List the values to run in nodes.csv, and say what they are."""
    fixed = _read_fixed(problem, existing=True)
    if not any(part.per_run for part in problem.parts):
        return "All the files are fixed, so there is nothing to run."
    with exclusive(out):
        source = SolverSource(_runs(problem, out, fixed), None, resuming=False, dry=True)
        assembler = _assembler(problem, source, out)
        listed = f"are in {out / NODES_FILE}"
        if assembler.is_declared:
            plan, checks = assembler.values_needed()
            return (
                f"{len(plan.nodes)} nodes and {len(checks)} check values {listed}. The predicted error is "
                f"{plan.predicted_error:.1e}, and the Lebesgue constant {plan.lebesgue_constant:.3g}."
            )
        try:
            assembler.build()
        except MissingFilesError as error:
            values = "; ".join(map(problem.label, [] if error.rows is None else error.rows))
            return (
                f"The dependence is learned, so each run decides the next. Next: {values}. All values so far {listed}."
            )
        return f"No more runs are needed. The {len(source.taken(0))} values {listed}."


def build(problem: Problem, out: Path, executor: Executor | None = None, deadline: Deadline | None = None) -> str:
    """Save the model in `out`, and say what was run, what was learned and how accurate it is."""
    _require_runnable(problem, executor)
    backend = chosen_backend(problem.linear_solver, None)
    deadline = deadline or Deadline(problem.time_limit)
    settings = Settings(problem.tolerances, problem.max_size, backend, StatusLines("Basis", QUIET_FOR), deadline)
    # A fixed file that exists is read first, so that a fault in it costs no run.
    fixed = _read_fixed(problem, existing=problem.solver is not None)
    with exclusive(out):
        runs = _runs(problem, out, fixed)
        resuming = not (out / MODEL_FILE).exists()
        _set_aside_other_problems_model(problem, out)
        source = SolverSource(runs, executor, resuming=resuming)
        assemblers = [_assembler(problem, source, out)] if runs.parts else []
        if assemblers and any(runs.is_outdated(np.array(value)) for value in runs.store().values()):
            _set_aside_model(out)
        # The solver may write the fixed files too, so they are read again after it has run.
        latest = cache(lambda: _read_fixed(problem, existing=False) if problem.solver else fixed)
        numbering = cache(lambda: source.numbering or _fixed_numbering(problem, latest(), source))
        values = [
            (_summand(part), partial(_fixed_value, part, source, numbering, latest))
            for part in problem.parts
            if not part.per_run
        ]
        steps = partial(
            pipeline.Pipeline,
            problem.domain,
            assemblers,
            values,
            settings,
            layout=problem.output_layout,
            modes=problem.modes,
        )
        result = None
        while result is None:  # each run is replaced at most once, and the others are not repeated
            with contextlib.suppress(RunReplacedError):
                result = steps(warnings=source.doubts).run(out)[0]
        lines = [line for assembler in assemblers for line in _report(assembler, source, runs)]
        if source.verdict:
            lines.append(source.verdict)
    return "\n".join([*lines, repr(result).strip("<>"), f"Saved in {out / MODEL_FILE}."])


def _runs(problem: Problem, out: Path, fixed: dict[Part, LabelledMatrix]) -> Runs:
    labelled = [each for part, each in fixed.items() if part.role == "matrix" and each.labels is not None]
    return Runs(problem, out.absolute(), labelled)


def _summand(part: Part) -> pipeline.Part:
    return pipeline.Part(part.role, part.terms, part.times, part.label, phase=part.phase)


def _assembler(problem: Problem, source: SolverSource, out: Path) -> pipeline.Assembler:
    parts = [_summand(part) for part in problem.parts if part.per_run]
    if problem.proxy:
        # Loads and outputs name the nodes of the fine mesh, so the coarse run has only the files that it writes.
        coarse = replace(problem, solver=problem.proxy, parts=[part for part in problem.parts if part.per_run])
        coarse_source = SolverSource(Runs(coarse, out.absolute() / "proxy"), source.executor, resuming=False)
        coarse_source.progress = "Coarse runs"
        planner = ProxyPlanner(coarse_source, len(parts))
        return pipeline.Assembler(source, parts, problem.tol, check=problem.check, proxy=planner)
    has_outputs = any(part.role in ("rhs", "mass") for part in problem.parts)
    is_learned = not any(part.terms for part in parts)
    tol = max(problem.tol * pipeline.FIRST_MARGIN, pipeline.TIGHTEST) if has_outputs and is_learned else problem.tol
    return pipeline.Assembler(source, parts, tol, problem.real, problem.check)


def _read_fixed(problem: Problem, *, existing: bool) -> dict[Part, LabelledMatrix]:
    files = {part: problem.folder / part.file for part in problem.parts if part.file and not part.per_run}
    return {part: part.read(file) for part, file in files.items() if file.exists() or not existing}


def _fixed_numbering(problem: Problem, fixed: dict[Part, LabelledMatrix], source: SolverSource) -> Numbering:
    matrices = [fixed[part] for part in problem.matrix_files]
    unknowns = unknowns_of(matrices)
    files = [problem.folder / part.file for part in problem.matrix_files]
    numbering = Numbering(aligned(matrices[0], unknowns).shape[0], unknowns, calculix_deck(files, problem.folder))
    stiffness = next((each for file, each in zip(files, matrices, strict=True) if is_stiffness(file)), None)
    return source.judged(numbering, stiffness and aligned(stiffness, unknowns))


def _fixed_value(
    part: Part,
    source: SolverSource,
    numbering: Callable[[], Numbering],
    latest: Callable[[], dict[Part, LabelledMatrix]],
) -> Any:
    if part.file:
        if doubt := latest()[part].doubt:
            source.doubt(part.label, doubt)
        return part.placed(latest()[part], numbering().unknowns)
    return part.of_entries(numbering()) if part.entries else sparse.eye_array(numbering().size, format="csr")


def _report(assembler: pipeline.Assembler, source: SolverSource, runs: Runs) -> list[str]:
    used = len(source.taken(0))
    solver = runs.problem.solver
    reused = used - source.assembled
    if solver is None:
        lines = [f"Read the files of {_runs_in_words(used)}."]
    else:
        made = _runs_in_words(source.assembled + len(source.repeats))
        lines = [f"Made {made} of {Path(solver.command[0]).name}, and reused {reused}.", *source.repeats]
    if solver and reused:
        watched = (
            ", ".join([*runs.input_stamps(source.domain.low), *(each.name for each in solver.templates)]) or "no file"
        )
        lines[0] += f" They are repeated if these change: {watched}. List any other input in solver.inputs."
    if assembler.proxy:
        lines.append(f"Made {_runs_in_words(assembler.proxy.source.assembled)} of the proxy.")
    for part, built in zip(assembler.parts, assembler.built, strict=True):
        if not isinstance(built, Surrogate):
            lines.append(f"{part.label} is constant.")
            continue
        words, *terms = (f"learned: {built.findings}" if built.findings else "as declared").split("\n")
        checked = "unchecked" if built.check_error is None else f"checked to {built.check_error:.1e}"
        lines += [
            f"{part.label} is {words} ({len(built.nodes)} nodes, {checked}).",
            *terms[1:],
        ]
    return lines


def _runs_in_words(count: int) -> str:
    return "1 run" if count == 1 else f"{count} runs"


def _require_runnable(problem: Problem, executor: Executor | None) -> None:
    if problem.solver:
        for name in problem.solver.inputs:
            if not (problem.folder / name).is_file():
                raise InputError(f"solver.inputs names {name!r}, which is not a file in {problem.folder}. Correct it.")
    for part in problem.parts:
        if executor is not None and part.per_run and not part.has_own_file(problem.run_names):
            raise InputError(
                f"The file of {part.label} is the same for every run, so they cannot run at once. Use {{dir}}."
            )


def _set_aside_other_problems_model(problem: Problem, out: Path) -> None:
    """If this build fails, `sweep` must not answer from the model of an earlier problem file."""
    record = out / "snapshots" / "problem.txt"
    if not record.exists() or record.read_text(encoding="utf-8") != problem.source:
        _set_aside_model(out)
        write_text(record, problem.source)


def _set_aside_model(out: Path) -> None:
    if (out / MODEL_FILE).exists():
        (out / MODEL_FILE).replace(out / PREVIOUS_MODEL)
