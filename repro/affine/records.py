"""Plans and snapshots as records of the container format (docs/formats.md)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..declaration.measured import MeasuredTable
from ..declaration.parameters import Domain, Names
from ..declaration.proxies import Proxy
from ..declaration.terms import Declared, Factor, Function, Kernel
from ..errors import InputError
from ..interpolation.approximations import Approximation
from ..interpolation.scaled_terms import ScaledTerms
from ..interpolation.weights import (
    FirstStage,
    LeastSquaresWeights,
    PiecewiseWeights,
    SumWeights,
    TwoStageWeights,
    Weights,
)
from ..linalg.arrays import reciprocal
from ..operators.affine_terms import AffineTerms, ExplicitTerms, JoinedTerms
from ..storage.container import Container, ContainerWriter, write_container
from ..storage.values import MemoryValue, StoredValue, Value, write_value
from .snapshots import Snapshot

STREAMED_FROM = 1_000_000_000  # bytes; a larger surrogate stays on disk

Record = dict[str, Any]


@contextmanager
def saving(path: str | PathLike[str], kind: str) -> Iterator["Writer"]:
    with write_container(Path(path)) as container:
        container.header |= {"kind": kind, "plans": []}
        yield Writer(container)


class Writer:
    def __init__(self, container: ContainerWriter) -> None:
        self._container = container
        self.add = container.add
        self.header = container.header
        self._plans: list[Approximation] = []

    def surrogate(
        self, plan: Approximation, affine_terms: AffineTerms, check_error: float | None, checks: Sequence[Snapshot]
    ) -> Record:
        groups = cast(
            Sequence[ExplicitTerms], affine_terms.groups if isinstance(affine_terms, JoinedTerms) else [affine_terms]
        )
        return {
            "plan": self.plan(plan),
            "stacks": [{"values": self._values(each.values), "split": each.split} for each in groups],
            "checks": [{"mu": check.row.tolist(), "values": self._values(check.values)} for check in checks],
            "check_error": check_error,
        }

    def _values(self, values: Sequence[Value]) -> list[Record]:
        return [write_value(self._container, value) for value in values]

    def plan(self, plan: Approximation) -> int:
        if plan not in self._plans:
            mus = probes(plan)
            self._plans.append(plan)
            self.header["plans"].append(
                {
                    "trial": self.add(plan.domain.trial),
                    "names": plan.domain.names,
                    "breaks": plan.domain.breaks,
                    "nodes": self.add(plan.node_rows),
                    "gauge": self._scaled_terms(plan.terms, mus),
                    "rule": self._rule(plan.rule, mus, plan.terms),
                    "predicted_error": plan.predicted_error,
                    "lebesgue_constant": plan.lebesgue_constant,
                    "tol": plan.tol and float(plan.tol),
                    "history": plan.history,
                    "cautions": plan.warnings,
                    "findings": plan.findings,
                    "least_certain": plan.least_certain,
                }
            )
        return self._plans.index(plan)

    def _scaled_terms(self, terms: ScaledTerms, mus: np.ndarray) -> Record:
        return self._terms(terms.kernels, terms.factors, mus) | {"scales": self.add(terms.scales)}

    def _rule(self, rule: Weights, mus: np.ndarray, known: ScaledTerms) -> Record:
        if isinstance(rule, SumWeights):
            parts = [
                [self.function(f, mus), part and self._rule(part, mus[:, own], known), own]
                for f, part, own in rule.parts
            ]
            return {"kind": "sum", "parts": parts}
        if isinstance(rule, PiecewiseWeights):
            pieces = [[self._rule(piece, mus, known), self.add(mixing)] for piece, mixing in rule.pieces]
            return {"kind": "pieces", "starts": list(map(self.add, rule.starts)), "pieces": pieces, "split": rule.split}
        if isinstance(rule, LeastSquaresWeights):
            arrays = {"metric": self.add(rule.metric), "at_nodes": self.add(rule.at_nodes)}
            own = {} if rule.terms is known else {"gauge": self._scaled_terms(rule.terms, mus)}
            return {"kind": "least_squares", "split": rule.split, **arrays, **own}
        return {
            "kind": "two_stage",
            **self._terms(rule.z.kernels, rule.z.factors, mus),
            "kernel_matrices": [self.add(matrix) for matrix in rule.z.matrices],
            "indices": self.add(rule.indices),
            "coefficients": self.add(rule.coefficients),
            "matrix": self.add(rule.matrix),
        }

    def _terms(self, kernels: list[Kernel], factors: list[Factor], mus: np.ndarray) -> Record:
        return {
            "kernels": [self.kernel(kernel, mus) for kernel in kernels],
            "factors": [self.function(factor.function, mus) for factor in factors],
        }

    def kernel(self, kernel: Kernel, mus: np.ndarray) -> Record:
        return {
            "function": self.function(kernel.function, mus, kernel.points),
            "points": self.add(kernel.points),
            "factors": [self.function(factor, mus) for factor in kernel.factors],
        }

    def function(self, function: Function, mus: np.ndarray, points: np.ndarray | None = None) -> Record:
        if isinstance(function.source, str):
            tables = [[table.name, self.add(table.columns), table.interpolation] for table in function.tables]
            return {"expression": function.source, "names": function.names, "tables": tables}
        values = self.add(function.table(mus, points))
        return {"python": str(function), "names": function.names, "mus": self.add(mus), "values": values}


def probes(plan: Approximation) -> np.ndarray:
    """Values at which a Python function is recognised. The nodes tell a plan's functions apart, by construction."""
    return np.vstack([plan.node_rows, np.random.default_rng(0).choice(plan.domain.trial, 16)])


def _callables(terms: Any, names: Names) -> Iterator[Declared]:
    if isinstance(terms, Kernel):
        yield from (function.source for function in [terms.function, *terms.factors])
    elif isinstance(terms, Factor):
        yield terms.function.source
    elif isinstance(terms, Proxy):
        yield terms.as_kernel(names)
    elif hasattr(terms, "wavenumber"):  # a Phase
        yield terms.wavenumber.source
    elif callable(terms):
        yield terms
    elif isinstance(terms, Iterable) and not isinstance(terms, str):
        for each in terms.values() if isinstance(terms, Mapping) else terms:
            yield from _callables(each, names)


class Reader:
    """`terms` offers the Python functions that a file cannot hold."""

    def __init__(self, container: Container, terms: Any) -> None:
        self._container = container
        self.array = container.array
        self.header = container.header
        names = self.header["plans"][0].get("names") if self.header["plans"] else None
        self._offered = list(_callables(terms, names and tuple(names)))
        self.plans = [self._plan(record) for record in self.header["plans"]]

    def affine_terms(self) -> AffineTerms:
        records = self.header.get("stacks", [self.header])  # version 1 has one, in the header itself
        groups = [ExplicitTerms(self._values(record["values"]), record["split"]) for record in records]
        return groups[0] if len(groups) == 1 else JoinedTerms(groups)

    def checks(self, shape: tuple[int, ...]) -> tuple[Snapshot, ...]:
        records = self.header.get("checks", [])
        return tuple(Snapshot(np.array(each["mu"]), self._values(each["values"]), shape, None) for each in records)

    def _values(self, records: list[Record]) -> list[Value]:
        values: list[Value] = [StoredValue(self._container, record) for record in records]
        if self._container.path.stat().st_size >= STREAMED_FROM:
            return values
        return [MemoryValue(value.load(), value.layout.kind) for value in values]

    def _plan(self, record: Record) -> Approximation:
        terms = self._scaled_terms(record["gauge"])
        names = record.get("names") or self.header.get("parameter_names")
        return Approximation(
            Domain(self.array(record["trial"]), names and tuple(names), tuple(map(tuple, record.get("breaks", ())))),
            self.array(record["nodes"]),
            self._rule(record["rule"], terms),
            terms,
            **{key: record[key] for key in ("predicted_error", "lebesgue_constant", "tol", "history")},
            warnings=tuple(record.get("cautions", ())),
            findings=record.get("findings", ""),
            least_certain=record.get("least_certain", ()),
        )

    def _scaled_terms(self, record: Record) -> ScaledTerms:
        return ScaledTerms(*self._terms(record), self.array(record["scales"]))

    def _rule(self, record: Record, terms: ScaledTerms) -> Weights:
        array = self.array
        if record["kind"] == "sum":
            return SumWeights(
                [(self.function(f), part and self._rule(part, terms), own) for f, part, own in record["parts"]]
            )
        if record["kind"] == "pieces":
            pieces = [(self._rule(piece, terms), array(mixing)) for piece, mixing in record["pieces"]]
            return PiecewiseWeights(list(map(array, record["starts"])), pieces, record["split"])
        if record["kind"] == "least_squares":
            terms = self._scaled_terms(record["gauge"]) if "gauge" in record else terms
            return LeastSquaresWeights(array(record["metric"]), array(record["at_nodes"]), record["split"], terms)
        kernels, factors = self._terms(record)
        z = FirstStage(kernels, [array(name) for name in record["kernel_matrices"]], factors)
        return TwoStageWeights(z, array(record["indices"]), array(record["coefficients"]), array(record["matrix"]))

    def _terms(self, record: Record) -> tuple[list[Kernel], list[Factor]]:
        return list(map(self.kernel, record["kernels"])), [Factor(self.function(each)) for each in record["factors"]]

    def kernel(self, record: Record) -> Kernel:
        points = self.array(record["points"])
        points.flags.writeable = False  # a ufunc that is tried as g(mu, x) would take x for its output
        return Kernel(self.function(record["function"], points), points, map(self.function, record["factors"]))

    def function(self, record: Record, points: np.ndarray | None = None) -> Function:
        takes_points = points is not None
        names = tuple(record.get("names") or ()) or None
        if "expression" in record:
            tables = [MeasuredTable(name, self.array(array), how) for name, array, how in record.get("tables", [])]
            return Function(str(record["expression"]), names, takes_points=takes_points, tables=tables)
        mus = self.array(record["mus"])
        saved = self.array(record["values"])
        scales = reciprocal(np.abs(saved).max(axis=1, keepdims=True) + 1e-3 * np.abs(saved).max())
        mismatches = []
        for source in self._offered:
            try:
                values = Function(source, names, takes_points=takes_points).table(mus, points)
                mismatches.append(np.abs((values - saved) * scales if saved.any() else values).max())
            except Exception:  # the function of another term may fail in any way on these arguments
                mismatches.append(np.inf)
        if min(mismatches, default=np.inf) <= 1e-12:
            return Function(self._offered[int(np.argmin(mismatches))], names, takes_points=takes_points)
        fault = "none of the given terms has its values" if self._offered else "functions are not saved"
        raise InputError(
            f"{self._container.path} was built with the Python function {record['python']}, and {fault}. "
            "Pass the same terms again, as repro.load(path, terms=...)."
        )
