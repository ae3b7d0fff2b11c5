"""Learning between breaks: each piece alone, and then one set of snapshots for them all (docs/learning.md)."""

import itertools
from collections.abc import Callable

import numpy as np

from ..affine.surrogates import Plan
from ..declaration.terms import Factor
from ..errors import InputError
from ..interpolation.scaled_terms import ScaledTerms
from ..interpolation.weights import PiecewiseWeights
from .observations import Learned, Observations
from .one_parameter import learn_powers
from .powers import exactness

Stretch = tuple[float, float]

CHECKS_KEPT = 4  # each costs the reduced model a full solve
TRIAL_VALUES = 41  # at least, in a stretch


def count_pieces(observations: Observations) -> int:
    return int(np.prod([max(1, len(_edges(observations, axis)) - 1) for axis in range(len(observations.span))]))


def learn_pieces(observations: Observations, tol: float, learn: Callable[[Observations, float], Learned]) -> Learned:
    """`learn` learns a smooth piece."""
    domain = observations.domain
    count = count_pieces(observations)
    if observations.most <= 2 * count:
        raise InputError(
            f"`breaks` makes {count} pieces, which take {2 * count + 1} assemblies at least, and max_size is "
            f"{observations.most}. Allow more."
        )
    axes = range(domain.dimension)
    found = dict[tuple[Stretch, ...], Learned]()
    if len(observations.varying) == 1:
        # Most tables are lines or cubics, which need no look at the breaks themselves.
        observations.at(observations.line(observations.varying[0], _edges(observations, observations.varying[0])))
        for box in itertools.product(*(_between_edges(observations, axis) for axis in axes)):
            if learned := learn_powers(_within(observations, box), tol, checks=1):
                found[box] = learned
    stretches = [_stretches(observations, axis, {box[axis] for box in found}, tol) for axis in axes]
    pieces = [found.get(box) or learn(_within(observations, box), tol) for box in itertools.product(*stretches)]
    starts = [_starts(own, _edges(observations, axis)) for axis, own in enumerate(stretches)]
    return _joined(observations, pieces, starts)


def _edges(observations: Observations, axis: int) -> np.ndarray:
    domain = observations.domain
    edges = np.array([domain.low[axis], *domain.breaks[axis], domain.high[axis]])
    return np.unique(observations.representable(axis, edges))


def _between_edges(observations: Observations, axis: int) -> list[Stretch]:
    edges = _edges(observations, axis).tolist()
    return list(itertools.pairwise(edges)) or [(edges[0], edges[0])]


def _stretches(observations: Observations, axis: int, known: set[Stretch], tol: float) -> list[Stretch]:
    """The smooth stretches of one axis. A break at which the matrix is like neither side's is a stretch by itself."""
    stretches = [
        (low, high)
        if (low, high) in known or low == high
        else (_own_end(observations, axis, low, high, tol), _own_end(observations, axis, high, low, tol))
        for low, high in _between_edges(observations, axis)
    ]
    alone = set(_edges(observations, axis).tolist()) - set(itertools.chain(*stretches))
    return sorted({*((min(each), max(each)) for each in stretches), *((edge, edge) for edge in alone)})


def _own_end(observations: Observations, axis: int, end: float, other: float, tol: float) -> float:
    """`end`, unless the matrix jumps there. Then the nearest value on this side that the assembler tells apart."""
    if end not in observations.representable(axis, np.array(observations.domain.breaks[axis])):
        return end
    steps = np.geomspace(1e-13 * max(abs(end), abs(other)), abs(other - end) / 3, 60)
    values = observations.representable(axis, end + np.sign(other - end) * steps)
    inner = float(next(iter(values[values != end]), other))
    if len(observations) + 2 > observations.most:
        return end
    samples = observations.at(observations.line(axis, np.array([end, inner])))
    return end if samples.error(1, samples.table()[0]) <= exactness(tol) else inner


def _starts(stretches: list[Stretch], edges: np.ndarray) -> np.ndarray:
    """Where each stretch but the first takes over: at the break below it if it holds that, or else just above."""
    lows = np.array([low for low, _ in stretches[1:]])
    below = edges[np.searchsorted(edges, lows, side="right") - 1]
    return np.where(lows == below, lows, np.nextafter(below, np.inf))


def _within(observations: Observations, box: tuple[Stretch, ...]) -> Observations:
    """The trial values inside a box depend on the breaks alone, so a box that is moved off a jump reuses its runs."""
    columns = []
    for axis, (low, high) in enumerate(box):
        values = np.unique(observations.domain.trial[:, axis])
        edges = _edges(observations, axis)
        if ((values > low) & (values < high)).sum() < TRIAL_VALUES:
            values = np.linspace(edges[edges <= low][-1], edges[edges >= high][0], TRIAL_VALUES)[1:-1]
        columns.append(np.r_[low, values[(values > low) & (values < high)], high])
    return observations.within(np.column_stack([np.resize(each, max(map(len, columns))) for each in columns]))


def _joined(observations: Observations, pieces: list[Learned], starts: list[np.ndarray]) -> Learned:
    """On all the pieces' nodes. Neighbours share those at their break."""
    nodes, places = np.unique(np.vstack([piece.plan.node_rows for piece in pieces]), axis=0, return_inverse=True)
    ends = np.cumsum([len(piece.plan.node_rows) for piece in pieces])
    split = any(piece.plan.split for piece in pieces)
    rules = []
    for piece, own in zip(pieces, np.split(places.ravel(), ends[:-1]), strict=True):
        to_parts = np.eye(2) if piece.plan.split else np.array([[1, 1j] if split else [1]])
        rules.append((piece.plan.rule, np.kron(np.eye(len(nodes))[own], to_parts)))
    terms = ScaledTerms([], [Factor(1)], np.ones(1))
    plan = Plan(observations.domain, nodes, PiecewiseWeights(starts, rules, split), terms)

    worst = sorted(pieces, key=lambda piece: -piece.estimate)
    checks = np.vstack([piece.checks[-1:] for piece in worst])[:CHECKS_KEPT]
    words = list(dict.fromkeys(piece.findings.split("\n")[0] for piece in pieces))
    kinds = f", each {words[0]}" if len(words) == 1 else f", such as {words[0]}"
    return Learned(
        plan,
        f"{len(pieces)} piece(s) between the breaks{kinds}\nNo terms can say this. Keep `breaks`.",
        checks,
        [observations.errors(plan, row) for row in checks],
        worst[0].estimate,
        next((piece.obstacle for piece in worst if piece.obstacle), None),
    )
