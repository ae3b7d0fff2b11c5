"""The public plan, and the separated form A(μ) ≈ Σ β_m(μ) A(μ_m) that it builds."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any
from warnings import warn

import numpy as np

from ..declaration.parameters import Domain, Values, require_count
from ..declaration.terms import Term
from ..errors import AccuracyWarning, AssemblyError, DeclarationError, InputError
from ..interpolation.approximations import Approximation
from ..interpolation.check_values import most_revealing
from ..operators.affine_terms import AffineTerms, ExplicitTerms
from ..operators.matrix_free import MatrixFreeTerms
from ..operators.single import is_matrix_free
from ..runtime.threads import row_chunks
from ..storage.values import MemoryValue, frobenius
from .checks import check_snapshot, explicit_terms_of, redundant_nodes, terms_of
from .diagnosis import explain
from .pymor_bridge import lincomb_operator
from .records import saving
from .reuse import collect
from .snapshots import Assembly, Snapshot, checked_value
from .sources import FunctionSource

log = logging.getLogger(__name__)


class Plan(Approximation):
    """Where to assemble, and the weights β_m(μ). `plan` and `plan_two_stage` make it, and nothing is assembled yet.

    Attributes
    ----------
    nodes : ndarray
        The values μ_m at which to assemble.
    predicted_error : float
        The worst relative error of the declared functions.
    lebesgue_constant : float
        max Σ |β_m| ‖A(μ_m)‖ / ‖A(μ)‖, by which errors in the snapshots can grow.
    history : dict
        The errors of each EIM, under "g0", "g1", ... and "z"; or the "singular_values".

    Examples
    --------
    >>> import numpy as np, repro
    >>> plan = repro.plan([repro.Factor(1), repro.Factor("mu**2")], np.linspace(1, 3, 101))
    >>> plan.nodes.tolist()
    [1.0, 3.0]
    """

    def __repr__(self) -> str:
        return (
            f"<Plan: {len(self.nodes)} nodes, predicted error {self.predicted_error:.1e}, "
            f"Lebesgue constant {self.lebesgue_constant:.3g}>"
        )

    @property
    def cautions(self) -> tuple[str, ...]:
        """Another name for `warnings`."""
        return self.warnings

    def check_values(self, count: int = 2) -> np.ndarray:
        """The values that `build(check=count)` assembles: those most likely to expose a wrong declaration.

        Parameters
        ----------
        count : int

        Examples
        --------
        >>> import numpy as np, repro
        >>> plan = repro.plan([repro.Factor(1), repro.Factor("mu**2")], np.linspace(1, 3, 101))
        >>> plan.check_values(3).shape
        (3,)
        """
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
        """Assemble at the nodes, test the declaration, and return the `Surrogate`.

        Parameters
        ----------
        assemble : function
            Gets the parameters by their names, or else as one argument. It returns an array of any shape, a sparse
            matrix whose pattern may change, or a LinearOperator.
        check : int
            The further assemblies that test the terms. If they contradict them, a `DeclarationError` is raised.
        functional : function, optional
            A linear map that is applied to each matrix as it arrives (section 6 of the paper). Only its value is kept.
        store : path, optional
            A folder that keeps the assemblies for later builds. They are then read from disk, so it must outlive the
            result.
        executor : concurrent.futures.Executor or Dask client, optional
            Workers that make the assemblies (docs/parallel.md).
        key : str, optional
            Text that names all that determines the matrices, in place of a fingerprint of the assembler. Give it if the
            assembler reads something that the fingerprint cannot see, such as a database.
        progress : str, optional
            The label of a progress bar, which appears after three seconds.

        Examples
        --------
        >>> import numpy as np, repro
        >>> plan = repro.plan([repro.Factor(1), repro.Factor("mu**2")], np.linspace(1, 3, 101))
        >>> matrix = plan.build(lambda mu: np.diag([1, mu**2]))
        >>> matrix(2).diagonal().round(9).tolist()
        [1.0, 4.0]
        """
        require_count("check", check, least=0)
        assembly = Assembly(assemble, functional, self.split and functional is not None)
        source = FunctionSource(assembly, self.domain, store, executor, key, progress)
        with source.opened():
            plan, runs = collect(self, source, check)
            surrogate = checked_surrogate(plan, [run[0] for run in runs])
        for warning in surrogate.plan.warnings[len(plan.warnings) :]:
            warn(warning, AccuracyWarning, stacklevel=2)
        return surrogate


@dataclass(eq=False, repr=False)
class Surrogate:
    """A(μ) ≈ Σ β_m(μ) A(μ_m), as in section 4.1 of the paper. `learn`, `fit` and `Plan.build` make it.

    Call it for the matrix at any μ in range, or give it to `reduce`. Printing it shows what was learned.

    Attributes
    ----------
    plan : Plan
        The nodes and the weights.
    check_error : float or None
        The worst relative error that the check assemblies showed, in the Frobenius norm.
    warnings : tuple of str
        Those that were given while it was made.

    Examples
    --------
    >>> import numpy as np, repro
    >>> matrix = repro.learn(lambda mu: np.diag([1, mu**2]), (1, 3))
    >>> matrix.shape, matrix.error < 1e-10
    ((2, 2), True)
    """

    plan: Plan
    affine_terms: AffineTerms
    check_error: float | None = None
    checks: tuple[Snapshot, ...] = ()  # the check assemblies, which `reduce` solves to count the surrogate's error
    # The matrices at some rows by a way that is cheaper than a sum of the terms, and within the surrogate's error of it
    substitute: Callable[[np.ndarray], Iterator[Any]] | None = None

    def __repr__(self) -> str:
        checked = "unchecked" if self.check_error is None else f"check error {self.check_error:.1e}"
        return f"<Surrogate: {self.affine_terms.layout.kind} {self.shape}, {len(self.nodes)} nodes, {checked}>"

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
    def warnings(self) -> tuple[str, ...]:
        return self.plan.warnings

    @property
    def cautions(self) -> tuple[str, ...]:
        """Another name for `warnings`."""
        return self.warnings

    @property
    def stack(self) -> AffineTerms:
        """Another name for `affine_terms`."""
        return self.affine_terms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.affine_terms.layout.shape

    @property
    def error(self) -> float:
        """The larger of the predicted and the measured relative error."""
        return max(self.plan.predicted_error, self.check_error or 0.0)

    def __call__(self, mu: Values) -> Any:
        """The matrix at one value, of the same kind as the assembler's.

        Parameters
        ----------
        mu : dict, number or sequence
            One value of the parameters.

        Examples
        --------
        >>> import numpy as np, repro
        >>> matrix = repro.learn(lambda mu: np.diag([1, mu**2]), (1, 3))
        >>> matrix(2).diagonal().round(9).tolist()
        [1.0, 4.0]
        """
        rows = self.plan.domain.checked_rows(self.plan.domain.single(mu))
        return self.affine_terms.layout.restore(self.affine_terms.combine(self.plan.rule(rows))[0])

    def at(self, mus: Values) -> Iterator[Any]:
        """The matrices at many values. Each pass over the snapshots serves as many as fit in 0.8 GB.

        Parameters
        ----------
        mus : dict, array or DataFrame
            A dict's values are matched by name, and broadcast against each other. An array has a row for each value,
            with the parameters in the order of their names.

        Examples
        --------
        >>> import numpy as np, repro
        >>> matrix = repro.learn(lambda mu: np.diag([1, mu**2]), (1, 3))
        >>> [round(float(each.trace()), 9) for each in matrix.at([1, 2])]
        [2.0, 5.0]
        """
        rows = self.plan.domain.checked_rows(mus)
        for batch in row_chunks(len(rows), 1, self.affine_terms.sums_at_a_time):
            matrices = self.affine_terms.combine(self.plan.rule(rows[batch]))
            while matrices:
                yield self.affine_terms.layout.restore(matrices.pop(0))

    def separated(self) -> "Surrogate":
        """As fixed matrices under scalar weights, which all but those with a phase are already."""
        return self

    def map(self, functional: Callable[[Any], Any]) -> "Surrogate":
        """The surrogate of l(A(μ)) for a linear l, as in section 6 of the paper.

        Parameters
        ----------
        functional : function
            Takes a matrix, and returns a number or an array. One that is not linear gives a warning.

        Examples
        --------
        >>> import numpy as np, repro
        >>> matrix = repro.learn(lambda mu: np.diag([1, mu**2]), (1, 3))
        >>> round(float(matrix.map(np.trace)(2)), 9)
        5.0
        """

        def image(matrix: Any) -> MemoryValue:
            own = matrix if is_matrix_free(matrix) else self.affine_terms.layout.restore(matrix.copy())
            return checked_value(functional(own), "The functional", "a snapshot")

        values = [image(term) for term in self.affine_terms]
        if len({(value.layout.shape, value.kind == "dense") for value in values}) > 1:
            raise AssemblyError("The functional's values differ in shape, so it is not linear. Check it.")
        self._warn_unless_linear(functional, ExplicitTerms(values))
        checks = tuple(Snapshot.of(check.row, image(check.whole()).matrix) for check in self.checks)
        return replace(self, affine_terms=ExplicitTerms(values), checks=checks, substitute=None)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file that `repro.load` reads.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> import numpy as np, repro
        >>> matrix = repro.learn(lambda mu: np.diag([1, mu**2]), (1, 3))
        >>> matrix.save("matrix.npz")
        >>> repro.load("matrix.npz").shape
        (2, 2)
        """
        self._require_entries("Saving", "Save a reduced model of it instead")
        with saving(path, "surrogate") as writer:
            writer.header |= writer.surrogate(self.plan, self.affine_terms, self.check_error, self.checks)

    def to_pymor(self) -> Any:
        """A pyMOR `LincombOperator` with the parameter `mu`. A vector becomes an operator with one column.

        It needs the `pymor` extra.

        Examples
        --------
        >>> import numpy as np, repro
        >>> matrix = repro.learn(lambda mu: np.diag([1, mu**2]), (1, 3))
        >>> matrix.to_pymor().source.dim
        2
        """
        self._require_entries("to_pymor", "Use repro.reduce")
        return lincomb_operator(self.plan, self.affine_terms)

    @property
    def is_matrix_free(self) -> bool:
        return self.affine_terms.layout.kind in ("matrix-free", "compressed")

    def _require_entries(self, subject: str, remedy: str) -> None:
        if self.is_matrix_free:
            raise InputError(f"{subject} needs the matrices' entries, and a LinearOperator has none. {remedy}.")

    def to_solve(self, rows: np.ndarray) -> Iterator[Any]:
        """The matrices for full solves. A sum of operators is as dear as all of them, so those are assembled anew."""
        if isinstance(self.affine_terms, MatrixFreeTerms) and (reassemble := self.affine_terms.operators[0].reassemble):
            return map(reassemble, rows)
        return (self.substitute or self.at)(rows)

    def _warn_unless_linear(self, functional: Callable[[Any], Any], mapped: ExplicitTerms) -> None:
        # Weights of the kind that the surrogate uses: with real ones, a conjugate does no harm.
        weights = self.plan.rule(self.plan.domain.trial[:: max(1, len(self.plan.domain.trial) // 5)])
        weights = np.random.default_rng(0).standard_normal((1, len(weights))) @ weights
        whole = self.affine_terms.combine(weights)[0]
        floor = 1e-12 * float(
            np.abs(weights[0]) @ self.affine_terms.norms
        )  # a functional that vanishes leaves round-off, which is not linear
        direct = MemoryValue.of(functional(self.affine_terms.layout.restore(whole))).matrix
        if frobenius(mapped.combine(weights)[0] - direct) > 1e-6 * float(np.abs(weights[0]) @ mapped.norms) + floor:
            warn(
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
    for check in checks:
        where = plan.domain.describe(check.snapshot.row)
        log.info("Checked %d nodes at %s: the error is %.1e.", len(nodes), where, check.error)
    failed = [check for check in checks if check.failed]
    measured = max((check.error for check in (checks if extra else failed)), default=None)
    surrogate = Surrogate(fitted, terms_of(plan, nodes, explicit_terms_of(plan, nodes)), measured, tuple(extra))
    warning = next(filter(None, (check.warning(plan.domain) for check in checks if extra)), None)
    if failed:
        warning = explain(plan, nodes, max(failed, key=lambda check: check.decisive_error), extra)
    if failed and extra:
        error = DeclarationError(warning)
        error.surrogate = surrogate
        raise error
    return replace(surrogate, plan=replace(fitted, warnings=(*plan.warnings, warning))) if warning else surrogate
