"""The one road from assemblers to a model: plan, resume, assemble, check, reduce and save."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .building.checks import identical
from .building.learning.learner import learn_parts
from .building.phase.phases import Phase
from .building.phase.surrogates import learn_with_phases
from .building.reuse import collect, resume
from .building.snapshots import Assembly, Snapshot
from .building.sources import FunctionSource, Source
from .building.sums import require_cover, sum_of
from .building.surrogates import Plan, Surrogate, checked_surrogate
from .declaration.parameters import Domain, Values, require_count, require_tolerance
from .declaration.terms import Function, Kernel, Term, sort_terms
from .errors import AccuracyWarning, AssemblyError, DeclarationError
from .interpolation.approximations import Approximation
from .interpolation.planner import OUT_OF_REACH, Planner
from .reduction.model_records import MODEL_FILE
from .reduction.models import ReducedModel
from .reduction.offline import reduce_operands
from .reduction.operands import Operands
from .reduction.verdicts import SAFE

FIRST_MARGIN = 0.03  # of the outputs' tolerance, for the matrices'
TIGHTENINGS = 3
TIGHTEST = 1e-13


@dataclass(frozen=True, eq=False)
class Part:
    """A summand of the `matrix`, the `rhs`, the `output` or the `offset`, under the factor `times`."""

    role: str
    terms: Sequence[Term] = ()
    times: Function | None = None
    label: str = ""  # for messages
    row_times: Kernel | None = None  # a factor on each output or offset, with one point x for each
    phase: Phase | None = None


@dataclass(eq=False)
class Assembler:
    """A source, and the parts that each of its assemblies gives. One plan serves them all."""

    source: Source
    parts: Sequence[Part]
    tol: float
    real: bool = False
    check: int = 2
    built: list[Any] = field(default_factory=list)  # for each part a checked surrogate, or an array if it is constant
    _plans: dict[float, Plan] = field(default_factory=dict)

    @property
    def plan(self) -> Plan:
        if self.tol not in self._plans:
            terms = [term for part in self.parts for term in part.terms]
            planner = Planner(*sort_terms(terms), self.source.domain, self.tol, self.real)
            self._plans[self.tol] = Plan.of(planner.run(self.source.domain.rows([]), None))
        return self._plans[self.tol]

    def values_needed(self) -> tuple[Approximation, np.ndarray]:
        """The plan around what is stored, and its check values. Nothing is assembled."""
        with self.source.opened():
            return resume(self.plan, self.source, self.check)

    def tighten(self, factor: float) -> bool:
        """Aim at `factor` times the error that was reached, unless that is round-off."""
        reached = max((part.error for part in self.built if isinstance(part, Surrogate)), default=0.0)
        before, self.tol = self.tol, min(self.tol, max(factor * reached, TIGHTEST)) if reached > TIGHTEST else self.tol
        return self.tol < before

    @property
    def is_declared(self) -> bool:
        """Whether the values to assemble are known in advance. Under a phase they are learned, even with terms."""
        return any(part.terms for part in self.parts) and all(part.phase is None for part in self.parts)

    def build(self) -> None:
        """A part without terms costs no more runs if it is constant, or fits the other parts' terms."""
        built: dict[int, Any] = {}
        with self.source.opened():
            if self.is_declared:
                joint, runs = collect(self.plan, self.source, self.check)
                built = {i: self._checked(part, joint, [run[i] for run in runs]) for i, part in enumerate(self.parts)}
            if unknown := [i for i in range(len(self.parts)) if built.get(i) is None]:
                for index, surrogate in zip(unknown, self._learned(unknown), strict=True):
                    constant = self._constant(self.source.taken(index))
                    built[index] = surrogate if constant is None or surrogate.cautions else constant
        self.built = [built[index] for index in range(len(self.parts))]

    def _learned(self, unknown: list[int]) -> list[Surrogate]:
        if not (phased := [part for part in self.parts if part.phase is not None]):
            return learn_parts(self.source, unknown, self.tol)
        declared = self.plan if all(part.terms for part in phased) else None
        return learn_with_phases(
            learn_parts, self.source, [part.phase for part in self.parts], self.tol, None, declared
        )

    def _constant(self, snapshots: list[Snapshot]) -> Any:
        first = snapshots[0].load()
        return first if all(identical(first, snapshot.load()) for snapshot in snapshots[1:]) else None

    def _checked(self, part: Part, joint: Approximation, snapshots: list[Snapshot]) -> Any:
        """None for a part that must be learned."""
        if not part.terms and len(snapshots) > 1 and (constant := self._constant(snapshots)) is not None:
            return constant
        try:
            return checked_surrogate(joint, snapshots) if part.terms or len(snapshots) >= len(joint.nodes) + 2 else None
        except DeclarationError as error:
            if not part.terms:
                return None
            where = f"In {part.label}: " if part.label else ""
            error.args = (f"{where}{error}{self.source.advice(error.surrogate.error)}",)
            raise


@dataclass(frozen=True)
class Pipeline:
    domain: Domain
    assemblers: Sequence[Assembler]
    fixed: Sequence[tuple[Part, Callable[[], Any]]] = ()  # read after the assemblies, which may write them
    tol: float = 1e-6
    max_size: int | None = None
    progress: str | None = None
    cautions: Sequence[str] = ()  # warnings that the caller has given, for the model to repeat

    def run(self, out: Path | None = None) -> tuple[ReducedModel | Surrogate, dict[str, Any]]:
        """The model, or the matrix if there is no right-hand side, saved in `out`; and what it was made from."""
        for assembler in self.assemblers:
            assembler.build()
        operands = self._operands()
        result, cautions = operands["matrix"], list(operands["matrix"].cautions)
        if "rhs" in operands:
            result, cautions, operands = self._reduced(operands)
            result = replace(result, cautions=(*self.cautions, *cautions))
        if out is not None:
            result.save(out / MODEL_FILE)
        if cautions:
            warnings.warn(" ".join(cautions), AccuracyWarning, stacklevel=3)
        return result, operands

    def _reduced(self, operands: dict[str, Any]) -> tuple[ReducedModel, list[str], dict[str, Any]]:
        """Where the surrogates spoil the outputs, they are made again to a lower tolerance, from the same snapshots."""
        parts = [part for assembler in self.assemblers for part in assembler.parts] + [part for part, _ in self.fixed]
        row_times = {part.role: part.row_times for part in parts if part.row_times}
        for attempt in range(TIGHTENINGS + 1):
            checked = Operands.checked(**operands, row_times=row_times)
            model, cautions, spoilt = reduce_operands(checked, self.tol, self.max_size, progress=self.progress)
            if spoilt <= SAFE * self.tol or attempt == TIGHTENINGS:
                break
            tightened = [each for each in self.assemblers if each.tighten(self.tol / spoilt / 3)]
            try:
                for assembler in tightened:
                    assembler.build()
            except (DeclarationError, AssemblyError) as error:
                cautions += [f"Better matrices could not be had. {error}"] * bool(cautions)
                break
            before, operands = checked.surrogates, self._operands()
            if all(np.array_equal(old.plan.node_rows, operands[role].plan.node_rows) for role, old in before.items()):
                break
        # The matrices' tolerance is only a means. If they miss it and the outputs do not, there is nothing to tell.
        for plan in checked.dependence.plans.values():
            harmless = not cautions and plan.predicted_error <= self.tol
            cautions[:0] = [caution for caution in plan.cautions if not (harmless and OUT_OF_REACH in caution)]
        return model, list(dict.fromkeys(cautions)), operands

    def _operands(self) -> dict[str, Any]:
        built = [pair for each in self.assemblers for pair in zip(each.parts, each.built, strict=True)]
        built += [(part, read()) for part, read in self.fixed]
        operands = {}
        for role in dict.fromkeys(part.role for part, _ in built):
            (part, value), *others = summands = [pair for pair in built if pair[0].role == role]
            whole = value.domain.names == self.domain.names if isinstance(value, Surrogate) else role != "matrix"
            if others or part.times or not whole:
                value = sum_of([(part.times or Function(1), value) for part, value in summands], self.domain)
            operands[role] = value
        return operands


def build_model(
    assemble: Callable[..., Any],
    trial: Values,
    terms: Iterable[Term] | None = None,
    rhs: Any = None,
    output: Any = None,
    tol: float = 1e-6,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    *,
    breaks: Any = None,
    phase: Phase | None = None,
    real: bool = False,
    max_size: int | None = None,
    key: str | None = None,
    progress: str | None = "Assemblies",
) -> ReducedModel:
    """A reduced model of A(μ) u = b(μ), y = C(μ) u over the range of `trial`, with outputs good to `tol` (docs/api.md).

    `trial` is a dict of ranges by name, one range, or an array of values. `assemble` gets the parameters by those
    names, or else mu, and returns A or (A, b). `rhs` and `output` are arrays or functions like it. `terms` says how A
    depends on mu, and whatever has no terms is learned. The other options are those of `learn`, `plan` and `reduce`.
    """
    require_tolerance(tol)
    if max_size is not None:
        require_count("max_size", max_size)
    domain, first_tol = Domain.spanning(trial, breaks), max(tol * FIRST_MARGIN, TIGHTEST)
    kernels, factors = ([], []) if terms is None else sort_terms(terms, domain.names)
    parts = [Part("matrix", [*kernels, *factors], phase=phase)]
    parts += [Part("rhs", label="the right-hand side")] * (rhs is None)
    source = FunctionSource(Assembly(assemble, with_rhs=rhs is None), domain, store, executor, key, progress)
    assemblers, fixed = [Assembler(source, parts, first_tol, real)], []
    for role, given in (("rhs", rhs), ("output", output)):
        if callable(given) and not isinstance(given, Surrogate):
            own = FunctionSource(Assembly(given), domain, store and Path(store) / role, key=key)
            assemblers.insert(0, Assembler(own, [Part(role, label=f"`{role}`")], first_tol))
        elif given is not None:
            if isinstance(given, Surrogate):
                require_cover(given, domain, f"`{role}`")
            fixed.append((Part(role), partial(lambda value: value, given)))
    model = Pipeline(domain, assemblers, fixed, tol, max_size).run()[0]
    assert isinstance(model, ReducedModel)
    return model
