"""The solver's own labels, node and dof: parts that are lined up by them, and entries that are given by them."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..formats.entries import LabelledMatrix
from ..formats.meshes.calculix import Deck
from . import calculix
from .sections import REQUIRED, Section

PENALTY = 1e30  # a diagonal entry from which an unknown counts as constrained, as Abaqus's 1e36 does
FREE, CONSTRAINED = range(2)

Label = tuple[int, int]  # node and dof


@dataclass(frozen=True)
class Entry:
    where: str
    label: Label | None
    index: int | None
    value: complex
    name: str | None = None

    @classmethod
    def read(cls, data: Any, where: str) -> "Entry":
        section = Section(data, where, ["node", "dof", "index", "value", "name"])
        if ("index" in data) == ("node" in data or "dof" in data):
            raise InputError(f"{where} must have either node and dof, or index")
        wanted = 'a number, or a complex one as "1 + 2j"'
        value = complex("nan")
        with contextlib.suppress(ValueError):
            value = complex(str(section.get("value", (int, float, str), wanted, 1.0)).replace(" ", ""))
        if not np.isfinite(value):
            raise section.wrong("value", wanted)
        name = section.get("name", str, "text", None)
        if "index" in data:
            return cls(where, None, section.count("index", 0, 2**53, None), value, name)
        return cls(
            where,
            (section.count("node", -(2**53), 2**53, REQUIRED), section.count("dof", 0, 10**6, REQUIRED)),
            None,
            value,
            name,
        )


def unknowns_of(matrices: Sequence[LabelledMatrix]) -> np.ndarray | None:
    """Node, dof and state (FREE or CONSTRAINED), for each unknown that any of the matrices has."""
    labelled = [(each.matrix, each.labels) for each in matrices if each.labels is not None]
    if not labelled:
        return None
    labels = labelled[0][1]
    if not all(np.array_equal(labels, own) for _, own in labelled):
        labels = np.unique(np.vstack([own for _, own in labelled]), axis=0)
    whole = [aligned(LabelledMatrix(*each), labels) for each in labelled]
    penalised = np.abs([matrix.diagonal() for matrix in whole]).max(axis=0) >= PENALTY
    return np.column_stack([labels, np.where(penalised, CONSTRAINED, FREE)])


def aligned(found: LabelledMatrix, unknowns: np.ndarray | None) -> Any:
    """A file may leave out the unknowns at which it is zero, as a mass matrix does."""
    if found.labels is None or unknowns is None or np.array_equal(found.labels, unknowns[:, :2]):
        return found.matrix
    places = {label: place for place, label in enumerate(map(tuple, unknowns[:, :2].tolist()))}
    own = [places.get(label) for label in map(tuple, found.labels.tolist())]
    if None in own:
        node, dof = found.labels[own.index(None)]
        raise InputError(f"A file has node {node}, dof {dof}, which the matrix has not. Write both from one model.")
    if len(set(own)) < len(own) or len(places) < len(unknowns):
        raise InputError("The files have different unknowns, and labels that repeat. Write them all from one model.")
    embed = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))), (len(unknowns), len(own)))
    return embed @ found.matrix @ embed.T if found.matrix.shape == (len(own),) * 2 else embed @ found.matrix


@dataclass(frozen=True, eq=False)
class Numbering:
    """What the matrix's rows stand for. `deck` is there if CalculiX wrote it."""

    size: int
    unknowns: np.ndarray | None = None
    deck: Deck | None = None
    chosen: dict[tuple[Label, bool], int] = field(default_factory=dict)  # ccx's readings, by label and `is_load`

    def rows(self, entries: Sequence[Entry], *, is_load: bool) -> np.ndarray:
        """One for each entry."""
        rows = np.zeros((len(entries), self.size), complex)
        for row, entry in zip(rows, entries, strict=True):
            choice = self.chosen.get((entry.label, is_load), 0) if entry.label else 0
            row[:] = entry.value * self.readings(entry, is_load)[choice]
        return rows if rows.imag.any() else rows.real

    def readings(self, entry: Entry, is_load: bool) -> list[np.ndarray]:
        """The weights on the matrix's rows that an entry may stand for, the likeliest first."""
        if entry.label is None:
            if (entry.index or 0) >= self.size:
                raise InputError(
                    f"{entry.where} has index {entry.index}, and the unknowns run from 0 to {self.size - 1}."
                )
            return [np.eye(1, self.size, entry.index or 0)[0]]
        node, dof = entry.label
        named = "{} names node {}, dof {}".format(entry.where, *entry.label)
        if self.unknowns is None:
            raise InputError(f"{named}, but the matrix's files have no labels. Give `index`, from 0.")
        labels = self.unknowns[:, :2]
        free = (self.unknowns[:, 0] == node) & (self.unknowns[:, 2] == FREE)
        readings = [1.0 * (free & (labels[:, 1] == dof))]
        if self.deck:
            try:
                readings = calculix.readings_of(self.deck, labels, node, dof, is_load=is_load)
            except InputError as error:
                raise InputError(f"{named}, {error}.") from None
        if not readings[0].any():
            dofs = ", ".join(map(str, np.unique(labels[free, 1]).astype(int)))
            others = f"That node's free dofs are {dofs}" if dofs else "That node has no free dof"
            raise InputError(f"{named}, which does not exist or is constrained. {others}.")
        return readings
