"""The file's cells as one mesh of triangles or tetrahedra, and its groups as names on that."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from skfem import Mesh, MeshTet1, MeshTri1

from ..._entities import share_entities, with_facets
from ..._lookup import column_ranks, locate, sorted_columns
from .._parts import Block, MeshError, Parts, distinct, require_room
from .._text import as_bytes, is_legacy
from ._mid_nodes import are_bent
from ._splitting import both_cuts, halves, repeats_corner, tetrahedra

Names = dict[str, list[np.ndarray]]


def assembled(
    parts: Parts, solids: list[Block], points: np.ndarray, twins: np.ndarray
) -> tuple[Mesh, np.ndarray]:
    """The mesh, and each node's vertex or -1. A node stands for the one that `twins` gives it."""
    used = np.zeros(len(points), bool)
    for block in solids:
        used[twins[block.corners]] = True
    numbers = np.where(used, np.cumsum(used) - 1, -1)[twins]
    vertices, cells, subdomains = _cells(solids, numbers, points[used], points)
    kind = MeshTri1 if vertices.shape[1] == 2 else MeshTet1
    mesh = with_facets(kind(np.ascontiguousarray(vertices.T), np.ascontiguousarray(cells.T)))
    sides = [block for block in parts.blocks if block.dimension == mesh.dim() - 1 and block.groups]
    boundaries = _boundaries(mesh, sides, numbers, parts.notes)
    if parts.node_sets:
        outer = np.bincount(mesh.t2f.ravel()) == 1
        for name in (name for name in parts.node_sets if name not in boundaries):
            boundaries[name] = [_facets_among(mesh, outer, numbers[parts.node_sets[name]])]
    return named(mesh, boundaries, subdomains), numbers


def named(mesh: Mesh, boundaries: Names, subdomains: Names) -> Mesh:
    for name in filter(is_legacy, [*boundaries, *subdomains]):
        raise MeshError(f"the name {as_bytes(name)!r} is not UTF-8; save the file as UTF-8")
    sides, zones = (
        {name: distinct(pieces).astype(np.int32) for name, pieces in names.items()}
        for names in (boundaries, subdomains)
    )
    return share_entities(mesh, replace(mesh, _boundaries=sides, _subdomains=zones))


def _cells(
    blocks: list[Block], numbers: np.ndarray, points: np.ndarray, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Names]:
    """Each cell once, though Gmsh 2.2 repeats it for every group that it is in."""
    vertices, simplices, runs, start, count = [points], [], [], 0, len(points)
    groups: Names = {}
    edges = _edges_beside_faces(blocks, numbers)
    for block in blocks:
        corners = numbers[block.corners]
        if block.kind in ("triangle", "tetra"):
            pieces = [(np.arange(len(corners)), corners)]
        elif block.kind == "quad":
            pieces = halves(corners, points)
        else:
            bent = are_bent(block, nodes)
            pieces, middles = tetrahedra(block.kind, corners, points, edges, bent, count)
            vertices.append(middles)
            count += len(middles)
        for rows, piece in pieces:
            position = np.full(len(corners), -1)
            position[rows] = start + np.arange(len(rows))
            for name, members in block.groups.items():
                groups.setdefault(name, []).append(position[members][position[members] >= 0])
            simplices.append(piece)
            runs.append(_runs(block)[rows])
            require_room(start := start + len(piece))
    order = np.argsort(np.concatenate(runs), kind="stable")
    cells = np.vstack(simplices)[order]
    if not len(cells):
        raise MeshError("its cells have no volume; mesh the domain again")
    ranks = column_ranks(sorted_columns(cells.T))
    first = np.empty(ranks.max() + 1, np.int64)
    first[ranks[::-1]] = np.arange(len(ranks))[::-1]
    kept = first[ranks] == np.arange(len(ranks))
    position = np.empty_like(order)
    position[order] = (np.cumsum(kept) - 1)[first[ranks]]
    subdomains = {name: [position[rows] for rows in own] for name, own in groups.items()}
    return np.vstack(vertices), cells[kept], subdomains


def _runs(block: Block) -> np.ndarray:
    """For each row, where its run of like cells begins in the file; cells keep that order."""
    if block.places is None:
        return np.zeros(len(block.nodes), np.int64)
    begins = np.diff(block.places, prepend=-2) > 1
    return block.places[begins][np.cumsum(begins) - 1]


def _edges_beside_faces(blocks: list[Block], numbers: np.ndarray) -> np.ndarray:
    """The edges of tetrahedra that run between corners of other kinds of cell."""
    others = np.zeros(numbers.max() + 1, bool)
    for block in (block for block in blocks if block.kind != "tetra"):
        others[numbers[block.corners]] = True
    edges = [np.empty((2, 0), np.int64)]
    for block in (block for block in blocks if block.kind == "tetra" and others.any()):
        pairs = map(np.array, combinations(numbers[block.corners].T, 2))
        edges += [pair[:, others[pair].all(axis=0)] for pair in pairs]
    return np.hstack(edges)


def _boundaries(mesh: Mesh, blocks: list[Block], numbers: np.ndarray, notes: list[str]) -> Names:
    if not blocks:
        return {}
    lots = [
        both_cuts(numbers[b.corners]) if b.kind == "quad" else [numbers[b.corners]] for b in blocks
    ]
    wanted = np.vstack([simplices for lot in lots for simplices in lot])
    found = facets_of(mesh, wanted.T)
    found[repeats_corner(wanted) & (wanted >= 0).all(axis=1)] = -2  # a collapsed side: no loss
    boundaries: Names = {}
    start, lost = 0, set()
    for block, lot in zip(blocks, lots, strict=True):
        facets = found[start : (start := start + len(lot) * len(block.nodes))].reshape(len(lot), -1)
        if block.kind == "quad":
            facets = np.where((facets[:2] != -1).all(axis=0), facets[:2], facets[2:])
        for name, rows in block.groups.items():
            own = facets[:, rows].ravel()
            boundaries.setdefault(name, []).append(own[own >= 0])
            lost |= {name} if (own == -1).any() else set()
    notes += [
        f"some or all of {name!r} does not lie along the cells' sides and was left out; "
        "embed it in the domain, and save every part of the domain"
        for name in sorted(lost)
    ]
    return boundaries


def facets_of(mesh: Mesh, wanted: np.ndarray) -> np.ndarray:
    """The facet with the vertices of each column, or -1."""
    near = _spanned(mesh, wanted.ravel())
    return np.r_[near, -1][locate(wanted, mesh.facets[:, near])]


def _spanned(mesh: Mesh, vertices: np.ndarray) -> np.ndarray:
    chosen = np.zeros(mesh.p.shape[1] + 1, bool)  # the last is for -1
    chosen[vertices] = True
    facets = np.flatnonzero(chosen[mesh.facets[0]])
    return facets[chosen[mesh.facets[1:, facets]].all(axis=0)]


def _facets_among(mesh: Mesh, is_outer: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """The facets that a set of nodes spans; only outer ones, if those reach all the nodes."""
    spanned = _spanned(mesh, vertices)
    outer = spanned[is_outer[spanned]]
    return outer if np.isin(mesh.facets[:, spanned], mesh.facets[:, outer]).all() else spanned
