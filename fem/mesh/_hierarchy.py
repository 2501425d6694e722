"""The meshes of a model's levels. Nothing outside this folder knows how they are made."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import Element, Mesh, MeshQuad1

from ._refine import refine
from ._sizes import Entities, level_sizes
from .curved._mesh import SIMPLICES, with_straight_points


@dataclass(frozen=True)
class MeshHierarchy:
    """Each level halves the edges of the one before. Sizes are known without building a mesh."""

    coarsest: Mesh
    sizes: list[Entities]

    @classmethod
    def uniform(cls, mesh: Mesh, element: Element, levels: int) -> "MeshHierarchy":
        return cls(mesh, level_sizes(mesh, element, levels))

    def __getstate__(self) -> dict[str, Any]:
        # Without what scikit-fem has cached on the mesh.
        return vars(self) | {"coarsest": replace(self.coarsest)}

    def mesh(self, level: int) -> Mesh:
        return refine(self.coarsest, level)

    def ancestors(self, cells: np.ndarray, coarser: Mesh) -> np.ndarray:
        """The cell of a `coarser` level that each of a finer level's `cells` lies in."""
        return cells % coarser.nelements


def simplices(mesh: Mesh) -> Mesh:
    """The mesh as triangles or tetrahedra; quadrilaterals are split."""
    mesh = mesh.to_meshtri() if type(mesh) is MeshQuad1 else with_straight_points(mesh)
    if type(mesh) not in SIMPLICES:
        raise TypeError(
            f"mesh must be a MeshTri, MeshQuad or MeshTet of scikit-fem, not {mesh!r:.80}; "
            "fem.read_mesh reads one from a file"
        )
    return mesh
