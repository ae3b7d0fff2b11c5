"""What the user declares: the unknowns' places, and the wavenumber."""

import copy

import numpy as np

from ...declaration.parameters import Names, Numbers
from ...declaration.terms import Declared, Function
from ...errors import InputError
from ...storage.values import Layout


class Phase:
    """States that entry (i, j) of a dense matrix oscillates as exp(i k(μ) |x_i - x_j|).

    That phase is divided out, and what is left needs only a few assemblies. This is the frequency extraction of Dirckx,
    Huybrechs and Meerbergen (arXiv:2012.14287). See docs/phase.md.

    Parameters
    ----------
    points : (n,) or (n, dim) array
        The place x_i of each unknown.
    wavenumber : str or function
        k, in terms of the parameters. It is negative for a code whose time factor is exp(+iωt).

    Examples
    --------
    >>> import numpy as np, repro
    >>> x = np.linspace(0, 20, 40)
    >>> r = abs(x[:, None] - x) + 0.01
    >>> matrix = repro.learn(lambda k: np.exp(1j * k * r) / r, {"k": (1, 10)}, tol=1e-6, phase=repro.Phase(x, "k"))
    >>> len(matrix.nodes) < 10
    True
    """

    def __init__(self, points: Numbers, wavenumber: Declared | Function) -> None:
        self.wavenumber = wavenumber if isinstance(wavenumber, Function) else Function(wavenumber)
        try:
            places = np.array(points)
        except ValueError:
            raise InputError("The points of the phase are ragged. Give each the same coordinates.") from None
        if places.size == 0 or places.dtype.kind not in "iuf" or not np.isfinite(places).all():
            raise InputError("The points of the phase are empty or not finite real numbers. Check them.")
        if places.ndim not in (1, 2) or places.size > 3 * len(places):
            raise InputError(
                f"The points of the phase have shape {places.shape}. Give one row of up to three coordinates for each "
                "unknown; for an array of shape (3, n) that is points.T."
            )
        self.points = np.zeros((len(places), 3))
        self.points[:, : places.size // len(places)] = places.reshape(len(places), -1)

    def __repr__(self) -> str:
        return f"Phase({len(self.points)} points, {self.wavenumber})"

    def named(self, names: Names) -> "Phase":
        """The same phase, once the parameters' names are known."""
        phase = copy.copy(self)
        phase.wavenumber = self.wavenumber.named(names)
        return phase

    def wavenumbers(self, rows: np.ndarray) -> np.ndarray:
        """The decay of a complex wavenumber does not oscillate, so it stays in the matrix."""
        return np.ascontiguousarray(self.wavenumber.table(rows)[:, 0].real)

    def require_fit(self, layout: Layout) -> None:
        if layout.kind != "dense":
            raise InputError("A phase serves dense matrices, and this one is sparse. Leave the phase out.")
        if layout.shape != (len(self.points),) * 2:
            raise InputError(
                f"The phase has {len(self.points)} points, and the matrix has shape {layout.shape}. Give a square "
                "matrix, and one point for each unknown; repeat a point that has several."
            )
