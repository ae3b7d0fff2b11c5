"""The error of a separated form on matrices too large to hold, summed over blocks of rows (docs/phase.md).

A few assemblies of a block, with their phase taken out, give it to round-off at every node and every tested value.
The matrix is symmetric, so what lies to the right of a diagonal block counts twice, and the left is not assembled.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from repro import Plan
from repro.acoustics.bem.boundary import BoundaryOperators
from repro.affine.tasks import run_tasks
from repro.operators.waves import Waves
from repro.runtime.progress import with_progress
from repro.runtime.resources import require_memory
from repro.storage.atomic import write_text
from repro.storage.store import short_digest
from repro.storage.values import MemoryValue

from ..runs import Run, relative_error

COUNTS = (8, 12, 18, 27, 40, 60)  # of assemblies, tried in turn
BLOCK_ENTRIES = 2**27  # in all the assemblies of one block: 2 GB
STRIP = 256  # columns, so that a row of them fits in the processor's cache at all values together


@dataclass(frozen=True, eq=False)
class AssembledRows:
    """Rows at the positive half of the Chebyshev points of (-top, top). The other half are their conjugates."""

    operators: BoundaryOperators
    known: np.ndarray
    snapshots: list[np.ndarray]

    @classmethod
    def of(cls, operators: BoundaryOperators, top: float, count: int) -> "AssembledRows":
        known = top * np.polynomial.chebyshev.chebpts1(2 * count)[count:]
        return cls(operators, known, [operators.hypersingular(mu) for mu in known.tolist()])

    def at(self, mus: np.ndarray, columns: slice = slice(None)) -> Waves:
        points = self.operators.surface.vertices
        both = np.r_[self.known, -self.known]
        barycentric = 1 / (both[:, None] - both + np.eye(len(both))).prod(axis=1)  # SciPy's own are not repeatable
        ours, mirrored = np.split(BarycentricInterpolator(both, np.eye(len(both)), wi=barycentric)(mus), 2, axis=1)
        weights = np.stack([ours + mirrored, 1j * (ours - mirrored)], axis=-1).reshape(len(mus), -1)
        snapshots = [MemoryValue.of(snapshot[:, columns]) for snapshot in self.snapshots]
        across = points if self.operators.columns is None else points[self.operators.columns]
        return Waves(points[self.operators.rows], across[columns], snapshots, self.known, mus, weights)


def proven_count(sample: BoundaryOperators, top: float, mus: np.ndarray, tol: float) -> tuple[int, np.ndarray]:
    """The first count that gives the sampled rows to `tol`, and its error against real assemblies at each value."""
    for count in COUNTS:
        rows = AssembledRows.of(sample, top, count)
        errors = []
        for mu in mus.tolist():
            errors.append(relative_error(rows.at(np.array([mu])).matrices()[0], sample.hypersingular(mu)))
            if errors[-1] > tol and count < COUNTS[-1]:
                break
        else:
            break
    return count, np.array(errors)


def whole_errors(run: Run, operators: BoundaryOperators, plan: Plan, mus: np.ndarray, count: int) -> np.ndarray:
    """The relative error of `plan` at each value, in the Frobenius norm. Each block's share is kept on disk."""
    points = operators.surface.vertices
    weights = plan.weights(mus)
    inputs = f"{operators.key} {count}".encode() + plan.nodes.tobytes() + mus.tobytes() + repr(plan.history).encode()
    folder = run.work / "blocks" / short_digest(inputs)
    blocks = list(compact_blocks(points, np.arange(len(points)), max(1, BLOCK_ENTRIES // (count * len(points)))))
    paths = [folder / f"{short_digest(rows.tobytes())}.json" for rows in blocks]
    missing = [
        (replace(operators, rows=blocks[index], columns=np.concatenate(blocks[index:])), path)
        for index, path in enumerate(paths)
        if not path.exists()
    ]
    require_memory(16 * (count + 3) * len(blocks[0]) * len(points))
    task = partial(_keep_squares, float(plan.domain.high[0]), count, np.r_[plan.nodes, mus], weights)
    for _ in with_progress(run_tasks(task, missing, run.executor), "Mesh 2, blocks of rows", len(missing)):
        pass
    errors, sizes = np.sum([json.loads(path.read_text()) for path in paths], axis=0)
    return np.sqrt(errors / sizes)


def compact_blocks(points: np.ndarray, rows: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Halves along the longest side. A triangle is assembled for each block that it touches, so borders cost time."""
    if len(rows) <= most:
        yield np.sort(rows)
        return
    along = points[rows, np.ptp(points[rows], axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along, kind="stable")], 2):
        yield from compact_blocks(points, half, most)


def _keep_squares(
    top: float, count: int, values: np.ndarray, weights: np.ndarray, block: BoundaryOperators, path: Path
) -> None:
    """`values` are the nodes and then the tested ones. At each of those: Σ|approximate - exact|² and Σ|exact|²."""
    rows = AssembledRows.of(block, top, count)
    nodes = weights.shape[1]
    shares = []
    on_parts = np.kron(weights.real, np.eye(2)) + np.kron(weights.imag, [[0, -1], [1, 0]])

    def compare(times: int, _: slice, parts: np.ndarray) -> None:
        exact = parts[nodes:].reshape(len(weights), -1)
        error = (on_parts @ parts[:nodes].reshape(2 * nodes, -1)).reshape(exact.shape)
        error -= exact
        shares.append([times * np.vecdot(error, error), times * np.vecdot(exact, exact)])

    height, width = rows.snapshots[0].shape
    for times, first, last in ((1, 0, height), (2, height, width)):
        for start in range(first, last, STRIP):
            rows.at(values, slice(start, min(start + STRIP, last))).for_blocks(partial(compare, times))
    write_text(path, json.dumps(np.sum(shares, axis=0).tolist()))
