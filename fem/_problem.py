"""The statement of a linear PDE with random coefficients, apart from any mesh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from skfem import Basis, BilinearForm, Element, LinearForm

from ._fields import Field


@dataclass(frozen=True)
class LinearProblem:
    """Find u with stiffness(u, v) = load(v) for all v, and a linear quantity of u.

    The forms find each field under its name, as in `w["permeability"]`, and are linear in the
    fields but for a constant part. The fields take the standard normal inputs in turn. For
    worker processes every member must pickle, so functions belong at the top of a module.
    """

    element: Element
    fields: Mapping[str, Field]
    stiffness: BilinearForm
    dirichlet: Callable[[Basis], tuple[np.ndarray, np.ndarray]]  # degrees of freedom, values
    quantity: Callable[[Basis], np.ndarray]  # the weight of each degree of freedom
    load: LinearForm | None = None
    unknown: str = "u"  # its name in exported files

    @property
    def dim(self) -> int:
        return sum(field.dim for field in self.fields.values())

    def inputs(self) -> list[slice]:
        """Each field's share of the inputs."""
        ends = np.cumsum([0, *(field.dim for field in self.fields.values())]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))


def at_quadrature(basis: Basis, cell_values: np.ndarray) -> np.ndarray:
    """A coefficient in the shape that scikit-fem's forms take."""
    return np.broadcast_to(cell_values[:, None], basis.dx.shape)
