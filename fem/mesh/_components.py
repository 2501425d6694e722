"""The degrees of freedom that belong to one field of a product, and to one of its components."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from skfem import Basis, Element, ElementComposite, ElementVector
from skfem.element import ElementHcurl, ElementHdiv

from mlsus.checks import whole_number


class Part(NamedTuple):
    """Of the unknown. Each is None where there is no choice."""

    component: int | None = None
    field: int | None = None

    def of(self, fields: Sequence[Any]) -> np.ndarray:
        """From the values of all fields, as a form or a basis has them."""
        own = np.asarray(fields[self.field or 0])
        return own if self.component is None else own[self.component]


def fields_of(element: Element) -> tuple[Element, ...]:
    return tuple(element.elems) if isinstance(element, ElementComposite) else (element,)


def count_components(element: Element) -> int:
    return int(element.dim) if isinstance(element, ElementVector) else 1


def is_component(basis: Basis, component: int | None, field: int | None = None) -> np.ndarray:
    """Marks the degrees of freedom of one component of a vector, or all of a scalar."""
    own = np.arange(basis.N) if field is None else basis.split_indices()[field]
    count, marked = count_components(fields_of(basis.elem)[field or 0]), np.zeros(basis.N, bool)
    marked[own[(component or 0) % count :: count]] = True
    return marked


def dofs_on(basis: Basis, facets: np.ndarray, part: Part, name: str | None = None) -> np.ndarray:
    """With a `name`, such as "u_n", only those of that kind."""
    if name is not None and part.field is not None:
        name += f"^{part.field + 1}"
    if basis.elem.nodal_dofs * len(basis.mesh.t) == basis.Nbfun:  # so no edge need be numbered
        dofs = basis.dofs.get_vertex_dofs(np.unique(basis.mesh.facets[:, facets])).all(name)
    else:
        dofs = basis.get_dofs(facets).all(name)
    return dofs[is_component(basis, *part)[dofs]]


def checked_part(basis: Basis, component: int | None, field: int | None) -> Part:
    """What a quantity measures."""
    fields = fields_of(basis.elem)
    if isinstance(basis.elem, ElementComposite):
        if field is None:
            listed = ", ".join(f"field={k} ({type(own).__name__})" for k, own in enumerate(fields))
            raise ValueError(f"the element has several fields, so the quantity needs one: {listed}")
        field = whole_number("the quantity's field", field, 0, len(fields) - 1)
    elif field is not None:
        raise ValueError("the element is no product of several, so the quantity takes no field")
    own = fields[field or 0]
    if isinstance(own, ElementVector | ElementHdiv | ElementHcurl):
        return Part(whole_number("the quantity's component", component, 0, own.dim - 1), field)
    if component is not None:
        raise ValueError("the unknown is a scalar, so the quantity takes no component")
    return Part(None, field)
