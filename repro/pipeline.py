"""The one road from assemblers to a model: plan, resume, assemble, check, reduce and save."""

import logging
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np

from .affine.checks import identical
from .affine.phase.phases import Phase
from .affine.phase.surrogates import learn_with_phases
from .affine.reuse import collect, resume
from .affine.snapshots import Assembly, Snapshot
from .affine.sources import FunctionSource, Source
from .affine.sums import require_cover, sum_of
from .affine.surrogates import Plan, Surrogate, checked_surrogate
from .declaration.outputs import OutputLayout, sorted_outputs
from .declaration.parameters import Domain, Values, as_parameter, require_count
from .declaration.proxies import Proxy, proxy_among
from .declaration.terms import Function, Kernel, Term, sort_terms
from .errors import AccuracyWarning, AssemblyError, DeclarationError, InputError
from .interpolation.approximations import Approximation, MissedTolerance
from .interpolation.planner import Planner
from .learning.learner import learn_parts
from .learning.proxies import ProxyPlanner
from .reduction.model_records import MODEL_FILE
from .reduction.models import ReducedModel
from .reduction.modes.greedy import reduce_modes
from .reduction.modes.models import Modes
from .reduction.offline import Reduction, reduce_operands
from .reduction.operands import Operands
from .reduction.settings import DEFAULT_TOL, Settings, Tolerances
from .reduction.verdicts import PROMISE, SAFE
from .runtime.deadline import Deadline
from .runtime.progress import QUIET_FOR, StatusLines
from .solvers.choice import Factor, Solver, chosen_backend

# Of the outputs' tolerance, for the matrices'. A proxy has none at first, since each digit costs it many assemblies.
FIRST_MARGIN = 0.03
TIGHTENINGS = 3
TIGHTEST = 1e-13
MATRICES = ("matrix", "mass")

log = logging.getLogger(__name__)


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
    proxy: ProxyPlanner | None = None  # which then gives the plan
    built: list[Any] = field(default_factory=list)  # for each part a checked surrogate, or an array if it is constant
    _plans: dict[float, Plan] = field(default_factory=dict)

    @property
    def plan(self) -> Plan:
        none = self.source.domain.rows([])
        if self.tol not in self._plans and self.proxy:
            self.proxy.source.deadline = self.source.deadline
            self._plans[self.tol] = self.proxy.plan(self.tol, none)
        elif self.tol not in self._plans:
            terms = [term for part in self.parts for term in part.terms]
            planner = Planner(*sort_terms(terms), self.source.domain, self.tol, self.real)
            self._plans[self.tol] = Plan.of(planner.run(none, None))
        return self._plans[self.tol]

    def values_needed(self) -> tuple[Approximation, np.ndarray]:
        """The plan around what is stored, and its check values. Nothing is assembled."""
        with self.source.opened():
            return resume(self.plan, self.source, self.check)

    def tighten(self, factor: float) -> bool:
        """Aim at `factor` times the error that was reached, unless that is round-off."""
        reached = max((part.error for part in self.built if isinstance(part, Surrogate)), default=0.0)
        before = self.tol
        self.tol = min(self.tol, max(factor * reached, TIGHTEST)) if reached > TIGHTEST else self.tol
        return self.tol < before

    @property
    def is_declared(self) -> bool:
        """Whether the values to assemble are known in advance. Under a phase they are learned, even with terms."""
        has_plan = bool(self.proxy) or any(part.terms for part in self.parts)
        return has_plan and all(part.phase is None for part in self.parts)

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
                    built[index] = surrogate if constant is None or surrogate.warnings else constant
        self.built = [built[index] for index in range(len(self.parts))]

    def _learned(self, unknown: list[int]) -> list[Surrogate]:
        if not (phased := [part for part in self.parts if part.phase is not None]):
            return learn_parts(self.source, unknown, self.tol)
        declared = self.plan if all(part.terms for part in phased) else None
        return learn_with_phases(
            learn_parts, self.source, [part.phase for part in self.parts], self.tol, None, declared
        )

    def _constant(self, snapshots: list[Snapshot]) -> Any:
        if snapshots[0].operator is not None:
            return None
        first = snapshots[0].load()
        return first if all(identical(first, snapshot.load()) for snapshot in snapshots[1:]) else None

    def _checked(self, part: Part, joint: Approximation, snapshots: list[Snapshot]) -> Any:
        """None for a part that must be learned."""
        if not part.terms and len(snapshots) > 1 and (constant := self._constant(snapshots)) is not None:
            return constant
        must_fit = bool(part.terms) or (bool(self.proxy) and part.role in MATRICES)
        try:
            return checked_surrogate(joint, snapshots) if must_fit or len(snapshots) >= len(joint.nodes) + 2 else None
        except DeclarationError as error:
            if not must_fit:
                return None
            where = f"In {part.label}: " if part.label else ""
            error.args = (f"{where}{error}{self.source.advice(error.surrogate.error)}",)
            raise


def _is_unchanged(old: Surrogate, new: Surrogate) -> bool:
    """A family of low rank keeps its few nodes while its weights improve, so the errors are compared too."""
    return np.array_equal(old.plan.node_rows, new.plan.node_rows) and old.error == new.error


@dataclass(frozen=True)
class Pipeline:
    domain: Domain
    assemblers: Sequence[Assembler]
    fixed: Sequence[tuple[Part, Callable[[], Any]]] = ()  # read after the assemblies, which may write them
    settings: Settings = field(default_factory=lambda: Settings(Tolerances(DEFAULT_TOL)))
    warnings: Sequence[str] = ()  # warnings that the caller has given, for the model to repeat
    layout: OutputLayout = field(default_factory=OutputLayout)
    quadratics: Sequence[Any] = ()
    modes: int = 0  # how many eigenvalues are wanted, if the parts are a `matrix` and a `mass`

    def run(self, out: Path | None = None) -> tuple[ReducedModel | Modes | Surrogate, dict[str, Any]]:
        """The model, or the matrix if there is no right-hand side, saved in `out`; and what it was made from."""
        for assembler in self.assemblers:
            assembler.source.deadline = self.settings.deadline
            assembler.build()
        operands = self._operands()
        result = operands["matrix"]
        warnings = list(result.warnings)
        if "rhs" in operands or self.modes:
            told, least_error = self._tell_of_failures(operands)
            result, warnings, operands = self._reduced(operands, least_error)
            result = replace(result, warnings=(*self.warnings, *warnings))
            warnings = [warning for warning in warnings if warning not in told]
        if out is not None:
            result.save(out / MODEL_FILE)
        if warnings:
            warn(" ".join(warnings), AccuracyWarning, stacklevel=3)
        return result, operands

    def _tell_of_failures(self, operands: dict[str, Any]) -> tuple[list[str], float]:
        """Warns at once of surrogates that miss the tolerance, and returns the warnings and the worst such error."""
        surrogates = [each for each in operands.values() if isinstance(each, Surrogate)]
        failed = [each for each in surrogates if each.warnings and each.error > self.settings.tolerances.outputs]
        told = list(dict.fromkeys(warning for each in failed for warning in each.warnings))
        if told:
            warn(" ".join(told), AccuracyWarning, stacklevel=4)
        return told, max((min(each.error, 1.0) for each in failed), default=0.0)

    def _reduced(self, operands: dict[str, Any], least_error: float) -> tuple[Any, list[str], dict[str, Any]]:
        """Where the surrogates spoil the outputs, they are made again to a lower tolerance, from the same snapshots."""
        tol = self.settings.tolerances.outputs
        for attempt in range(TIGHTENINGS + 1):
            surrogates = {role: each for role, each in operands.items() if isinstance(each, Surrogate)}
            reduction = self._reduction(operands, least_error)
            warnings = reduction.warnings
            can_improve = attempt < TIGHTENINGS and not least_error and not self.settings.deadline.passed
            if reduction.surrogate_share <= SAFE * tol or not can_improve:
                break
            tightened = [each for each in self.assemblers if each.tighten(tol / reduction.surrogate_share / 3)]
            log.info("The matrices cause an error of %.1e, so they are made more accurate.", reduction.surrogate_share)
            try:
                for assembler in tightened:
                    assembler.build()
            except (DeclarationError, AssemblyError) as error:
                if warnings:
                    warnings.append(f"Better matrices could not be had. {error}")
                break
            operands = self._operands()
            if self.settings.deadline.passed:
                break
            if all(_is_unchanged(old, operands[role]) for role, old in surrogates.items()):
                break
        # The matrices' tolerance is only a means. If they miss it and the outputs do not, there is nothing to tell.
        for plan in (each.plan for each in surrogates.values()):
            harmless = not warnings and plan.predicted_error <= tol
            warnings[:0] = [text for text in plan.warnings if not (harmless and isinstance(text, MissedTolerance))]
        return reduction.model, list(dict.fromkeys(warnings)), operands

    def _reduction(self, operands: dict[str, Any], least_error: float) -> Reduction[Any]:
        if self.modes:
            return reduce_modes(operands["matrix"], operands["mass"], self.modes, self.settings)
        parts = [part for assembler in self.assemblers for part in assembler.parts] + [part for part, _ in self.fixed]
        row_times = {part.role: part.row_times for part in parts if part.row_times}
        checked = Operands.checked(**operands, row_times=row_times, layout=self.layout, quadratics=self.quadratics)
        return reduce_operands(checked, self.settings, least_error / PROMISE)

    def _operands(self) -> dict[str, Any]:
        built = [pair for each in self.assemblers for pair in zip(each.parts, each.built, strict=True)]
        built += [(part, read()) for part, read in self.fixed]
        operands = {}
        for role in dict.fromkeys(part.role for part, _ in built):
            (part, value), *others = summands = [pair for pair in built if pair[0].role == role]
            whole = value.domain.names == self.domain.names if isinstance(value, Surrogate) else role not in MATRICES
            if others or part.times or not whole:
                value = sum_of([(part.times or Function(1), value) for part, value in summands], self.domain)
            operands[role] = value
        return operands


def build_model(
    assemble: Callable[..., Any],
    trial: Values,
    terms: Iterable[Term | Proxy] | None = None,
    rhs: Any = None,
    output: Any = None,
    tol: float | None = DEFAULT_TOL,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    *,
    output_tol: float | None = None,
    breaks: Any = None,
    phase: Phase | None = None,
    real: bool = False,
    max_size: int | None = None,
    solver: Solver | None = None,
    factor: Factor | None = None,
    time_limit: float | None = None,
    key: str | None = None,
    progress: str | None = "Assemblies",
) -> ReducedModel:
    """A reduced model of A(μ) u = b(μ), y = C(μ) u, from a function that assembles whole matrices.

    It finds A(μ) ≈ Σ β_m(μ) A(μ_m) as `learn` or `plan` do, and then calls `reduce`.

    Parameters
    ----------
    assemble : function
        Gets the parameters by their names, or else as one argument, and returns A or the pair (A, b). A is an
        array, a sparse matrix or a LinearOperator.
    trial : dict, pair or array
        The ranges by name, as ``{"f": (10, 2000), "k": (1, 100, "log")}``; one such range; or an array of values.
    terms : list of Factor and Kernel, or of one Proxy, optional
        How A depends on μ. Without them, that is learned.
    rhs, output : array or function, optional
        b, with a column for each load case, and C, with a row for each output. A function is called as `assemble` is.
        `output` may also be a `Quadratic`, or a dict of outputs by name.
    tol : float
        The relative error of the outputs, the field and the residual. It is 1e-6 if neither tolerance is given.
    output_tol : float, optional
        The relative error of the outputs alone, which needs far fewer vectors. Each output is within 10 times its
        tolerance, or there is a warning. That is relative to the output's own size, or to its median over the range
        where it is smaller than that.
    store, executor, key : optional
        A folder that keeps the assemblies, workers that make them, and a name for them, as in `Plan.build`.
    breaks, phase : optional
        The values between which A is smooth, and the phase of a wave matrix, as in `learn`.
    real : bool
        The fixed matrices behind the `terms` are real, as in `plan`.
    max_size, solver, factor : optional
        The most basis vectors, and a solver for the full system, as in `reduce`.
    time_limit : float, optional
        The seconds after which the best model so far is finished and returned, with a warning.
    progress : str or None
        The label of the assemblies' progress, which shows after three seconds. None turns all progress off.

    Examples
    --------
    >>> import numpy as np, repro
    >>> def assemble(k, c):
    ...     return k * np.diag(np.arange(1, 51)) + c * np.eye(50)
    >>> ones = np.ones(50)
    >>> model = repro.build_model(assemble, {"k": (1, 2), "c": (0, 1)}, rhs=ones, output=ones, output_tol=1e-8)
    >>> round(float(model.sweep({"k": 1, "c": 0.5}).outputs[0]), 6)
    3.895352
    """
    tolerances = Tolerances.checked(tol, output_tol)
    tolerances.require_outputs(output is not None)
    status = StatusLines(None if progress is None else "Basis", QUIET_FOR)
    settings = Settings(tolerances, max_size, chosen_backend(solver, factor), status, Deadline(time_limit))
    domain = Domain.spanning(trial, breaks)
    first_tol = max(tolerances.tightest * FIRST_MARGIN, TIGHTEST)
    output, layout, quadratics = sorted_outputs(
        output, domain.names, as_parameter(domain.trial[len(domain.trial) // 3])
    )
    source = FunctionSource(Assembly(assemble, with_rhs=rhs is None), domain, store, executor, key, progress)
    parts = [Part("matrix", phase=phase)]
    if rhs is None:
        parts.append(Part("rhs", label="the right-hand side"))
    assemblers = [_assembler(source, parts, terms, tolerances.tightest, real)]
    fixed = []
    for role, given in (("rhs", rhs), ("output", output)):
        if callable(given) and not isinstance(given, Surrogate):
            own = FunctionSource(Assembly(given), domain, store and Path(store) / role, key=key)
            assemblers.insert(0, Assembler(own, [Part(role, label=f"`{role}`")], first_tol))
        elif given is not None:
            if isinstance(given, Surrogate):
                require_cover(given, domain, f"`{role}`")
            fixed.append((Part(role), partial(lambda value: value, given)))
    model = Pipeline(domain, assemblers, fixed, settings, layout=layout, quadratics=quadratics).run()[0]
    assert isinstance(model, ReducedModel)
    return model


def build_modes(
    assemble: Callable[..., Any],
    ranges: Values,
    count: int = 10,
    tol: float = 1e-6,
    *,
    terms: Iterable[Term | Proxy] | None = None,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    breaks: Any = None,
    max_size: int | None = None,
    factor: Factor | None = None,
    time_limit: float | None = None,
    key: str | None = None,
    progress: str | None = "Assemblies",
) -> Modes:
    """The lowest eigenvalues of K(μ) x = λ M(μ) x over a range of μ, from a function that assembles both matrices.

    The method is a greedy reduced basis with a hierarchical error estimate (docs/modes.md).

    Parameters
    ----------
    assemble : function
        Gets the parameters by their names, or else as one argument, and returns the pair (K, M). Both are real,
        symmetric and positive semidefinite.
    ranges : dict, pair or array
        As `trial` in `build_model`.
    count : int
        How many eigenvalues are wanted.
    tol : float
        Their relative error. Each is within 10 times this, or there is a warning.
    terms, store, executor, breaks, max_size, factor, time_limit, key, progress : optional
        As in `build_model`. The terms are those of both matrices together.

    Examples
    --------
    >>> import numpy as np, repro
    >>> modes = repro.build_modes(lambda k: (np.diag([k, 2, 3, 9]), np.eye(4)), {"k": (1, 5)}, count=2)
    >>> modes.sweep({"k": [1, 4]}).values.round(6).tolist()
    [[1.0, 2.0], [2.0, 3.0]]
    """
    require_count("count", count)
    status = StatusLines(None if progress is None else "Basis", QUIET_FOR)
    settings = Settings(
        Tolerances.checked(tol, None), max_size, chosen_backend(None, factor), status, Deadline(time_limit)
    )
    domain = Domain.spanning(ranges, breaks)
    assembly = Assembly(assemble, with_rhs=True, if_single="The assembler returns no pair. Let it return (K, M).")
    source = FunctionSource(assembly, domain, store, executor, key, progress)
    assembler = _assembler(source, [Part("matrix", label="K"), Part("mass", label="M")], terms, tol, real=False)
    modes = Pipeline(domain, [assembler], settings=settings, modes=int(count)).run()[0]
    assert isinstance(modes, Modes)
    return modes


def _assembler(source: FunctionSource, parts: list[Part], terms: Any, tol: float, real: bool) -> Assembler:
    """For a model of the tolerance `tol`. The `terms` are those of the first part."""
    proxy, declared = (None, None) if terms is None else proxy_among(terms)
    if proxy:
        if parts[0].phase:
            raise InputError("Both a Proxy and a phase are given, and each is a way to find the weights. Give one.")
        planner = ProxyPlanner.of(proxy, source.domain, source.progress is not None)
        return Assembler(source, parts, max(tol, TIGHTEST), proxy=planner)
    if declared is not None:
        kernels, factors = sort_terms(declared, source.domain.names)
        parts = [replace(parts[0], terms=[*kernels, *factors]), *parts[1:]]
    return Assembler(source, parts, max(tol * FIRST_MARGIN, TIGHTEST), real)
