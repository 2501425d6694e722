"""A nonlinear PDE from its residual."""

from collections.abc import Mapping
from typing import Any

from skfem import Element

from ...equations._conditions import ConditionReader
from ...equations._problem import NonlinearProblem
from ...equations._time import Time
from ...fields._coefficients import Coefficients
from ...mesh._regions import Region
from ._form_model import FormModel, Integrand, Meshes, Statement, everywhere


class NonlinearModel(FormModel):
    """Find u with `residual(u, v, w) = load(v, w)` for all v, by Newton's method.

    The Jacobian and the gradient are derived from the residual.

    Args:
        residual: An integrand that is linear in `v`, and any function of `u` and of `w` at one
            point. In a transient problem `w.t` is the time.
        boundary_forms: By boundary, such an integrand that joins the residual there, as for
            radiation.
        guess: Where a steady problem starts on the coarsest level, stated like `Time.initial`.
            By default the Dirichlet data are spread smoothly. Give it to choose among solutions.
        on_error: What a sample means for which no solution is found: "raise", "failure" or "safe".

    The other arguments are those of `LinearModel`.

    Example:
        >>> from skfem.helpers import dot, grad
        >>> model = fem.NonlinearModel(
        ...     skfem.MeshTri().refined(2).with_defaults(),
        ...     skfem.ElementTriP1(),
        ...     coefficients={"k": stats.lognorm(0.3, scale=3.0)},
        ...     residual=lambda u, v, w: w.k * (1 + u**2) * dot(grad(u), grad(v)),
        ...     dirichlet={"left": 1.0, "right": 0.0},
        ...     quantity=fem.Flux("right"),
        ...     above=10.0,
        ... )
        >>> round(model.solve([0.0], level=0).quantity, 2)  # k (1 + 1 / 3)
        4.0
    """

    _kind = NonlinearProblem

    def __init__(
        self,
        mesh: Meshes,
        element: Element,
        *,
        coefficients: Mapping[str, Any],
        residual: Integrand,
        load: Integrand | None = None,
        source: Any = None,
        dirichlet: Mapping[Region, Any] | None = None,
        neumann: Mapping[Region, Any] | None = None,
        boundary_forms: Mapping[Region, Integrand] | None = None,
        quantity: Any,
        above: Any = None,
        below: Any = None,
        storage: Any = None,
        time: Time | None = None,
        guess: Any = None,
        levels: int | None = None,
        refinement: str = "uniform",
        axisymmetric: bool = False,
        unknown: str = "u",
        fit_mesh: bool = True,
        on_error: str = "raise",
    ) -> None:
        super().__init__(mesh, element, levels, above, below, refinement, axisymmetric)
        if guess is not None and time is not None:
            raise ValueError("a transient problem starts from Time(initial=...); leave out `guess`")
        forms = coefficients, residual, quantity, dirichlet, neumann, boundary_forms, load, source
        self._guess, settings = (guess, element), (axisymmetric, unknown, fit_mesh, on_error)
        self._state(element, Statement(*forms, storage, time, *settings))

    def _own_parts(self, bound: Coefficients, reader: ConditionReader) -> dict[str, Any]:
        return {"guess": tuple(everywhere("guess", *self._guess, bound, reader))}
