"""An outside program, or the files that its user makes, as a source of snapshots."""

import contextlib
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..affine.sources import Run, Source
from ..affine.tasks import run_tasks
from ..errors import AssemblyError, ReproWarning, StorageError
from ..formats.matrices.calculix import is_stiffness
from ..formats.results import write_rows
from ..storage.atomic import exclusive
from ..storage.store import SnapshotStore
from .labels import Numbering
from .runs import Runs
from .static_check import check_labels

NODES_FILE = "nodes.csv"
MANUAL_BATCH = 2  # values that a user is asked for at a time


class MissingFilesError(AssemblyError):
    """The user must make the files at `rows`, or a dry run has come to its first run."""

    def __init__(self, message: str, rows: np.ndarray | None = None) -> None:
        super().__init__(message)
        self.rows = rows


class RunReplacedError(Exception):
    """A run that was already in use has been made again, and differs. What was learned from it must be dropped."""


class SolverSource(Source):
    """With `resuming`, the last build failed. Its runs may then stand, though the solver's inputs were mended."""

    def __init__(self, runs: Runs, executor: Executor | None, *, resuming: bool, dry: bool = False) -> None:
        super().__init__(runs.problem.run_domain, executor, "Runs")
        self._solver = runs
        self._problem = runs.problem
        self._resuming = resuming
        self._dry = dry
        self.least_batch = 1 if runs.problem.solver else MANUAL_BATCH
        self.numbering: Numbering | None = None  # of the first run, if the runs give the matrix
        self.repeats: list[str] = []  # what became of each run that was made again
        self.verdict = ""  # ccx's, on the labels
        self.doubts: list[str] = []
        self._doubted: set[str] = set()
        self._has_replaced = False

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        with exclusive(self._solver.out / "snapshots"):
            yield

    def find(self, row: np.ndarray) -> Run | None:
        return None if self._solver.is_outdated(row) else self._solver.snapshots(row)

    def assemble(self, rows: np.ndarray) -> Iterator[tuple[int, Run | None]]:
        solver = self._solver
        for row in filter(solver.is_outdated, rows):
            solver.forget(row)
        if self._problem.solver is None:
            files = [(row, solver.file(part, row, solver.folder(row))) for row in rows for part in solver.parts]
            if missing := [f"\n  {self._problem.label(row)}: {file}" for row, file in files if not file.is_file()]:
                more = (
                    ""
                    if all(part.terms for part in solver.parts[:1])
                    else " (what is learned from them may ask for more)"
                )
                raise MissingFilesError(
                    f"{len(missing)} file(s) are still missing. Make them, and build again{more}:{''.join(missing)}",
                    rows,
                )
        elif self._dry:
            raise MissingFilesError("Nothing is run.", rows)
        yield from run_tasks(solver.for_workers().finish, [(row,) for row in rows], self.executor)

    def keep(self, run: Run) -> None:
        """Labels are checked at the first run, so that a mistake in them costs no more."""
        run = self._whole(run)
        super().keep(run)
        for label, doubt in self._solver.doubts(run[0].row).items():
            self.doubt(label, doubt)
        if self._solver.parts[0].role != "matrix":
            return
        row = run[0].row
        parts = [part for part in self._problem.parts if part.entries]
        unknowns = self._solver.unknowns(row)
        own = Numbering(run[0].shape[0], unknowns, None if unknowns is None else self._solver.deck(row))
        if self.numbering is None:
            files = [Path(part.file) for part in self._solver.parts]
            stiffness = next((each for file, each in zip(files, run, strict=True) if is_stiffness(file)), None)
            self.numbering = own = self.judged(own, stiffness and stiffness.load())
        first = self.numbering
        if unknowns is not None and first.unknowns is not None and not np.array_equal(unknowns, first.unknowns):
            raise AssemblyError(
                f"The unknowns at {self._problem.label(row)} have other labels than before. Keep the mesh, its "
                "numbering and its constraints the same for every value."
            )
        if own is first or (own.deck and not own.deck.missing and own.deck != first.deck):
            for part in parts:
                if not np.allclose(
                    part.of_entries(replace(own, chosen=first.chosen)), part.of_entries(first), rtol=1e-12, atol=0
                ):
                    raise AssemblyError(
                        f"The entries of {part.label} mean other rows or directions at {self._problem.label(row)} than "
                        "before. Keep each *TRANSFORM of their nodes the same for every value."
                    )

    def judged(self, numbering: Numbering, stiffness: Any) -> Numbering:
        """With the readings of CalculiX's labels that ccx itself confirms."""
        if self._dry:
            return numbering
        verdict = check_labels(self._problem, numbering, stiffness)
        self.verdict = verdict.report
        if verdict.warning:
            self.doubt("labels", verdict.warning)
        return verdict.numbering

    def doubt(self, subject: str, message: str) -> None:
        """Warn once for each subject. The model repeats the warning."""
        if subject not in self._doubted and message not in self.doubts:
            self._doubted.add(subject)
            self.doubts.append(message)
            warnings.warn(message, ReproWarning, stacklevel=1)

    def _whole(self, run: Run) -> Run:
        """Of a run and its nearest neighbour, one that lacks what the other has is made again."""
        row = run[0].row
        span = np.maximum(self.domain.high - self.domain.low, np.finfo(float).tiny)
        if not self._runs and (fault := self._lacks_an_entry(run)):
            run = self._made_again(run, fault, None) or run
        for other in sorted(self._runs.values(), key=lambda each: np.abs((each[0].row - row) / span).sum()):
            run = self._repeated(run, other) or run
            if not (again := self._repeated(other, run)):
                break
            self._has_replaced = True
            self.numbering = None
            self._runs[other[0].row.tobytes()] = again
            self.doubts.clear()
            self._doubted.clear()
        return run

    def _lacks_an_entry(self, run: Run) -> str:
        """The first run has no neighbour. A cut can still show as a load or an output that it has no row for."""
        row = run[0].row
        solver = self._solver
        if self._dry or not self._problem.solver or solver.parts[0].role != "matrix" or solver.was_repeated(row):
            return ""
        unknowns = solver.unknowns(row)
        if solver.written(run)[0].lines is None or (unknowns is not None and solver.deck(row)):
            return ""  # the size is stated
        for entry in (entry for part in self._problem.parts for entry in part.entries):
            is_unlisted = entry.label and unknowns is not None and not (unknowns[:, :2] == entry.label).all(1).any()
            if is_unlisted or (entry.index or 0) >= run[0].shape[0]:
                return f"{solver.parts[0].label} at {self._problem.label(row)} has no row for {entry.where}"
        return ""

    def _shortfall(self, run: Run, other: Run) -> tuple[str, bool]:
        """Also whether its format could hide a cut."""
        solver = self._solver
        label = self._problem.label
        for part, own, others in zip(solver.parts, solver.written(run), solver.written(other), strict=True):
            if fault := own.shortfall(others):
                return f"{part.label} at {label(run[0].row)} {fault} at {label(other[0].row)}", own.lines is not None
        return "", False

    def _repeated(self, run: Run, other: Run) -> Run | None:
        """The run made again, if it fell short of the other and now comes out differently. That is tried once."""
        row = run[0].row
        solver = self._solver
        fault, could_hide_cut = ("", False) if self._dry or solver.was_repeated(row) else self._shortfall(run, other)
        if fault and could_hide_cut and self._problem.solver is None:
            self.doubt(self._problem.label(row), f"{fault}. If its file was cut short, write it again.")
        return self._made_again(run, fault, other) if fault and self._problem.solver else None

    def _made_again(self, run: Run, fault: str, other: Run | None) -> Run | None:
        row = run[0].row
        solver = self._solver
        before = [each.extent for each in solver.written(run)]
        solver.forget(row)
        list(run_tasks(solver.for_workers().finish, [(row,)], self.executor))
        again = self.find_unverified(row)
        is_same = before == [each.extent for each in solver.written(again)]
        if other and not is_same and (still := self._shortfall(again, other)[0]):
            solver.forget(row)
            raise AssemblyError(
                f"{still}, and its run gave something else the time before. Its files may be cut short: check the "
                "disk's free space and the solver's limits. The other runs are kept."
            )
        solver.note(row, repeated=True)
        self.repeats.append(f"{fault}, so it was run again. It {'came out the same' if is_same else 'had been cut'}.")
        return None if is_same else again

    def take(self, rows: np.ndarray, *, quiet: bool = False) -> list[Run]:
        runs = super().take(rows, quiet=quiet)
        self._solver.require_fixed_files_unchanged(np.array([snapshot.row for snapshot in self.taken(0)]))
        if self._has_replaced:
            self._has_replaced = False
            raise RunReplacedError
        return runs

    def stored_values(self, *, verified: bool) -> list[list[float]]:
        if not verified and not (self._resuming and self._problem.solver):
            return []
        values = self._solver.store().values()
        values = [value for value in values if self._solver.is_outdated(np.array(value)) != verified]
        # One repeated run can speak only for those that came from the same inputs.
        generations = {repr(self._solver.recorded_inputs(np.array(value))) for value in values}
        return values if verified or len(generations) == 1 else []

    def find_unverified(self, row: np.ndarray) -> Run:
        if run := self._solver.snapshots(row):
            return run
        raise StorageError(f"The run at {self._problem.label(row)} is damaged.")

    def adopt(self, row: np.ndarray) -> None:
        self._solver.renew(row)

    def store_of_nodes(self) -> SnapshotStore:
        return self._solver.store()

    def representable(self, rows: np.ndarray) -> np.ndarray:
        return self._problem.representable(rows)

    def announce(self, nodes: np.ndarray, checks: np.ndarray) -> None:
        folder = self._solver.folder
        table = [
            [*row.tolist(), kind, folder(row)] for kind, rows in (("node", nodes), ("check", checks)) for row in rows
        ]
        write_rows(self._solver.out / NODES_FILE, [*(self.domain.names or ()), "kind", "dir"], table)
        if self._problem.solver is None and any("{dir}" in part.file for part in self._solver.parts):
            for row in [*nodes, *checks]:
                folder(row).mkdir(parents=True, exist_ok=True)

    def advice(self, error: float) -> str:
        if max(self._problem.digits) < 17 or error > 1e-2 or not self._problem.run_names:
            return ""
        return (
            f" If the solver rounds the values that it is given, set `digits` for {', '.join(self._problem.run_names)}."
        )
