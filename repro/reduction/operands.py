"""The four operands of A(μ) u = b(μ), y = C(μ) u + d(μ), checked and in one form."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..affine.surrogates import Surrogate
from ..declaration.outputs import OutputLayout
from ..declaration.parameters import Domain
from ..declaration.terms import Kernel
from ..errors import InputError
from ..interpolation.approximations import Approximation
from ..operators.affine_terms import AffineTerms, ExplicitTerms, dense
from .lines import Line

ROLES = ("matrix", "rhs", "output", "offset")


@dataclass(frozen=True, eq=False)
class Weights:
    """Of each operand's terms, with one row for each μ."""

    matrix: np.ndarray
    rhs: np.ndarray
    output: np.ndarray
    offset: np.ndarray
    output_rows: np.ndarray  # (K, k or 1): a factor on each output
    offset_rows: np.ndarray  # (K, k or 1, loads or 1)
    rows: np.ndarray
    line: Line | None  # on which the rows lie

    def __getitem__(self, part: Any) -> "Weights":
        return Weights(*(table[part] for table in list(vars(self).values())[:-1]), self.line)  # type: ignore

    def __len__(self) -> int:
        return len(self.matrix)


@dataclass(frozen=True, eq=False)
class Dependence:
    """How the operands depend on μ, by role. One without a plan is fixed."""

    plans: dict[str, Approximation]
    errors: dict[str, float]  # relative, of the surrogates
    output_shape: tuple[int, ...]  # (k,), () for a vector, or (0,) for none
    load_shape: tuple[int, ...]  # (r,), or () for a vector
    row_times: dict[str, Kernel] = field(default_factory=dict)
    layout: OutputLayout = field(default_factory=OutputLayout)
    has_ports: bool = False  # each linear output is the load case of its number, and both are fixed

    @property
    def linear_outputs(self) -> np.ndarray:
        return np.delete(np.arange(self.outputs), list(self.layout.quadratic))

    @property
    def domain(self) -> Domain:
        return self.plans["matrix"].domain

    @property
    def outputs(self) -> int:
        return (*self.output_shape, 1)[0]

    @property
    def cases(self) -> int:
        return (*self.load_shape, 1)[0]

    def weights_of(self, role: str, rows: np.ndarray) -> np.ndarray:
        return self.plans[role].rule(rows) if role in self.plans else np.ones((len(rows), 1))

    def __call__(self, rows: np.ndarray) -> Weights:
        ones = np.ones((len(rows), 1))
        tables = {plan: plan.rule(rows) for plan in set(self.plans.values())}
        output, offset = (self.row_times[role].table(rows) if role in self.row_times else ones for role in ROLES[2:])
        offset = offset.reshape(len(rows), min(offset.shape[1], max(1, *self.output_shape, 1)), -1)
        matrix, rhs, output_terms, offset_terms = (tables[self.plans[r]] if r in self.plans else ones for r in ROLES)
        line = Line.through(rows, self.plans["matrix"].rule, self.domain)
        return Weights(matrix, rhs, output_terms, offset_terms, output, offset, rows, line)


@dataclass(frozen=True, eq=False)
class Operands:
    dependence: Dependence
    surrogates: dict[str, Surrogate]
    loads: np.ndarray  # (P, n, loads)
    outputs: AffineTerms | None  # of terms (k, n)
    offsets: np.ndarray  # (terms, k, loads)
    quadratics: Sequence[Any] = ()  # the matrix of each quadratic output

    @classmethod
    def checked(
        cls,
        matrix: Any,
        rhs: Any,
        output: Any = None,
        offset: Any = None,
        row_times: dict[str, Kernel] | None = None,
        layout: OutputLayout | None = None,
        quadratics: Sequence[Any] = (),
    ) -> "Operands":
        if not isinstance(matrix, Surrogate) or len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError("`matrix` must be the surrogate of a square matrix. Get one from plan.build(assemble).")
        matrix = matrix.separated()
        domain = matrix.plan.domain
        unknowns = matrix.shape[0]
        affine_terms = _terms(rhs, "rhs", domain)
        shape = affine_terms.layout.shape
        is_vector = shape in [(unknowns,), (1, unknowns)] + ([()] if unknowns == 1 else [])
        if not is_vector and not (len(shape) == 2 and shape[0] == unknowns):
            raise InputError(f"`rhs` has shape {shape}. Give a vector of length {unknowns}, or one in each column.")
        loads = np.array([dense(term).reshape(unknowns, -1) for term in affine_terms])
        if not loads.any():
            raise InputError("The right-hand side is zero, and so is the solution. Check `rhs`.")
        load_shape = loads.shape[2:] if loads.shape[2] > 1 else ()
        outputs, output_shape = (None, (0,)) if output is None else _output_terms(output, domain, unknowns)
        offsets = np.zeros((1, *(output_shape or (1,)), 1))
        if offset is not None:
            offsets = _offset_terms(offset, domain, offsets.shape[1], loads.shape[2])
        given = dict(zip(ROLES, (matrix, rhs, output, offset), strict=True))
        surrogates = {role: each for role, each in given.items() if isinstance(each, Surrogate)}
        plans: dict[str, Approximation] = {role: each.plan for role, each in surrogates.items()}
        errors = {role: each.error for role, each in surrogates.items()}
        dependence = Dependence(plans, errors, output_shape, load_shape, row_times or {}, layout or OutputLayout())
        linear = dependence.linear_outputs
        if outputs and len(linear) == loads.shape[2] and not {"rhs", "output"} & set(surrogates):
            rows = dense(next(iter(outputs)))[linear]
            dependence = replace(dependence, has_ports=np.array_equal(rows.T, loads[0]))
        offsets = np.broadcast_to(offsets, (*offsets.shape[:2], loads.shape[2]))
        return cls(dependence, surrogates, loads, outputs, offsets, quadratics)

    @property
    def matrix(self) -> Surrogate:
        return self.surrogates["matrix"]

    def loads_at(self, row: np.ndarray) -> np.ndarray:
        return np.tensordot(self.dependence.weights_of("rhs", row[None])[0], self.loads, 1)

    def outputs_at(self, row: np.ndarray) -> np.ndarray:
        """The output matrix, with shape (k, n), but for any factor on each row."""
        assert self.outputs is not None
        return dense(self.outputs.combine(self.dependence.weights_of("output", row[None]))[0])

    def adjoint_loads(self, row: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """A column for each of some `outputs`."""
        return self.outputs_at(row)[outputs].conj().T if len(outputs) else np.empty((self.loads.shape[1], 0))

    def observe(self, vectors: np.ndarray) -> np.ndarray:
        """Each output term on each column, with shape (k, terms, columns)."""
        if self.outputs is None:
            return np.empty((0, 1, vectors.shape[1]))
        return self.outputs.apply(vectors).swapaxes(0, 1)


def _terms(source: Any, name: str, domain: Domain) -> AffineTerms:
    if isinstance(source, Surrogate):
        if source.is_matrix_free:
            raise InputError(f"`{name}` is made of LinearOperators, which only the matrix may be. Give arrays.")
        own = source.plan.domain
        if own.dimension != domain.dimension or not own.covers(np.array([domain.low, domain.high])).all():
            raise InputError(f"The range of `{name}` does not cover the matrix's. Plan both over the same trial set.")
        return source.affine_terms
    if not sparse.issparse(source) and np.asarray(source).dtype.kind not in "biufc":
        raise InputError(f"`{name}` is a {type(source).__name__}. Give an array or a surrogate.")
    affine_terms = ExplicitTerms.of([source])
    if not np.isfinite(affine_terms.values[0].block(slice(None))).all():
        raise InputError(f"`{name}` holds NaN or infinity. Check it.")
    return affine_terms


def _output_terms(output: Any, domain: Domain, unknowns: int) -> tuple[AffineTerms, tuple[int, ...]]:
    affine_terms = _terms(output, "output", domain)
    shape = affine_terms.layout.shape
    if shape in [(unknowns,), (unknowns, 1)]:
        return ExplicitTerms.of(dense(term).reshape(1, -1) for term in affine_terms), ()
    if len(shape) != 2 or shape[1] != unknowns:
        raise InputError(f"`output` has shape {shape}. Give one row of length {unknowns} for each output.")
    return affine_terms, shape[:1]


def _offset_terms(offset: Any, domain: Domain, outputs: int, loads: int) -> np.ndarray:
    if not outputs:
        raise InputError("`offset` is added to the outputs. Give `output` too.")
    affine_terms = _terms(offset, "offset", domain)
    allowed = [(outputs,), (outputs, 1), (1, outputs), (outputs, loads)] + ([(), (loads,)] if outputs == 1 else [])
    if affine_terms.layout.shape not in allowed:
        raise InputError(f"`offset` has shape {affine_terms.layout.shape}. Give one vector of length {outputs}.")
    return np.array([dense(term).reshape(outputs, -1) for term in affine_terms])
