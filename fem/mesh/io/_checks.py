"""Faults of a mesh that would give a singular matrix or, worse, a wrong answer."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from skfem import Mesh

from .._lookup import vertex_keys
from ._parts import MeshError, Parts


def check_cells(mesh: Mesh) -> list[str]:
    """Refuse flat and overlapping cells, and return what deserves a warning."""
    sides = mesh.p[:, mesh.t[1:]] - mesh.p[:, mesh.t[:1]]
    flat = np.abs(np.linalg.det(sides.T)) <= 1e-13 * np.linalg.norm(sides, axis=0).prod(axis=0)
    if flat.any():
        where = _place(mesh, mesh.t[:, np.argmax(flat)])
        raise MeshError(f"a cell near {where} has no area or volume; mesh the domain again")
    if len(folded := _folded_facets(mesh)):
        where = _place(mesh, mesh.facets[:, folded[0]])
        raise MeshError(f"cells overlap near {where}; mesh the domain again")
    return _seams(mesh)


def check_not_cut_among_cells(mesh: Mesh, parts: Parts) -> None:
    """Lost cells leave unused nodes, a boundary that touches itself, or a hole of one cell."""
    listed = np.unique(np.concatenate([block.nodes.ravel() for block in parts.blocks]))
    outer = mesh.facets[:, mesh.boundary_facets()]
    rims = np.hstack([outer[list(rim)] for rim in combinations(range(len(outer)), len(outer) - 1)])
    pinched = np.unique(vertex_keys(rims), return_counts=True)[1].max() > 2
    links = (np.ones(outer[1:].size), (np.tile(outer[0], len(outer) - 1), outer[1:].ravel()))
    shell = connected_components(coo_array(links, shape=(mesh.p.shape[1],) * 2), directed=False)[1]
    holed = mesh.nelements > 1 and len(mesh.t) in np.bincount(shell)
    if len(listed) < len(parts.points) or pinched or holed:
        raise MeshError(
            "it ends among its elements and some seem to be missing, so it seems cut off; export "
            "it again, or if it is whole, add a last line that reads: ** end"
        )


def _folded_facets(mesh: Mesh) -> np.ndarray:
    """Facets with more than one cell on a side."""
    corners = mesh.facets[:, mesh.t2f]  # by corner, side of the cell, and cell
    opposite = mesh.t.sum(axis=0, dtype=np.int64) - corners.sum(axis=0, dtype=np.int64)
    spokes = mesh.p[:, corners] - mesh.p[:, opposite][:, None]
    above = np.linalg.det(spokes.T).T > 0
    return np.flatnonzero(np.bincount((2 * mesh.t2f.astype(np.int64) + above).ravel()) > 1) // 2


def _seams(mesh: Mesh) -> list[str]:
    outer = mesh.boundary_nodes()
    points = mesh.p[:, outer].T
    gaps = KDTree(points).query(points, k=2)[0][:, 1]
    doubled = outer[gaps <= 1e-10 * np.ptp(points, axis=0).max()]
    if not len(doubled):
        return []
    return [
        f"{len(doubled)} nodes share their place with another, as at {_place(mesh, doubled[:1])}, "
        "and the cells are not joined there; unless that is a crack or a wall, merge them "
        "(in Gmsh: Coherence or BooleanFragments)"
    ]


def _place(mesh: Mesh, vertices: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in mesh.p[:, vertices].mean(axis=1)) + ")"
