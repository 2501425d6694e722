"""Linear quantities of a solution, as weights on its degrees of freedom."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from skfem import Basis, MappingAffine, Mesh
from skfem.quadrature import get_quadrature
from skfem.refdom import RefTet, RefTri

from ..mesh._bases import circumference
from ..mesh._components import Part, checked_part
from ..mesh._regions import Region, cells_of
from ..mesh.cells._geometry import corners, is_simplicial, local_coordinates, simplices_in
from ..mesh.curved._curves import barycentric, curves_of
from ..mesh.curved._mapping import CurvedMapping
from ._quantity import Quantity

# In cell sizes: a point this little outside the mesh is on its edge. A free choice, far above
# rounding.
_OUTSIDE = 1e-6
_OFF_PARABOLA = 0.02  # the same for a curved cell, which is near its surface and not on it


@dataclass(frozen=True)
class Mean(Quantity):
    """The exact mean of the solution over a part of the mesh; by default over all of it.

    Args:
        region: A subdomain's name, or a predicate on the coordinates of centroids.
        component: Which one, if the unknown is a vector.
        box: The corners `(low, high)` of a box to keep to, which may cut through cells.
        field: Which one, from 0, if the element is a product of several.

    Example:
        >>> in_the_clay = fem.Mean("clay")
        >>> near_the_top = fem.Mean(box=((0.4, 0.9), (0.6, 1.0)))
    """

    region: Region | None = None
    component: int | None = None
    box: tuple[Sequence[float], Sequence[float]] | None = None
    _: KW_ONLY
    field: int | None = None

    def weights(self, basis: Basis) -> np.ndarray:
        cells = cells_of(basis.mesh, self.region)
        box = [] if self.box is None else list(_coordinates("box", self.box, basis, 2).T)
        part, mesh = checked_part(basis, self.component, self.field), basis.mesh
        if not box and not is_simplicial(mesh):
            measure = basis.dx[cells]
            return _weights(basis, cells, basis.X, measure / measure.sum(), part)
        x = corners(mesh, cells)
        for axis, (low, high) in enumerate(box):
            inside = (x[axis].max(axis=0) > low) & (x[axis].min(axis=0) < high)
            cells, x = cells[inside], x[..., inside]
        table = simplices_in(mesh)
        pieces, cells = np.concatenate([x[:, own].T for own in table]), np.tile(cells, len(table))
        for axis, (low, high) in enumerate(box):
            pieces, cells = _clip(pieces, cells, axis, low, side=1)
            pieces, cells = _clip(pieces, cells, axis, high, side=-1)
        if len(cells) == 0:
            raise ValueError(f"the box {self.box} holds no part of the mesh")
        edges = pieces[:, 1:] - pieces[:, :1]
        at, shares = basis.X, basis.W
        if len(table) > 1:
            at, shares = get_quadrature(RefTri if mesh.dim() == 2 else RefTet, 6)
        points = pieces[:, 0].T[:, :, None] + np.einsum("ced,eq->dcq", edges, at)
        measure = np.outer(abs(np.linalg.det(edges)), shares)
        if is_simplicial(mesh):  # the pieces are of straight cells, which a curved one's map bends
            straight = MappingAffine(mesh, cells)
            local = straight.invF(points)
            if not mesh.affine:
                measure *= basis.mapping.detDF(local, cells) / straight.detA[:, None]
        else:
            local = local_coordinates(basis, cells, points)
        measure *= circumference(basis, local, cells)
        return _weights(basis, cells, local, measure / measure.sum(), part)


@dataclass(frozen=True)
class PointValue(Quantity):
    """The solution at a point.

    Args:
        point: Its coordinates, inside the mesh or on its edge.
        component: Which one, if the unknown is a vector.
        field: Which one, from 0, if the element is a product of several.

    Example:
        >>> tip_deflection = fem.PointValue((4.0, 0.5), component=1)
    """

    point: Sequence[float]
    component: int | None = None
    _: KW_ONLY
    field: int | None = None

    def weights(self, basis: Basis) -> np.ndarray:
        cells, local = cells_around(basis, self.point)
        part = checked_part(basis, self.component, self.field)
        return _weights(basis, cells[:1], local[:, :1, None], np.ones((1, 1)), part)


def cells_around(basis: Basis, stated: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The cells that a point is in or on, from the deepest; and where it is in each."""
    point = _coordinates("point", stated, basis)[:, None, None]
    mesh, everywhere = basis.mesh, np.broadcast_to(point, (len(point), basis.nelems, 1))
    if is_simplicial(mesh):
        local = basis.mapping.invF(everywhere)[..., 0]
    else:
        x, local = corners(mesh), np.full(everywhere.shape[:2], -1.0)
        beyond = np.maximum((x - point).min(axis=1), (point - x).min(axis=1))
        if len(near := np.flatnonzero((beyond <= _OUTSIDE * np.ptp(x, axis=1)).all(axis=0))):
            local[:, near] = local_coordinates(basis, near, everywhere[:, near])[..., 0]
    ends = 1 - (local.sum(axis=0) if len(mesh.t) == len(local) + 1 else local.max(axis=0))
    depth = np.minimum(local.min(axis=0), ends)
    if depth.max() < -_OUTSIDE and not _is_on_curve(basis.mesh, point):
        low, high = basis.mesh.p.min(axis=1), basis.mesh.p.max(axis=1)
        raise ValueError(f"the point {stated} is outside the mesh, from {low} to {high}")
    cells = np.flatnonzero(depth >= min(depth.max(), 0) - _OUTSIDE)
    cells = cells[np.argsort(-depth[cells], kind="stable")]
    return cells, local[:, cells]


def _is_on_curve(mesh: Mesh, point: np.ndarray) -> bool:
    """A point of the true boundary may lie beyond the cells, whose values are then continued."""
    if (curves := curves_of(mesh)) is None or not len(cells := curves.touched(mesh.t)):
        return False
    x = np.broadcast_to(point, (len(point), len(cells), 1))
    local = CurvedMapping(mesh, curves).invF(x, cells)
    return bool(barycentric(local).min(axis=0).max() > -_OFF_PARABOLA)


def _coordinates(name: str, stated: object, basis: Basis, *count: int) -> np.ndarray:
    dimension = basis.mesh.dim()
    what = "two corners, each of " if count else ""
    message = f"{name} must be {what}{dimension} finite coordinates, not {stated!r:.80}"
    try:
        array = np.array(stated, float)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if array.shape != (*count, dimension) or not np.isfinite(array).all():
        raise ValueError(message)
    return array


def _weights(
    basis: Basis, cells: np.ndarray, local: np.ndarray, measure: np.ndarray, part: Part
) -> np.ndarray:
    """The weights that sum the solution, times `measure`, over some `local` points in each cell."""
    weights = np.zeros(basis.N)
    for k, dofs in enumerate(basis.element_dofs):
        shape = part.of(basis.elem.gbasis(basis.mapping, local, k, tind=cells))
        np.add.at(weights, dofs[cells], np.sum(shape * measure, axis=1))
    return weights


def _clip(
    pieces: np.ndarray, cells: np.ndarray, axis: int, bound: float, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cut simplices, of shape (count, corners, dim), down to one side of a plane.

    One with an edge across the plane is split in two at the crossing, until none is left.
    """
    while True:
        height = side * (pieces[:, :, axis] - bound)
        inside = height.max(axis=1) > 0
        pieces, cells, height = pieces[inside], cells[inside], height[inside]
        cut = np.flatnonzero(height.min(axis=1) < 0)
        if len(cut) == 0:
            return pieces, cells
        top, bottom = height[cut].argmax(axis=1), height[cut].argmin(axis=1)
        share = (height[cut, top] / (height[cut, top] - height[cut, bottom]))[:, None]
        crossing = (1 - share) * pieces[cut, top] + share * pieces[cut, bottom]
        crossing[:, axis] = bound
        others = pieces[cut]
        others[np.arange(len(cut)), top] = pieces[cut, bottom] = crossing
        pieces, cells = np.concatenate([pieces, others]), np.concatenate([cells, cells[cut]])
