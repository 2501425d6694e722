"""A mesh's facets and edges, numbered as scikit-fem numbers them but faster.

scikit-fem sorts them as records, which would be a third of a level's set-up. It keeps them in
attributes of the mesh, and makes those that it does not find there.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from skfem import Mesh

from ..simd._jit import kernel
from ._lookup import column_ranks, locate, sorted_columns
from .cells._geometry import is_simplicial

_NAMES = "_facets", "_t2f", "_edges", "_t2e", "_f2e"
_WORTH_COMPILING = 1_000_000  # facets or edges of all cells, which take a second to sort


def with_facets(mesh: Mesh) -> Mesh:
    if not {"_facets", "_t2f"} <= (known := vars(mesh)).keys():
        known["_facets"], known["_t2f"] = _distinct(mesh.t, mesh.elem.refdom.facets)
    return mesh


def with_entities(mesh: Mesh) -> Mesh:
    if not is_simplicial(mesh):
        return mesh
    known, shape = vars(mesh), mesh.elem.refdom
    if all(name in known for name in _NAMES[: 2 if mesh.dim() == 2 else None]):
        return mesh
    if with_facets(mesh).dim() == 3:
        known["_edges"], known["_t2e"] = _distinct(mesh.t, shape.edges)
        known["_f2e"] = _distinct(known["_facets"], shape.brefdom.facets)[1]
    return mesh


def share_entities(source: Mesh, target: Mesh) -> Mesh:
    """For a `target` with the same cells."""
    vars(target).update({name: vars(source)[name] for name in _NAMES if name in vars(source)})
    return target


def facet_numbers(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    wanted = np.zeros(mesh.p.shape[1], bool)
    wanted[facets] = True
    near = np.flatnonzero(wanted[mesh.facets[0]])
    near = near[wanted[mesh.facets[:, near]].all(axis=0)]
    return near[locate(facets, mesh.facets[:, near])].astype(np.int32)


def _distinct(simplices: np.ndarray, parts: Sequence[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct parts in lexical order, and each simplex's numbers for them."""
    vertices = sorted_columns(np.hstack([simplices[part] for part in parts]))
    if vertices.shape[1] > _WORTH_COMPILING:
        return _by_first_vertex(vertices, len(parts))
    ranks = column_ranks(vertices)
    distinct = np.empty((len(vertices), ranks.max() + 1), vertices.dtype)
    distinct[:, ranks] = vertices
    return distinct, ranks.reshape(len(parts), -1).astype(np.int32)


def _by_first_vertex(vertices: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """The same without a sort of them all: few distinct ones begin with any one vertex."""
    columns, count = np.ascontiguousarray(vertices, np.int32), vertices.shape[1]
    ends = np.cumsum(np.bincount(columns[0]))
    order, ranks, distinct = (
        np.empty(count, np.int32),
        np.empty(count, np.int32),
        np.empty_like(columns),
    )
    seen = np.empty(np.diff(ends, prepend=0).max(), np.int64)
    found = _number(columns, ends, order, seen, ranks, distinct)
    return np.array(distinct[:, :found], vertices.dtype), ranks.reshape(parts, -1)


@kernel
def _number(columns: Any, ends: Any, order: Any, seen: Any, ranks: Any, distinct: Any) -> int:
    for k in range(len(order) - 1, -1, -1):  # the ends become the starts
        ends[columns[0, k]] -= 1
        order[ends[columns[0, k]]] = k
    found = 0
    for first in range(len(ends)):
        own, count = (
            order[ends[first] : ends[first + 1] if first + 1 < len(ends) else len(order)],
            0,
        )
        for k in own:
            key, place = np.int64(columns[1, k]) << 32 | columns[-1, k], 0
            for j in range(count):
                place += seen[j] < key
            if place == count or seen[place] != key:
                for j in range(count, place, -1):
                    seen[j] = seen[j - 1]
                seen[place], count = key, count + 1
        for k in own:
            key, rank = np.int64(columns[1, k]) << 32 | columns[-1, k], found
            for j in range(count):
                rank += seen[j] < key
            ranks[k] = rank
            distinct[0, rank], distinct[1, rank], distinct[-1, rank] = (
                first,
                key >> 32,
                columns[-1, k],
            )
        found += count
    return found
