"""The files called wedges are one cube of curved wedges, as Gmsh 4.15 and VTK 9 write it."""

import shutil
import struct
from pathlib import Path

import meshio
import numpy as np
import pytest
from mutations import survives_mutations

import repro
from repro.acoustics.geometry.mesh_files import read_surface

FILES = Path(__file__).parent / "mesh_files"
CORNERS = np.array([(x, y, z) for x in (0, 1) for y in (0, 1) for z in (0, 1)], float)
QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
BRICK = np.array([0, 4, 6, 2, 1, 5, 7, 3])
WHOLE = sorted(path.name for path in FILES.iterdir() if "_cut" not in path.name and path.suffix != ".inc")


def volume(surface):
    return (surface.corners[:, 0] * surface.area_vectors).sum() / 3


def box(surface, group=None):
    points = surface.corners[surface.groups[group] if group else slice(None)].reshape(-1, 3)
    return np.round([points.min(axis=0), points.max(axis=0)], 9).tolist()


def rows(form, table, first=1):
    return "".join(form.format(label, *row) + "\n" for label, row in enumerate(np.asarray(table).tolist(), first))


@pytest.fixture
def read(tmp_path):
    def written(name, content, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_surface(tmp_path / name, **options)[0]

    return written


@pytest.mark.parametrize("name", WHOLE)
def test_each_file_gives_its_cubes(name):
    surface = read_surface(FILES / name)[0]
    first, last, cubes = (0, 4, 2) if "two" in name else (10, 11, 1) if "local" in name else (0, 1, 1)
    assert box(surface) == [[first, 0, 0], [last, 1, 1]]
    assert (volume(surface), surface.areas.sum()) == pytest.approx((cubes, 6 * cubes))


@pytest.mark.parametrize(
    ("name", "top"),
    [
        *(("cube_groups.msh", top) for top in ("top", "1")),
        ("cube_tetrahedra_one_face.msh", "top"),
        *((f"wedges{suffix}", "top") for suffix in (".inp", ".unv", ".med", "_2.2.msh", "_4.1.msh")),
        *((f"wedges{suffix}", "1") for suffix in (".unv", ".vtk", ".vtu", "_2.2.msh", "_4.1.msh")),
        ("wedges.bdf", "6"),
    ],
)
def test_groups_survive_cleaning_and_scaling(name, top):
    surface = read_surface(FILES / name, scale=2)[0]
    assert box(surface, top) == [[0, 0, 2], [2, 2, 2]]
    assert surface.area_vectors[surface.groups[top]].sum(axis=0) == pytest.approx([0, 0, 4])
    if name.startswith("wedges") and top == "top":
        assert len(surface.groups["body"]) == len(surface.groups["again"]) == len(surface.triangles)


def test_the_public_loudspeaker_has_three_groups(samples):
    surface = read_surface(samples / "mesh_bempp_tutorials/Loudspeaker.msh")[0]
    assert list(surface.groups) == ["1", "2", "3"]
    assert sorted(np.concatenate(list(surface.groups.values()))) == list(range(len(surface.triangles)))


@pytest.mark.parametrize("name", ["cube_cut.bdf", "cube_cut.off"])
def test_a_file_cut_after_its_first_line_is_refused(name):
    with pytest.raises(repro.InputError, match="truncated"):
        read_surface(FILES / name)


@pytest.mark.parametrize("name", [name for name in WHOLE if name != "wedges.inp"])  # it cannot show a lost solid
def test_a_cut_file_is_refused_or_has_lost_no_geometry(read, tmp_path, name):
    shutil.copy(FILES / "second_cube.inc", tmp_path)
    content, whole = (FILES / name).read_bytes(), read_surface(FILES / name)[0]
    for length in range(0, len(content), len(content) // 25):
        try:
            surface = read(name, content[:length])
        except repro.InputError:
            continue
        assert np.array_equal(surface.corners, whole.corners), length


def test_no_damage_crashes_or_stalls_a_reader(tmp_path):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    mesh = meshio.Mesh(CORNERS, [("triangle", np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]]).astype("i4"))])
    others = ["a.obj", "a.ply", "a.stl"]
    for name in others:
        mesh.write(tmp_path / name)
    # HDF5 parses MED, not we, and its older versions crash when the cap denies them memory.
    paths = [tmp_path / name for name in WHOLE + others if not name.endswith(".med")]
    survives_mutations("repro.acoustics.geometry.mesh_files:read_surface", paths, 20)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".obj", ".ply", ".bdf"])
def test_triangles_keep_the_order_by_which_snapshots_are_stored(tmp_path, suffix):
    blocks = [("quad", QUADS[:3]), ("triangle", QUADS[3, [[0, 1, 2], [0, 2, 3]]]), ("quad", QUADS[4:])]
    meshio.Mesh(CORNERS, [(kind, cells.astype("i4")) for kind, cells in blocks]).write(tmp_path / f"a{suffix}")
    surface = read_surface(tmp_path / f"a{suffix}")[0]
    expected = [cells[:, [0, k, k + 1]] for _, cells in blocks for k in range(1, cells.shape[1] - 1)]
    assert np.array_equal(surface.vertices, CORNERS) and np.array_equal(surface.triangles, np.vstack(expected))


GRIDS = rows("GRID,{},,{},{},{}", CORNERS)
SHELLS = rows("CQUAD4,{},3,{},{},{},{}", QUADS + 1)


def test_nastran_systems_that_are_nested_curved_or_set_by_default(read):
    shifted = "CORD2R,1,,10.,0.,0.,10.,0.,1.,+A\n+A,10.,1.,0.\n"  # its x is the basic y
    x, y, z = CORNERS.T
    around, radius = np.degrees(np.arctan2(y, x)), np.linalg.norm(CORNERS, axis=1)
    for system, points in [
        ("CORD2C,2,1,0.,0.,0.,0.,0.,1.\n,1.,0.,0.", np.c_[np.hypot(x, y), around, z]),
        ("CORD2S,2,1,0.,0.,0.,0.,0.,1.\n,1.,0.,0.", np.c_[radius, np.degrees(np.arctan2(np.hypot(x, y), z)), around]),
        ("GRID,21,1\nGRID,22,1,0.,0.,1.\nGRID,23,0,10.,5.\nCORD1R,2,21,22,23", CORNERS),
    ]:
        deck = f'$HMNAME PROP 3"skin"\n{SHELLS}GRDSET,,2\n{rows("GRID,{},,{},{},{}", points)}{system}\n{shifted}'
        assert box(read("a.bdf", deck), "skin") == [[9, 0, 0], [10, 1, 1]]


def test_nastran_includes_that_nest_span_lines_or_come_from_windows(read, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/mesh.bdf").write_text(f"include grids.inc\n{SHELLS}ENDDATA\n")
    (tmp_path / "parts/grids.inc").write_text(GRIDS.rstrip(), encoding="utf-16")
    deck = "SOL 101\nINCLUDE 'absent.case'\nCEND\nBEGIN BULK\nINCLUDE 'parts\\\n   mesh.bdf'\nENDDATA\nINCLUDE 'no'"
    assert volume(read("a.dat", deck)) == pytest.approx(1)


PART = f"*Node\n{rows('{}, {}, {}, {}', CORNERS)}*Element, type=C3D8R,\n elset=All\n1, 1, 5, 7, 3,\n2, 6, 8, 4\n"


def test_abaqus_instances_are_shifted_and_then_turned(read, tmp_path):
    (tmp_path / "part.inp").write_text(PART)
    surface = read(
        "a.inp",
        """*Part, name=Brick\n*Include, input=part.inp\n*End Part\n*Assembly, name=A
        *Instance, name=One, part=brick\n*End Instance
        *Instance, name=Two, part=Brick\n5., 0., 0.\n5., 0., 0., 5., 0., 1., 90.\n*End Instance
        *Node\n1, 9., 9., 9.\n*Elset, elset=_lid, internal, instance=Two, generate\n1, 1, 1
        *Surface, type=ELEMENT, name=Lid\n_lid, S2\n*Elset, elset=First\nOne.All,\n*End Assembly
        *Node Output\nU""",
    )
    assert box(surface, "Two") == box(surface, "Two.All") == [[4, 0, 0], [5, 1, 1]]
    assert box(surface, "Lid") == [[4, 0, 1], [5, 1, 1]]
    assert box(surface, "First") == [[0, 0, 0], [1, 1, 1]]
    assert len(surface.groups["All"]) == 24 and "_lid" not in surface.groups


def test_abaqus_local_systems(read):
    assert box(read("a.inp", f"*SYSTEM\n10, 0, 0\n{PART}")) == [[10, 0, 0], [11, 1, 1]]
    assert box(read("a.inp", f"*SYSTEM\n10, 0, 0, 10, 1, 0\n{PART}")) == [[9, 0, 0], [10, 1, 1]]
    assert box(read("a.inp", f"*SYSTEM\n0, 0, 0, 1, 0, 0\n0, 0, 1\n{PART}")) == [[0, -1, 0], [1, 0, 1]]


def test_a_universal_files_unit_warns_unless_it_is_the_scale(read):
    units = "    -1\n   164\n         5  mm\n  1.0D+03  1.0D+03  1.0D+00\n  2.7315D+02\n    -1\n"
    content = units + (FILES / "cube.unv").read_text()
    with pytest.warns(repro.ReproWarning, match="--scale 0.001"):
        read("a.unv", content)
    assert volume(read("a.unv", content, scale=0.001)) == pytest.approx(1e-9)


def test_pieces_of_one_solid_in_several_files_are_joined(read, tmp_path):
    for piece in (0, 1):
        meshio.Mesh(CORNERS + np.array([piece, 0, 0]), [("hexahedron", [BRICK])]).write(tmp_path / f"{piece}.vtu")
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    surface = read(
        "a.pvtu", f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>'
    )
    assert (volume(surface), surface.areas.sum()) == pytest.approx((2, 10))


def test_closed_faces_are_the_surface_and_only_solids_apart_are_added(read, tmp_path):
    solid = rows("GRID,{},,{},{},{}", CORNERS + 3, 11) + "CHEXA,9,4,{},{},{},{},{},{}\n,{},{}\n".format(*BRICK + 11)
    assert box(read("a.bdf", GRIDS + SHELLS + solid), "4") == [[3, 3, 3], [4, 4, 4]]
    air = [("hexahedron", np.hstack([QUADS, QUADS + 8])), ("quad", QUADS)]
    meshio.Mesh(np.vstack([CORNERS, 3 * CORNERS - 1]), air).write(tmp_path / "air.vtu")
    surface, notes = read_surface(tmp_path / "air.vtu")
    assert volume(surface) == pytest.approx(1) and "left out" in " ".join(notes)


def test_concave_polygons_and_groups_in_obj(read):
    outline = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 1), (0, 0)]
    text = "".join(f"v {x} {y} {z}\n" for z in (0, 1) for x, y in outline)
    walls = "".join(f"f {i + 1} {(i + 1) % 7 + 1} {(i + 1) % 7 + 8} {i + 8}\n" for i in range(7))
    surface = read("a.obj", f"{text}o bracket\ng ends\nf 1 2 3 4 5 6 7\nf 8 9 10 11 12 13 14\ng walls\n{walls}")
    areas = {name: surface.areas[members].sum() for name, members in surface.groups.items()}
    assert areas == pytest.approx({"bracket": 14, "ends": 6, "walls": 8})


def test_ply_off_and_stl_as_other_programs_write_them(read):
    header = (
        "ply\nformat binary_big_endian 1.0\nelement vertex 8\nproperty short x\nproperty short y\nproperty short z\n"
        "element face 6\nproperty uchar red\nproperty list uchar ushort vertex_index\nelement edge 0\nend_header\n"
    )
    faces = b"".join(struct.pack(">BB4H", 200, 4, *quad) for quad in QUADS)
    coloured = "COFF 8 6 0\n" + rows("{1} {2} {3} 9 9 9 1 # grey", CORNERS) + rows("4 {1} {2} {3} {4} 0.5 0 0", QUADS)
    facet = "FACET NORMAL -1.#IND 0 0\nOUTER LOOP\n" + "VERTEX {} {} {}\n" * 3 + "ENDLOOP\nENDFACET\n"
    facets = [facet.format(*CORNERS[quad[half]].ravel()) for quad in QUADS for half in ([0, 1, 2], [0, 2, 3])]
    solids = read(
        "a.stl", "SOLID walls\n{}ENDSOLID\nsolid Top\n{}endsolid".format("".join(facets[:10]), "".join(facets[10:]))
    )
    assert box(solids, "Top") == [[0, 0, 1], [1, 1, 1]]
    for surface in (read("a.ply", header.encode() + CORNERS.astype(">i2").tobytes() + faces), read("a.off", coloured)):
        assert volume(surface) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.bdf", "INCLUDE 'absent.inc'\n", "includes absent.inc"),
        ("a.bdf", "INCLUDE 'a.bdf'\n", "includes itself"),
        ("a.bdf", "GRID,9,7,0.,0.,0.\n" + GRIDS + SHELLS, "system 7"),
        ("a.bdf", "GRID,9,7\nCORD2R,7,7\n", "by way of itself"),
        ("a.bdf", "GRID,1,,5.,5.,5.\n" + GRIDS + SHELLS, "node 1 is defined twice"),
        ("a.bdf", GRIDS + SHELLS + "CTRIA3,9,3,1,2,77\n", "node 77"),
        ("a.bdf", GRIDS + SHELLS + "BEGIN SUPER=2\n", "SUPER=2.*not supported"),
        ("a.bdf", GRIDS + "=,*1,,*1.,==\n", "replicate"),
        ("a.bdf", GRIDS + "CQUADX,1,1,1,2,3,4\n", "CQUADX"),
        ("a.inp", PART + "*NODE\n1, 5, 5, 5\n", "node 1 is defined twice"),
        ("a.inp", PART + "*NGEN\n1, 5\n", "NGEN"),
        ("a.inp", PART + "*ELEMENT, TYPE=U1\n2, 1, 2\n", "type U1"),
        ("a.inp", "*Part, name=P\n" + PART, "truncated"),
        ("a.obj", "v 0 0 0\nsurf 0 1 0 1 1\n", "`surf`"),
        ("a.off", "OFF\n99999999999 99999999999 0\n0 0 0\n", "truncated"),
        ("a.msh", "$NOD\n", "MSH 1"),
        ("a.vtu", '<VTKFile type="ImageData"/>', "ImageData"),
        ("a.unv", "    -1\n  2412\n1 117 1 1 7 1\n1\n    -1\n", "descriptor 117"),
    ],
    ids=lambda value: value[-12:],
)
def test_a_fault_or_an_unsupported_feature_is_named(read, name, content, message):
    with pytest.raises(repro.InputError, match=message):
        read(name, content)
