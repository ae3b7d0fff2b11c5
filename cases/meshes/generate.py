"""Make the shipped meshes with gmsh. Nothing else imports this module: gmsh needs GL and X libraries.

The airliner is a stand-in with the A319's length, span and fuselage width. Its nose is at the origin, x points aft,
y to the right wing and z up.
"""

from collections.abc import Callable
from itertools import pairwise

import gmsh
import numpy as np

from repro.acoustics.geometry.surface import clean_surface

from . import BALL_RADIUS, ELLIPSOID_AXES, FOLDER

occ = gmsh.model.occ
Solids = list[tuple[int, int]]

# Circular sections as (x, height of the centre, radius).
NOSE = [(0.0, -0.55, 0.22), (0.6, -0.48, 0.78), (1.8, -0.3, 1.32), (3.4, -0.08, 1.8), (5.4, 0.0, 1.975)]
TAIL = [(22.5, 0.0, 1.975), (25.5, 0.17, 1.78), (29.5, 0.65, 1.15), (33.8, 1.1, 0.3)]
NACELLE = [(9.3, -2.35, 0.85), (10.3, -2.35, 1.05), (12.0, -2.35, 0.85), (13.3, -2.35, 0.35)]
ENGINE_OFFSET = 5.75

# Aerofoil sections as (x, y, z of the leading edge, chord, thickness over chord).
WING = [(10.3, 1.0, -0.95, 6.9, 0.15), (13.1, 6.4, -0.55, 4.0, 0.14), (18.6, 17.05, 0.4, 1.5, 0.14)]
TAILPLANE = [(28.4, 0.4, 0.85, 3.7, 0.12), (32.0, 6.2, 1.4, 1.3, 0.14)]
FIN = [(25.2, 0.0, 1.2, 6.0, 0.11), (30.6, 0.0, 7.8, 1.9, 0.13)]
PYLON = [(10.9, ENGINE_OFFSET, -1.9, 1.7, 0.25), (13.3, ENGINE_OFFSET, -0.6, 1.9, 0.22)]


def _tube(sections: list[tuple[float, float, float]], y: float = 0.0) -> Solids:
    circles = [occ.addCircle(x, y, z, radius, zAxis=[1, 0, 0], xAxis=[0, 0, 1]) for x, z, radius in sections]
    return list(occ.addThruSections([occ.addWire([circle]) for circle in circles], makeRuled=True))


def _aerofoil(leading_edge: np.ndarray, chord: float, thickness: float, across: np.ndarray) -> int:
    outline = [(0.0, 0.0), (0.12, 0.4), (0.5, 0.5), (1.0, 0.0), (0.5, -0.5), (0.12, -0.4)]
    corners = [
        occ.addPoint(*(leading_edge + chord * (along * np.array([1, 0, 0]) + height * thickness * across)))
        for along, height in outline
    ]
    return int(occ.addWire([occ.addLine(a, b) for a, b in pairwise([*corners, corners[0]])]))


def _blade(sections: list[tuple[float, float, float, float, float]], across: list[int], side: int = 1) -> Solids:
    wires = [_aerofoil(np.array([x, side * y, z]), chord, t, np.array(across)) for x, y, z, chord, t in sections]
    return list(occ.addThruSections(wires, makeRuled=True))


def _airliner() -> None:
    parts = _blade(FIN, [0, 1, 0])
    for side in (1, -1):
        parts += _blade(WING, [0, 0, 1], side) + _blade(TAILPLANE, [0, 0, 1], side)
        parts += _tube(NACELLE, side * ENGINE_OFFSET) + _blade(PYLON, [0, 1, 0], side)
    occ.fuse(_tube(NOSE + TAIL), parts)


def _ellipsoid_in_ball() -> None:
    ball = occ.addSphere(0, 0, 0, BALL_RADIUS)
    obstacle = occ.addSphere(0, 0, 0, 1)
    occ.dilate([(3, obstacle)], 0, 0, 0, *ELLIPSOID_AXES)
    occ.cut([(3, ball)], [(3, obstacle)])


def _write(name: str, geometry: Callable[[], None], size: float, dimension: int) -> None:
    gmsh.clear()
    geometry()
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(2)
    if dimension == 3:
        # gmsh's tetrahedra come out a third longer than asked, unlike its triangles.
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.75 * size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.75 * size)
        gmsh.model.mesh.generate(3)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    _, corner_tags = gmsh.model.mesh.getElementsByType({2: 2, 3: 4}[dimension])
    used, cells = np.unique(corner_tags, return_inverse=True)
    order = np.argsort(tags)
    vertices = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
    cells = cells.reshape(-1, dimension + 1)
    if dimension == 2:
        surface, _ = clean_surface(vertices, cells)
        vertices = surface.vertices
        cells = surface.triangles
    np.savez_compressed(FOLDER / f"{name}.npz", vertices=vertices, cells=cells.astype(np.int32))
    print(f"{name}: {len(vertices)} vertices, {len(cells)} cells")


def main() -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    _write("aircraft_1", _airliner, 0.5, 2)
    _write("aircraft_2", _airliner, 0.207, 2)
    _write("aircraft_1_quick", _airliner, 1.3, 2)  # a quarter of Mesh 1's triangles
    _write("aircraft_2_quick", _airliner, 1.0, 2)
    _write("ellipsoid", _ellipsoid_in_ball, 0.031, 3)
    _write("ellipsoid_quick", _ellipsoid_in_ball, 0.07, 3)
    gmsh.finalize()


if __name__ == "__main__":
    main()
