"""The statement of a PDE with random coefficients, apart from any level."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from skfem import Basis, BilinearForm, Element, LinearForm, Mesh

from ..fields._coefficients import Coefficients
from ..mesh._bases import cell_basis
from ..mesh._regions import Region
from ..mesh.elements._kinds import for_one_mesh, quadrature_order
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
        return cell_basis(mesh, for_one_mesh(self.element), self.axisymmetric)


@dataclass(frozen=True)
class FormProblem(Problem):
    """Find u with mass(du/dt, v) + stiffness(u, v) + boundary forms = loads(v), for all v."""

    stiffness: BilinearForm
    loads: Sequence[LinearForm]
    dirichlet: Sequence[Condition]
    neumann: Sequence[Condition]
    sources: Sequence[Condition] = ()  # as stated; their forms are the first of the loads
    _: KW_ONLY
    boundary_forms: Sequence[tuple[Region, BilinearForm]] = ()
    varying: Sequence[Condition] = ()  # further sources and Neumann data, which vary in time
    time: Time | None = None
    initial: Condition | None = None
    mass: BilinearForm | None = None  # by default the coefficient "storage" times u v
    # It has the same coefficients and is solved first; the forms find its unknown in `w`.
    upstream: "LinearProblem | None" = None

    def basis(self, mesh: Mesh) -> Basis:
        element = for_one_mesh(self.element)
        return cell_basis(mesh, element, self.axisymmetric, quadrature_order(element))

    @property
    def is_gauged(self) -> bool:
        """Whether it takes more than one elimination to get the quantity."""
        return self.time is not None or self.quantity.needs_gauge

    @property
    def data_in_time(self) -> list[Condition]:
        return [own for own in (*self.dirichlet, *self.varying) if own.varies]


@dataclass(frozen=True)
class LinearProblem(FormProblem):
    """Its forms are linear in u."""


@dataclass(frozen=True)
class NonlinearProblem(FormProblem):
    """Its stiffness and boundary forms are linear in v alone."""

    guess: Sequence[Condition] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class EigenProblem(FormProblem):
    """Find u and the least numbers e with stiffness(u, v) + boundary forms = e mass(u, v)."""
