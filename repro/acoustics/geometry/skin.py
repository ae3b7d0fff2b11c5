"""The triangles that a file's faces and solids stand for."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...formats.meshes.cells import SIDES, Block, Cells, shape_of
from .polygons import triangulated
from .surface import Surface, components, merged_indices


@dataclass(frozen=True)
class Skin:
    triangles: np.ndarray
    groups: dict[str, np.ndarray]
    notes: list[str]


def skin_of(cells: Cells, points: np.ndarray) -> Skin:
    blocks = list(cells.blocks())
    faces, solids = ([b for b in blocks if (shape_of(b.kind) in SIDES) == solid] for solid in (False, True))
    notes = sorted({f"{block.kind} cells turned into flat triangles" for block in faces if block.kind != "triangle"})
    is_solid = np.zeros(cells.count, bool)
    first_copy = np.arange(cells.count)
    twins = np.empty((2, 0), int)
    if solids:
        used = np.unique(np.concatenate([block.corners.ravel() for block in blocks]))
        same = np.arange(len(points))  # pieces and parts repeat the nodes between them
        same[used] = used[merged_indices(points[used])]
        if len(used) < len(points) and all(block.kind == shape_of(block.kind) for block in solids) and not faces:
            notes.append(f"nodes that no solid uses, as in a file that is cut: {len(points) - len(used)}")
        solids = _by_shape(solids, same)
        # MSH 2 repeats a solid for each of its groups, and a partitioned mesh has ghosts.
        for index, block in enumerate(solids):
            _, once, copy_of = np.unique(_keys(block.corners), return_index=True, return_inverse=True)
            first_copy[block.cells] = block.cells[once][copy_of]
            is_solid[block.cells] = True
            solids[index] = Block(block.kind, block.corners[once], block.cells[once])
        faces, twins, more = _with_boundaries(points, faces, solids, same)
        notes += more
    fans = [triangulated(points, block.corners) for block in faces]
    triangles = np.vstack([np.empty((0, 3), np.int64), *(fan.reshape(-1, 3) for fan in fans)])
    owners = np.concatenate([[], *(np.tile(b.cells, len(fan)) for b, fan in zip(faces, fans, strict=True))]).astype(int)
    made = csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), shape=(cells.count, len(owners)))
    made += csr_array((np.ones(twins.shape[1]), tuple(twins)), shape=(cells.count,) * 2) @ made
    groups = {}
    for name, members in cells.groups.items():
        if name and members:
            own = np.unique(first_copy[members])
            # Many files number their surfaces and their volumes apart, each from 1.
            groups[name] = made[own[~is_solid[own]] if name.isdigit() and not is_solid[own].all() else own].indices
    return Skin(triangles, groups, notes)


def _by_shape(solids: list[Block], same: np.ndarray) -> list[Block]:
    sorted_out = {shape: [block for block in solids if shape_of(block.kind) == shape] for shape in SIDES}
    return [
        Block(shape, same[np.vstack([b.corners for b in blocks])], np.concatenate([b.cells for b in blocks]))
        for shape, blocks in sorted_out.items()
        if blocks
    ]


def _with_boundaries(
    points: np.ndarray, faces: list[Block], solids: list[Block], same: np.ndarray
) -> tuple[list[Block], np.ndarray, list[str]]:
    """The faces, completed by the solids' free sides. Also the pairs of a solid and a face that lies on it.

    Faces that close by themselves are the user's choice, such as a body within a mesh of the air. Then only solids
    that stand apart from them are added.
    """
    sides = np.vstack([_padded(block.corners[:, side]) for block in solids for side in SIDES[block.kind]])
    owners = np.concatenate([block.cells for block in solids for _ in SIDES[block.kind]])[sides[:, 2] >= 0]
    sides = sides[sides[:, 2] >= 0]
    small = [block for block in faces if block.corners.shape[1] < 5]
    keys = _keys(np.vstack([sides, *(_padded(same[block.corners]) for block in small)]))
    side_keys, face_keys = keys[: len(sides)], keys[len(sides) :]
    face_cells = np.concatenate([[], *(block.cells for block in small)]).astype(int)
    sharers = np.bincount(side_keys, minlength=len(keys))
    owner_of = np.zeros(len(keys), int)
    owner_of[side_keys] = owners
    twins = np.array([owner_of[face_keys], face_cells])[:, sharers[face_keys] == 1]

    free = (sharers[side_keys] == 1) & ~np.isin(side_keys, face_keys)
    notes = []
    if faces and _is_closed(faces, same):
        apart = _apart(points, faces, sides, same) if free.any() else free
        if (free & ~apart).any():
            notes.append("the faces taken as the surface, and the solids at them left out")
        free &= apart
    elif len(inner := face_cells[sharers[face_keys] > 1]):
        notes.append(f"faces between solids dropped: {len(inner)}")
        kept = [~np.isin(block.cells, inner) for block in faces]
        faces = [Block(b.kind, b.corners[keep], b.cells[keep]) for b, keep in zip(faces, kept, strict=True)]
    if free.any():
        only_tetrahedra = all(block.kind == "tetra" for block in solids)
        notes.append(f"the boundary of the {'tetrahedra' if only_tetrahedra else 'solids'} taken as the surface")
    rows = np.flatnonzero(free)[np.argsort(side_keys[free])]
    three, four = rows[sides[rows, 3] < 0], rows[sides[rows, 3] >= 0]
    added = [Block("triangle", np.sort(sides[three, :3]), owners[three]), Block("quad", sides[four], owners[four])]
    return faces + added, twins, notes


def _padded(corners: np.ndarray) -> np.ndarray:
    """Four to a row, with -1 last for a triangle. A side of a collapsed brick is a triangle too, or less."""
    corners = np.column_stack([corners, corners[:, -1]])[:, :4]
    repeated = corners == np.roll(corners, 1, axis=1)
    return np.take_along_axis(np.where(repeated, -1, corners), np.argsort(repeated, axis=1, kind="stable"), axis=1)


def _keys(rows: np.ndarray) -> np.ndarray:
    """One number for rows with the same entries, rising as the sorted rows do."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T[::-1])
    keys = np.zeros(len(rows), int)
    keys[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return keys


def _is_closed(faces: list[Block], same: np.ndarray) -> bool:
    edges = []
    for size in {block.corners.shape[1] for block in faces}:
        corners = same[np.vstack([block.corners for block in faces if block.corners.shape[1] == size])]
        corners = corners[np.unique(_keys(corners), return_index=True)[1]]
        edges.append(np.stack([corners, np.roll(corners, 1, axis=1)], axis=2).reshape(-1, 2))
    ends = np.vstack(edges)
    return bool((np.bincount(_keys(ends[ends[:, 0] != ends[:, 1]])) == 2).all())


def _apart(points: np.ndarray, faces: list[Block], sides: np.ndarray, same: np.ndarray) -> np.ndarray:
    """Which sides belong to a body that neither touches the faces nor lies within them."""
    body = components(sides[:, :2].ravel(), sides[:, 1:3].ravel(), len(points))
    triangles = np.vstack([triangulated(points, block.corners).reshape(-1, 3) for block in faces])
    bodies, first = np.unique(body[sides[:, 0]], return_index=True)
    alone = ~np.isin(bodies, body[same[triangles]])
    outside = np.abs(Surface(points, triangles).winding_numbers(points[sides[first[alone], 0]])) < 0.25
    return np.isin(body[sides[:, 0]], bodies[alone][outside])
