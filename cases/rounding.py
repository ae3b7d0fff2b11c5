"""Numbers as another program may have stored them."""

import numpy as np


def to_digits(values: np.ndarray, digits: int) -> np.ndarray:
    """Complex values, each part written as text with so many significant digits and read back."""
    real, imag = (np.char.mod(f"%.{digits - 1}e", part).astype(float) for part in (values.real, values.imag))
    return real + 1j * imag


def to_single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.complex64).astype(complex)
