"""What a CalculiX deck says about its nodes, and the .dof file beside its matrices does not."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..entries import naming_the_file
from ..text import decode, read_bytes
from .cells import LARGEST_FILE
from .frames import right_handed
from .keywords import Keyword, keywords

_FAMILIES = {
    "solid": r"[CF]3D(\d+)",
    "shell": r"S(\d)",
    "membrane": r"M3D(\d)",
    "plane": r"CP[SE](\d)",
    "ring": r"CAX(\d)",
    "beam": r"B[23](\d)",  # the digit is the order, which is one less than the nodes
    "truss": r"T[23]D(\d)",
}
_OTHER_CONSTRAINTS = re.compile("MPC|RIGIDBODY|.*COUPLING|TIE|CYCLICSYMMETRYMODEL|PRE-TENSIONSECTION")


@dataclass
class Deck:
    """ccx expands every element but solids, springs and masses into a solid, with new nodes."""

    missing: str = ""  # why it could not be read
    is_axisymmetric: bool = False
    has_other_constraints: bool = False  # than *BOUNDARY and *EQUATION
    expanded: dict[int, str] = field(default_factory=dict)  # the family, with " corner" if the element is quadratic
    # For each expanded node, some of its dofs:
    tied: dict[int, list[int]] = field(default_factory=dict)  # in a solid, spring, mass, hinge or equation
    loaded: dict[int, list[int]] = field(default_factory=dict)
    held: dict[int, list[int]] = field(default_factory=dict)  # supported, or eliminated by an equation
    knots: list[int] = field(default_factory=list)  # where ccx joins several sets of new nodes
    axes: dict[int, list[list[float]]] = field(default_factory=dict)  # local ones, as rows; none on a cylinder's axis
    is_prestressed: bool = False  # the matrices hold the stresses of an earlier step
    # The text before the step that stores the matrices, and that step's loads, supports and requests.
    model: str = field(default="", compare=False)
    step: str = field(default="", compare=False)

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str) -> "Deck":
        stored = json.loads(text, object_hook=lambda found: {_key(key): found[key] for key in found})
        return cls(**{name: value for name, value in stored.items() if name in cls.__dataclass_fields__})


def _key(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def read_deck(path: Path, folders: Sequence[Path] = ()) -> Deck:
    """`folders` are where ccx may have been run, and so where it looked for included files."""
    if not path.is_file():
        return Deck(missing=f"There is no {path}.")
    try:
        with naming_the_file(path):
            deck = _deck(keywords(read_bytes(path, LARGEST_FILE), path, folders, continued=False))
            if (log := path.with_suffix(".12d")).is_file():
                found = re.findall(r"KNOT was generated in node\s+(\d+)", decode(read_bytes(log, np.inf)))
                deck.knots = sorted(set(map(int, found)))
            return deck
    except InputError as error:
        return Deck(missing=str(error))


def _deck(cards: list[Keyword]) -> Deck:
    stored = next((i for i, card in enumerate(cards) if _stores_matrices(card)), len(cards))
    cards = cards[: next((i for i in range(stored, len(cards)) if cards[i].name == "ENDSTEP"), None)]
    points, sets = _nodes_and_sets(cards)
    deck = Deck()
    if stored < len(cards):
        opening = max((i for i in range(stored) if cards[i].name == "STEP"), default=stored)
        deck.model = "".join(map(str, cards[1:opening]))
        deck.is_prestressed = "PERTURBATION" in cards[opening].options and "*STEP" in deck.model
        deck.step = "".join(str(card) for card in cards[opening + 1 :] if not _stores_matrices(card))
    tied, loaded, held = (defaultdict[int, set[int]](set) for _ in range(3))
    attached: set[int] = set()
    for card in cards:
        deck.has_other_constraints |= bool(_OTHER_CONSTRAINTS.fullmatch(card.name))
        if card.name == "ELEMENT":
            _add_elements(deck, attached, card)
        elif card.name == "TRANSFORM":
            deck.axes |= {
                node: _axes(card, points[node]) for node in sets[_word(card.options["NSET"])] if node in points
            }
        elif card.name == "BOUNDARY":
            for name, first, last, *_ in _rows(card, 3):
                for node in _named(name, sets):
                    held[node].update(map(_dof, range(int(first), int(last or first) + 1)))
        elif card.name in ("CLOAD", "CFLUX"):
            for name, dof, *_ in _rows(card, 2):
                for node in _named(name, sets):
                    loaded[node].update(
                        (1, 2, 3) if node in deck.axes and card.name == "CLOAD" else [_dof(int(dof or 0))]
                    )
        elif card.name == "EQUATION" and "REMOVE" not in card.options and "REMOVEALL" not in card.options:
            for is_first, name, dof in _terms(card):
                for node in _named(name, sets):
                    (held if is_first else tied)[node].add(_dof(int(dof)))
    tied |= {node: {0, 1, 2, 3} for node in attached & deck.expanded.keys()}
    deck.tied, deck.loaded, deck.held = (
        {node: sorted(dofs) for node, dofs in each.items() if node in deck.expanded} for each in (tied, loaded, held)
    )
    if any(_stores_matrices(card) and _word(card.options.get("GLOBAL", "")) == "NO" for card in cards):
        deck.axes = {}  # the matrices are along the local axes already
    return deck


def _stores_matrices(card: Keyword) -> bool:
    return _word(card.options.get("SOLVER", "")) == "MATRIXSTORAGE"


def _nodes_and_sets(cards: list[Keyword]) -> tuple[dict[int, np.ndarray], dict[str, list[int]]]:
    points: dict[int, np.ndarray] = {}
    sets: dict[str, list[int]] = defaultdict(list)
    for card in (card for name in ("NODE", "NSET") for card in cards if card.name == name):  # in ccx's order
        if card.name == "NODE":
            table = card.numbers(4)
            members = table[:, 0].astype(int).tolist()
            points |= zip(members, table[:, 1:], strict=True)
        elif "GENERATE" in card.options:
            spans = [range(first, last + 1, step or 1) for first, last, step in card.numbers(3).astype(int).tolist()]
            members = [node for span in spans for node in min(span, points, key=len) if node in span]
        else:
            members = [node for row in _rows(card) for name in row if name for node in _named(name, sets)]
        sets[_word(card.options.get("NSET", ""))] += members
    return points, sets


def _add_elements(deck: Deck, attached: set[int], card: Keyword) -> None:
    name = _word(card.options.get("TYPE", ""))
    found = ((family, re.match(f"D?{pattern}", name)) for family, pattern in _FAMILIES.items())
    family, count = next(((family, int(match[1]) + (family == "beam")) for family, match in found if match), ("", 0))
    deck.is_axisymmetric |= family == "ring"
    corners: list[int] = []  # those of a quadratic element
    if family in ("beam", "truss"):
        corners = [0, 2] if count == 3 else []
    elif count > 4:
        corners = list(range(count // 2))
    numbers: list[int] = []
    for row in _rows(card):
        numbers += [int(cell) for cell in row if cell]
        if len(numbers) <= count:
            continue  # on the next line
        nodes = numbers[1 : count + 1 if count else None]
        numbers = []
        if family in ("", "solid", "membrane", "truss"):  # the last two are hinged to their nodes
            attached.update(nodes)
        for place, node in enumerate(nodes if family not in ("", "solid") else []):
            kind = family + (" corner" if place in corners else "")
            deck.expanded[node] = kind if deck.expanded.get(node, kind) == kind else "joint"


def _terms(card: Keyword) -> Iterator[tuple[bool, str, str]]:
    """Whether each is the first of its equation, its node and its dof."""
    is_first = False
    for row in _rows(card):
        if not any(row[1:]):  # the number of terms
            is_first = True
        for name, dof in zip(row[::3], filter(None, row[1::3]), strict=False):
            yield is_first, name, dof
            is_first = False


def _axes(card: Keyword, point: np.ndarray) -> list[list[float]]:
    first, second = card.numbers(6)[0].reshape(2, 3)
    if not _word(card.options.get("TYPE", "R")).startswith("C"):
        return right_handed(first, second).tolist()
    try:
        return right_handed(second - first, point - first)[[1, 2, 0]].tolist()
    except InputError:
        return []


def _word(text: str) -> str:
    """ccx ignores blanks and case."""
    return "".join(text.split()).upper()


def _rows(card: Keyword, width: int = 0) -> Iterator[list[str]]:
    return (_word(line).split(",") + [""] * width for line in card.lines)


def _named(name: str, sets: dict[str, list[int]]) -> list[int]:
    return [int(name)] if name.isdigit() else sets[name]


def _dof(number: int) -> int:
    """The temperature is 11 in a deck, and 0 in a .dof file."""
    return 0 if number == 11 else number
