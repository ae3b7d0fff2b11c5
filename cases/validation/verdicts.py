"""Whether a claim holds on a run, and in which of four senses."""

from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from repro import InputError

from .claims import Claim

DECADE = 10


class Kind(Enum):
    AGREES = "agrees", "results agree with the paper's number, within a decade either way"
    BETTER = "better", "results are better than the paper's number, by more than a decade"
    OWN = "holds by our criterion", "results hold by a criterion of our own, where the paper gives no number"
    SET_UP = "set-up confirmed", "checks confirm the set-up, such as mesh sizes and counts. They are no results"

    def __init__(self, word: str, plural: str) -> None:
        self.word = word
        self.plural = plural


@dataclass(frozen=True)
class Row:
    claim: Claim
    ours: str
    verdict: str
    kind: Kind | None = None  # of a claim that passes

    @property
    def faulty(self) -> bool:
        return self.verdict in ("FAIL", "MISSING")

    @property
    def wording(self) -> str:
        if self.kind is None:
            return self.verdict
        return self.kind.word + (f": {self.claim.cause}" if self.kind is Kind.BETTER else "")


def judge(claim: Claim, out: Path, record: dict[str, Any]) -> Row:
    try:
        facts = record[str(claim.figure)]
        if claim.needs and claim.needs not in facts:
            return Row(claim, "-", "not judged: an earlier release made this figure")
        quick = facts["size"] == "quick"
        value = claim.measure(out)
    except (InputError, LookupError, ValueError):
        return Row(claim, "no usable data", "MISSING")
    digits = 5 if value >= 100 else 3
    ours = f"{value:.{digits}g}" if value >= 1e-3 or value == 0 else f"{value:.1e}"
    if claim.full_size_only and quick:
        return Row(claim, ours, "not judged at quick size")
    if not claim.least <= value <= claim.most:
        return Row(claim, ours, "FAIL")
    if claim.set_up:
        return Row(claim, ours, "pass", Kind.SET_UP)
    if claim.number is None:
        return Row(claim, ours, "pass", Kind.OWN)
    # No tolerance reaches more than a decade above the paper's number.
    return Row(claim, ours, "pass", Kind.BETTER if value < claim.number / DECADE else Kind.AGREES)


def counted(rows: list[Row]) -> dict[Kind, int]:
    return {kind: sum(row.kind is kind for row in rows) for kind in Kind}
