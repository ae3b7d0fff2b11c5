import meshio
import numpy as np
import pytest
from repro.cases.meshes import load_mesh
from repro.cases.validation.spheres import ball, unit_sphere
from scipy.spatial import ConvexHull

import repro
from repro.acoustics.geometry.crossings import crossing
from repro.acoustics.geometry.mesh_files import read_surface
from repro.acoustics.geometry.surface import clean_surface

SPHERE = unit_sphere(40)
V, T = SPHERE.vertices, SPHERE.triangles
FORMATS = [
    ("a.msh", "gmsh22", {"binary": False}),
    ("a.msh", "gmsh", {}),
    ("a.STL", "stl", {"binary": True}),
    ("a.stl", "stl", {"binary": False}),
    ("a.obj", "obj", {}),
    ("a.ply", "ply", {"binary": True}),
    ("a.ply", "ply", {"binary": False}),
    ("a.vtu", "vtu", {}),
    ("a.bdf", "nastran", {}),
]


def volume(surface):
    return (surface.corners[:, 0] * surface.area_vectors).sum() / 3


def written(tmp_path, name, kind, options):
    meshio.Mesh(V.round(8), [("triangle", T.astype(np.int32))]).write(tmp_path / name, file_format=kind, **options)
    return tmp_path / name


@pytest.mark.parametrize(("name", "kind", "options"), FORMATS)
def test_every_format_reads_and_is_refused_when_cut(tmp_path, name, kind, options):
    path = written(tmp_path, name, kind, options)
    assert volume(read_surface(path)[0]) == pytest.approx(volume(SPHERE), rel=1e-6)
    content = path.read_bytes()
    for length in (0, 20, len(content) // 3, 4 * len(content) // 5):
        path.write_bytes(content[:length])
        with pytest.raises(repro.InputError):
            read_surface(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("name", "kind", "options"), [FORMATS[i] for i in (0, 3, 4, 6, 8)])
def test_text_formats_as_windows_saves_them(tmp_path, name, kind, options, encoding):
    path = written(tmp_path, name, kind, options)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert volume(read_surface(path)[0]) == pytest.approx(volume(SPHERE), rel=1e-6)


def test_quadrilaterals_textures_and_tetrahedra(tmp_path):
    corners = "".join(f"v {x} {y} {z} 0.5 0.5 0.5\n" for x in (0, 1) for y in (0, 1) for z in (0, 1))
    faces = "f 1/1 2/1 4/1 3/1\nf 5 6 8 7\nf 1 2 6 5\nf 3 4 8 7\nf 1 3 7 5\nf -7 -5 -1 -3\n"
    (tmp_path / "cube.obj").write_text(corners + "vt 0 0\nvn 0 0 1\n" + faces)
    assert volume(read_surface(tmp_path / "cube.obj", scale=2)[0]) == pytest.approx(8)
    meshio.Mesh(ball(2).p.T, [("tetra", ball(2).t.T)]).write(tmp_path / "ball.vtu")
    assert volume(read_surface(tmp_path / "ball.vtu")[0]) == pytest.approx(volume(unit_sphere(60)))


def test_a_soup_of_two_bodies_is_repaired_and_the_repairs_are_told():
    rng = np.random.default_rng(0)
    turned = rng.random(len(T)) < 0.5
    soup = np.vstack([V[np.where(turned[:, None], T[:, ::-1], T)], V[T[:, ::-1]] + 5]).reshape(-1, 3)
    triangles = np.arange(len(soup)).reshape(-1, 3)
    surface, repairs = clean_surface(np.vstack([soup + 1e-9 * rng.random(soup.shape), [9, 9, 9]]), triangles)
    assert volume(surface) == pytest.approx(2 * volume(SPHERE))
    assert repairs == [
        "unused vertices dropped: 1",
        f"repeated vertices merged: {len(soup) - 80}",
        f"triangles turned to face outwards: {turned.sum() + len(T)}",
    ]


@pytest.mark.parametrize(
    ("vertices", "triangles", "message"),
    [
        (V, T[1:], r"is open: 3 edges .* from \("),
        (np.vstack([V, [3, 3, 3]]), np.vstack([T, [*T[0, :2], 40]]), "not a manifold: 1 edges"),
        (np.vstack([V, 2 * V[0] - V]), np.vstack([T, T + 40]), "two sheets touch"),
        (np.vstack([V, V / 2]), np.vstack([T, T + 40]), "inside another"),
        (V * np.nan, T, "not finite"),
        (V[:-1], T, "does not exist"),
    ],
)
def test_a_faulty_surface_is_refused_with_the_place(vertices, triangles, message):
    with pytest.raises(repro.InputError, match=message):
        clean_surface(vertices, triangles)


def test_public_meshes(samples):
    sphere, repairs = read_surface(samples / "mesh_bempp_legacy/sphere-h-0.2.msh")
    assert "unused vertices dropped: 1" in repairs
    for surface in (sphere, read_surface(samples / "mesh_trimesh/unit_sphere.STL")[0]):
        assert surface.distances(np.zeros((1, 3)))[0] ** 3 < volume(surface) / (4 * np.pi / 3) < 1
    assert "turned" in " ".join(read_surface(samples / "mesh_trimesh/multibody.stl")[1])
    assert volume(read_surface(samples / "mesh_bempp_tutorials/Loudspeaker.msh")[0]) > 0
    with pytest.raises(repro.InputError, match="open: 64 edges"):
        read_surface(samples / "mesh_trimesh/teapot.stl")


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_a_surface_that_cuts_or_touches_itself_is_refused(size):
    box = np.array([(x, y, z) for x in (0, 1) for y in (0, 1) for z in (0, 1)], float)
    sides = ConvexHull(box).simplices
    pushed_through = np.vstack([-1.5 * V[0], V[1:]])
    cross = np.vstack([(box - 0.5) * [9, 1, 1], (box - 0.5) * [1, 9, 2]])  # neither has a vertex in the other
    resting = [np.vstack([box, box / 2 + [0.2, 0.3, 1 + gap]]) for gap in (0, 1e-6)]
    for vertices, triangles in [
        (pushed_through, T),
        *((pair, np.vstack([sides, sides + 8])) for pair in (cross, resting[0])),
    ]:
        with pytest.raises(repro.InputError, match=r"intersects itself.* near \("):
            clean_surface(size * vertices, triangles)
    assert len(clean_surface(size * resting[1], np.vstack([sides, sides + 8]))[0].triangles) == 24


def test_a_fan_that_winds_twice_round_its_vertex_is_refused():
    angles = np.arange(5) * 4 * np.pi / 5
    vertices = np.vstack([np.c_[np.cos(angles), np.sin(angles), np.zeros(5)], [[0, 0, 1], [0, 0, -1]]])
    with pytest.raises(repro.InputError, match="intersects itself"):
        clean_surface(vertices, np.array([(i, (i + 1) % 5, tip) for i in range(5) for tip in (5, 6)]))


@pytest.mark.parametrize("name", ["aircraft_1", "aircraft_1_quick", "aircraft_2", "aircraft_2_quick"])
def test_the_aircraft_do_not_cut_themselves(name):
    assert crossing(*load_mesh(name)) is None
