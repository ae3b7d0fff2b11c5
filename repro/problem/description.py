"""The problem file (docs/outside-solver.md)."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..declaration.outputs import OutputLayout
from ..declaration.parameters import Domain, describe
from ..errors import InputError
from ..reduction.settings import DEFAULT_TOL, Tolerances
from ..solvers.choice import NAMED
from ..storage.store import short_digest
from .measured import read_tables
from .parts import MODAL_ROLES, ROLES, Part, PartReader
from .placeholders import Template, placeholders, require_known
from .ranges import Parameter, grid, read_parameter, rounded_to
from .sections import REQUIRED, Section, read_toml

MOST_PARAMETERS = 8
SOLVER_KEYS = ["command", "timeout", "inputs", "templates", "cwd"]


@dataclass(frozen=True)
class Solver:
    command: list[str]
    timeout: float | None
    inputs: list[str]
    templates: list[Template]
    cwd: str


@dataclass(frozen=True, eq=False)
class Problem:
    folder: Path
    domain: Domain
    run_names: tuple[str, ...]  # the parameters that a run depends on. The others cost no runs.
    run_domain: Domain  # a single dummy value, if there are none
    digits: tuple[int, ...]  # of those parameters
    tol: float  # of the matrices, at first
    real: bool
    check: int
    solver: Solver | None
    proxy: Solver | None  # the coarse run
    parts: list[Part]
    tolerances: Tolerances  # of the model
    max_size: int | None
    linear_solver: str | None
    time_limit: float | None
    modes: int  # how many eigenvalues are wanted, or 0 for a linear system
    source: str  # all that the file, its templates and its tables say

    @property
    def matrix_files(self) -> list[Part]:
        """Those of a run come first."""
        parts = [part for part in self.parts if part.role == "matrix" and part.file]
        return sorted(parts, key=lambda part: not part.per_run)

    @property
    def output_layout(self) -> OutputLayout:
        """Entries are called by their `name`, or else by their node and dof. A sum of several parts has no names."""
        outputs = [part for part in self.parts if part.role == "output"]
        entries = outputs[0].entries if len(outputs) == 1 else []
        if not any(entry.name or entry.label for entry in entries):
            return OutputLayout()
        rows: dict[str, int | list[int]] = {}
        for row, entry in enumerate(entries):
            name = entry.name or ("node {} dof {}".format(*entry.label) if entry.label else f"index {entry.index}")
            rows[f"{name} (output {row})" if name in rows else name] = row
        return OutputLayout(rows)

    def values(self, row: np.ndarray) -> dict[str, str]:
        """Each parameter of a run as the shortest text that reads back exactly."""
        return {name: repr(float(value)) for name, value in zip(self.run_names, row, strict=False)}

    def label(self, row: np.ndarray) -> str:
        return describe(row, self.run_domain.names) if self.run_names else "its only run"

    def representable(self, rows: np.ndarray) -> np.ndarray:
        return np.column_stack([rounded_to(column, digits) for column, digits in zip(rows.T, self.digits, strict=True)])


def read_problem(path: Path) -> Problem:
    data = read_toml(path)
    try:
        keys = ["tol", "output_tol", "real", "check", "parameters", "solver", "proxy", *ROLES, "reduction", "tables"]
        if "modes" in data or set(MODAL_ROLES) & set(data):
            keys = ["modes", *MODAL_ROLES, *(key for key in keys if key not in (*ROLES, "output_tol", "real"))]
        return _problem(Section(data, "", keys), path.absolute().parent)
    except InputError as error:
        raise InputError(f"In {path}, {str(error).rstrip('.')}.") from None


def _problem(top: Section, folder: Path) -> Problem:
    is_modal = bool({"modes", *MODAL_ROLES} & set(top.data))
    modes = top.count("modes", 1, 500, REQUIRED) if is_modal else 0
    parameters = top.section("parameters", None)
    names = tuple(parameters.data)
    if not 1 <= len(names) <= MOST_PARAMETERS:
        raise top.wrong("parameters", f"1 to {MOST_PARAMETERS} parameters")
    axes = {name: read_parameter(parameters, name) for name in names}
    solver = _solver(top.section("solver", SOLVER_KEYS), folder, names) if "solver" in top.data else None
    proxy = _proxy(top, solver, folder, names) if "proxy" in top.data else None
    tables = read_tables(
        top.section("tables", None, default={}), folder, names, str([*map(top.data.get, [*ROLES, *MODAL_ROLES])])
    )
    reader = PartReader(names, names, tables, folder)
    run_names = _run_names(top, names, solver, reader.parts(top))
    parts = replace(reader, run_names=run_names).parts(top)
    if solver and not any(part.per_run for part in parts):
        parts = [replace(part, per_run=part.role in MODAL_ROLES.values() and bool(part.file)) for part in parts]
    for part in parts:
        if solver is None and part.per_run and not (run_names and part.has_own_file(run_names)):
            raise InputError(
                f"the file of {part.label} is {part.file!r}. Give a path with {{dir}} or every parameter in it, so "
                "that each value has its own file, or give a fixed file a factor with `times`"
            )
    if proxy and any(part.terms or part.phase for part in parts):
        raise InputError("[proxy] stands for the whole dependence of a run. Remove the factors, kernels and phases")
    if "output" in top.data and "rhs" not in top.data:
        raise top.wrong("rhs", "a right-hand side too, since there is an [output]")
    domain = _with_rows_as_breaks(_domain(axes, names), parts)
    for part in parts:
        if part.times:
            part.times.table(domain.trial)  # a pole or a short table is refused before any run
    reduction = top.section("reduction", ["tol", "output_tol", "max_size", "solver", "time_limit"], default={})
    tol = top.number("tol", 0, 1, default=None)
    output_tol = reduction.number("output_tol", 0, 1, default=top.number("output_tol", 0, 1, default=None))
    tolerances = Tolerances.checked(reduction.number("tol", 0, 1, default=tol), output_tol)
    tolerances.require_outputs("output" in top.data)
    linear_solver = reduction.data.get("solver")
    if linear_solver not in (None, *NAMED):
        raise reduction.wrong("solver", " or ".join(f'"{name}"' for name in NAMED))
    contents = [each.content for each in (solver.templates if solver else [])] + [t.columns.tobytes() for t in tables]
    contents += [each.content for each in (proxy.templates if proxy else [])]
    contents += [part.phase.points.tobytes() for part in parts if part.phase]
    return Problem(
        folder=folder,
        domain=domain,
        run_names=run_names,
        run_domain=_domain(axes, run_names) if run_names else Domain.from_trial(np.zeros(1), ("run",)),
        digits=tuple(axes[name].digits for name in run_names) or (17,),
        tol=min(filter(None, (tol, output_tol)), default=DEFAULT_TOL),
        real=top.get("real", bool, "true or false", False),
        check=top.count("check", 0, 100, 2),
        solver=solver,
        proxy=proxy,
        parts=parts,
        tolerances=tolerances,
        max_size=reduction.count("max_size", 1, 10_000, None),
        linear_solver=linear_solver,
        modes=modes,
        time_limit=reduction.number("time_limit", 0, default=None),
        source=" ".join([repr(top.data), *map(short_digest, contents)]),
    )


def _domain(axes: dict[str, Parameter], names: tuple[str, ...]) -> Domain:
    trial = grid([axes[name].values for name in names])
    return Domain.from_trial(trial, names, breaks={name: axes[name].breaks for name in names})


def _with_rows_as_breaks(domain: Domain, parts: list[Part]) -> Domain:
    """A factor such as E(f) has a kink at each row of its table. Poles and gradients must not reach across those."""
    breaks = {name: list(own) for name, own in zip(domain.names or (), domain.breaks, strict=True)}
    for times in (part.times for part in parts if part.times):
        for table, name in itertools.product(times.tables, breaks):
            if re.search(rf"\b{table.name}\(\s*{name}\s*\)", str(times.source)):
                breaks[name] += table.columns[:, 0].tolist()
    return Domain.from_trial(domain, breaks=breaks)


def _run_names(top: Section, names: Sequence[str], solver: Solver | None, parts: list[Part]) -> tuple[str, ...]:
    in_times = set().union(*(part.times.used for part in parts if part.times))
    in_parts = set().union(*(part.in_terms | placeholders(part.file) for part in parts))
    if solver is None:
        # Nothing says what the user's own runs depend on, so it is all that `times` does not account for.
        used = in_parts | (set(names) - in_times if "dir" in in_parts else set())
    else:
        used = set().union(
            *map(placeholders, [*solver.command, solver.cwd]), *(t.placeholders for t in solver.templates)
        )
    for name in names:
        if name not in used and (name in in_parts or name not in in_times):
            fault = "cannot reach the solver" if name in in_parts else "is used nowhere"
            where = "the solver an argument with {0}, or write {0} in a template" if solver else "a file's name a {0}"
            raise InputError(
                f"parameters.{name} {fault}. Give {where.format(f'{{{name}}}')}"
                + (", or use it in `times`" if name not in in_parts else "")
            )
    return tuple(name for name in names if name in used)


def _proxy(top: Section, solver: Solver | None, folder: Path, names: Sequence[str]) -> Solver:
    """Each template also takes the name of the solver's in its place, so that the command and the files can stay."""
    own = top.section("proxy", SOLVER_KEYS).data
    if solver is None or not own:
        raise top.wrong("proxy", "a [solver] too, and under [proxy] those of its keys that differ for the coarse run")
    proxy = _solver(Section(top.data["solver"] | own, "proxy", SOLVER_KEYS), folder, names)
    taken = {template.name for template in proxy.templates}
    pairs = zip(proxy.templates, solver.templates, strict=False)
    renamed = [replace(coarse, name=fine.name) for coarse, fine in pairs if fine.name not in taken]
    return replace(proxy, templates=[*proxy.templates, *renamed])


def _solver(section: Section, folder: Path, names: Sequence[str]) -> Solver:
    wanted = 'a list of arguments, such as ["./my_solver", "{mu}", "{dir}"]: no shell runs it'
    command = section.strings("command", wanted)
    cwd = section.get("cwd", str, 'a folder, such as "{dir}"', ".")
    if not command or not command[0]:
        raise section.wrong("command", wanted)
    require_known(section, "command", command, names)
    require_known(section, "cwd", [cwd], names)
    listed = section.strings("templates", "a list of files", [])
    require_known(section, "templates", listed, [])
    templates = [Template.read(folder, name) for name in listed]
    if len({template.name for template in templates}) < len(templates):
        raise section.wrong("templates", "files of different names, since all go into one folder")
    if templates and not any("dir" in placeholders(text) for text in [*command, cwd]):
        raise section.wrong("cwd", '"{dir}", or name the templates as {dir}/NAME: the filled copies are there')
    inputs = section.strings("inputs", "a list of files", [])
    return Solver(command, section.number("timeout", 0, default=None), inputs, templates, cwd)
