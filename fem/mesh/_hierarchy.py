"""The meshes of a model's levels. Nothing outside this folder knows how they are made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from skfem import Element, Mesh, MeshHex2, MeshQuad1, MeshQuad2, MeshWedge1
from skfem.element import ElementGlobal

from ._entities import share_entities, with_entities
from ._lookup import cells_at, shares_in
from ._notes import notes_on, with_notes
from ._refine import refine
from ._regions import Region, cells_of, centroids
from ._sizes import Entities, level_sizes
from .cells._geometry import as_simplices, is_periodic, unrolled
from .cells._lattice import OTHER_MESHES, require_three_cells
from .curved._mesh import SIMPLICES, for_degree, with_straight_points

REFINEMENTS = ("uniform", "adaptive", "coarsen")
DEFAULT_LEVELS = 3  # the fewest that show a rate of convergence
_SAME_EXTENT = 0.1  # of the domain's size; a free choice, beyond what a coarse polygon loses
_NO_SHARE = 0.01  # a free choice: less comes from rounding, or from a step onto a curve

_SAME_PLACE = 1e-6  # of the domain's size: the rounding of a file in single precision


@dataclass(frozen=True)
class MeshHierarchy:
    """Some meshes that are kept, and after them levels that each halve the edges of the last.

    Sizes are known without building a mesh.
    """

    coarsest: Mesh
    sizes: list[Entities]
    finer: tuple[Mesh, ...] = ()
    # For each of `finer`, the cell of the level before that each cell lies in, if they are nested.
    parents: tuple[np.ndarray, ...] = ()

    @classmethod
    def uniform(cls, mesh: Mesh, element: Element, levels: int) -> "MeshHierarchy":
        return cls.of([mesh], element, levels)

    @classmethod
    def of(
        cls,
        meshes: Sequence[Mesh],
        element: Element,
        levels: int,
        parents: Sequence[np.ndarray] = (),
    ) -> "MeshHierarchy":
        sizes = level_sizes([Entities.of(mesh) for mesh in meshes], element, levels)
        first, *finer = (for_degree(mesh, element.maxdeg) for mesh in meshes)
        return cls(first, sizes, tuple(finer), tuple(parents))

    def __getstate__(self) -> dict[str, Any]:
        # Without what scikit-fem has cached on the mesh.
        return vars(self.lean()) | {"coarsest": replace(self.coarsest)}

    def lean(self) -> "MeshHierarchy":
        """Without the finer meshes' facets and edges, which take ten times their memory."""
        return replace(self, finer=tuple(map(replace, self.finer)))

    def mesh(self, level: int) -> Mesh:
        if level == 0 or not self.finer:
            return refine(self.coarsest, level)
        kept = min(level, len(self.finer))
        mesh = self.finer[kept - 1]
        return refine(with_entities(share_entities(mesh, replace(mesh))), level - kept)

    def cells_in(self, zone: Region | None) -> list[int]:
        """How many on each level; for a predicate, about so many on those that are not kept."""
        kept = [len(cells_of(mesh, zone)) for mesh in (self.coarsest, *self.finer)]
        last, later = self.sizes[len(self.finer)], self.sizes[len(kept) :]
        return kept + [kept[-1] * size.cells // last.cells for size in later]

    def with_mesh(self, level: int, mesh: Mesh) -> "MeshHierarchy":
        """A kept level gets another shape, on the same cells."""
        meshes = [self.coarsest, *self.finer]
        meshes[level] = mesh
        return replace(self, coarsest=meshes[0], finer=tuple(meshes[1:]))

    def is_nested(self, level: int) -> bool:
        """Whether each of the level's cells lies in one of the level before."""
        return level > len(self.finer) or (level > 0 and bool(self.parents))

    def keeps_vertices(self) -> bool:
        """Whether each mesh has all vertices of the one before, as a refinement of it would."""
        for coarse, fine in pairwise((self.coarsest, *self.finer)):
            old, new = (own.p[:, : own.nvertices].T for own in map(unrolled, (coarse, fine)))
            near = _SAME_PLACE * np.ptp(old, axis=0).max()
            if np.isinf(KDTree(new).query(old, distance_upper_bound=near)[0]).any():
                return False
        return True

    def ancestors(self, cells: np.ndarray, level: int, coarser: int) -> np.ndarray:
        """The cell of a `coarser` level that holds the centre of each of a level's `cells`."""
        for k in range(level, coarser, -1):
            if not self.is_nested(k):
                distinct, copy_of = np.unique(cells, return_inverse=True)
                found = cells_at(
                    as_simplices(self.mesh(coarser)), centroids(self.mesh(k), distinct)
                )
                return np.asarray(found[0][copy_of] % self.sizes[coarser].cells)
            halved = k > len(self.finer)
            cells = cells % self.sizes[k - 1].cells if halved else self.parents[k - 1][cells]
        return cells

    def interpolation(self, level: int, mesh: Mesh, coarse: Mesh) -> sparse.csr_array:
        """From values at the vertices of `coarse`, the level before, to those of its `mesh`."""
        if self.is_nested(level):
            touching = np.zeros(mesh.p.shape[1], int)
            touching[mesh.t] = np.arange(mesh.nelements)
            cells = self.ancestors(touching, level, level - 1)
            shares = shares_in(coarse, cells, mesh.p)
        else:
            cells, shares = cells_at(coarse, mesh.p)
        shares[shares < _NO_SHARE] = 0
        starts = np.arange(0, shares.size + 1, len(shares))
        rows = (shares / shares.sum(axis=0)).T.ravel(), coarse.t[:, cells].T.ravel(), starts
        matrix = sparse.csr_array(rows, (mesh.p.shape[1], coarse.p.shape[1]))
        matrix.eliminate_zeros()
        return matrix


def stated_meshes(stated: Any, element: Any = None) -> list[Mesh]:
    """The user's mesh or list of them, which must be of one domain and grow finer."""
    given = stated if isinstance(stated, list | tuple) else [stated]
    meshes = [_usable(mesh, element) for mesh in given]
    if not meshes:
        raise ValueError("the list of meshes is empty; give one for each level, coarsest first")
    for index, (coarse, fine) in enumerate(pairwise(meshes), start=1):
        which = f"meshes {index - 1} and {index} of the list"
        if coarse.dim() != fine.dim():
            raise ValueError(f"{which} differ in dimension; give meshes of one domain")
        if coarse.refdom is not fine.refdom or is_periodic(coarse) != is_periodic(fine):
            raise ValueError(f"{which} are of different kinds; give meshes of one kind")
        if fine.nelements <= coarse.nelements:
            raise ValueError(
                f"{which} have {coarse.nelements:,} and {fine.nelements:,} cells; list them from "
                "coarse to fine"
            )
        boxes = np.array([[m.p.min(axis=1), m.p.max(axis=1)] for m in (coarse, fine)])
        if abs(boxes[0] - boxes[1]).max() > _SAME_EXTENT * np.ptp(boxes[1], axis=0).max():
            raise ValueError(
                f"{which} reach from {boxes[0, 0]} to {boxes[0, 1]} and from {boxes[1, 0]} to "
                f"{boxes[1, 1]}; give meshes of one domain, in the same units"
            )
    return meshes


def _usable(mesh: Any, element: Any) -> Mesh:
    """Quadrilaterals are split, unless the element is one for them."""
    is_split = type(mesh) is MeshQuad1 and getattr(element, "refdom", None) is not mesh.refdom
    if type(mesh) in (MeshQuad2, MeshHex2, MeshWedge1):
        raise TypeError(
            f"a {type(mesh).__name__} cannot be refined into levels; use a MeshQuad or a MeshHex, "
            "or for a curved body triangles or tetrahedra"
        )
    if is_split or type(mesh) not in OTHER_MESHES:
        return simplices(mesh)
    if is_periodic(mesh):
        require_three_cells(mesh)
        if isinstance(element, ElementGlobal):
            raise TypeError(f"scikit-fem has no {type(element).__name__} on a periodic mesh")
    return mesh


def simplices(mesh: Mesh) -> Mesh:
    """The mesh as triangles or tetrahedra; quadrilaterals are split."""
    if type(mesh) is MeshQuad1:
        mesh = with_notes(mesh.to_meshtri(), notes_on(mesh))
    if type(mesh := with_straight_points(mesh)) not in SIMPLICES:
        raise TypeError(
            f"mesh must be a MeshTri, MeshQuad or MeshTet of scikit-fem, or in a model a MeshLine "
            f"or MeshHex too, not {mesh!r:.80}; fem.read_mesh reads one from a file"
        )
    return mesh
