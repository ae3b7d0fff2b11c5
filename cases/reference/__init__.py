"""The curves that the paper prints. They are its authors' data: see README.md in this folder."""

from pathlib import Path

import numpy as np

FLOOR = 1e-16  # of the paper's plots


def paper_curve(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz and plain relative errors."""
    hertz, log_error = np.loadtxt(Path(__file__).parent / f"{name}.csv", delimiter=",", skiprows=1, unpack=True)
    return hertz, 10.0**log_error
