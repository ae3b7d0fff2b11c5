"""Runs whose files may have been cut short. Where a format states no size, only another run can show that."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..affine.snapshots import Snapshot

VANISHING = 1e-12  # of a row's largest entry. Solvers that drop zeros keep or lose such entries by chance.


@dataclass(frozen=True)
class Written:
    """What one run gave for one part. `lines` are those of its file, if the format states no size."""

    snapshot: Snapshot
    lines: int | None

    @property
    def extent(self) -> tuple[object, ...]:
        layout = self.snapshot.values[0].layout
        return layout.kind, layout.shape, layout.pattern, self.lines

    def shortfall(self, other: "Written") -> str:
        """What this lacks and the other has, in words. Empty if nothing."""
        if self.extent == other.extent:
            return ""
        own = self.snapshot.load()
        others = other.snapshot.load()
        if own.shape != others.shape or sparse.issparse(own) != sparse.issparse(others):
            is_short = (
                self.lines < other.lines if self.lines and other.lines else np.prod(own.shape) < np.prod(others.shape)
            )
            return f"has the shape {own.shape}, against {others.shape}" if is_short else ""
        if self.extent[:3] == other.extent[:3]:  # entries that are listed twice add up, and leave the pattern as it is
            return (
                f"has {self.lines} lines, against {other.lines}" if 0 < (self.lines or 0) < (other.lines or 0) else ""
            )
        own = sparse.coo_array(own)
        others = sparse.coo_array(others)
        sizes = np.abs(others.data)
        largest = np.zeros(others.shape[0])
        np.maximum.at(largest, others.coords[0], sizes)
        absent = ~np.isin(*(np.ravel_multi_index(each.coords, own.shape) for each in (others, own)))
        count = np.count_nonzero(absent & (sizes > VANISHING * largest[others.coords[0]]))
        return f"lacks {count} of the entries that it has" if count else ""
