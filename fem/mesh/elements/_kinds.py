"""What the models need to know of scikit-fem's elements."""

from copy import deepcopy

import numpy as np
import skfem
from skfem import Basis, Element, ElementVector, Mesh
from skfem.element import ElementGlobal

from .._components import fields_of
from .._regions import centroids

_LAGRANGE = {
    1: (skfem.ElementLineP1, skfem.ElementTriP1, skfem.ElementTetP1),
    2: (skfem.ElementLineP2, skfem.ElementTriP2, skfem.ElementTetP2),
}
_ON_BOXES = {1: (skfem.ElementQuad1, skfem.ElementHex1), 2: (skfem.ElementQuad2, skfem.ElementHex2)}
CONSERVING = {2: skfem.ElementTriCR, 3: skfem.ElementTetCR}


def lagrange(mesh: Mesh, degree: int) -> Element:
    if isinstance(degree, bool) or degree not in (1, 2):
        raise ValueError(f"degree must be 1 or 2, not {degree!r}")
    return next(own for own in _LAGRANGE[degree] + _ON_BOXES[degree] if own.refdom is mesh.refdom)()


def scalar_of(element: Element) -> Element:
    return element.elem if isinstance(element, ElementVector) else element


def is_plain(element: Element) -> bool:
    """Whether it is of degree 1 or 2 on triangles or tetrahedra, or a vector of those."""
    return type(scalar_of(element)) in (*_LAGRANGE[1][1:], *_LAGRANGE[2][1:], *CONSERVING.values())


def is_nodal(element: Element) -> bool:
    """Whether each degree of freedom is a value at a point."""
    scalars = [scalar_of(own) for own in fields_of(element)]
    return all(set(own.dofnames) == {"u"} and np.isfinite(own.doflocs).all() for own in scalars)


def is_lowest_order(element: Element) -> bool:
    return type(element) in (*_LAGRANGE[1], *_ON_BOXES[1], *CONSERVING.values())


def degree_of(element: Element) -> int:
    """1 for the lowest order, and 2 for any other."""
    return 1 if is_lowest_order(scalar_of(element)) else 2


def quadrature_order(element: Element) -> int | None:
    """On boxes scikit-fem's default counts the degree of a product, and takes up to 343 points."""
    kind = type(scalar_of(element))
    return next((2 * degree + 1 for degree, kinds in _ON_BOXES.items() if kind in kinds), None)


def for_one_mesh(element: Element) -> Element:
    """A copy, if the element keeps tables of the first mesh or points that it is used on."""
    if is_plain(element):
        return element
    copied = deepcopy(element)
    for own in map(scalar_of, fields_of(copied)):
        if isinstance(own, ElementGlobal):
            own.V = None
    return copied


def local_points(element: Element) -> np.ndarray:
    """Of the degrees of freedom in the reference cell; its centre for those that have none."""
    return np.asarray(
        np.where(np.isnan(element.doflocs), element.refdom.p.mean(1), element.doflocs).T
    )


def dof_points(basis: Basis) -> np.ndarray:
    """Those that have no place, such as a bubble's, get the centre of one of their cells."""
    points = getattr(basis, "doflocs", None)
    if points is not None and np.isfinite(points).all():
        return np.asarray(points)
    centres = np.empty((basis.mesh.dim(), basis.N))
    centres[:, basis.element_dofs] = centroids(basis.mesh, np.arange(basis.nelems))[:, None]
    return centres if points is None else np.where(np.isfinite(points), points, centres)
