"""A body or a room with its loads and its listeners, as a linear system that depends on the frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..declaration.terms import Function
from ..solvers.direct import solve_directly
from .bem.boundary import BoundaryOperators
from .bem.close_pairs import ClosePairs
from .bem.equations import Equations, sheet_scale
from .bem.fields import SurfaceQuadrature
from .bem.potentials import Potentials, Targets, hat_functions
from .excitation import Excitation
from .geometry.locations import Locations
from .geometry.planes import Mirrored, Plane, images_of, signs_of_images
from .geometry.surface import Surface
from .loads import Load
from .walls import Admittance, Lining, Walls


@dataclass(frozen=True, eq=False)
class Scene:
    """The equations are those of `bem/equations.py`, and the total field is u_inc + DL(u) - SL(g).

    g = ik(ρcv - βu) is the derivative of the pressure along the normal, which points into the air. With `planes`, the
    field on each image follows from that on `surface`. Only its own vertices have unknowns and equations.

    Each load has a column. The outputs have a row for each probe, and then one for each direction of the far field.
    """

    surface: Surface
    loads: Sequence[Load]
    probes: np.ndarray
    sound_speed: float
    directions: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    density: float = 1.2
    linings: Sequence[Lining] = ()
    planes: Sequence[Plane] = ()
    interior: bool = False

    def wavenumber(self, hertz: float) -> float:
        return 2 * np.pi * hertz / self.sound_speed

    # The geometry and the unknowns

    @cached_property
    def images(self) -> Mirrored:
        return Mirrored.of(self.surface.vertices, self.surface.triangles, self.planes)

    @cached_property
    def whole(self) -> Surface:
        """`surface`, and then its images."""
        images = self.images
        return Surface(images.vertices, images.triangles, sheets=images.is_sheet) if self.planes else self.surface

    @cached_property
    def walls(self) -> Walls:
        return Walls(self.surface, self.images, self.linings, self.density * self.sound_speed)

    @cached_property
    def prolongation(self) -> sparse.csr_array:
        """From the unknowns to the pressure at the vertices of `whole`."""
        return self._onto_whole(self.walls.has_pressure)

    @cached_property
    def hats(self) -> sparse.csr_array:
        """The pressure that each unknown gives the double layer, as `densities` on `whole`. A sheet has none."""
        return sparse.csr_array(hat_functions(self.whole, ~self.whole.is_sheet) @ self.prolongation)

    @cached_property
    def on_soft_planes(self) -> np.ndarray:
        """The unknowns there. Symmetry makes their equations 0 = 0, so each is held at zero instead."""
        return np.flatnonzero(self.images.signs[: len(self.surface.vertices)] == 0)

    @cached_property
    def quadrature(self) -> SurfaceQuadrature:
        return SurfaceQuadrature(self.whole)

    def _onto_whole(self, factors: np.ndarray) -> sparse.csr_array:
        """It has one entry in each row, even where that is zero."""
        owners = self.images.owners
        entries = self.images.signs * factors[owners]
        return sparse.csr_array((entries, owners, np.arange(len(owners) + 1)), (len(owners), len(factors)))

    # The matrix

    @cached_property
    def operators(self) -> BoundaryOperators:
        return BoundaryOperators(self.whole, np.arange(len(self.surface.vertices)) if self.planes else None)

    @cached_property
    def close_pairs(self) -> ClosePairs:
        return ClosePairs(self.operators)

    def equations(self, operators: BoundaryOperators | None = None) -> Equations:
        return Equations(operators or self.operators, self.on_soft_planes)

    def matrix(self, hertz: float, operators: BoundaryOperators | None = None) -> np.ndarray:
        """The rigid body's, or the rows of `operators`, with a column for each vertex of `whole`."""
        return self.equations(operators).on_pressure(self.wavenumber(hertz))

    def wall_matrix(self, hertz: float, operators: BoundaryOperators | None = None) -> np.ndarray:
        """-ik(K′ - ikV), with a column for each cut hat function. It holds no admittance."""
        k = self.wavenumber(hertz)
        return np.multiply(-1j * k, self.equations(operators).on_flux(k, self.walls.densities), order="C")

    def summands(self, hertz: float, operators: BoundaryOperators | None = None) -> list[np.ndarray]:
        """On the unknowns: the rigid body's matrix, and that of each admittance without its factor."""
        rigid = self.matrix(hertz, operators) if operators else self.matrix(hertz)
        lined = self.wall_matrix(hertz, operators) if self.linings else rigid[:, :0]
        if self.planes or not self.walls.has_pressure.all():
            rigid = rigid @ self.prolongation
        return [rigid, *(lined[:, each.columns] @ each.prolongation for each in self.walls.admittances)]

    def assembled(self, hertz: float, operators: BoundaryOperators | None = None) -> np.ndarray:
        """The system's matrix, or the rows of `operators`, without `corrections`."""
        matrix, *linings = self.summands(hertz, operators)
        for admittance, lining in zip(self.walls.admittances, linings, strict=True):
            matrix += admittance.at(hertz) * lining
        return matrix

    @cached_property
    def corrections(self) -> list[sparse.csr_array]:
        """Under `correction_factors`, they make the matrix accurate on close pairs of triangles."""
        return self.corrections_on(self.close_pairs)

    def corrections_on(self, pairs: ClosePairs) -> list[sparse.csr_array]:
        equations = self.equations(pairs.operators)
        corrections = [each @ self.prolongation for each in equations.pressure_corrections(pairs)]
        is_held = np.isin(np.arange(len(self.surface.vertices)), self.on_soft_planes)
        held = sparse.diags_array(is_held / sheet_scale(self.whole)).tocsr()
        corrections[0] += held if pairs.operators.rows is None else held[pairs.operators.rows]
        for lining in self.walls.admittances:
            on_flux = equations.flux_corrections(pairs, self.walls.densities[:, lining.columns])
            corrections += [-each @ lining.prolongation for each in on_flux]
        return corrections

    @cached_property
    def powers(self) -> list[str]:
        """Those of ik, as expressions in the frequency mu."""
        k = f"({self.wavenumber(1.0)!r}*mu)"
        return ["1", f"1j*{k}", f"-{k}**2", f"-1j*{k}**3", f"{k}**4"]

    @cached_property
    def correction_factors(self) -> list[Function]:
        lined = [each.times(power) for each in self.walls.admittances for power in self.powers[1:]]
        return [*map(Function, self.powers[:4]), *lined]

    def corrected(self, hertz: float, matrix: np.ndarray, corrections: list[sparse.csr_array]) -> np.ndarray:
        """Adds to `matrix` in place."""
        for factor, correction in zip(self.correction_factors, (each.tocoo() for each in corrections), strict=True):
            matrix[correction.coords] += factor.table(np.array([[hertz]])).item() * correction.data
        return matrix

    # The right-hand side

    @cached_property
    def excitation(self) -> Excitation:
        return Excitation(self.surface, self.loads)

    @property
    def vibrating(self) -> np.ndarray:
        """For each load, whether it is made of vibrations alone."""
        return self.excitation.only_vibrates

    @cached_property
    def sources(self) -> Targets:
        """Those of the incident waves."""
        return Targets.joined([wave.seen_from(self.whole) for wave in self.excitation.waves])

    @cached_property
    def fluxes(self) -> sparse.csr_array:
        """ρcv of each shape of vibration on `whole`, as `densities`."""
        factors = self.density * self.sound_speed * self.images.strengths.repeat(3)
        return sparse.csr_array(sparse.diags_array(factors) @ self.excitation.shapes[self.images.corners.ravel()])

    def incident_rhs(self, hertz: float) -> np.ndarray:
        k = self.wavenumber(hertz)
        on_closed, on_sheets = self._from_sources
        by_wave = on_closed(k, -1j * k, 1) + on_sheets(k, sheet_scale(self.whole), 0)
        return (by_wave.T * self.sources.phases(k)) @ self.excitation.wave_cases

    def vibration_rhs(self, hertz: float) -> np.ndarray:
        """With a column for each shape."""
        k = self.wavenumber(hertz)
        corrections = np.polynomial.polynomial.polyval(1j * k, self._vibration_corrections)
        return -1j * k * (self.equations().on_flux(k, self.fluxes) + corrections)

    def rhs(self, hertz: float) -> np.ndarray:
        rhs = np.zeros((len(self.surface.vertices), len(self.loads)), complex)
        if self.excitation.waves:
            rhs += self.incident_rhs(hertz)
        if self.excitation.motions:
            rhs += self.vibration_rhs(hertz) @ self.excitation.amplitudes(np.array([hertz]))[0]
        return rhs

    def solve(self, hertz: float) -> np.ndarray:
        """The unknowns, from one assembly and no model. But on soft walls they are the total field on the surface."""
        return solve_directly(self.corrected(hertz, self.assembled(hertz), self.corrections), self.rhs(hertz))

    @cached_property
    def _from_sources(self) -> list[Potentials]:
        """A source's images act on a vertex as the source acts on that vertex's images, of which some may coincide."""
        tests = self._onto_whole(2 ** len(self.planes) / np.bincount(self.images.owners))
        kinds = ~self.whole.is_sheet, self.whole.is_sheet
        return [Potentials(self.quadrature, hat_functions(self.whole, each) @ tests, self.sources) for each in kinds]

    @cached_property
    def _vibration_corrections(self) -> np.ndarray:
        return np.array([each.toarray() for each in self.equations().flux_corrections(self.close_pairs, self.fluxes)])

    # The outputs

    @cached_property
    def probe_locations(self) -> Locations:
        return Locations(self.whole, self.probes, self.interior)

    @cached_property
    def listeners(self) -> Targets:
        """A probe on the surface reads the pressure there, and the potentials pass it by."""
        probes = Targets.at(self.whole, self.probes).without(self.probe_locations.is_on_surface)
        return Targets.joined([probes, Targets.towards(self.whole, self.directions)])

    def radiation(self, hertz: float) -> np.ndarray:
        """DL, without the listeners' phases."""
        matrix = self._double_layer(self.wavenumber(hertz), 0, 1)
        on_surface = (self.probe_locations.interpolation @ self.prolongation).tocoo()
        matrix[on_surface.coords] += on_surface.data
        return matrix

    def wall_radiation(self, admittance: Admittance, hertz: float) -> np.ndarray:
        """ik SL β, without the listeners' phases and the admittance's factor."""
        k = self.wavenumber(hertz)
        return self._from_walls[admittance](k, 1j * k, 0) @ admittance.prolongation

    def observation(self, hertz: float) -> np.ndarray:
        """From the unknowns to the outputs, without the listeners' phases."""
        linings = (each.at(hertz) * self.wall_radiation(each, hertz) for each in self.walls.admittances)
        return sum(linings, self.radiation(hertz))

    def incident_offset(self, hertz: float) -> np.ndarray:
        """u_inc, without the phases of `offset_delays`. The far field has no incident part."""
        offset = np.zeros(self.offset_delays.shape, complex)
        by_wave = (self._incident[0] * np.exp(1j * self.wavenumber(hertz) * self.echo_delays)).sum(axis=0)
        offset[: len(self.probes)] = by_wave @ self.excitation.wave_cases
        return offset

    def vibration_offset(self, hertz: float) -> np.ndarray:
        """-SL(ikρcv) of each shape, without the listeners' phases."""
        k = self.wavenumber(hertz)
        return self._single_layer(k, -1j * k, 0)

    @cached_property
    def offset_delays(self) -> np.ndarray:
        """For each listener and case. It is the listener's own if the case vibrates, and else its first wave's."""
        delays = np.tile(self.listeners.delays[:, None], len(self.loads))
        for case in set(range(len(self.loads))) - {case for _, case in self.excitation.motions}:
            delays[: len(self.probes), case] = self._incident[1][0, :, self.excitation.wave_cases[:, case].argmax()]
        return delays

    @cached_property
    def echo_delays(self) -> np.ndarray:
        """How much longer the path from each image of a wave is than its case's delay, by image, probe and wave."""
        amplitudes, delays = self._incident
        beyond = delays - self.offset_delays[: len(self.probes)] @ self.excitation.wave_cases.T
        return np.where(amplitudes != 0, beyond, 0)

    def outputs(self, hertz: float, fields: np.ndarray) -> np.ndarray:
        """From the unknowns."""
        k = self.wavenumber(hertz)
        scattered = self.listeners.phases(k)[:, None] * (self.observation(hertz) @ fields)
        radiated = self.vibration_offset(hertz) @ self.excitation.amplitudes(np.array([hertz]))[0]
        return scattered + (self.incident_offset(hertz) + radiated) * np.exp(1j * k * self.offset_delays)

    @cached_property
    def _incident(self) -> np.ndarray:
        """Amplitudes and delays, by image, probe and wave. A source's image is heard as it is at a probe's image."""
        images = images_of(self.probes, self.planes)
        waves = [wave.incident(images.reshape(-1, 3)) for wave in self.excitation.waves]
        incident = np.moveaxis(np.reshape(waves, (len(waves), 2, *images.shape[:2])), 0, -1)
        incident[0] *= np.outer(signs_of_images(self.planes), ~self.probe_locations.is_on_surface)[:, :, None]
        return incident

    @cached_property
    def _double_layer(self) -> Potentials:
        return Potentials(self.quadrature, self.hats, self.listeners)

    @cached_property
    def _single_layer(self) -> Potentials:
        return Potentials(self.quadrature, self.fluxes, self.listeners)

    @cached_property
    def _from_walls(self) -> dict[Admittance, Potentials]:
        densities = self.walls.densities
        admittances = self.walls.admittances
        return {each: Potentials(self.quadrature, densities[:, each.columns], self.listeners) for each in admittances}
