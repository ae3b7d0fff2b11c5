"""The public plan, and the separated form A(μ) ≈ Σ β_m(μ) A(μ_m) that it builds."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from ..declaration.parameters import Domain, Values, require_count
from ..declaration.terms import Term
from ..errors import AccuracyWarning, AssemblyError, DeclarationError, InputError
from ..interpolation.approximations import Approximation
from ..interpolation.check_values import most_revealing
from ..operators.matrix_free import MatrixFreeTerms
from ..operators.single import is_matrix_free
from ..operators.stacks import BATCH_ENTRIES, Stack, Terms
from ..runtime.threads import row_chunks
from ..storage.values import MemoryValue, frobenius
from .checks import check_snapshot, redundant_nodes, stack_of, terms_of
from .diagnosis import explain
from .pymor_bridge import lincomb_operator
from .records import saving
from .reuse import collect
from .snapshots import Assembly, Snapshot, checked_value
from .sources import FunctionSource


class Plan(Approximation):
    """The result of `plan` or `plan_two_stage`. Nothing is assembled until `build`."""

    def __repr__(self) -> str:
        return (
            f"<Plan: {len(self.nodes)} nodes, predicted error {self.predicted_error:.1e}, "
            f"Lebesgue constant {self.lebesgue_constant:.3g}>"
        )

    def check_values(self, count: int = 2) -> np.ndarray:
        """The values that `build(check=count)` assembles: those most likely to expose a wrong declaration."""
        return self.domain.public(most_revealing(self, count))

    def build(
        self,
        assemble: Callable[..., Any],
        check: int = 2,
        functional: Callable[[Any], Any] | None = None,
        store: str | PathLike[str] | None = None,
        executor: Executor | None = None,
        *,
        key: str | None = None,
        progress: str | None = None,
    ) -> "Surrogate":
        """Assemble at the nodes, and at `check` more values that test the declaration.

        `functional` is a linear map that is applied to each matrix as it arrives (section 6). `store` is a folder that
        keeps the snapshots for later builds. `key` names all that determines the matrices, in place of a fingerprint
        of `assemble`. `progress` is the label of a progress bar.
        """
        require_count("check", check, least=0)
        assembly = Assembly(assemble, functional, self.split and functional is not None)
        source = FunctionSource(assembly, self.domain, store, executor, key, progress)
        with source.opened():
            plan, runs = collect(self, source, check)
            surrogate = checked_surrogate(plan, [run[0] for run in runs])
        for caution in surrogate.plan.cautions[len(plan.cautions) :]:
            warnings.warn(caution, AccuracyWarning, stacklevel=2)
        return surrogate


@dataclass(eq=False, repr=False)
class Surrogate:
    """The result of `Plan.build`. `check_error` is the worst relative error measured by the check assemblies."""

    plan: Plan
    stack: Terms
    check_error: float | None = None
    checks: tuple[Snapshot, ...] = ()  # the check assemblies, which `reduce` solves to count the surrogate's error
    # The matrices at some rows by a way that is cheaper than a sum of the terms, and within the surrogate's error of it
    substitute: Callable[[np.ndarray], Iterator[Any]] | None = None

    def __repr__(self) -> str:
        checked = "unchecked" if self.check_error is None else f"check error {self.check_error:.1e}"
        return f"<Surrogate: {self.stack.layout.kind} {self.shape}, {len(self.nodes)} nodes, {checked}>"

    def __str__(self) -> str:
        return f"{self!r}\nLearned: {self.findings}" if self.findings else repr(self)

    @property
    def findings(self) -> str:
        return self.plan.findings

    @property
    def terms(self) -> list[Term]:
        """Those that were learned, or the declared ones on the few points that the plan needs."""
        return [*self.plan.terms.kernels, *self.plan.terms.factors]

    @property
    def nodes(self) -> np.ndarray:
        return self.plan.nodes

    @property
    def domain(self) -> Domain:
        return self.plan.domain

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.plan.cautions

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stack.layout.shape

    @property
    def error(self) -> float:
        """The larger of the predicted and the measured relative error."""
        return max(self.plan.predicted_error, self.check_error or 0.0)

    def __call__(self, mu: Values) -> Any:
        """The matrix at one value, of the same kind as the assembler's."""
        rows = self.plan.domain.checked_rows(self.plan.domain.single(mu))
        return self.stack.layout.restore(self.stack.combine(self.plan.rule(rows))[0])

    def at(self, mus: Values) -> Iterator[Any]:
        """The matrices at many values. Each pass over the snapshots serves as many as fit in 0.8 GB."""
        rows = self.plan.domain.checked_rows(mus)
        each = max(self.stack.layout.entries, 10_000, BATCH_ENTRIES // self.stack.most_sums)
        for batch in row_chunks(len(rows), each, BATCH_ENTRIES):
            matrices = self.stack.combine(self.plan.rule(rows[batch]))
            while matrices:
                yield self.stack.layout.restore(matrices.pop(0))

    def separated(self) -> "Surrogate":
        """As fixed matrices under scalar weights, which all but those with a phase are already."""
        return self

    def map(self, functional: Callable[[Any], Any]) -> "Surrogate":
        """The surrogate of l(A(μ)) for a linear l, as in section 6."""

        def image(matrix: Any) -> MemoryValue:
            own = matrix if is_matrix_free(matrix) else self.stack.layout.restore(matrix.copy())
            return checked_value(functional(own), "The functional", "a snapshot")

        values = [image(term) for term in self.stack]
        if len({(value.layout.shape, value.kind == "dense") for value in values}) > 1:
            raise AssemblyError("The functional's values differ in shape, so it is not linear. Check it.")
        self._warn_unless_linear(functional, Stack(values))
        checks = tuple(Snapshot.of(check.row, image(check.whole()).matrix) for check in self.checks)
        return replace(self, stack=Stack(values), checks=checks, substitute=None)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file that `repro.load` reads."""
        self._require_entries("Saving", "Save a reduced model of it instead")
        with saving(path, "surrogate") as writer:
            writer.header |= writer.surrogate(self.plan, self.stack, self.check_error, self.checks)

    def to_pymor(self) -> Any:
        """A pyMOR `LincombOperator` with the parameter `mu`. A vector becomes an operator with one column."""
        self._require_entries("to_pymor", "Use repro.reduce")
        return lincomb_operator(self.plan, self.stack)

    @property
    def is_matrix_free(self) -> bool:
        return self.stack.layout.kind in ("matrix-free", "compressed")

    def _require_entries(self, subject: str, remedy: str) -> None:
        if self.is_matrix_free:
            raise InputError(f"{subject} needs the matrices' entries, and a LinearOperator has none. {remedy}.")

    def to_solve(self, rows: np.ndarray) -> Iterator[Any]:
        """The matrices for full solves. A sum of operators is as dear as all of them, so those are assembled anew."""
        if isinstance(self.stack, MatrixFreeTerms) and (reassemble := self.stack.operators[0].reassemble):
            return map(reassemble, rows)
        return (self.substitute or self.at)(rows)

    def _warn_unless_linear(self, functional: Callable[[Any], Any], mapped: Stack) -> None:
        # Weights of the kind that the surrogate uses: with real ones, a conjugate does no harm.
        weights = self.plan.rule(self.plan.domain.trial[:: max(1, len(self.plan.domain.trial) // 5)])
        weights = np.random.default_rng(0).standard_normal((1, len(weights))) @ weights
        whole = self.stack.combine(weights)[0]
        floor = 1e-12 * float(
            np.abs(weights[0]) @ self.stack.norms
        )  # a functional that vanishes leaves round-off, which is not linear
        direct = MemoryValue.of(functional(self.stack.layout.restore(whole))).matrix
        if frobenius(mapped.combine(weights)[0] - direct) > 1e-6 * float(np.abs(weights[0]) @ mapped.norms) + floor:
            warnings.warn(
                "The functional is not linear, so its surrogate is wrong. Apply conjugates, real parts and solves to "
                "the surrogate's values instead.",
                AccuracyWarning,
                stacklevel=3,
            )


def checked_surrogate(plan: Approximation, snapshots: Sequence[Snapshot]) -> Surrogate:
    """From the snapshots at the nodes, and then at the check values.

    Without check values, spare nodes are tested in their place. They can refute the terms but not confirm them, so
    they give a warning at most, and no `check_error` if they pass.
    """
    nodes, extra = snapshots[: len(plan.nodes)], snapshots[len(plan.nodes) :]
    fitted = Plan.of(plan)
    if plan.directions is not None:
        fitted = fitted.calibrated(plan.per_weight(np.array([node.sample() for node in nodes])))
    checks = [check_snapshot(plan, fitted, nodes, each) for each in extra or redundant_nodes(fitted, nodes)]
    failed = [check for check in checks if check.failed]
    measured = max((check.error for check in (checks if extra else failed)), default=None)
    surrogate = Surrogate(fitted, terms_of(plan, nodes, stack_of(plan, nodes)), measured, tuple(extra))
    caution = next(filter(None, (check.caution(plan.domain) for check in checks if extra)), None)
    if failed:
        caution = explain(plan, nodes, max(failed, key=lambda check: check.decisive_error), extra)
    if failed and extra:
        error = DeclarationError(caution)
        error.surrogate = surrogate
        raise error
    return replace(surrogate, plan=replace(fitted, cautions=(*plan.cautions, caution))) if caution else surrogate
