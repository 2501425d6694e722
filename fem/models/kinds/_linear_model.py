"""A linear PDE from scikit-fem forms."""

from collections.abc import Mapping
from typing import Any

from skfem import Element

from ...equations._problem import LinearProblem
from ...equations._time import Time
from ...mesh._regions import Region
from ._form_model import FormModel, Integrand, Meshes, Statement


class LinearModel(FormModel):
    """Find u with `stiffness(u, v, w) = load(v, w)` for all v; `docs/models.md` has the details.

    The forms may be unsymmetric or indefinite, and any function of the coefficients.

    Args:
        mesh: The coarsest level; or a list of meshes from coarse to fine, nested or not.
        element: Any of scikit-fem that suits the mesh.
        coefficients: By name, each a number, a function of x, a scipy.stats distribution, a
            random field, or a dict of those by subdomain. The forms find them in `w`.
        stiffness, load: Integrands, or scikit-fem forms.
        source: A load per volume, stated like a coefficient or by a coefficient's name.
        dirichlet, neumann: Values of u, and loads per unit of boundary. Each key is a boundary's
            name or a predicate on x. Each value is a number, a function of x, a distribution or
            a coefficient's name; for a vector, a tuple of those, with None for no condition.
            A load may also be a `skfem.LinearForm`.
        boundary_forms: By boundary, an integrand `(u, v, w)` that joins the stiffness there, as
            in Robin's condition.
        quantity: A `Mean`, `PointValue`, `Flux` or the like, or a function of a `Solution`. A dict
            of those by name states several criteria, any one of which fails the system.
        above, below: The limit at which the quantity means failure, a number or a distribution;
            give one. For several criteria they are dicts, with each name in one of them.
        storage, time: Give both for a transient problem. `storage` is stated like a coefficient,
            and times du/dt it joins the stiffness; `time` is a `Time`. Boundary data and the
            source may then be functions of `(x, t)`, or of `(x, t, w)` to be random.
        levels: How many; by default 3, or for a list one for each mesh.
        refinement: How the levels are made. "uniform" halves every edge. "adaptive" refines where
            the quantity's error is. "coarsen" makes `mesh` the finest level, with others below.
        axisymmetric: Whether the mesh is the section of a body of revolution, with the radius as
            x and the axis along y. Integrals, and so fluxes, are then over the whole body.
        unknown: The name of u in exported files.
        fit_mesh: Whether to cut the coarsest mesh where boundary data end inside a facet.
        on_error: What a sample that cannot be solved means: "raise", "failure" or "safe".

    Example:
        >>> from skfem.helpers import dot, grad
        >>> model = fem.LinearModel(
        ...     skfem.MeshTri().refined(2).with_defaults(),
        ...     skfem.ElementTriP1(),
        ...     coefficients={"k": stats.lognorm(0.3, scale=50.0)},
        ...     stiffness=lambda u, v, w: w.k * dot(grad(u), grad(v)),
        ...     dirichlet={"left": 0.0},
        ...     neumann={"right": 3000.0},
        ...     quantity=fem.PointValue((1.0, 0.5)),
        ...     above=140.0,
        ...     levels=3,
        ... )
        >>> model.evaluate([[0.0]], level=0).round(6)  # the margin, 140 - 3000 / 50
        array([80.])
    """

    _kind = LinearProblem

    def __init__(
        self,
        mesh: Meshes,
        element: Element,
        *,
        coefficients: Mapping[str, Any],
        stiffness: Integrand,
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
        levels: int | None = None,
        refinement: str = "uniform",
        axisymmetric: bool = False,
        unknown: str = "u",
        fit_mesh: bool = True,
        on_error: str = "raise",
    ) -> None:
        super().__init__(mesh, element, levels, above, below, refinement, axisymmetric)
        forms = coefficients, stiffness, quantity, dirichlet, neumann, boundary_forms, load, source
        settings = axisymmetric, unknown, fit_mesh, on_error
        self._state(element, Statement(*forms, storage, time, *settings))
