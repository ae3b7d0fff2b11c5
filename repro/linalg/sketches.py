"""The one kind of sketch: a few sums of a long vector's entries under random weights (Woodruff, 2014)."""

import numpy as np
from scipy import sparse

COPIES = 4  # of each entry, so that two large ones cannot cancel


def summing_matrix(places: np.ndarray, weights: np.ndarray, width: int) -> sparse.csr_array:
    """The matrix that adds entry i, times `weights[i, c]`, to the sum `places[i, c]`, for each of its copies c."""
    size, copies = places.shape
    return sparse.csc_array((weights.ravel(), places.ravel(), copies * np.arange(size + 1)), (width, size)).tocsr()


def sparse_sketch(width: int, size: int, rng: np.random.Generator) -> sparse.csr_array:
    """With random places and signs, it keeps any vector's length to about 1/√width (Kane and Nelson, 2014)."""
    if size <= width:
        return sparse.eye_array(size, format="csr")
    places = rng.integers(width // COPIES, size=(size, COPIES)) + width // COPIES * np.arange(COPIES)
    return summing_matrix(places, rng.choice([-1.0, 1.0], size * COPIES) / np.sqrt(COPIES), width)
