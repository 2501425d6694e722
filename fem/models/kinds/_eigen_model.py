"""Frequencies of vibration and loads of buckling, as eigenvalues of two forms."""

from collections.abc import Mapping
from typing import Any

from skfem import BilinearForm, Element

from ...equations._conditions import ConditionReader
from ...equations._problem import EigenProblem
from ...fields._coefficients import Coefficients
from ...mesh._regions import Region
from ...quantities._flux import Flux
from ...quantities._kept import Eigenvalue
from ...quantities._quantity import as_quantity
from ._form_model import FormModel, Integrand, Meshes, Statement, as_form


class EigenModel(FormModel):
    """Find the lowest numbers e for which some u has `stiffness(u, v, w) = e mass(u, v, w)`.

    In vibration e is the square of the angular frequency. In buckling `mass` is the geometric
    stiffness of a reference load, and e is the lowest positive factor on that load.

    Args:
        stiffness, mass: Symmetric integrands, or scikit-fem forms.
        dirichlet: By boundary, 0 for what is held. Without any, rigid motions have the
            eigenvalue 0, and are counted.
        boundary_forms: By boundary, an integrand that joins the stiffness, as for a spring.
        quantity: By default the lowest eigenvalue. It may be any `Eigenvalue`, a `Ratio` or a
            `Difference` of those, or a quantity of the lowest mode, which has unit mass.

    The other arguments are those of `LinearModel`.

    Example:
        >>> from skfem.helpers import dd, ddot
        >>> column = fem.EigenModel(
        ...     skfem.MeshLine().refined(3),
        ...     skfem.ElementLineHermite(),
        ...     coefficients={"rigidity": stats.lognorm(0.1)},
        ...     stiffness=lambda u, v, w: w.rigidity * ddot(dd(u), dd(v)),
        ...     mass=lambda u, v, w: u.grad[0] * v.grad[0],
        ...     dirichlet={lambda x: x[0] % 1 == 0: {"u": 0}},  # pinned at both ends
        ...     below=7.0,
        ... )
        >>> round(column.solve([0.0], level=1).quantity, 3)  # Euler's load, pi**2
        9.87
    """

    _kind = EigenProblem

    def __init__(
        self,
        mesh: Meshes,
        element: Element,
        *,
        coefficients: Mapping[str, Any],
        stiffness: Integrand,
        mass: Integrand,
        dirichlet: Mapping[Region, Any] | None = None,
        boundary_forms: Mapping[Region, Integrand] | None = None,
        quantity: Any = None,
        above: Any = None,
        below: Any = None,
        levels: int | None = None,
        refinement: str = "uniform",
        axisymmetric: bool = False,
        unknown: str = "mode",
        fit_mesh: bool = True,
        on_error: str = "raise",
    ) -> None:
        super().__init__(mesh, element, levels, above, below, refinement, axisymmetric)
        quantity = as_quantity(Eigenvalue() if quantity is None else quantity)
        if any(isinstance(own, Flux) for own in quantity.simplest()):
            raise ValueError("an EigenModel has no Flux; compute it in a function of the mode")
        self._mass = as_form("mass", mass, BilinearForm)
        forms = Statement(coefficients, stiffness, quantity, dirichlet, None, boundary_forms)
        settings = {"unknown": unknown, "fit_mesh": fit_mesh, "on_error": on_error}
        self._state(element, forms._replace(axisymmetric=axisymmetric, **settings))  # type: ignore[arg-type]
        if any(own.value != 0 for own in self._problem.dirichlet):
            raise ValueError("in an EigenModel the Dirichlet data say what is held, so they are 0")

    def _own_parts(self, bound: Coefficients, reader: ConditionReader) -> dict[str, Any]:
        return {"mass": self._mass}
