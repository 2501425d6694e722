"""Uniform refinement of triangles and tetrahedra that keeps every name.

The old vertices keep their numbers and the midpoints of the edges follow. Of a mesh with n
cells, cell c becomes cells c, c + n, c + 2n and so on.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from skfem import Mesh
from skfem.generic_utils import OrientedBoundary

from mlsus.checks import whole_number

from ._entities import facet_numbers, share_entities, with_entities, with_facets
from ._lookup import locate
from ._notes import notes_on, with_notes
from .cells._lattice import OTHER_MESHES, halved_cells
from .curved._mesh import SIMPLICES, shaped_like, straight_kind, with_straight_points

MAX_CELLS = 20_000_000  # a free choice, to refuse a mistaken size before it fills the memory

# Children of a simplex, by the number of its corners. The corners come first, then the midpoints
# of the edges in the order 01, 02, (03,) 12, (13, 23).
_CHILDREN = {
    2: [[0, 2], [1, 2]],
    3: [[0, 3, 4], [1, 3, 5], [2, 4, 5], [3, 4, 5]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]],
}
# What is left of a tetrahedron is an octahedron, cut into four around one of three diagonals.
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_AROUND_DIAGONAL = np.array(
    [
        [[4, 9, 5, 6], [4, 9, 6, 8], [4, 9, 8, 7], [4, 9, 7, 5]],
        [[5, 8, 6, 4], [5, 8, 9, 6], [5, 8, 7, 9], [5, 8, 4, 7]],
        [[6, 7, 4, 5], [6, 7, 5, 9], [6, 7, 9, 8], [6, 7, 8, 4]],
    ]
)
_TIE = 1e-6  # far above rounding, so that the unit of length never decides a cut


def refine(mesh: Mesh, times: int = 1) -> Mesh:
    """Halve every edge, `times` over, keeping the named boundaries and subdomains.

    Interior lines and surfaces are kept too, and new vertices go onto the curves of a curved
    mesh. The shapes of tetrahedra settle, and do not decay.

    Args:
        mesh: Of lines, triangles, quadrilaterals, tetrahedra or hexahedra; it may be periodic.
        times: How often to halve.

    Returns:
        The finer mesh.

    Example:
        >>> fem.refine(skfem.MeshTri(), times=2).nelements
        32
    """
    mesh = with_straight_points(mesh)
    if type(mesh) not in SIMPLICES + OTHER_MESHES:
        raise TypeError(
            f"refine takes a mesh of lines, triangles, quadrilaterals, tetrahedra or hexahedra, "
            f"not {type(mesh).__name__}; use fem.read_mesh for a file"
        )
    once = _refine_once if type(mesh) in SIMPLICES else halved_cells
    times = whole_number("times", times, 0)
    if times > 32 or mesh.nelements * 2 ** (mesh.dim() * times) > MAX_CELLS:
        raise ValueError(
            f"refining {mesh.nelements:,} cells {times} times would give more than "
            f"{MAX_CELLS:,}; refine fewer times"
        )
    for _ in range(times):
        mesh = with_notes(once(mesh), notes_on(mesh))
    return mesh


def _refine_once(mesh: Mesh) -> Mesh:
    edges = with_entities(mesh).facets if mesh.dim() == 2 else with_entities(mesh).edges
    points = np.hstack([mesh.p, mesh.p[:, edges].mean(axis=1)])
    own_edges = mesh.t2f[[0, 2, 1]] if mesh.dim() == 2 else mesh.t2e[[0, 2, 3, 1, 4, 5]]
    nodes = np.vstack([mesh.t, mesh.p.shape[1] + own_edges.astype(np.int64)])
    children = [nodes[child] for child in _CHILDREN[len(mesh.t)]]
    if mesh.dim() == 3:
        inner = _AROUND_DIAGONAL[_best_diagonal(points, nodes)]
        children += [np.take_along_axis(nodes, inner[:, k].T, axis=0) for k in range(4)]
    fine = straight_kind(mesh)(
        np.ascontiguousarray(points), np.ascontiguousarray(np.hstack(children))
    )
    fine = with_facets(fine)  # only some elements need its edges
    offsets = mesh.nelements * np.arange(len(children))[:, None]
    cells = np.arange(mesh.nelements)
    subdomains = {name: (offsets + cells[own]).ravel() for name, own in _items(mesh.subdomains)}
    boundaries = _fine_boundaries(mesh, fine, edges)
    named = replace(fine, _boundaries=boundaries or None, _subdomains=subdomains or None)
    return shaped_like(mesh, share_entities(fine, named), np.tile(cells, len(children)))


def _items(names: dict[str, np.ndarray] | None) -> list[tuple[str, np.ndarray]]:
    return list((names or {}).items())


def _with_midpoints(simplices: np.ndarray, edges: np.ndarray, vertices: int) -> np.ndarray:
    pairs = list(combinations(range(len(simplices)), 2))
    found = locate(np.hstack([simplices[list(pair)] for pair in pairs]), edges)
    return np.vstack([simplices, vertices + found.reshape(len(pairs), -1)])


def _best_diagonal(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The shortest; among equals, the one whose two rivals are nearest to a right angle."""
    diagonals = points[:, nodes[_DIAGONALS[:, 0]]] - points[:, nodes[_DIAGONALS[:, 1]]]
    squares = (diagonals**2).sum(axis=0)
    skew = np.abs((np.roll(diagonals, 1, axis=1) * np.roll(diagonals, 2, axis=1)).sum(axis=0))
    shortest = squares.min(axis=0)
    skew[squares > shortest * (1 + _TIE)] = np.inf
    return np.argmax(skew <= skew.min(axis=0) + _TIE * shortest, axis=0)


def _fine_boundaries(mesh: Mesh, fine: Mesh, edges: np.ndarray) -> dict[str, np.ndarray]:
    if not mesh.boundaries:
        return {}
    named = np.unique(
        np.concatenate([np.arange(mesh.nfacets)[own] for own in mesh.boundaries.values()])
    )
    nodes = _with_midpoints(mesh.facets[:, named], edges, mesh.p.shape[1])
    parts = _CHILDREN[mesh.dim()]
    children = np.empty((len(parts), mesh.nfacets), np.int32)
    children[:, named] = facet_numbers(fine, np.hstack([nodes[part] for part in parts])).reshape(
        len(parts), -1
    )
    boundaries = {}
    for name, facets in mesh.boundaries.items():
        own = children[:, facets].ravel()
        if getattr(facets, "ori", None) is None:
            boundaries[name] = np.sort(own)
        else:
            side = np.tile(mesh.f2t[facets.ori, facets], len(parts))
            boundaries[name] = OrientedBoundary(own, fine.f2t[0, own] % mesh.nelements != side)
    return boundaries
