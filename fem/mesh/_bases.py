"""scikit-fem bases that are cheap until used, and that integrate over rings in axisymmetry.

In an axisymmetric model x[0] is the radius and x[1] runs along the axis. The factor 2 pi r sits in
the basis, so every form, load and mean gets it, and a flux is that through the whole ring.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from skfem import CellBasis, Element, ElementTetP1, FacetBasis, MappingAffine, Mesh
from skfem.element import ElementH1

from ._entities import with_entities
from ._regions import facets_of
from .cells._geometry import facet_corners, is_periodic, same_facets, unrolled

_ON_AXIS = 1e-9  # of the mesh's size: far above rounding, and far below any cell
_ENTRIES_AT_ONCE = 500_000  # of cell matrices; a free choice, for arrays of some megabytes


class LazyBasis(CellBasis):
    """Shape functions on all cells take ten times a level's memory, and few callers want them."""

    def __init__(self, mesh: Mesh, elem: Element, *, elements: Any = None, **options: Any) -> None:
        first, mapping = np.zeros(1, np.int32), options.pop("mapping", None)
        # The mesh's own mapping makes tables of all cells as soon as it is asked for one.
        is_light = mesh.affine and options.get("disable_doflocs") and isinstance(elem, ElementH1)
        own = MappingAffine(mesh, first) if is_light else mapping
        super().__init__(mesh, elem, elements=first, mapping=own, **options)
        self.mapping = mapping or mesh.mapping()
        self.tind = None if elements is None else mesh.normalize_elements(elements)
        self.nelems = mesh.nelements if self.tind is None else len(self.tind)
        del self.basis, self.dx

    def boundary(self, facets: Any = None, *args: Any, **options: Any) -> FacetBasis:
        if not is_periodic(self.mesh):
            surface = super().boundary(facets, *args, **options)
            return _around_axis(surface) if has_rings(self) else surface
        options = dict(zip(("intorder", "quadrature"), args, strict=False)) | options
        named = self.mesh.boundary_facets() if facets is None else facets
        own = facets_of(self.mesh, named) if callable(named) else self.mesh.normalize_facets(named)
        return facet_basis(self, own, **options)

    @cached_property
    def basis(self) -> list[Any]:
        return [self.elem.gbasis(self.mapping, self.X, k, self.tind) for k in range(self.Nbfun)]

    @cached_property
    def dx(self) -> np.ndarray:
        measure = abs(self.mapping.detDF(self.X, self.tind)) * self.W
        return np.asarray(measure * circumference(self, self.X, self.tind))


class RingBasis(LazyBasis):
    rings = True


def cell_basis(
    mesh: Mesh, element: Element, axisymmetric: bool = False, order: int | None = None
) -> CellBasis:
    if element.edge_dofs:
        with_entities(mesh)
    kind = RingBasis if axisymmetric else LazyBasis
    if type(element) is not ElementTetP1 or mesh.p.shape[1] != mesh.nvertices:
        return kind(mesh, element, intorder=order)
    basis = kind(mesh, element, disable_doflocs=True)  # it would map each corner of each cell
    basis.doflocs = mesh.p
    return basis


def facet_basis(basis: CellBasis, facets: np.ndarray, **options: Any) -> FacetBasis:
    """On some facets, with the degrees of freedom and the symmetry of `basis`."""
    mesh, options = unrolled(basis.mesh), options | {"dofs": basis.dofs, "disable_doflocs": True}
    own = facets if mesh is basis.mesh else same_facets(basis.mesh, mesh, facets)
    surface = FacetBasis(mesh, basis.elem, facets=own, **options)  # it cannot be periodic
    surface.facets = facets
    return _around_axis(surface) if isinstance(basis, RingBasis) else surface


def has_rings(basis: Any) -> bool:
    return getattr(basis, "rings", False)


def is_on_axis(basis: CellBasis, facets: np.ndarray) -> bool:
    """Whether all the facets lie on the axis of a body of revolution, and so have no area."""
    mesh = basis.mesh
    return has_rings(basis) and facet_corners(mesh, facets)[0].max() <= axis_tolerance(mesh)


def circumference(basis: CellBasis, local: np.ndarray, cells: np.ndarray | None) -> Any:
    """2 pi r at local points of some cells; 1 unless the basis is axisymmetric."""
    return 2 * np.pi * basis.mapping.F(local, cells)[0] if isinstance(basis, RingBasis) else 1.0


def on_cells(basis: CellBasis, cells: np.ndarray, **options: Any) -> CellBasis:
    shared = {"dofs": basis.dofs, "disable_doflocs": True, "quadrature": (basis.X, basis.W)}
    if basis.mesh.affine and isinstance(basis.elem, ElementH1):
        shared["mapping"] = MappingAffine(basis.mesh, cells)
    return type(basis)(basis.mesh, basis.elem, elements=cells, **shared | options)


def like(basis: Any, other: CellBasis) -> Any:
    """The `other` basis at the points of one on some cells or facets."""
    points = {"quadrature": (basis.X, basis.W)}
    if isinstance(basis, FacetBasis):
        return facet_basis(other, basis.facets, **points)
    return on_cells(other, np.arange(basis.nelems) if basis.tind is None else basis.tind, **points)


def in_parts(basis: Any, step: int = 0, **options: Any) -> Iterator[tuple[slice, Any]]:
    """The basis on `step` of its cells at a time, and where those are among them."""
    step = step or max(_ENTRIES_AT_ONCE // basis.Nbfun**2, 1)
    if not isinstance(basis, LazyBasis) or (basis.nelems <= step and not options):
        yield slice(None), basis
        return
    cells = np.arange(basis.nelems) if basis.tind is None else basis.tind
    for start in range(0, len(cells), step):
        own = slice(start, start + step)
        yield own, on_cells(basis, cells[own], **options)


def axis_tolerance(mesh: Mesh) -> float:
    """Refuses a mesh that is no section of a body of revolution."""
    if mesh.dim() != 2:
        raise ValueError("axisymmetric needs a mesh in 2-D: a section, with the radius as x")
    tolerance = _ON_AXIS * float(np.ptp(mesh.p, axis=1).max())
    if (least := mesh.p[0].min()) < -tolerance:
        raise ValueError(
            f"in an axisymmetric model x is the radius, but the mesh reaches x = {least:.6g}; "
            "mesh only the half section, with the axis at x = 0"
        )
    return tolerance


def _around_axis(surface: FacetBasis) -> FacetBasis:
    surface.dx = surface.dx * 2 * np.pi * abs(np.asarray(surface.global_coordinates())[0])
    surface.rings = True
    return surface
