"""A body, its loads and its listeners, in the Burton-Miller formulation and as functions of the frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.direct import solve_directly
from ..threads import row_chunks
from .bem.boundary import REGULAR_ORDER, BoundaryOperators
from .bem.close_pairs import ClosePairs
from .bem.fields import SurfaceQuadrature
from .bem.potentials import Potentials, Targets, hat_functions
from .geometry.surface import Surface
from .loads import Load, Vibration


@dataclass(frozen=True, eq=False)
class Scene:
    """[W - ik(½I - K)] u = ∂ₙu_inc - ik u_inc - (½I + K' - ikV) g, and the total field is u_inc + DL(u) - SL(g).

    g = iωρv is the normal derivative of the pressure. The paper's equation, with W alone, is singular at each interior
    resonance, and no small basis spans its solutions.

    Each load has a column. The outputs have a row for each probe, and then one for each direction of the far field.
    """

    surface: Surface
    loads: Sequence[Load]
    probes: np.ndarray
    sound_speed: float
    directions: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    density: float = 1.2

    @cached_property
    def operators(self) -> BoundaryOperators:
        return BoundaryOperators(self.surface)

    @cached_property
    def close_pairs(self) -> ClosePairs:
        return ClosePairs(self.operators)

    @cached_property
    def quadrature(self) -> SurfaceQuadrature:
        return SurfaceQuadrature(self.surface)

    @cached_property
    def listeners(self) -> Targets:
        return Targets.joined([Targets.at(self.surface, self.probes), Targets.towards(self.surface, self.directions)])

    @cached_property
    def vibrating(self) -> np.ndarray:
        """For each load, whether it is a vibration."""
        return np.array([isinstance(load, Vibration) for load in self.loads])

    def wavenumber(self, hertz: float) -> float:
        return 2 * np.pi * hertz / self.sound_speed

    def matrix(self, hertz: float, operators: BoundaryOperators | None = None) -> np.ndarray:
        """As bempp-cl assembles it, without `corrections`."""
        k, operators = self.wavenumber(hertz), operators or self.operators
        matrix, mass = operators.double_layer(k), self.quadrature.mass(self.quadrature.p1)
        mass = (mass if operators.rows is None else mass[operators.rows]).tocoo()
        matrix[mass.coords] -= mass.data / 2
        matrix *= 1j * k
        matrix += operators.hypersingular(k)
        return matrix

    @cached_property
    def corrections(self) -> list[sparse.csr_array]:
        """The coefficients of 1, ik, (ik)² and (ik)³ that make `matrix` accurate on close pairs of triangles."""
        return self.close_pairs.burton_miller()

    def corrected(self, hertz: float, matrix: np.ndarray, corrections: list[sparse.csr_array]) -> np.ndarray:
        """Adds to `matrix` in place."""
        for power, correction in enumerate(each.tocoo() for each in corrections):
            matrix[correction.coords] += (1j * self.wavenumber(hertz)) ** power * correction.data
        return matrix

    @cached_property
    def sources(self) -> Targets:
        """Those of the loads that are no vibrations."""
        return Targets.joined([load.seen_from(self.surface) for load in self.loads if not isinstance(load, Vibration)])

    def incident_rhs(self, hertz: float) -> np.ndarray:
        k, rhs = self.wavenumber(hertz), np.zeros((len(self.surface.vertices), len(self.loads)), complex)
        if not self.vibrating.all():
            rhs[:, ~self.vibrating] = self._from_sources(k, -1j * k, 1).T * self.sources.phases(k)
        return rhs

    def vibration_rhs(self, hertz: float) -> np.ndarray:
        """Each Gauss point of a vibrating triangle acts as a monopole."""
        k, rhs = self.wavenumber(hertz), np.zeros((len(self.surface.vertices), len(self.loads)), complex)
        if self.vibrating.any():
            potentials, strengths, polynomial = self._from_vibrations
            strengths = strengths * potentials.targets.phases(k)[:, None]
            for rows in row_chunks(len(strengths), len(rhs), 4_000_000):
                rhs += potentials(k, -1j * k, 1, rows).T @ strengths[rows]
            rhs += np.polynomial.polynomial.polyval(1j * k, polynomial)
        return -1j * k * rhs

    def radiation(self, hertz: float) -> np.ndarray:
        """DL, without the listeners' phases."""
        return self._double_layer(self.wavenumber(hertz), 0, 1)

    def offset(self, hertz: float) -> np.ndarray:
        """u_inc - SL(g), without the phases of `offset_delays`. The far field has no incident part."""
        k = self.wavenumber(hertz)
        offset = self._single_layer(k, -1j * k, 0)
        for column, load in enumerate(self.loads):
            if not isinstance(load, Vibration):
                offset[: len(self.probes), column] = load.incident(self.probes)[0]
        return offset

    @cached_property
    def offset_delays(self) -> np.ndarray:
        delays = np.tile(self.listeners.delays[:, None], len(self.loads))
        for column, load in enumerate(self.loads):
            if not isinstance(load, Vibration):
                delays[: len(self.probes), column] = load.incident(self.probes)[1]
        return delays

    def rhs(self, hertz: float) -> np.ndarray:
        return self.incident_rhs(hertz) + self.vibration_rhs(hertz)

    def outputs(self, hertz: float, fields: np.ndarray) -> np.ndarray:
        """From the total field on the surface."""
        k = self.wavenumber(hertz)
        scattered = self.listeners.phases(k)[:, None] * (self.radiation(hertz) @ fields)
        return scattered + self.offset(hertz) * np.exp(1j * k * self.offset_delays)

    def solve(self, hertz: float) -> np.ndarray:
        """The total field on the surface, from one assembly and no model."""
        return solve_directly(self.corrected(hertz, self.matrix(hertz), self.corrections), self.rhs(hertz))

    @cached_property
    def fluxes(self) -> sparse.csr_array:
        """g / ik = ρcv of each load, as `densities`."""
        values = np.zeros((len(self.surface.triangles), len(self.loads)))
        for column, load in enumerate(self.loads):
            if isinstance(load, Vibration):
                values[load.triangles, column] = self.density * self.sound_speed * load.velocity
        return sparse.csr_array(values.repeat(3, axis=0))

    def memory(self, jobs: int) -> float:
        """An estimate of the peak, in bytes: three matrices in each assembly, or what the basis solves hold."""
        unknowns, rows, loads = len(self.surface.vertices), len(self.probes) + len(self.directions), len(self.loads)
        matrix = 16 * unknowns**2
        assembling = jobs * (3 * matrix + 0.5e9)
        reducing = 2.5 * matrix + min(8 * matrix, 0.8e9) + 200e3 * unknowns * loads**0.5 + 0.5e9
        return max(assembling, reducing) + rows * (48 * unknowns + 200e3 * loads**0.5)

    @cached_property
    def _from_sources(self) -> Potentials:
        return Potentials(self.quadrature, hat_functions(self.surface), self.sources)

    @cached_property
    def _double_layer(self) -> Potentials:
        return Potentials(self.quadrature, hat_functions(self.surface), self.listeners)

    @cached_property
    def _single_layer(self) -> Potentials:
        return Potentials(self.quadrature, self.fluxes, self.listeners)

    @cached_property
    def _from_vibrations(self) -> tuple[Potentials, np.ndarray, np.ndarray]:
        """The monopoles, their strengths, and the polynomial in ik that holds ½I and the close pairs."""
        coarse, fluxes = SurfaceQuadrature(self.surface, REGULAR_ORDER), self.fluxes[::3]
        moving = np.flatnonzero(np.diff(fluxes.indptr))
        strengths = np.kron((self.surface.areas[:, None] * fluxes.toarray())[moving], coarse.rule[1][:, None])
        single, smooth, double, double_smooth = self.close_pairs.layers(coarse, fluxes)
        half = coarse.p1 @ fluxes.toarray().repeat(len(coarse.rule[1]), axis=0) / 2
        potentials = Potentials(coarse, hat_functions(self.surface), Targets.on(coarse, moving), refine=False)
        return potentials, strengths, np.array([half + double, -single, double_smooth, -smooth])
