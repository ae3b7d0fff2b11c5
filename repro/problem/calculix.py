"""The rows of CalculiX's matrices that a node and a dof stand for, as in its own *CLOAD and *NODE PRINT.

A label may have several readings, since ccx's versions differ. The likeliest comes first, and `static_check.py` lets
ccx choose. docs/calculix.md derives them from its source, by Guido Dhondt.
A refusal is a clause that follows the label.
"""

import itertools
import warnings

import numpy as np

from ..errors import InputError, ReproWarning
from ..formats.meshes.calculix import Deck

SECTORS = 180  # an axisymmetric model is a wedge of 2 degrees, and its loads are those on the whole ring
_AT_WEDGE_FACE = np.cos(np.pi / SECTORS)
_RADIAL_RESULT = {"ring": _AT_WEDGE_FACE, "ring corner": (2 + _AT_WEDGE_FACE) / 3}
# The weights of a node's new nodes. A quadratic beam's last four lie between the corners of its section.
_RESULT = {
    "shell": [1 / 2, 1 / 2],
    "shell corner": [1 / 6, 2 / 3, 1 / 6],
    "beam": [1 / 4] * 4,
    "beam corner": [1 / 4] * 4 + [0] * 4,
}
_LOAD = _RESULT | {"shell corner": [-1 / 2, 2, -1 / 2]}


def readings_of(deck: Deck, labels: np.ndarray, node: int, dof: int, *, is_load: bool) -> list[np.ndarray]:
    """Each is a weight on every row of the matrix. All weights are zero if the label has no row."""
    if deck.missing:
        _require_solids(deck, labels)
    direction = {dof: 1.0}
    if node in deck.axes and 1 <= dof <= 3:
        if not deck.axes[node]:
            raise InputError("which lies on the axis of its cylindrical *TRANSFORM. Give it a rectangular one")
        direction = {axis: share for axis, share in enumerate(deck.axes[node][dof - 1], 1) if abs(share) > 1e-12}
    by_axis = []
    for axis, share in direction.items():
        if len(rows := np.flatnonzero((labels == (node, axis)).all(axis=1))):
            distinct = dict.fromkeys(map(tuple, _along_axis(deck, labels, rows, is_load)))
            by_axis.append([np.bincount(rows, share * np.array(each), len(labels)) for each in distinct])
        elif node in deck.axes:
            raise InputError(
                f"which is constrained, or lies partly along global dof {axis}, which a support or an equation has "
                "taken out of the matrix. Choose another node"
            )
    scale = 1 / SECTORS if is_load and deck.is_axisymmetric else 1
    return [scale * sum(choice, np.zeros(len(labels))) for choice in itertools.product(*by_axis)]


def _require_solids(deck: Deck, labels: np.ndarray) -> None:
    if len(np.unique(labels, axis=0)) < len(labels) or 3 not in labels[:, 1]:
        raise InputError(
            f"and only CalculiX's deck can tell what that means in a model that may not be all solids. {deck.missing} "
            "Keep the deck beside the matrix, under the same name, or give `index`, from 0"
        )
    message = "Without CalculiX's deck beside the matrix, dofs are along the global axes, whatever its *TRANSFORM."
    warnings.warn(f"{message} {deck.missing}", ReproWarning, stacklevel=2)


def _along_axis(deck: Deck, labels: np.ndarray, rows: np.ndarray, is_load: bool) -> list[list[float]]:
    node, dof = labels[rows[0]].astype(int).tolist()
    kind = deck.expanded.get(node)
    if kind is None:
        if len(rows) > 1:
            raise InputError("which has several rows, though the deck does not expand it. Run ccx on that deck again")
        return [[1.0]]
    if dof in deck.held.get(node, []) and node not in deck.axes:
        raise InputError("which is constrained, by *BOUNDARY or as the first term of an *EQUATION. Choose another")
    if kind.startswith(("plane", "ring")):
        if dof == 3:
            raise InputError("which does not exist: plane and axisymmetric elements have dofs 1 and 2")
        if len(rows) == 1:
            return [[1.0]] if is_load or dof != 1 else [[_RADIAL_RESULT.get(kind, 1.0)], [1.0]]
    if len(rows) == 1 and node in deck.knots:
        return [[1.0]]  # all its new nodes follow it
    readings = []
    for is_own in _could_start_with_own_row(deck, labels, rows):
        if is_own:
            readings += _with_own_row(deck, kind, node, dof, len(rows), is_load)
        elif len(rows) == len(_LOAD.get(kind, [])):
            readings += [_LOAD[kind]] if is_load else [_RESULT[kind], _LOAD[kind]]
    if not readings:
        raise InputError(
            "which is constrained, or was expanded into nodes that a support or a constraint has partly taken out of "
            "the matrix. Choose another node. If it is free, a *MASS of 0 on it may give it a row of its own"
        )
    return readings


def _with_own_row(deck: Deck, kind: str, node: int, dof: int, count: int, is_load: bool) -> list[list[float]]:
    """The node stands in for its first new node. At a quadratic corner, some versions print the middle one too."""
    own = [1.0] + [0.0] * (count - 1)
    if is_load:
        return [own]
    if kind == "membrane corner" and count % 2 and (elements := count // 2):
        return [[1 / 3] + [2 / 3 / elements, 0] * elements, own]  # each element has new nodes of its own
    if kind == "shell corner" and count == 3:
        by_load = dof in deck.loaded.get(node, []) and dof not in deck.tied.get(node, [])
        return [[-1 / 3, 4 / 3, 0] if by_load else [1 / 3, 2 / 3, 0], own]
    return [own]


def _could_start_with_own_row(deck: Deck, labels: np.ndarray, rows: np.ndarray) -> list[bool]:
    """Whether the first of a label's rows is the node itself, and not a new node. Both, if that cannot be told.

    The deck's own nodes come first, in rising order. The new nodes follow, in the order of those that they came from.
    """
    node, dof = labels[rows[0]].astype(int).tolist()
    if (np.diff(labels[: rows[0] + 1] @ (8, 1)) <= 0).any():
        return [False]
    if (labels[rows[0] :, 0] < node).any():
        return [True]
    # The row is where the two lists meet. A node is kept if something acts on it.
    is_acted_on = dof in deck.tied.get(node, []) + deck.loaded.get(node, [])
    is_doubtful = deck.has_other_constraints or (node in deck.axes and node in deck.held | deck.tied)
    return [is_acted_on, not is_acted_on] if is_doubtful else [is_acted_on]
