"""The statement of a PDE with random coefficients, apart from any level."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from skfem import Basis, BilinearForm, Element, LinearForm, Mesh

from ..fields._coefficients import Coefficients
from ..mesh._bases import cell_basis
from ..quantities._quantity import Quantity, as_quantity
from ._conditions import Condition
from ._time import Time


@dataclass(frozen=True)
class Problem:
    element: Element
    coefficients: Coefficients
    quantity: Quantity
    unknown: str  # its name in exported files
    axisymmetric: bool = field(default=False, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of 6726c5b holds a user's function bare.
        vars(self).update(state, quantity=as_quantity(state["quantity"]))

    @property
    def dim(self) -> int:
        return self.coefficients.dim

    def basis(self, mesh: Mesh) -> Basis:
        return cell_basis(mesh, self.element, self.axisymmetric)


@dataclass(frozen=True)
class LinearProblem(Problem):
    """Find u with stiffness(u, v) = the sum of the loads(v), for all v."""

    stiffness: BilinearForm
    loads: Sequence[LinearForm]
    dirichlet: Sequence[Condition]
    neumann: Sequence[Condition]
    sources: Sequence[Condition] = ()  # as stated; their forms are among the loads
    # With these the coefficient "storage" times du/dt is on the left too.
    time: Time | None = field(default=None, kw_only=True)
    initial: Condition | None = field(default=None, kw_only=True)

    @property
    def is_gauged(self) -> bool:
        """Whether it takes more than one elimination to get the quantity."""
        return self.time is not None or self.quantity.needs_gauge
