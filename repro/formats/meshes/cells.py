"""What every reader fills: a file's nodes, cells and groups, in the file's order."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError

LARGEST_FILE = 200e6  # a surface that fills this has far more unknowns than a dense matrix allows

# A kind of cell is a shape, followed by its number of nodes if it is curved. The corners come first.
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
# In Abaqus's order, so that its S1 is the first.
SIDES = {
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}


def shape_of(kind: str) -> str:
    return kind.rstrip("0123456789")


def nodes_in(kind: str) -> int:
    return int(kind.removeprefix(shape_of(kind)) or CORNERS[kind])


def polygon(corners: int) -> str:
    return {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}.get(corners, "polygon")


def unsupported(feature: str, remedy: str = "Export a mesh of plain nodes and elements") -> InputError:
    return InputError(f"it has {feature}, which is not supported. {remedy}")


@dataclass(frozen=True)
class Block:
    kind: str
    corners: np.ndarray  # indices into the points
    cells: np.ndarray  # the number of each


@dataclass
class Cells:
    """Cells are numbered as they are added. Runs of one kind stay together, since they fix the triangles' order."""

    points: Any = field(default_factory=list)
    labels: Any = None  # of the points, where cells refer to them by label and not by place
    groups: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    metres: float | None = None  # in the unit of length that the file states
    count: int = 0
    _runs: list[tuple[str, int, Any]] = field(default_factory=list)

    def add_run(self, kind: str, nodes: np.ndarray) -> range:
        self._runs.append((kind, self.count, nodes))
        self.count += len(nodes)
        return range(self.count - len(nodes), self.count)

    def add(self, kind: str, nodes: Sequence[int]) -> int:
        last, _, run = self._runs[-1] if self._runs else ("", 0, None)
        if last == kind and isinstance(run, list) and len(run[0]) == len(nodes):
            run.append(nodes)
        else:
            self._runs.append((kind, self.count, [nodes]))
        self.count += 1
        return self.count - 1

    def add_numbered_groups(self, cells: Sequence[int], numbers: np.ndarray) -> None:
        for cell, number in zip(cells, numbers.tolist(), strict=True):
            self.groups[str(int(number))].append(cell)

    def blocks(self) -> Iterator[Block]:
        """Those of faces and solids."""
        find = self._finder()
        for kind, first, run in self._runs:
            if len(run) and shape_of(kind) not in ("vertex", "line"):
                nodes = np.asarray(run, np.int64)
                corners = CORNERS.get(shape_of(kind), max(3, nodes.shape[1]))
                if nodes.shape[1] < corners:
                    raise InputError(f"a {kind} has only {nodes.shape[1]} nodes. Export it again")
                yield Block(kind, find(nodes[:, :corners]), first + np.arange(len(nodes)))

    def _finder(self) -> Any:
        labels = np.arange(len(self.points)) if self.labels is None else np.asarray(self.labels, np.int64)
        order = np.argsort(labels, kind="stable")
        labels = labels[order]
        points = np.asarray(self.points)[order]
        for again in np.flatnonzero(labels[1:] == labels[:-1]):
            if not np.allclose(points[again], points[again + 1], rtol=1e-6, atol=0):
                raise InputError(f"its node {labels[again]} is defined twice, in different places. Renumber the parts")

        def find(nodes: np.ndarray) -> np.ndarray:
            places = np.searchsorted(labels, nodes, side="right") - 1
            missing = nodes[labels[places] != nodes] if len(labels) else nodes.ravel()
            if len(missing):
                raise InputError(f"an element refers to node {missing[0]}, which does not exist. Export it again")
            return order[places]

        return find
