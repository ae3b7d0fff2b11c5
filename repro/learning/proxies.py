"""Nodes and weights from a coarse mesh (docs/learning.md)."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..affine.snapshots import Assembly
from ..affine.sources import FunctionSource, Source
from ..affine.surrogates import Plan
from ..declaration.keywords import by_name
from ..declaration.parameters import Domain, as_parameter, contains
from ..declaration.proxies import Proxy, entries_at, flattened
from ..declaration.terms import Factor, Kernel
from ..errors import AssemblyError
from ..interpolation.approximations import MissedTolerance
from ..interpolation.scaled_terms import ScaledTerms
from ..interpolation.weights import LeastSquaresWeights, Weights, mixed, square_metric
from ..linalg.arrays import reciprocal, vector_norms
from ..linalg.equilibration import equilibrate
from ..operators.units import as_table
from .learner import learn_parts
from .skeleton import pivots

MOST_LEARNED = 600  # coarse assemblies that learning the weights may take
MOST_SAMPLES = 2000
MOST_NODES = 500
MOST_ENTRIES = 10_000  # of the coarse matrix, beyond which a random choice of them is used
FIRST_SAMPLES = 100
LEARNED_MARGIN = 10  # between the plan's tolerance and that of the learned coarse matrix
OVERSAMPLING = 3  # entries that are read for each node


class ProxyPlanner:
    """`source` gives the coarse runs, each of so many `parts`. Only with a `proxy` can a model call it later."""

    def __init__(self, source: Source, parts: int, proxy: Proxy | None = None) -> None:
        self.source = source
        self._parts = range(parts)
        self._proxy = proxy
        self._domain = source.domain

    @classmethod
    def of(cls, proxy: Proxy, domain: Domain, progress: bool) -> "ProxyPlanner":
        first = by_name(proxy.coarse, domain.names, "The proxy")(as_parameter(domain.trial[len(domain.trial) // 3]))
        is_pair = isinstance(first, tuple)
        label = "Coarse assemblies" if progress else None
        return cls(FunctionSource(Assembly(proxy.coarse, with_rhs=is_pair), domain, progress=label), 1 + is_pair, proxy)

    def plan(self, tol: float, given: np.ndarray, size: int | None = None) -> Plan:
        """For a relative error of `tol` in the coarse matrix, with the `given` nodes first, and at most `size`."""
        with self.source.opened():
            learned = learn_parts(self.source, self._parts, tol / LEARNED_MARGIN, MOST_LEARNED)[0].plan
        is_usable = learned.predicted_error <= tol / 2 or self._proxy is None
        return self._plan(learned if is_usable else None, tol, given, size)

    def _plan(self, learned: Plan | None, tol: float, given: np.ndarray, size: int | None) -> Plan:
        """Nodes are chosen among random values until new ones show that they are enough."""
        rng = np.random.default_rng(0)
        most = size or MOST_NODES
        vectors = self._assembled if learned is None else self._learned_vectors(learned)
        rows = np.vstack([given, self._random(FIRST_SAMPLES if learned is None else MOST_SAMPLES // 2, rng)])
        table = vectors(rows)
        while True:
            chosen, directions = _nodes(table, len(given), tol / 2, most)
            fresh = self._random(max(FIRST_SAMPLES, len(rows) // 2), rng)
            fresh = fresh[~contains(fresh, rows[chosen])] if len(chosen) < len(fresh) else fresh
            if learned is None:
                rule, terms = self._fitted(rows[chosen], directions)
            else:
                rule, terms = self._mixed(learned, table[chosen])
            tested = vectors(fresh)
            weights = rule(fresh)
            errors = vector_norms((tested - weights @ table[chosen]).T) * reciprocal(vector_norms(tested.T))
            if errors.max(initial=0) <= tol or len(chosen) >= most or len(rows) >= MOST_SAMPLES:
                break
            rows = np.vstack([rows, fresh])
            table = np.vstack([table, tested])

        error = max(float(errors.max(initial=0)), 0.0 if learned is None else learned.predicted_error)
        growth = np.abs(weights) @ vector_norms(table[chosen].T) * reciprocal(vector_norms(tested.T))
        # The checks go by turns where the coarse error is largest, and where the weights magnify most.
        order = dict.fromkeys(np.column_stack([np.argsort(-errors), np.argsort(-growth)]).ravel().tolist())
        return Plan(
            self._domain,
            rows[chosen],
            rule,
            terms,
            predicted_error=error,
            lebesgue_constant=float(growth.max(initial=1)),
            tol=None if size else tol,
            warnings=() if error <= tol or size else (_warning(learned, tol, error, len(chosen)),),
            findings=_findings(learned),
            least_certain=fresh[errors.argmax()].tolist() if len(fresh) else (),
            replan=partial(self._plan, learned, tol),
            proxy_checks=fresh[list(order)],
        )

    def _random(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.unique(self.source.representable(self._domain.towards_ends(count, rng)), axis=0)

    def _runs(self, rows: np.ndarray) -> list[list]:
        with self.source.opened():
            return [[run[part].load() for part in self._parts] for run in self.source.take(rows)]

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of the coarse entries that are compared, and scales that undo their units."""
        runs = self._runs(self.source.rows_in_use()[:20])
        scaled = []
        for part in zip(*runs, strict=True):
            sizes = as_table(sum(abs(each) for each in part))
            rows, columns = equilibrate(sizes)
            scaled.append(
                (sizes != 0) * np.outer(rows, columns)
                if isinstance(sizes, np.ndarray)
                else (sizes != 0) * rows[:, None] * columns
            )
        places, scales = flattened(scaled)
        if not scales.any():
            raise AssemblyError("The proxy's matrices are zero. Check it.")
        kept = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(scales))[:MOST_ENTRIES])
        return places[kept], scales[kept]

    def _assembled(self, rows: np.ndarray) -> np.ndarray:
        """The scaled entries of the coarse matrix at each value."""
        places, scales = self._entries
        return np.array([entries_at(run, places) for run in self._runs(rows)]).reshape(len(rows), len(places)) * scales

    def _learned_terms(self, learned: Plan) -> np.ndarray:
        """The learned plan's terms, in few coordinates that keep their lengths."""
        return square_metric(learned.per_weight(self._assembled(learned.node_rows)))

    def _learned_vectors(self, learned: Plan) -> Callable[[np.ndarray], np.ndarray]:
        terms = self._learned_terms(learned)
        return lambda rows: learned.rule(rows) @ terms

    def _mixed(self, learned: Plan, at_nodes: np.ndarray) -> tuple[Weights, ScaledTerms]:
        """The least-squares fit is linear, so it can be made once for each learned term."""
        units = reciprocal(vector_norms(at_nodes.T))
        mixing = np.linalg.lstsq(at_nodes.T * units, self._learned_terms(learned).T, rcond=1e-14)[0].T * units
        return mixed(learned.rule, mixing, self._domain.dimension, False), ScaledTerms([], [Factor(1)], np.ones(1))

    def _fitted(self, nodes: np.ndarray, directions: np.ndarray) -> tuple[Weights, ScaledTerms]:
        """A few entries give the coarse matrix's coordinates along the `directions` (Drmač and Gugercin, 2016)."""
        assert self._proxy is not None
        read = [entry for entry, _, _ in pivots(directions.T)]
        places, scales = self._entries
        terms = ScaledTerms([Kernel(self._proxy.as_kernel(self._domain.names), places[read])], [], scales[read])
        return LeastSquaresWeights(np.linalg.pinv(directions[:, read]), terms.table(nodes), False, terms), terms


def _nodes(table: np.ndarray, given: int, aim: float, most: int) -> tuple[list[int], np.ndarray]:
    """The rows that span all others to `aim`, and the directions of these and of some more."""
    chosen = []
    directions = []
    count = None
    for row, direction, rest in pivots(table * reciprocal(vector_norms(table.T))[:, None], given):
        chosen.append(row)
        directions.append(direction)
        if count is None and len(chosen) >= given and (vector_norms(rest.T).max() <= aim or len(chosen) >= most):
            count = len(chosen)
        if count is not None and len(chosen) >= OVERSAMPLING * count:
            break
    return chosen[:count], np.array(directions)


def _findings(learned: Plan | None) -> str:
    if learned is None:
        return "weights from the proxy, which is assembled at each new value"
    return f"weights from the proxy, which is {learned.findings.splitlines()[0]}"


def _warning(learned: Plan | None, tol: float, error: float, nodes: int) -> str:
    if learned is not None and learned.warnings:
        return MissedTolerance(
            f"The proxy's dependence on the parameters could not be learned: {learned.warnings[0]} In Python, "
            "repro.Proxy needs no learning, since it can assemble at each new value."
        )
    return MissedTolerance.of(
        tol, f"with {nodes} nodes the proxy's error is {error:.1e}. Narrow the ranges, or raise tol."
    )
