"""Sound round a body or in a room, over a band, with bempp-cl (docs/scatter.md). The time factor is exp(-iωt)."""

from .bands import Bands
from .loads import Monopole, PlaneWave, Together
from .monostatic import Monostatic
from .results import Result
from .scattering import scatter
from .sources import Vibration

__all__ = ["Bands", "Monopole", "Monostatic", "PlaneWave", "Result", "Together", "Vibration", "scatter"]
