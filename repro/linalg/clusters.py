"""Groups of points that lie close together."""

import numpy as np


def clusters(points: np.ndarray, size: int) -> list[np.ndarray]:
    """The indices of equally large groups of at most `size` points, by cuts across the longest side of their box."""

    def split(indices: np.ndarray, count: int) -> list[np.ndarray]:
        if count <= 1:
            return [np.sort(indices)]
        along = points[indices, np.ptp(points[indices], axis=0).argmax()]
        indices = indices[np.argsort(along, kind="stable")]
        cut = len(indices) * (count // 2) // count
        return split(indices[:cut], count // 2) + split(indices[cut:], count - count // 2)

    return split(np.arange(len(points)), -(-len(points) // size))
