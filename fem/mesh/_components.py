"""The degrees of freedom that belong to one component of a vector unknown."""

import numpy as np
from skfem import Basis, Element, ElementVector

from mlsus.checks import whole_number


def count_components(element: Element) -> int:
    return int(element.dim) if isinstance(element, ElementVector) else 1


def is_component(basis: Basis, component: int | None) -> np.ndarray:
    """Marks the degrees of freedom of one component of a vector, or all of a scalar."""
    return np.arange(basis.N) % count_components(basis.elem) == (component or 0)


def dofs_on(basis: Basis, facets: np.ndarray, component: int | None) -> np.ndarray:
    dofs = basis.get_dofs(facets).all()
    return dofs[is_component(basis, component)[dofs]]


def checked_component(basis: Basis, component: int | None) -> int | None:
    if isinstance(basis.elem, ElementVector):
        return whole_number(
            "the quantity's component", component, 0, count_components(basis.elem) - 1
        )
    if component is not None:
        raise ValueError("the unknown is a scalar, so the quantity takes no component")
    return None
