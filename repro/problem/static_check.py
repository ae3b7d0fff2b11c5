"""ccx as the judge of our labels: it solves the user's deck statically, and our matrix must give what it prints."""

import itertools
import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import AssemblyError, InputError
from ..formats.meshes.calculix import Deck
from ..linalg.equilibration import equilibrate
from ..solvers.lu import LU
from .commands import run_command
from .description import Problem
from .labels import Entry, Label, Numbering

PRINTED = 1e-6  # relative: ccx prints seven digits
STORED = 1e-13  # relative: and writes fourteen in its matrices
TELLING = 1e-3  # of the displacements: a comparison that is less certain shows nothing
PRINTED_SET = "LABELSTOCHECK"


class UncheckedError(Exception):
    """ccx cannot judge, for the reason that is given."""


@dataclass(frozen=True)
class Verdict:
    numbering: Numbering  # with the readings that ccx has chosen
    report: str = ""
    warning: str = ""


def check_labels(problem: Problem, numbering: Numbering, stiffness: Any) -> Verdict:
    """`stiffness` is that of the deck in `numbering`, or None. A label that ccx contradicts is refused."""
    loads, outputs = (_labelled(problem, role) for role in ("rhs", "output"))
    if not numbering.deck or numbering.deck.missing or not loads + outputs:
        return Verdict(numbering)
    # With only loads or only outputs by label, the same nodes serve as both.
    judge = _Judge(numbering, loads or outputs, outputs or loads)
    try:
        if not problem.check:
            raise UncheckedError("the problem file has check = 0")
        if any(not 1 <= _label(entry)[1] <= 3 for entry in loads + outputs):
            raise UncheckedError("they are not displacements")
        if stiffness is None or not numbering.deck.model:
            raise UncheckedError("there is no stiffness with its deck")
        if numbering.deck.is_prestressed:
            raise UncheckedError("the stiffness holds the stresses of an earlier step")
        timeout = problem.solver and problem.solver.timeout
        judged = judge(stiffness, _program(problem), timeout or None, 10 * problem.tolerances.outputs)
    except UncheckedError as reason:
        report = f"ccx has not checked the labels, since {reason}."
        doubtful = [each for each in loads if _is_in_doubt(numbering, each, is_load=True)]
        doubtful += [each for each in outputs if _is_in_doubt(numbering, each, is_load=False)]
        if not doubtful or not problem.check:
            return Verdict(numbering, report)
        node, dof = _label(doubtful[0])
        return Verdict(
            numbering,
            warning=f"{report} What node {node}, dof {dof} stands for may depend on ccx's version, or on the node's "
            "rotation. Compare one result with ccx's own, or choose another node (docs/calculix.md).",
        )
    return Verdict(judged, "The labels agree with a static solve by ccx.")


def _labelled(problem: Problem, role: str) -> list[Entry]:
    return [entry for part in problem.parts if part.role == role for entry in part.entries if entry.label]


def _label(entry: Entry) -> Label:
    assert entry.label is not None
    return entry.label


def _is_in_doubt(numbering: Numbering, entry: Entry, *, is_load: bool) -> bool:
    assert numbering.deck is not None
    is_at_knot = _label(entry)[0] in numbering.deck.knots
    return len(numbering.readings(entry, is_load)) > 1 or (is_at_knot and not is_load)


def _program(problem: Problem) -> str:
    """The ccx in the solver's command, or else the one on the PATH."""
    command = problem.solver.command if problem.solver else []
    for name in [*(each for each in command if Path(each).name.lower().startswith("ccx")), "ccx"]:
        for candidate in (name, problem.folder / name):
            if found := shutil.which(candidate):
                return str(Path(found).absolute())
    raise UncheckedError("there is no program ccx on the PATH")


class _Judge:
    def __init__(self, numbering: Numbering, loads: Sequence[Entry], outputs: Sequence[Entry]) -> None:
        self._numbering = numbering
        self._outputs = {_label(entry): numbering.readings(entry, is_load=False) for entry in outputs}
        self._loads = {_label(entry): numbering.readings(entry, is_load=True) for entry in loads}
        # Any real load tests the labels, so a complex one gives the sum of its parts.
        self._forces = {_label(entry): entry.value.real + entry.value.imag or 1.0 for entry in loads}

    def __call__(self, stiffness: Any, program: str, timeout: float | None, tol: float) -> Numbering:
        choices, solutions, noise = self._solutions(sparse.csr_array(stiffness))
        assert self._numbering.deck is not None
        printed, rounding, is_linear = _static_solve(
            self._numbering.deck, self._forces, list(self._outputs), program, timeout
        )
        size = self._largest(solutions[:, 0])
        if rounding.max() > TELLING * size:
            raise UncheckedError("the deck's own loads hide the displacements under ours")
        noise = noise + rounding

        matches = [self._closest(solution, printed, noise) for solution in solutions.T]
        best = int(np.argmin([np.maximum(np.abs(ours - printed) / noise, 1).max() for _, ours in matches]))
        picks, ours = matches[best]
        excess = np.abs(ours - printed) / (noise + PRINTED * size + tol * np.abs(printed))
        if excess.max() > 1 and not is_linear:
            raise UncheckedError("the deck's static response is not linear")
        if excess.max() > 1:
            worst = int(excess.argmax())
            raise self._refusal(list(self._outputs)[worst], ours[worst], printed[worst])
        chosen = {(label, True): index for label, index in zip(self._loads, choices[best], strict=True)}
        chosen |= {(label, False): index for label, index in zip(self._outputs, picks, strict=True)}
        return replace(self._numbering, chosen=chosen)

    def _closest(self, solution: np.ndarray, printed: np.ndarray, noise: np.ndarray) -> tuple[list[int], np.ndarray]:
        """Each output's best reading, and its value. Within the noise all are equally good, so the likeliest wins."""
        picks = []
        values = []
        for readings, theirs, least in zip(self._outputs.values(), printed, noise, strict=True):
            candidates = np.array(readings) @ solution
            picks.append(int(np.maximum(np.abs(candidates - theirs), least).argmin()))
            values.append(candidates[picks[-1]])
        return picks, np.array(values)

    def _largest(self, field: np.ndarray) -> float:
        """At the labels. Elsewhere a membrane may have motions without stiffness, which do no harm."""
        return max(abs(readings[0] @ field) for readings in [*self._loads.values(), *self._outputs.values()])

    def _solutions(self, stiffness: sparse.csr_array) -> tuple[list[tuple[int, ...]], np.ndarray, float]:
        """Each way to read the loads, a column of displacements for each, and how far the file's digits move them."""
        choices = list(itertools.product(*(range(len(each)) for each in self._loads.values())))
        loads = np.zeros((stiffness.shape[0], len(choices)))
        for column, choice in enumerate(choices):
            for (label, readings), index in zip(self._loads.items(), choice, strict=True):
                loads[:, column] += self._forces[label] * readings[index]
        free_body = UncheckedError("no static solution exists: the body is free, or nearly so")
        # A membrane has motions without stiffness, whose pivots round-off may or may not make exactly zero.
        stiffened = stiffness + sparse.diags_array(STORED * np.abs(stiffness.diagonal()))
        try:
            factors = LU().factor(stiffened, equilibrate(abs(stiffness)), quick=True)
        except np.linalg.LinAlgError:
            raise free_body from None
        solutions = factors.solve(loads)
        solutions += factors.solve(loads - stiffness @ solutions)
        signs = np.random.default_rng(0).standard_normal(len(loads))
        noise = self._largest(factors.solve(STORED * signs * (abs(stiffness) @ np.abs(solutions[:, 0]))))
        if not noise < TELLING * self._largest(solutions[:, 0]):
            raise free_body
        return choices, solutions, noise

    def _refusal(self, label: Label, ours: float, theirs: float) -> InputError:
        assert self._numbering.deck is not None
        node, dof = label
        cause = "The node or a loaded one does not mean in the matrix what it means in the deck"
        if node in self._numbering.deck.knots:
            cause = "At a fold or a joint with OFFSET, what ccx prints depends on a rotation, which has no label"
        return InputError(
            f"Under the problem's loads, ccx prints {theirs:.6g} at node {node}, dof {dof}, and its stored matrix "
            f"gives {ours:.6g}. {cause}. Choose another node, or give `index`, from 0."
        )


def _static_solve(
    deck: Deck, forces: dict[Label, float], outputs: list[Label], program: str, timeout: float | None
) -> tuple[np.ndarray, np.ndarray, bool]:
    """What the forces add to each output, and its rounding; and whether ccx solved a linear problem.

    One step is without the forces and one is with them, so that the deck's own loads and temperatures drop out.
    """
    nodes = sorted({node for node, _ in outputs})
    members = "".join(f"{node}\n" for node in nodes)
    before, opening, earlier_steps = re.split(r"(?m)^(\*STEP\b|\Z)", deck.model, maxsplit=1)
    text = f"{before}*NSET,NSET={PRINTED_SET}\n{members}{opening}{earlier_steps}"
    for factor in (0, 1):
        lines = "".join(f"{node},{dof},{factor * force:.12e}\n" for (node, dof), force in forces.items())
        text += f"*STEP\n*STATIC\n{deck.step}*CLOAD\n{lines}*NODEPRINT,NSET={PRINTED_SET}\nU\n*ENDSTEP\n"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "static.inp").write_text(text, encoding="utf-8")
        try:
            run_command([program, "static"], folder, folder / "log", timeout, "the static check")
            results = (folder / "static.dat").read_text(errors="replace")
        except (AssemblyError, OSError):
            results = ""
        log = (folder / "log").read_text(errors="replace")
    tables = re.findall(rf"displacements .* set {PRINTED_SET} .*\n\s*\n((?: +\d+ .*\n)+)", results)
    if len(tables) < 2:
        said = " ".join(log[log.find("*ERROR") :].split()[:25]) if "*ERROR" in log else "it printed nothing"
        raise UncheckedError(f"its static solve failed ({said})")
    steps = [_by_node(table) for table in tables[-2:]]
    if missing := set(nodes) - steps[1].keys():
        raise UncheckedError(f"it prints nothing at node {min(missing)}")
    unloaded, loaded = np.array([[step[node][dof - 1] for node, dof in outputs] for step in steps])
    return loaded - unloaded, PRINTED * (np.abs(loaded) + np.abs(unloaded)), "Newton-Raphson" not in log


def _by_node(table: str) -> dict[int, np.ndarray]:
    """Fortran leaves out the E of an exponent with three digits."""
    rows = [re.sub(r"(?<=\d)(?=[-+]\d{3})", "E", line).split() for line in table.splitlines()]
    return {int(row[0]): np.array(row[1:4], float) for row in rows}
