"""How many assemblies a sparse grid will need, from a few of its products (docs/learning.md)."""

import itertools
import math

import numpy as np

from .sparse_grid import Index, SparseGrid

PROBED_AXES = 5  # their products take 26 assemblies, and their depths 5


def forecast(grid: SparseGrid, tol: float) -> float:
    """About the least number of products above `tol`, if the probed parameters interact as the others do."""
    count = len(grid.sizes)
    active = [axis for axis in range(count) if grid.sizes[axis] > 1]
    probed = [active[i] for i in np.unique(np.linspace(0, len(active) - 1, PROBED_AXES).round().astype(int))]

    def index(*axes: int) -> Index:
        return tuple(axes.count(axis) for axis in range(count))

    def surplus(*axes: int) -> float:
        return grid.surpluses.get(index(*axes), 0.0)

    if len(probed) < 2 or grid.misses([index(*probed)])[0] <= tol:
        return len(grid.surpluses)
    groups: list[tuple[int, ...]] = []
    for order in range(2, len(probed) + 1):
        new = [
            group
            for group in itertools.combinations(probed, order)
            if all(surplus(*fewer) > tol for fewer in itertools.combinations(group, order - 1))
        ]
        grid.add([index(*group) for group in new])
        groups += new
    # Beside other parameters, an axis's surpluses fall as they do alone, or faster if the second shows that.
    decays = {}
    for axis in probed:
        decay = np.array([surplus(*[axis] * k) for k in range(1, grid.sizes[axis])]) / max(surplus(axis), tol)
        partner = max((other for other in probed if other != axis), key=lambda other: surplus(axis, other))
        if len(decay) > 1 and decay[1] and surplus(axis, partner) > tol:
            grid.add([index(axis, axis, partner)])
            decay[1:] *= min(1, surplus(axis, axis, partner) / surplus(axis, partner) / decay[1])
        decays[axis] = np.minimum(decay, 1)
    total = float(sum(grid.sizes))
    for group in groups:
        surpluses = np.array([surplus(*group)])
        for axis in group:
            surpluses = (products := np.outer(surpluses, decays[axis]))[products > tol]
        total += len(surpluses) * math.comb(len(active), len(group)) / math.comb(len(probed), len(group))
    return total
