"""Random projections that keep lengths."""

import numpy as np
from scipy import sparse

COPIES = 4  # of each entry, so that two large ones cannot cancel


def sparse_sketch(width: int, size: int, rng: np.random.Generator) -> sparse.csr_array:
    """A sparse sign embedding (Kane and Nelson, 2014) of `size` entries in `width`. It errs by about 1/√width."""
    if size <= width:
        return sparse.eye_array(size, format="csr")
    places = rng.integers(width // COPIES, size=(size, COPIES)) + width // COPIES * np.arange(COPIES)
    signs = rng.choice([-1.0, 1.0], size * COPIES) / np.sqrt(COPIES)
    return sparse.csc_array((signs, places.ravel(), COPIES * np.arange(size + 1)), (width, size)).tocsr()
