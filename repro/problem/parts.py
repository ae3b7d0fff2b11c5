"""The sections [matrix], [rhs] and [output] of a problem file, and the tables that their expressions read."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..affine.phase.phases import Phase
from ..declaration.measured import MeasuredTable
from ..declaration.terms import Factor, Function, Kernel, Term
from ..errors import InputError
from ..formats.entries import LabelledMatrix
from ..formats.matrices import read_labelled
from ..formats.tables import read_table
from .labels import Entry, Numbering, aligned
from .placeholders import placeholders, require_known
from .ranges import grid, read_axis
from .sections import Section

ROLES = ("matrix", "rhs", "output")
MODAL_ROLES = {"stiffness": "matrix", "mass": "mass"}  # by the sections of a file with `modes`
FILE_KEYS = ["file", "name", "scalar", "symmetric", "transpose", "factors", "kernels"]
MOST_PARTS = 200


@dataclass(frozen=True, eq=False)
class Part:
    """A summand: a file, a vector's `entries`, or with neither the identity."""

    role: str
    number: int  # among those of its role
    label: str
    times: Function | None
    file: str = ""
    name: str | None = None
    scalar: str | None = None
    symmetric: bool | None = None
    transpose: bool = False
    terms: list[Term] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    per_run: bool = False  # or else fixed
    phase: Phase | None = None

    def read(self, path: Path) -> LabelledMatrix:
        return read_labelled(path, self.name, scalar=self.scalar, symmetric=self.symmetric)

    def placed(self, found: LabelledMatrix, unknowns: np.ndarray | None) -> Any:
        """What the file adds to the sum."""
        value = aligned(found, unknowns)
        return value.T if self.transpose else value

    def of_entries(self, numbering: Numbering) -> np.ndarray:
        rows = numbering.rows(self.entries, is_load=self.role == "rhs")
        return rows.sum(axis=0) if self.role == "rhs" else rows

    @property
    def in_terms(self) -> set[str]:
        functions = [f for term in self.terms for f in [term.function, *getattr(term, "factors", [])]]
        functions += [self.phase.wavenumber] if self.phase else []
        return set().union(*(function.used for function in functions))

    def has_own_file(self, names: Sequence[str]) -> bool:
        return "dir" in placeholders(self.file) or set(names) <= placeholders(self.file)


@dataclass(frozen=True)
class PartReader:
    """Terms describe what a run gives, so they take the parameters of a run. `times` takes them all."""

    names: tuple[str, ...]
    run_names: tuple[str, ...]
    tables: list[MeasuredTable]
    folder: Path

    def parts(self, top: Section) -> list[Part]:
        parts = []
        roles = MODAL_ROLES if "modes" in top.data else {r: r for r in ROLES if r in top.data or r == "matrix"}
        for name, role in roles.items():
            given = top.get(name, (dict, list), f"a table, such as [{name}], or several, as [[{name}]]")
            if isinstance(given, list) and not 1 <= len(given) <= MOST_PARTS:
                raise InputError(f"{name} has {len(given)} parts. Give 1 to {MOST_PARTS}")
            own_keys = ["identity"] if name in MODAL_ROLES else ["entries"]
            if name == "matrix":
                own_keys = ["identity", "phase"]
            for number, data in enumerate(given if isinstance(given, list) else [given]):
                where = f"{name}[{number}]" if isinstance(given, list) else name
                section = Section(data, where, [*FILE_KEYS, "times", *own_keys])
                parts.append(self._part(section, role, number, f"[{name}]" if where == name else where))
        if not any(part.file for part in parts if part.role == "matrix"):
            raise InputError("the matrix is only the identity, which has no size of its own. Add a part with a file")
        return parts

    def _part(self, section: Section, role: str, number: int, label: str) -> Part:
        times = section.get("times", (str, int, float), 'an expression, such as "-(2*pi*f)**2"', None)
        times = None if times is None else self._function(section.name("times"), str(times), self.names)
        if "entries" in section.data:
            wanted = "a list, such as [{ node = 7, dof = 1 }] or [{ index = 0 }], and no file or terms beside it"
            listed = section.get("entries", list, wanted)
            if not listed or set(section.data) & set(FILE_KEYS):
                raise section.wrong("entries", wanted)
            entries = [Entry.read(each, f"{section.name('entries')}[{i}]") for i, each in enumerate(listed)]
            return Part(role, number, label, times, entries=entries)
        if section.get("identity", bool, "true or false", False):
            if beside := [key for key in [*FILE_KEYS, "phase"] if key in section.data]:
                raise InputError(f"{label} is the identity, and has `{beside[0]}` too. Give each its own [[matrix]]")
            return Part(role, number, label, times)
        other = "identity = true" if role in MODAL_ROLES.values() else "entries"
        file = section.get("file", str, f'a path, such as "{{dir}}/A.mtx", or `{other}`')
        require_known(section, "file", [file], self.names)
        terms: list[Term] = [Factor(function) for function in self._factors(section, [])]
        for index, kernel in enumerate(section.get("kernels", list, "a list of { function = ..., x = ... }", [])):
            terms.append(
                self._kernel(Section(kernel, f"{section.name('kernels')}[{index}]", ["function", "x", "factors"]))
            )
        name, scalar = (section.get(key, str, "text", None) for key in ("name", "scalar"))
        symmetric = section.get("symmetric", bool, "true or false", None)
        transpose = section.get("transpose", bool, "true or false", False)
        phase = self._phase(section.section("phase", ["points", "wavenumber"])) if "phase" in section.data else None
        per_run = bool(terms or phase or placeholders(file))
        return Part(role, number, label, times, file, name, scalar, symmetric, transpose, terms, [], per_run, phase)

    def _phase(self, section: Section) -> Phase:
        file = section.get("points", str, "a CSV file with the columns x, y and z, and a row for each unknown")
        text = section.get("wavenumber", str, 'an expression, such as "2*pi*f/340"')
        return Phase(_points(self.folder / file), self._function(section.name("wavenumber"), text, self.run_names))

    def _function(self, where: str, text: str, names: tuple[str, ...], *, takes_points: bool = False) -> Function:
        try:
            return Function(text, names, takes_points=takes_points, tables=self.tables)
        except InputError as error:
            raise InputError(f"{where} is wrong. {error}") from None

    def _factors(self, section: Section, default: list[int]) -> list[Function]:
        texts = section.strings("factors", 'a list, such as [1, "mu**2"]', default)
        return [self._function(section.name("factors"), text, self.run_names) for text in texts]

    def _kernel(self, section: Section) -> Kernel:
        text = section.get("function", str, 'an expression, such as "exp(mu*x)"')
        wanted = "{ min = ..., max = ... }, or a list of up to three of those"
        ranges = section.get("x", (dict, list), wanted)
        ranges = ranges if isinstance(ranges, list) else [ranges]
        if not 1 <= len(ranges) <= 3 or not all(isinstance(each, dict) for each in ranges):
            raise section.wrong("x", wanted)
        samples = {1: 2000, 2: 150, 3: 40}[len(ranges)]
        keys = ["min", "max", "samples", "spacing"]
        axes = [read_axis(Section(each, section.name("x"), keys), samples) for each in ranges]
        function = self._function(section.name("function"), text, self.run_names, takes_points=True)
        return Kernel(function, grid(axes) if len(axes) > 1 else axes[0], self._factors(section, [1]))


def _points(path: Path) -> np.ndarray:
    """Those of a plane problem may lack z."""
    try:
        return read_table(path, "xyz")
    except InputError:
        with contextlib.suppress(InputError):
            return read_table(path, "xy")
        raise
