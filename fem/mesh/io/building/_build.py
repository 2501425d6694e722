"""From what a file holds to a mesh of triangles or tetrahedra with its names."""

import numpy as np
from skfem import Mesh

from ..._entities import with_entities
from ..._lookup import locate
from ..._notes import Correction
from ...curved._mesh import with_mid_nodes
from .._parts import Block, MeshError, Parts
from ._assembly import assembled
from ._checks import check_cells, check_none_is_lost, place
from ._contacts import Contacts, Skin
from ._mid_nodes import is_followed, mid_nodes
from ._seams import AS_STORED, check_what_is_left, loose_nodes, split_at, twins_between_bodies

_FLAT = 1e-7  # of the mesh's size: the rounding of single precision
_FARTHEST = 1e50  # a cell's volume is squared, and must not overflow
_ASTRAY = 0.45  # of an edge's length from its middle; the next edge's node is at about 0.5
_POLYGON = "a curved boundary stays a polygon on every level"


def build(parts: Parts, curved: bool, join: bool) -> Mesh:
    parts.blocks = [block for block in parts.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in parts.blocks), default=0)
    _require_cells(parts, dimension)
    solids = [block for block in parts.blocks if block.dimension == dimension]
    points = _coordinates(np.asarray(parts.points, dtype=float), solids, parts.notes)
    mesh, numbers = assembled(parts, solids, points, np.arange(len(points)))
    check_cells(stored := mesh)
    if join:
        mesh, numbers = _joined(parts, solids, points, mesh, numbers)
    if mesh is not stored:
        parts.notes.append(Correction(f"Cells that touch are now joined; {AS_STORED}."))
    if parts.ends_among_cells:
        parts.notes += check_none_is_lost(Skin(mesh), parts, points)
    return _bent(parts, solids, points, mesh, numbers, curved)


def _require_cells(parts: Parts, dimension: int) -> None:
    if dimension < 2:
        raise MeshError(
            "it has no cells that fill an area or a volume. Once there is a physical group, Gmsh "
            "saves only what is in one: add a Physical Surface (or Physical Volume). From "
            "another program, export the cells too, and the whole file"
        )
    if any(b.nodes.min() < 0 or b.nodes.max() >= len(parts.points) for b in parts.blocks):
        raise MeshError("a cell uses a node that the file does not list; export it again")
    lists = [(len(block.nodes), block.groups) for block in parts.blocks]
    for count, groups in [*lists, (len(parts.points), parts.node_sets)]:
        if any(rows.max(initial=-1) >= count for rows in groups.values()):
            raise MeshError("a group has more members than the file lists; export it again")


def _coordinates(points: np.ndarray, solids: list[Block], notes: list[str]) -> np.ndarray:
    """Of all nodes, though only those of the cells decide which axis is dropped."""
    dimension, used = solids[0].dimension, np.zeros(len(points), bool)
    for block in solids:
        used[block.nodes] = True
    if not (abs(points[used]) < _FARTHEST).all():
        raise MeshError("a node's coordinates are not finite; export it again")
    if points.ndim != 2 or not dimension <= points.shape[1] <= 3:
        raise MeshError(f"its cells need {dimension} coordinates a node; export it again")
    if points.shape[1] == dimension:
        return points
    extent = np.ptp(points[used], axis=0)
    if extent.min() > _FLAT * extent.max():
        raise MeshError(
            "it is a surface that is not flat, or not parallel to a coordinate plane. Project it "
            "onto one; or, if it bounds a solid, save the tetrahedra (in Gmsh, a Physical Volume)"
        )
    across = points[:, np.argmin(extent)]
    if (abs(across - across[used][0]) > _FLAT * extent.max()).sum() > used.sum() / 2:
        notes.append(
            "its cells lie in one plane, and many of its nodes do not; if it is meant as a solid, "
            "the solid's cells were not saved"
        )
    return np.delete(points, np.argmin(extent), axis=1)


def _joined(
    parts: Parts, solids: list[Block], points: np.ndarray, mesh: Mesh, numbers: np.ndarray
) -> tuple[Mesh, np.ndarray]:
    contacts = Contacts(mesh)
    if (touching := contacts.between_bodies & contacts.touch).any():
        where, twins = place(contacts.places[touching][0]), twins_between_bodies(contacts)
        loose = loose_nodes(contacts, touching & (contacts.vertices >= 0) & ~contacts.over_corner)
        # Split anew, so that the faces of hexahedra are cut alike on both sides.
        nodes = np.flatnonzero(numbers >= 0)
        same = np.arange(len(points))
        same[nodes] = nodes[twins[: len(nodes)]]
        mesh, numbers = assembled(parts, solids, points, same)
        check_cells(mesh)
        contacts = Contacts(mesh := _mended(mesh, numbers[nodes[loose]]))
        parts.notes.append(
            f"its parts touch but were not joined, as at {where}, and now share their nodes; "
            f"{AS_STORED}"
        )
    if len(loose := loose_nodes(contacts, contacts.hanging)):
        where = place(mesh.p[:, loose[0, 2]])
        contacts = Contacts(mesh := _mended(mesh, loose))
        parts.notes.append(
            f"it has hanging nodes, as at {where}, and the cells beside them were split to leave "
            f"no crack; {AS_STORED}"
        )
    parts.notes += check_what_is_left(contacts)
    return mesh, numbers


def _mended(mesh: Mesh, loose: np.ndarray) -> Mesh:
    if len(loose):
        check_cells(mesh := split_at(mesh, loose))
    return mesh


def _bent(
    parts: Parts,
    solids: list[Block],
    points: np.ndarray,
    mesh: Mesh,
    numbers: np.ndarray,
    curved: bool,
) -> Mesh:
    if not all(map(is_followed, solids)):
        parts.notes.append(f"cells of so high an order were straightened; {_POLYGON}")
    edges, middles = mid_nodes(solids, points)
    if not len(middles):
        return mesh
    ends = points[edges]
    offsets, lengths = (
        np.linalg.norm(v, axis=1) for v in (middles - ends.mean(0), ends[1] - ends[0])
    )
    if (astray := (offsets > _ASTRAY * lengths) & (lengths > 0)).any():
        parts.notes.append(
            f"the mid-side nodes near {place(middles[astray][0])} are not in the format's order, "
            f"so all cells were straightened; {_POLYGON}. Save the mesh in another format"
        )
        return mesh
    kept = (
        locate(numbers[edges], mesh.facets if mesh.dim() == 2 else with_entities(mesh).edges) >= 0
    )
    bent, notes = with_mid_nodes(mesh, numbers[edges[:, kept]], middles[kept].T)
    asked = [f"its curved cells were straightened, as asked; {_POLYGON}"] * (bent is not mesh)
    parts.notes += notes if curved else asked
    return bent if curved else mesh
