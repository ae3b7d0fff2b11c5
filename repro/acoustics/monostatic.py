"""The echo that returns towards each of many directions, from plane waves out of a few (docs/formulation.md)."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..formats.results import write_csv
from ..runtime.threads import row_chunks
from ..storage.atomic import exclusive
from .bem.potentials import bounding_sphere
from .geometry.surface import Surface
from .loads import decibels
from .results import Result

MARGIN = 1e-2  # of `tol`, for the interpolation. The echo may be far weaker than the sound that is sent elsewhere.
POINTS = 3000


@dataclass(frozen=True, eq=False)
class Directions:
    """Round a body, exp(-ik d·(x - centre)) ≈ Σ_a weights[d, a] exp(-ik chosen_a·(x - centre)), at each k of a band."""

    wanted: np.ndarray
    chosen: np.ndarray
    weights: np.ndarray
    centre: np.ndarray
    error: float

    @classmethod
    def of(cls, wanted: np.ndarray, whole: Surface, top_wavenumber: float, tol: float) -> "Directions":
        """By an interpolative decomposition (Cheng, Gimbutas, Martinsson and Rokhlin, 2005).

        Only the product kx counts, so points in a ball round the body stand for every lower wavenumber too. They crowd
        at its surface, where the error is largest.
        """
        centre, radius = bounding_sphere(whole)
        rng = np.random.default_rng(0)
        points = rng.standard_normal((POINTS, 3))
        points *= (radius * rng.random(POINTS) ** 0.1 / np.linalg.norm(points, axis=1))[:, None]
        phases = top_wavenumber * points @ wanted.T
        triangle, order = qr(np.vstack([np.cos(phases), np.sin(phases)]) / np.sqrt(POINTS), mode="r", pivoting=True)
        sizes = np.r_[np.abs(np.diag(triangle)), 0]
        count = int((sizes > max(MARGIN * tol, 1e-13)).sum())
        weights = np.empty((len(wanted), count))
        weights[order] = solve_triangular(triangle[:count, :count], triangle[:count]).T
        return cls(wanted, wanted[order[:count]], weights, centre, float(sizes[count]))


@dataclass(frozen=True, eq=False, repr=False)
class Monostatic:
    """What `scatter` returns for `monostatic`. Each table has a row for each frequency and a column for each direction.

    Attributes
    ----------
    hz, directions : ndarray
        The directions point from the body to where each wave comes from, and where it is heard.
    monostatic, errors : ndarray
        F in metres, where the echo tends to F exp(ikr) / r; and its estimated absolute error.
    bistatic : Result
        The run behind it, with plane waves from a few of the directions and the far field in those.

    Examples
    --------
    >>> from repro.acoustics import scatter
    >>> tetrahedron = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)], [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]
    >>> echoes = scatter(tetrahedron, [5, 10, 15], monostatic=[(1, 0, 0), (0, 0, 1)], tol=1e-3)
    >>> echoes.target_strength.shape
    (3, 2)
    """

    hz: np.ndarray
    directions: np.ndarray
    monostatic: np.ndarray
    errors: np.ndarray
    bistatic: Result

    @classmethod
    def of(cls, bistatic: Result, directions: Directions) -> "Monostatic":
        """The far field is linear in the incident wave, and by reciprocity in the same way in the listener's."""
        count = len(directions.chosen)
        weights = directions.weights
        k = bistatic.scene.wavenumber(1.0) * bistatic.hz[:, None]
        shifts = np.exp(1j * k * (directions.chosen @ directions.centre))
        centred = bistatic.far_field.reshape(-1, count, count) * shifts[:, :, None] * shifts[:, None]
        squared_errors = bistatic.far_field_errors.reshape(centred.shape) ** 2
        echoes = np.empty((len(k), len(weights)), complex)
        errors = np.empty(echoes.shape)
        for part in row_chunks(len(k), weights.size):
            echoes[part] = ((weights @ centred[part]) * weights).sum(axis=2)
            errors[part] = np.sqrt(((weights**2 @ squared_errors[part]) * weights**2).sum(axis=2))
        errors += 2 * directions.error * np.abs(centred).max(axis=(1, 2))[:, None]
        echoes *= np.exp(-2j * k * (directions.wanted @ directions.centre))
        return cls(bistatic.hz, directions.wanted, echoes, errors, bistatic)

    def __repr__(self) -> str:
        return f"<Monostatic: {len(self.hz)} frequencies, {len(self.directions)} directions>"

    @property
    def target_strength(self) -> np.ndarray:
        """20 log10 |F|, in dB re 1 m."""
        return decibels(self.monostatic, 1.0)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write target_strength.csv in `folder`.

        Parameters
        ----------
        folder : path

        Examples
        --------
        >>> echoes.save("out")
        """
        columns = {
            "frequency_hz": self.hz[:, None],
            "direction": np.arange(len(self.directions)),
            "real": self.monostatic.real,
            "imag": self.monostatic.imag,
            "target_strength_db": self.target_strength.round(4),
            "error": self.errors,
        }
        with exclusive(Path(folder)):
            whole = np.broadcast_arrays(*columns.values())
            write_csv(Path(folder, "target_strength.csv"), dict(zip(columns, whole, strict=True)))

    def plot(self, folder: str | PathLike[str]) -> None:
        """Draw target_strength.png in `folder`.

        Parameters
        ----------
        folder : path

        Examples
        --------
        >>> echoes.plot("out")
        """
        from .plots.target_strength import draw_target_strength

        draw_target_strength(Path(folder, "target_strength.png"), self.hz, self.directions, self.target_strength)
