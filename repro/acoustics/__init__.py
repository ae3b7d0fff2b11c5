"""Sound round a body or in a room, over a band, with bempp-cl (docs/scatter.md). The time factor is exp(-iωt)."""

from .loads import Monopole, PlaneWave
from .results import Result
from .scattering import scatter

__all__ = ["Monopole", "PlaneWave", "Result", "scatter"]
