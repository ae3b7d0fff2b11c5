"""Small CalculiX models of every element family, and ccx's own static answers for them."""

import itertools
import re
import subprocess

import numpy as np

# The nodes of the elements that fill a cell, on a grid of half cells.
QUAD = [(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0)]
BRICK = QUAD + [(x, y, 2) for x, y, _ in QUAD]
TRIANGLES = [[QUAD[i] for i in each] for each in ((0, 1, 2), (0, 2, 3))]
WEDGES = [each + [(x, y, 2) for x, y, _ in each] for each in TRIANGLES]
TETRAHEDRA = [[BRICK[i] for i in (0, a, b, 6)] for a, b in itertools.pairwise((1, 2, 3, 7, 4, 5, 1))]


def quadratic(cells, edges):
    pairs = [(int(edge[0]), int(edge[1])) for edge in edges.split()]
    return [cell + [tuple(np.add(cell[a], cell[b]) // 2) for a, b in pairs] for cell in cells]


FACES = {3: TRIANGLES, 4: [QUAD], 6: quadratic(TRIANGLES, "01 12 20"), 8: quadratic([QUAD], "01 12 23 30")}
SOLIDS = {4: TETRAHEDRA, 6: WEDGES, 8: [BRICK], 10: quadratic(TETRAHEDRA, "01 12 20 03 13 23")}
SOLIDS[15] = quadratic(WEDGES, "01 12 20 34 45 53 03 14 25")
SOLIDS[20] = quadratic([BRICK], "01 12 23 30 45 56 67 74 04 15 26 37")
LINES = {2: [[(0, 0, 0), (2, 0, 0)]], 3: [[(0, 0, 0), (1, 0, 0), (2, 0, 0)]]}
ELEMENTS = {f"C3D{count}": cells for count, cells in SOLIDS.items()} | {"C3D8I": SOLIDS[8], "C3D20R": SOLIDS[20]}
for family in ("S", "M3D", "CPS", "CPE", "CAX"):
    ELEMENTS |= {f"{family}{count}": cells for count, cells in FACES.items()} | {f"{family}8R": FACES[8]}
ELEMENTS |= {"S4R": FACES[4], "B31": LINES[2], "B31R": LINES[2], "B32": LINES[3], "B32R": LINES[3]}
del ELEMENTS["M3D8R"]  # its matrix is singular
ELEMENTS |= {"T3D2": LINES[2], "T3D3": LINES[3]}

# {tip} is a free corner, {near} another free node, and 900 a node of no element.
ATTACHMENTS = {
    "nothing": "",
    "spring": "*ELEMENT, TYPE=SPRING1, ELSET=A\n900, {tip}\n*SPRING, ELSET=A\n1\n30.\n",
    "mass": "*ELEMENT, TYPE=MASS, ELSET=A\n900, {tip}\n*MASS, ELSET=A\n0.\n",
    "load": "*CLOAD\n{tip}, 1, 0.\n",
    "equation": "*EQUATION\n2\n{near}, 1, 1., {tip}, 1, -0.7\n",
    "roller": "*BOUNDARY\n{tip}, 2\n",
    "turned": "*NSET, NSET=T\n{tip}, {near}\n*TRANSFORM, NSET=T\n3., 1., 0., -1., 2., 0.\n",
    "cylindrical": "*Transform, nset=all, type=C\n-1., -2., 0., -1., -2., 1.\n",
}


def model(element, attachment="", *, seed=None, folded=False):
    """A cantilever three cells long, and its free nodes, tip first. `seed` shuffles them; 0 makes the tip node 1."""
    shifts = itertools.product((0, 2, 4), (0,) if element[0] in "BT" else (0, 2))
    cells = [[(x + i, y + j, z) for x, y, z in cell] for i, j in shifts for cell in ELEMENTS[element]]
    places = sorted({place for cell in cells for place in cell}, reverse=seed == 0)
    order = np.random.default_rng(seed).permutation(len(places)) if seed else range(len(places))
    number = {places[index]: count for count, index in enumerate(order, 1)}
    is_flat = element.startswith(("CP", "CAX"))
    text = "*NODE, NSET=ALL\n"
    for (x, y, z), node in number.items():
        rise = 0.4 * max(x - 4, 0) * (folded and not is_flat)
        text += f"{node}, {1 + x / 2}, {y / 2 + x / 20}, {z / 2 + rise}\n"
    text += f"*ELEMENT, TYPE={element}, ELSET=E\n"
    for count, cell in enumerate(cells, 1):
        row = [str(count), *(str(number[place]) for place in cell)]
        text += ",\n".join(", ".join(row[i : i + 16]) for i in range(0, len(row), 16)) + "\n"
    section = {
        "S": "SHELL SECTION{}\n0.3",
        "M": "MEMBRANE SECTION{}\n0.3",
        "B": "BEAM SECTION{}, SECTION=RECT\n0.3, 0.2\n0., 1., 0.",
        "T": "SOLID SECTION{}\n0.1",
        "C": "SOLID SECTION{}" + "\n0.3" * element.startswith("CP"),
    }[element[0]].format(", ELSET=E, MATERIAL=M")
    text += f"*MATERIAL, NAME=M\n*ELASTIC\n2000., 0.3\n*DENSITY\n1.\n*{section}\n"
    free = [number[place] for place in sorted(places, reverse=True) if place[0]]
    if element[0] in "MT":  # they have no stiffness across themselves
        for dof in (2, 3):
            text += f"*ELEMENT, TYPE=SPRING1, ELSET=G{dof}\n" + "".join(f"{100 * dof + n}, {n}\n" for n in free)
            text += f"*SPRING, ELSET=G{dof}\n{dof}\n20.\n"
    last = 2 if is_flat else 6 if element[0] in "SB" else 3
    text += "*BOUNDARY\n" + "".join(f"{number[place]}, 1, {last}\n" for place in places if not place[0])
    return text + attachment.format(tip=free[0], near=free[1]), free


def run_ccx(folder, name, deck):
    (folder / f"{name}.inp").write_text(deck)
    subprocess.run(["ccx", name], cwd=folder, check=True, capture_output=True)


def with_step(deck, procedure, ending=""):
    """A load belongs within the step."""
    deck, *loads = re.split(r"(?=\*CLOAD)", deck)
    return f"{deck}*STEP\n{procedure}\n{''.join(loads)}{ending}*END STEP\n"


def store_matrices(folder, deck):
    run_ccx(folder, "job", with_step(deck, "*FREQUENCY, SOLVER=MATRIXSTORAGE"))


def static_displacements(folder, deck, loads, forces=None):
    """By node, under forces at these nodes and dofs, which are 1 unless they are given."""
    forces = np.ones(len(loads)) if forces is None else forces
    lines = "".join(f"{node}, {dof}, {force}\n" for (node, dof), force in zip(loads, forces, strict=True))
    run_ccx(folder, "static", with_step(deck, "*STATIC", f"*CLOAD\n{lines}*NODE PRINT, NSET=ALL\nU\n"))
    rows = re.findall(r"(?m)^ +(\d+)((?: +\S+E\S+){3})", (folder / "static.dat").read_text())
    return {int(node): np.array(values.split(), float) for node, values in rows}
