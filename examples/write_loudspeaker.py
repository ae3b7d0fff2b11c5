"""Write a loudspeaker with the groups `cone` and `cabinet`, and its listeners, to the folder speaker/."""

from pathlib import Path

import meshio
import numpy as np

AROUND = 40
CONE_RINGS = 4
CONE_RADIUS = 0.065
CONE_DEPTH = 0.025
DEPTH = 0.2  # the front is at x = 0, and faces +x
HALF_WIDTH = 0.1
HALF_HEIGHT = 0.14

# The surface is a stack of rings: circles on the cone, which turn into the cabinet's rectangle.
circle = np.exp(2j * np.pi * np.arange(AROUND) / AROUND)
square = circle / np.maximum(abs(circle.real), abs(circle.imag))
rim = CONE_RADIUS * circle
edge = HALF_WIDTH * square.real + 1j * HALF_HEIGHT * square.imag
rings = [((t - 1) * CONE_DEPTH, t * rim) for t in np.linspace(0, 1, CONE_RINGS + 1)]
rings += [(0, rim + t * (edge - rim)) for t in np.linspace(0, 1, 5)[1:]]
rings += [(x, edge) for x in np.linspace(0, -DEPTH, 9)[1:]]
rings += [(-DEPTH, t * edge) for t in np.linspace(1, 0, 6)[1:]]
vertices = np.vstack([np.column_stack([np.full(AROUND, x), ring.real, ring.imag]) for x, ring in rings])
here = np.arange(len(vertices) - AROUND).reshape(-1, AROUND)
beside = np.roll(here, -1, axis=1)
triangles = np.stack([here, here + AROUND, beside, beside, here + AROUND, beside + AROUND], axis=2).reshape(-1, 3)
groups = np.where(np.arange(len(triangles)) < 2 * AROUND * CONE_RINGS, 1, 2)

# The first and the last ring are single points.
vertices, merged = np.unique(vertices.round(12) + 0.0, axis=0, return_inverse=True)
triangles = merged.ravel()[triangles]
whole = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)

folder = Path("speaker")
folder.mkdir(exist_ok=True)
meshio.Mesh(
    vertices,
    [("triangle", triangles[whole])],
    cell_data={"gmsh:physical": [groups[whole]], "gmsh:geometrical": [groups[whole]]},
    field_data={"cone": np.array([1, 2]), "cabinet": np.array([2, 2])},
).write(folder / "box.msh", file_format="gmsh22", binary=False)
angles = np.radians(np.arange(0, 360, 5))
tables = {
    "probes.csv": [(1, 0, 0), (0, 1, 0), (-1, 0, 0)],
    "directions.csv": np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]),
}
for name, rows in tables.items():
    np.savetxt(folder / name, rows, fmt="%.6f", delimiter=",", header="x,y,z", comments="")
print(f"Wrote box.msh, probes.csv and directions.csv in {folder}/.")
