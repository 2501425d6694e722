"""Faults of a mesh that would give a singular matrix or, worse, a wrong answer."""

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

from ..._lookup import column_ranks, sides_of, sorted_columns
from .._parts import MeshError, Parts
from ._contacts import Skin, labels

_CELLS_AT_ONCE = 2**13  # a free choice: their arrays stay in a core's cache
_NEXT_CELL = 1.5  # of a facet's longest edge: how far its corners may lie from a lost cell's apex
_STRAYS, _STRAY_SHARE = 1, 0.05  # unused nodes, such as the centres of arcs; free choices


def check_cells(mesh: Mesh) -> None:
    """Refuse flat and overlapping cells."""
    sums, sides = mesh.facets.sum(axis=0, dtype=np.int32), 2 * mesh.t2f
    for start in range(0, mesh.nelements, _CELLS_AT_ONCE):
        own = np.s_[:, start : start + _CELLS_AT_ONCE]
        ranked = sorted_columns(mesh.t[own])
        spans = mesh.p[:, ranked[1:]] - mesh.p[:, ranked[:1]]
        volumes = np.linalg.det(spans.T)
        flat = ~(np.abs(volumes) > 1e-13 * np.linalg.norm(spans, axis=0).prod(axis=0))
        if flat.any():
            where = place(mesh.p[:, ranked[:, np.argmax(flat)]].mean(axis=1))
            raise MeshError(f"a cell near {where} has no area or volume; mesh the domain again")
        # Which side of a facet a cell is on follows from the rank of its other vertex.
        opposite = ranked.sum(axis=0) - sums[mesh.t2f[own]]
        sides[own] += np.logical_xor.reduce([row < opposite for row in ranked]) ^ (volumes > 0)
    sides = np.sort(sides, axis=None)
    if len(folded := sides[1:][sides[1:] == sides[:-1]] // 2):
        where = place(mesh.p[:, mesh.facets[:, folded[0]]].mean(axis=1))
        raise MeshError(f"cells overlap near {where}; mesh the domain again")


def check_none_is_lost(skin: Skin, parts: Parts, points: np.ndarray) -> list[str]:
    """For a file that ends among its cells. Lost ones leave nodes beside the rest, or a gap."""
    unused = np.ones(len(points), bool)
    for block in parts.blocks:
        unused[block.nodes] = False
    for rows in (rows for rows in parts.node_sets.values() if unused[rows].all()):
        unused[rows] = False  # reference points
    signs = [*_beside(skin, points[unused])[:1], *_gaps(skin)[:1]]
    if not signs:
        return []
    doubt = (
        f"it ends among its elements, and some may be missing, as near {place(signs[0])}; export "
        "it again, or if it is whole, add a last line that reads: ** end"
    )
    if parts.ends_within_line or unused.sum() > max(_STRAYS, _STRAY_SHARE * len(points)):
        raise MeshError(doubt)
    return [doubt]


def _beside(skin: Skin, nodes: np.ndarray) -> np.ndarray:
    """Those that could make a cell with an outer facet."""
    if not len(nodes := nodes[np.isfinite(nodes).all(axis=1)]):
        return nodes
    reach = np.maximum(2 * skin.radii, skin.heights)
    mirrored = np.nan_to_num(skin.centres + skin.normals * skin.heights[:, None])
    nearest = nodes[KDTree(nodes).query(mirrored)[1] % len(nodes)]  # one too far has no number
    farthest = np.linalg.norm(skin.points[skin.corners] - nearest[:, None], axis=2).max(axis=1)
    outward = ((nearest - skin.centres) * skin.normals).sum(axis=1) > 0.5 * skin.heights
    return nearest[outward & (farthest <= _NEXT_CELL * reach)]


def _gaps(skin: Skin) -> np.ndarray:
    """Where the boundary touches itself, or has a hole of one cell."""
    outer = skin.corners.T
    rims = sides_of(outer, len(outer) - 1)
    ranks = column_ranks(rims)
    pinched = rims[0, np.bincount(ranks)[ranks] > 2]
    shells = labels(len(skin.points), np.tile(outer[0], len(outer) - 1), outer[1:].ravel())
    holed = np.flatnonzero(
        (np.bincount(shells)[shells] == len(outer) + 1) & (skin.mesh.nelements > 1)
    )
    return skin.points[np.r_[pinched, holed]]


def place(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{x + 0:.8g}" for x in point) + ")"
