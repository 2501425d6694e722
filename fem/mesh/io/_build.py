"""From what a file holds to a mesh of triangles or tetrahedra with its names."""

from dataclasses import replace

import numpy as np
from skfem import Mesh, MeshTet1, MeshTri1

from .._lookup import locate, vertex_keys
from ..curved._mesh import with_mid_nodes
from ._checks import check_cells, check_not_cut_among_cells
from ._mid_nodes import mid_nodes
from ._parts import Block, MeshError, Parts, add_rows
from ._text import as_bytes, is_legacy

Names = dict[str, np.ndarray]
_FLAT = 1e-7  # of the mesh's size: the rounding of single precision
_STRAIGHTENED = (
    "its curved cells were straightened, as asked; a curved boundary stays a polygon on every level"
)


def build(parts: Parts, curved: bool = True) -> Mesh:
    blocks = [block for block in parts.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    _require_cells(parts, blocks, dimension)
    solids = [block for block in blocks if block.dimension == dimension]
    used = np.unique(np.concatenate([block.corners.ravel() for block in solids]))
    numbers = np.full(len(parts.points), -1)
    numbers[used] = np.arange(len(used))
    edges, middles = mid_nodes(solids, np.asarray(parts.points, dtype=float))
    nodes = _coordinates(
        np.vstack([np.asarray(parts.points, dtype=float)[used], middles]), dimension
    )
    points, middles = np.split(nodes, [len(used)])
    cells, subdomains = _cells(solids, numbers, points)
    kind = MeshTri1 if dimension == 2 else MeshTet1
    mesh = kind(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))
    if parts.ends_among_cells:
        check_not_cut_among_cells(mesh, parts)
    parts.notes += check_cells(mesh)
    sides = [block for block in blocks if block.dimension == dimension - 1]
    boundaries = _boundaries(mesh, sides, numbers, parts.notes)
    for name, nodes in parts.node_sets.items():
        boundaries.setdefault(name, _facets_among(mesh, numbers[nodes]))
    mesh = replace(mesh, _boundaries=_finished(boundaries), _subdomains=_finished(subdomains))
    if not len(middles):
        return mesh
    bent, notes = with_mid_nodes(mesh, numbers[edges], middles.T)
    parts.notes += notes if curved else [_STRAIGHTENED] * (bent is not mesh)
    return bent if curved else mesh


def _require_cells(parts: Parts, blocks: list[Block], dimension: int) -> None:
    if dimension < 2:
        raise MeshError(
            "it has no cells that fill an area or a volume. Once there is a physical group, Gmsh "
            "saves only what is in one: add a Physical Surface (or Physical Volume). A file from "
            "elsewhere may be cut off"
        )
    if any(b.nodes.min() < 0 or b.nodes.max() >= len(parts.points) for b in blocks):
        raise MeshError("a cell uses a node that the file does not list; export it again")


def _coordinates(points: np.ndarray, dimension: int) -> np.ndarray:
    if not np.isfinite(points).all():
        raise MeshError("a node's coordinates are not finite; export it again")
    if points.shape[1] < dimension:
        raise MeshError(f"its cells need {dimension} coordinates a node; export it again")
    if points.shape[1] == dimension:
        return points
    extent = np.ptp(points, axis=0)
    if extent.min() > _FLAT * extent.max():
        raise MeshError(
            "it is a surface that is not flat, or not parallel to a coordinate plane. Project it "
            "onto one; or, if it bounds a solid, save the tetrahedra (in Gmsh, a Physical Volume)"
        )
    return np.delete(points, np.argmin(extent), axis=1)


def _cells(
    blocks: list[Block], numbers: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, Names]:
    """Each cell once, though Gmsh 2.2 repeats it for every group that it is in."""
    pieces, start = [], 0
    groups: Names = {}
    for block in blocks:
        corners = numbers[block.corners]
        split = _halves(corners, points) if block.kind == "quad" else [corners]
        for piece in split:
            for name, rows in block.groups.items():
                add_rows(groups, name, start + rows)
            pieces.append(piece)
            start += len(piece)
    cells = np.vstack(pieces)
    _, first, copy_of = np.unique(vertex_keys(cells.T), return_index=True, return_inverse=True)
    position = np.argsort(np.argsort(first))[copy_of]
    return cells[np.sort(first)], {name: position[rows] for name, rows in groups.items()}


def _halves(quads: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """Cut along the shorter diagonal, unless that one runs outside or along the sides."""
    corners = points[quads]
    after, before = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    turns = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    convex = turns / np.where(turns.any(axis=1), turns.sum(axis=1), 1)[:, None] > 1e-6
    lengths = np.linalg.norm(corners[:, :2] - corners[:, 2:], axis=2)
    second = np.where(
        convex.all(axis=1), lengths[:, 1] < lengths[:, 0] * (1 - 1e-6), convex[:, ::2].all(axis=1)
    )
    turned = np.where(second[:, None], np.roll(quads, -1, axis=1), quads)
    halves = [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]
    # A triangle stored as a quadrilateral repeats a corner, and is kept whole.
    collapsed = [(half == np.roll(half, 1, axis=1)).any(axis=1)[:, None] for half in halves]
    return [np.where(collapsed[k], halves[1 - k], halves[k]) for k in (0, 1)]


def _boundaries(mesh: Mesh, blocks: list[Block], numbers: np.ndarray, notes: list[str]) -> Names:
    blocks = [block for block in blocks if block.groups and block.kind != "quad"]
    if not blocks:
        return {}
    found = locate(np.vstack([numbers[block.corners] for block in blocks]).T, mesh.facets)
    starts = np.cumsum([0] + [len(block.nodes) for block in blocks])
    boundaries: Names = {}
    for block, start in zip(blocks, starts, strict=False):
        for name, rows in block.groups.items():
            add_rows(boundaries, name, found[start + rows])
    for name, facets in boundaries.items():
        if (facets < 0).any():
            notes.append(
                f"some or all of {name!r} does not lie along the cells' sides and was left out; "
                "embed it in the domain, and save every part of the domain"
            )
    return {name: facets[facets >= 0] for name, facets in boundaries.items()}


def _facets_among(mesh: Mesh, vertices: np.ndarray) -> np.ndarray:
    """The facets that a set of nodes spans; only outer ones, if those reach all the nodes."""
    spanned = np.flatnonzero(np.isin(mesh.facets, vertices).all(axis=0))
    outer = spanned[mesh.f2t[1, spanned] < 0]
    return outer if np.isin(mesh.facets[:, spanned], mesh.facets[:, outer]).all() else spanned


def _finished(names: Names) -> Names:
    for name in filter(is_legacy, names):
        raise MeshError(f"the name {as_bytes(name)!r} is not UTF-8; save the file as UTF-8")
    return {name: np.unique(members).astype(np.int32) for name, members in names.items()}
