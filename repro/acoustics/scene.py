"""A body or a room, its loads and its listeners, in the Burton-Miller formulation and as functions of the frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..declaration.terms import Function
from ..solvers.direct import solve_directly
from .bem.boundary import BoundaryOperators
from .bem.close_pairs import ClosePairs
from .bem.fields import SurfaceQuadrature
from .bem.fluxes import FluxOperator
from .bem.potentials import Potentials, Targets, hat_functions
from .geometry.planes import Plane, images_of, mirrored
from .geometry.surface import Surface
from .loads import Load, Vibration
from .walls import Admittance, Lining, Walls


@dataclass(frozen=True, eq=False)
class Scene:
    """[W - ik(½I - K)] u = ∂ₙu_inc - ik u_inc - (½I + K' - ikV) g, and the total field is u_inc + DL(u) - SL(g).

    g = ik(ρcv - βu) is the derivative of the pressure along the normal, which points into the air. The paper's
    equation, with W alone, is singular at each interior resonance, and no small basis spans its solutions.

    With `planes`, the field on each image is that on `surface`. Only its own vertices have unknowns and equations.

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

    @cached_property
    def whole(self) -> Surface:
        """`surface`, and then its images."""
        return Surface(*self._mirrored[:2]) if self.planes else self.surface

    @cached_property
    def unfold(self) -> sparse.csr_array:
        """From the unknowns to the vertices of `whole`."""
        return sparse.eye_array(len(self.surface.vertices), format="csr")[self._mirrored[2]]

    @cached_property
    def walls(self) -> Walls:
        return Walls(self.surface, self.whole, self._mirrored[2], self.linings, self.density * self.sound_speed)

    @cached_property
    def operators(self) -> BoundaryOperators:
        return BoundaryOperators(self.whole, np.arange(len(self.surface.vertices)) if self.planes else None)

    @cached_property
    def close_pairs(self) -> ClosePairs:
        return ClosePairs(self.operators)

    @cached_property
    def quadrature(self) -> SurfaceQuadrature:
        return SurfaceQuadrature(self.whole)

    @cached_property
    def listeners(self) -> Targets:
        return Targets.joined([Targets.at(self.whole, self.probes), Targets.towards(self.whole, self.directions)])

    @cached_property
    def vibrating(self) -> np.ndarray:
        """For each load, whether it is a vibration."""
        return np.array([isinstance(load, Vibration) for load in self.loads])

    def wavenumber(self, hertz: float) -> float:
        return 2 * np.pi * hertz / self.sound_speed

    def matrix(self, hertz: float, operators: BoundaryOperators | None = None) -> np.ndarray:
        """The rigid body's, as bempp-cl assembles it, with a column for each vertex of `whole`."""
        k, operators = self.wavenumber(hertz), operators or self.operators
        matrix, mass = operators.double_layer(k), self._mass
        mass = (mass if operators.rows is None else mass[operators.rows]).tocoo()
        matrix[mass.coords] -= mass.data / 2
        matrix *= 1j * k
        matrix += operators.hypersingular(k)
        return matrix

    def wall_matrix(self, hertz: float, operators: BoundaryOperators | None = None) -> np.ndarray:
        """-ik(K′ - ikV), with a column for each cut hat function. It holds no admittance."""
        k = self.wavenumber(hertz)
        return np.multiply(-1j * k, FluxOperator(operators or self.operators, self.walls.densities)(k), order="C")

    def summands(self, hertz: float, operators: BoundaryOperators | None = None) -> list[np.ndarray]:
        """On the unknowns: the rigid body's matrix, and that of each admittance without its factor."""
        rigid = self.matrix(hertz, operators) if operators else self.matrix(hertz)
        lined = self.wall_matrix(hertz, operators) if self.linings else rigid[:, :0]
        rigid = rigid @ self.unfold if self.planes else rigid
        return [rigid, *(lined[:, each.columns] @ each.fold for each in self.walls.admittances)]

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
        corrections = [each @ self.unfold for each in pairs.burton_miller()]
        for lining in self.walls.admittances:
            fluxes = FluxOperator(pairs.operators, self.walls.densities[:, lining.columns])
            corrections += [-each @ lining.fold for each in fluxes.corrections(pairs)]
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

    @cached_property
    def sources(self) -> Targets:
        """Those of the loads that are no vibrations."""
        return Targets.joined([load.seen_from(self.whole) for load in self.loads if not isinstance(load, Vibration)])

    def incident_rhs(self, hertz: float) -> np.ndarray:
        k, rhs = self.wavenumber(hertz), np.zeros((len(self.surface.vertices), len(self.loads)), complex)
        if not self.vibrating.all():
            rhs[:, ~self.vibrating] = self._from_sources(k, -1j * k, 1).T * self.sources.phases(k)
        return rhs

    def vibration_rhs(self, hertz: float) -> np.ndarray:
        if not self.vibrating.any():
            return np.zeros((len(self.surface.vertices), len(self.loads)), complex)
        k, (operator, polynomial) = self.wavenumber(hertz), self._from_vibrations
        return -1j * k * (operator(k) + np.polynomial.polynomial.polyval(1j * k, polynomial))

    def radiation(self, hertz: float) -> np.ndarray:
        """DL, without the listeners' phases."""
        return self._double_layer(self.wavenumber(hertz), 0, 1)

    def wall_radiation(self, admittance: Admittance, hertz: float) -> np.ndarray:
        """ik SL β, without the listeners' phases and the admittance's factor."""
        k = self.wavenumber(hertz)
        return self._from_walls[admittance](k, 1j * k, 0) @ admittance.fold

    def observation(self, hertz: float) -> np.ndarray:
        """From the unknowns to the outputs, without the listeners' phases."""
        linings = (each.at(hertz) * self.wall_radiation(each, hertz) for each in self.walls.admittances)
        return sum(linings, self.radiation(hertz))

    def offset(self, hertz: float) -> np.ndarray:
        """u_inc - SL(ikρcv), without the phases of `offset_delays`. The far field has no incident part."""
        k, (amplitudes, _) = self.wavenumber(hertz), self._incident
        offset = self._single_layer(k, -1j * k, 0)
        offset[: len(self.probes), ~self.vibrating] = (amplitudes * np.exp(1j * k * self.echo_delays)).sum(axis=0)
        return offset

    @cached_property
    def offset_delays(self) -> np.ndarray:
        delays = np.tile(self.listeners.delays[:, None], len(self.loads))
        delays[: len(self.probes), ~self.vibrating] = self._incident[1][0]
        return delays

    @cached_property
    def echo_delays(self) -> np.ndarray:
        """How much longer the path from each image of a source is than its own, by image, probe and source."""
        return self._incident[1] - self._incident[1][0]

    def rhs(self, hertz: float) -> np.ndarray:
        return self.incident_rhs(hertz) + self.vibration_rhs(hertz)

    def outputs(self, hertz: float, fields: np.ndarray) -> np.ndarray:
        """From the total field on the surface."""
        k = self.wavenumber(hertz)
        scattered = self.listeners.phases(k)[:, None] * (self.observation(hertz) @ fields)
        return scattered + self.offset(hertz) * np.exp(1j * k * self.offset_delays)

    def solve(self, hertz: float) -> np.ndarray:
        """The total field on the surface, from one assembly and no model."""
        return solve_directly(self.corrected(hertz, self.assembled(hertz), self.corrections), self.rhs(hertz))

    @cached_property
    def hats(self) -> sparse.csr_array:
        """The function of each unknown on `whole`, as `densities`."""
        return hat_functions(self.whole) @ self.unfold

    @cached_property
    def fluxes(self) -> sparse.csr_array:
        """ρcv of each load on `whole`, as `densities`."""
        values = np.zeros((len(self.surface.triangles), len(self.loads)))
        for column, load in enumerate(self.loads):
            if isinstance(load, Vibration):
                values[load.triangles, column] = self.density * self.sound_speed * load.velocity
        return sparse.csr_array(np.tile(values.repeat(3, axis=0), (2 ** len(self.planes), 1)))

    def memory(self, jobs: int) -> float:
        """An estimate of the peak, in bytes: three matrices in each assembly, or what the basis solves hold."""
        unknowns, rows, loads = len(self.surface.vertices), len(self.probes) + len(self.directions), len(self.loads)
        matrix = 16 * unknowns**2
        assembling = jobs * (3 * 16 * unknowns * len(self.whole.vertices) + 0.5e9)
        reducing = 2.5 * matrix + min(4 * matrix, 0.8e9) + 200e3 * unknowns * loads**0.5 + 0.5e9
        return max(assembling, reducing) + rows * (48 * unknowns + 200e3 * loads**0.5)

    @cached_property
    def _mirrored(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return mirrored(self.surface.vertices, self.surface.triangles, self.planes)

    @cached_property
    def _mass(self) -> sparse.csr_array:
        return self.quadrature.mass(self.quadrature.p1)

    @cached_property
    def _incident(self) -> np.ndarray:
        """Amplitudes and delays, by image, probe and source. A source's image is heard as it is at a probe's image."""
        images = images_of(self.probes, self.planes)
        waves = [load.incident(images.reshape(-1, 3)) for load in self.loads if not isinstance(load, Vibration)]
        return np.moveaxis(np.reshape(waves, (len(waves), 2, *images.shape[:2])), 0, -1)

    @cached_property
    def _from_sources(self) -> Potentials:
        """A source's images act on a vertex as the source acts on that vertex's images, of which some may coincide."""
        coinciding = sparse.diags_array(2 ** len(self.planes) / self.unfold.sum(axis=0))
        return Potentials(self.quadrature, self.hats @ coinciding, self.sources)

    @cached_property
    def _double_layer(self) -> Potentials:
        return Potentials(self.quadrature, self.hats, self.listeners)

    @cached_property
    def _single_layer(self) -> Potentials:
        return Potentials(self.quadrature, self.fluxes, self.listeners)

    @cached_property
    def _from_walls(self) -> dict[Admittance, Potentials]:
        densities, admittances = self.walls.densities, self.walls.admittances
        return {each: Potentials(self.quadrature, densities[:, each.columns], self.listeners) for each in admittances}

    @cached_property
    def _from_vibrations(self) -> tuple[FluxOperator, np.ndarray]:
        operator = FluxOperator(self.operators, self.fluxes)
        return operator, np.array([each.toarray() for each in operator.corrections(self.close_pairs)])
