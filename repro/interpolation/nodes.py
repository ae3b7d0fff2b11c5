"""Nodes of near-maximal volume, by greedy choice and Fedorov's exchanges.

The volume is det(D + Σ Wᵢᴴ Wᵢ), summed over the nodes, where Wᵢ holds a candidate's one or two rows of the table's
left singular vectors. D is tiny on the modes that the nodes must capture and large on the rest. It keeps the
determinant meaningful for any number of nodes, and where a node's two rows are dependent.
"""

import numpy as np

SWEEPS = 10
WORTHWHILE = 1.02  # the least growth in volume for which a node is moved
TIE = 0.99  # the first candidate this close to the best wins, so that round-off does not choose
LEAST_PRIOR = 1e-8


def select_nodes(modes: np.ndarray, sigma: np.ndarray, fixed: int, count: int) -> list[int]:
    """`count` indices into `modes`, of shape (candidates, rows of each, modes). The first `fixed` always stay."""
    captured = count * modes.shape[1]
    level = sigma[captured] if captured < len(sigma) else sigma[-1] / 100
    kept = min(int((sigma >= level / 4).sum()), captured + max(8, captured // 4))
    design = _Design(modes[:, :, :kept], np.maximum((level / sigma[:kept]) ** 2, LEAST_PRIOR) * captured)
    nodes = list(range(fixed))
    design.restart(nodes)
    while len(nodes) < count:
        nodes.append(_first_best(design.gains(), nodes))
        design.update(nodes[-1], +1)
    for _ in range(SWEEPS):
        design.restart(nodes)
        before = list(nodes)
        for position in range(fixed, count):
            gains = design.gains(without=nodes[position])
            best = _first_best(gains, nodes[:position] + nodes[position + 1 :])
            if gains[best] > WORTHWHILE * gains[nodes[position]]:
                design.update(best, +1)
                design.update(nodes[position], -1)
                nodes[position] = best
        if nodes == before:
            break
    return nodes


def _first_best(gains: np.ndarray, taken: list[int]) -> int:
    free = np.abs(gains)
    free[taken] = -1
    return int(np.argmax(free >= TIE * free.max()))


def _adjoint(blocks: np.ndarray) -> np.ndarray:
    return blocks.conj().swapaxes(-1, -2)


class _Design:
    """Keeps W M⁻¹ and each candidate's Wᵢ M⁻¹ Wᵢᴴ up to date, where M is the matrix under the determinant."""

    def __init__(self, modes: np.ndarray, prior: np.ndarray) -> None:
        self._modes = np.ascontiguousarray(modes)
        self._prior = prior
        self._identity = np.eye(modes.shape[1])

    def restart(self, nodes: list[int]) -> None:
        rows = self._modes[nodes].reshape(-1, len(self._prior))
        inverse = np.linalg.inv(np.diag(self._prior) + _adjoint(rows) @ rows)
        self._solved = self._modes.reshape(-1, len(self._prior)) @ inverse
        self._leverages = np.einsum("iak,ibk->iab", self._solved.reshape(self._modes.shape), self._modes.conj())

    def gains(self, without: int | None = None) -> np.ndarray:
        """The factor by which each candidate would multiply the volume."""
        blocks = self._identity + self._leverages
        if without is not None:
            blocks = blocks + self._woodbury(without, -1)[1]
        if len(self._identity) == 1:
            return blocks[:, 0, 0].real
        return (blocks[:, 0, 0] * blocks[:, 1, 1] - blocks[:, 0, 1] * blocks[:, 1, 0]).real

    def update(self, node: int, sign: int) -> None:
        """Add a node (+1) or take it away (-1)."""
        width = len(self._identity)
        scaled, change = self._woodbury(node, sign)
        self._solved += scaled @ self._solved[node * width : (node + 1) * width]
        self._leverages += change

    def _woodbury(self, node: int, sign: int) -> tuple[np.ndarray, np.ndarray]:
        cross = self._solved @ _adjoint(self._modes[node])
        scaled = -sign * cross @ np.linalg.pinv(self._identity + sign * self._leverages[node])
        shape = self._leverages.shape
        return scaled, np.einsum("iak,ibk->iab", scaled.reshape(shape), cross.reshape(shape).conj())
