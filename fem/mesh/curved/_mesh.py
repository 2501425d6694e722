"""Meshes of triangles and tetrahedra with curved edges.

They are scikit-fem's straight meshes with one more field, so `p` holds the vertices alone, and a
basis on them has curved cells unless `affine` is set.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh, MeshTet1, MeshTet2, MeshTri1, MeshTri2

from .._entities import share_entities
from .._lookup import cells_at, locate
from .._notes import Correction, with_notes
from .._splitting import halved
from ._curves import Curves, at_right_angles, curves_of, edges_of, outline
from ._following import followed
from ._mapping import CurvedMapping
from ._validity import orientations, pinched_edges, untangled, volumes

# Of an edge's length, and of the coordinates: a mid-node this near its edge is on it. The second is
# a few roundings of single precision.
_ON_EDGE, _ROUNDING = 1e-5, 2e-7
_KEPT = 0.2  # of a straight cell's volume, as its vertices move onto the curves; a free choice
_MOST_ROUNDING = 1e-3  # of an edge's length, so that a mesh in map coordinates keeps its curves
_SPLIT = Correction(
    "A second-order mesh now keeps its curves; read_mesh(..., curved=False), or curved = false "
    "under [mesh], restores the straight one."
)


class _Curved:
    """Carries the curves through scikit-fem's operations on a mesh."""

    def _mapping(self: Any) -> Any:
        if self.affine or self.curves is None:
            return straight_kind(self)._mapping(self)
        if "_cached_mapping" not in vars(self):
            self._cached_mapping = CurvedMapping(self, self.curves)
        return self._cached_mapping

    def refined(self: Any, *args: Any, **options: Any) -> Mesh:
        plain = straight(self)
        fine = plain.refined(*args, **options)
        return shaped_like(self, fine, cells_at(plain, fine.p[:, fine.t].mean(axis=1))[0])

    def save(self: Any, *args: Any, **options: Any) -> None:
        second_order(self).save(*args, **options)


def _moving(name: str) -> Callable[..., Mesh]:
    def method(self: Any, *args: Any, **options: Any) -> Mesh:
        plain, curves = straight(self), self.curves
        moved = getattr(plain, name)(*args, **options)
        if curves is None:
            return moved
        middles = self.p[:, curves.edges].mean(axis=1) + curves.bulges
        cloud = replace(plain, doflocs=np.hstack([self.p, middles]), validate=False)
        middles = getattr(cloud, name)(*args, **options).p[:, self.p.shape[1] :]
        return with_mid_nodes(moved, curves.edges, middles)[0]

    return method


def _renumbering(name: str) -> Callable[..., Any]:
    def method(self: Any, *args: Any, **options: Any) -> Any:
        made = getattr(straight(self), name)(*args, **options)
        mesh, *more = made if isinstance(made, tuple) else (made,)
        if self.curves is not None:
            gaps, numbers = KDTree(mesh.p.T).query(self.p.T)
            edges = np.where(gaps == 0, numbers, mesh.p.shape[1])[self.curves.edges]
            kept = locate(edges, edges_of(mesh.t)) >= 0
            mesh = with_curves(mesh, Curves(edges[:, kept], self.curves.bulges[:, kept]))
        return (mesh, *more) if more else mesh

    return method


for _name in ("scaled", "translated", "mirrored", "morphed"):
    setattr(_Curved, _name, _moving(_name))
for _name in ("restrict", "remove_unused_nodes", "remove_duplicate_nodes"):
    setattr(_Curved, _name, _renumbering(_name))


@dataclass(repr=False)
class CurvedTri(_Curved, MeshTri1):
    curves: Curves | None = None


@dataclass(repr=False)
class CurvedTet(_Curved, MeshTet1):
    curves: Curves | None = None


SIMPLICES = MeshTri1, MeshTet1, CurvedTri, CurvedTet


def straight_kind(mesh: Mesh) -> Any:
    return MeshTri1 if mesh.dim() == 2 else MeshTet1


def straight(mesh: Mesh) -> Mesh:
    """The cells on their corners."""
    if not isinstance(mesh, _Curved):
        return mesh
    return _remade(straight_kind(mesh), mesh, vars(mesh)["doflocs"])


def with_curves(mesh: Mesh, curves: Curves, points: np.ndarray | None = None) -> Mesh:
    kind = CurvedTri if mesh.dim() == 2 else CurvedTet
    return _remade(kind, mesh, mesh.p if points is None else points, affine=False, curves=curves)


def _remade(kind: Any, mesh: Any, points: np.ndarray, **fields: Any) -> Mesh:
    made = kind(points, mesh.t, mesh.boundaries, mesh.subdomains, sort_t=mesh.sort_t, **fields)
    return share_entities(mesh, made)


def shaped_like(coarse: Mesh, fine: Mesh, parents: np.ndarray) -> Mesh:
    """`fine` was cut from the straight cells of `coarse`; each lies in one of the `parents`."""
    if (curves := curves_of(coarse)) is None:
        return fine
    points, curves = followed(coarse, curves, fine, parents)
    bent = with_curves(fine, curves, points)
    # Where a straight cell between the moved vertices would be flat or inside out, all stay curved.
    sound = (
        coarse.affine and (volumes(points[:, fine.t]) / volumes(fine.p[:, fine.t])).min() > _KEPT
    )
    return for_degree(bent, 1) if sound else bent


def for_degree(mesh: Mesh, degree: int) -> Mesh:
    """Elements of degree 1 take straight cells, on which they hold every linear function."""
    if curves_of(mesh) is None or mesh.affine == (degree == 1):
        return mesh
    return share_entities(mesh, replace(mesh, affine=degree == 1))


def with_mid_nodes(mesh: Mesh, edges: np.ndarray, nodes: np.ndarray) -> tuple[Mesh, list[str]]:
    """The mesh whose `edges` pass through the `nodes`, and what deserves a warning."""
    edges, first = np.unique(np.sort(edges, axis=0), axis=1, return_index=True)
    ends = mesh.p[:, edges]
    bulges, along = nodes[:, first] - ends.mean(axis=1), ends[:, 1] - ends[:, 0]
    lengths = np.linalg.norm(along, axis=0)
    across = np.linalg.norm(at_right_angles(bulges, along), axis=0)
    noise = np.minimum(_ROUNDING * abs(ends).max(axis=(0, 1)), _MOST_ROUNDING * lengths)
    bent = across > np.maximum(_ON_EDGE * lengths, noise)
    return bent_to(mesh, Curves(edges[:, bent], bulges[:, bent])) if bent.any() else (mesh, [])


def bent_to(mesh: Mesh, curves: Curves, may_split: bool = True) -> tuple[Mesh, list[str]]:
    if may_split and (inner := pinched_edges(mesh, curves)).size:
        split = halved(mesh, inner)[0]
        split.p[:, mesh.p.shape[1] :] += curves.of(inner)[:, 0]
        kept = locate(curves.edges, inner) < 0
        curves = curves._replace(edges=curves.edges[:, kept], bulges=curves.bulges[:, kept])
        bent, notes = bent_to(split, curves, may_split=False)
        return bent, [*notes, _SPLIT]
    held, signs = edges_of(mesh.facets[:, outline(mesh)]), orientations(mesh.p[:, mesh.t])
    valid, flattened = untangled(mesh.p, mesh.t, signs, curves, held)
    if not flattened.size:
        return with_curves(mesh, valid), []
    place = ", ".join(f"{x:.6g}" for x in mesh.p[:, flattened[:, 0]].mean(axis=1))
    return with_curves(mesh, valid), [
        f"{flattened.shape[1]} curved edges, as at ({place}), would turn a cell inside out and "
        "were flattened, so the boundary is not the true one there; mesh more finely near them "
        "(or in Gmsh, set Mesh.HighOrderOptimize)"
    ]


def with_straight_points(mesh: Mesh) -> Mesh:
    """scikit-fem's `MeshTri2` or `MeshTet2` as a curved mesh; anything else as it is."""
    if type(mesh) not in (MeshTri2, MeshTet2):
        return mesh
    count = int(mesh.nvertices)
    points = np.ascontiguousarray(mesh.p[:, :count])
    plain = straight_kind(mesh)(points, mesh.t, mesh.boundaries, mesh.subdomains)
    edges = mesh.facets if mesh.dim() == 2 else mesh.edges
    bent, notes = with_mid_nodes(plain, edges, mesh.p[:, count:])
    return with_notes(bent, tuple(f"In the mesh, {note}." for note in notes if note != _SPLIT))


def second_order(mesh: Mesh) -> Mesh:
    """As scikit-fem's `MeshTri2` or `MeshTet2`."""
    edges, curves = mesh.facets if mesh.dim() == 2 else mesh.edges, curves_of(mesh)
    middles = mesh.p[:, edges].mean(axis=1) + (0 if curves is None else curves.of(edges)[:, 0])
    kind = MeshTri2 if mesh.dim() == 2 else MeshTet2
    return kind(np.hstack([mesh.p, middles]), mesh.t, mesh.boundaries, mesh.subdomains)
