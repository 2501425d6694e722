"""A mesh's facets and edges, numbered as scikit-fem numbers them but faster.

scikit-fem sorts them as records, which would be a third of a level's set-up. It keeps them in
attributes of the mesh, and makes those that it does not find there.
"""

from collections.abc import Sequence

import numpy as np
from skfem import Mesh

from ._lookup import column_ranks, sorted_columns
from .cells._geometry import is_simplicial

_NAMES = "_facets", "_t2f", "_edges", "_t2e", "_f2e"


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


def _distinct(simplices: np.ndarray, parts: Sequence[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct parts in lexical order, and each simplex's numbers for them."""
    vertices = sorted_columns(np.hstack([simplices[part] for part in parts]))
    ranks = column_ranks(vertices)
    distinct = np.empty((len(vertices), ranks.max() + 1), vertices.dtype)
    distinct[:, ranks] = vertices
    return distinct, ranks.reshape(len(parts), -1).astype(np.int32)
