"""A linear PDE from scikit-fem forms, and the choice of a solver for each of its levels."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
import skfem
from skfem import BilinearForm, Element, LinearForm, Mesh

from mlsus import AccuracyWarning
from mlsus.checks import flag

from ..equations._conditions import Condition, ConditionReader
from ..equations._problem import LinearProblem
from ..equations._slopes import is_cellwise
from ..equations._space import Space
from ..equations._system import UnsuitableFormError, check_forms, linear_system
from ..equations._time import MOST_STEPS, Time
from ..fields._coefficients import Coefficients, Positive
from ..mesh._regions import Region
from ..quantities._quantity import Quantity, as_quantity
from ..quantities._stress import has_stress
from ..quantities._travel import CONSERVING, TravelTime
from ..simd._lanes import LANES
from ..solvers._choice import fast_level, fast_time, is_compiled
from ..solvers._level import Level
from ..solvers._sparse_levels import ReassembledLevel
from ..solvers._times import plain_time
from ..solvers.gauged._choice import gauged_level, gauged_time
from ..solvers.gauged._level import GaugedLevel, OneOfSeveral
from ._axis import axis_caveats
from ._corners import corner_caveats
from ._fitting import BoundaryData
from ._model import MeshModel
from .adaptive._adapting import MOST_LEVELS

LAGRANGE = {
    (2, 1): skfem.ElementTriP1,
    (2, 2): skfem.ElementTriP2,
    (3, 1): skfem.ElementTetP1,
    (3, 2): skfem.ElementTetP2,
}


class LinearModel(MeshModel):
    """Find u with `stiffness(u, v, w) = load(v, w)` for all v; `docs/models.md` has the details.

    Symmetric forms that are linear in the coefficients get the fast solver. Others are
    assembled anew for each sample, with a warning.

    Args:
        mesh: The coarsest level; or a list of meshes from coarse to fine, nested or not.
        element: P1 or P2, or an `ElementVector` of either.
        coefficients: By name, each a number, a function of x, a scipy.stats distribution, a
            random field, or a dict of those by subdomain. The forms find them in `w`.
        stiffness, load: Integrands, or scikit-fem forms.
        source: A load per volume, stated like a coefficient or by a coefficient's name.
        dirichlet, neumann: Values of u, and loads per unit of boundary. Each key is a boundary's
            name or a predicate on x. Each value is a number, a function of x, a distribution or
            a coefficient's name; for a vector, a tuple of those, with None for no condition.
        quantity: A `Mean`, `PointValue`, `Flux` or the like, or a function of a `Solution`. A dict
            of those by name states several criteria, any one of which fails the system.
        above, below: The limit at which the quantity means failure, a number or a distribution;
            give one. For several criteria they are dicts, with each name in one of them.
        storage, time: Give both for a transient problem. `storage` is stated like a coefficient,
            and times du/dt it joins the stiffness; `time` is a `Time`.
        levels: How many; by default 3, or for a list one for each mesh.
        refinement: How the levels are made. "uniform" halves every edge. "adaptive" refines where
            the quantity's error is. "coarsen" makes `mesh` the finest level, with others below.
        axisymmetric: Whether the mesh is the section of a body of revolution, with the radius as
            x and the axis along y. Integrals, and so fluxes, are then over the whole body.
        unknown: The name of u in exported files.
        fit_mesh: Whether to cut the coarsest mesh where boundary data end inside a facet.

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

    _problem: LinearProblem

    def __init__(
        self,
        mesh: Mesh | Sequence[Mesh],
        element: Element,
        *,
        coefficients: Mapping[str, Any],
        stiffness: Callable[..., Any],
        load: Callable[..., Any] | None = None,
        source: Any = None,
        dirichlet: Mapping[Region, Any] | None = None,
        neumann: Mapping[Region, Any] | None = None,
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
    ) -> None:
        super().__init__(mesh, element, levels, above, below, refinement, axisymmetric)
        scalar = element.elem if isinstance(element, skfem.ElementVector) else element
        if type(scalar) not in LAGRANGE.values() and type(element) not in CONSERVING.values():
            raise TypeError("element must be P1, P2 or a vector of them; or use fem.FunctionModel")
        quantity = as_quantity(quantity)
        data = BoundaryData(dirichlet, neumann, quantity, flag("fit_mesh", fit_mesh))
        self._fit(element, data)
        bound = Coefficients(self._meshes, coefficients)
        reader = ConditionReader(self._meshes.coarsest, element, bound)
        fixed, loaded = reader.boundaries("value", dirichlet), reader.boundaries("load", neumann)
        if not fixed and time is None:
            raise ValueError("there is no Dirichlet data; fix the solution on some boundary")
        sources = reader.values("source", source)
        loads = [LinearForm(part.load) for part in sources]
        loads += [] if load is None else [_form("load", load, LinearForm)]
        form = _form("stiffness", stiffness, BilinearForm)
        stated = element, bound, quantity, unknown, form, loads, fixed, loaded, sources
        initial = self._initial(element, bound, reader, storage, time, quantity)
        self._bind_limits(quantity, bound)
        self._problem = LinearProblem(
            *stated, axisymmetric=axisymmetric, time=time, initial=initial
        )
        self._fast = self._forms_suit()
        self._adapt(data)
        if self._problem.is_gauged:
            self._look_at_gauges()

    @property
    def releases_gil(self) -> bool:
        """Whether threads suit this model: whether compiled code does the work on all levels."""
        return self._fast and is_compiled(self._problem, self._meshes)

    @property
    def samples_at_once(self) -> int | None:
        """How many samples the solver takes together; workers get whole multiples of it."""
        return LANES if self.releases_gil else None

    @cached_property
    def _has_adjoint(self) -> bool:
        if self._problem.quantity.needs_solution or self.dim == 0 or self.criteria:
            return False
        if self._is_gauged or self._fast:
            return self._fast
        return is_cellwise(Space(self._problem, self._meshes.coarsest))

    @property
    def _is_gauged(self) -> bool:
        return self._problem.is_gauged or self._whole is not None

    def _initial(
        self,
        element: Element,
        bound: Coefficients,
        reader: ConditionReader,
        storage: Any,
        time: Time | None,
        quantity: Quantity,
    ) -> Condition | None:
        """Checks what makes the problem transient, and adds its coefficients."""
        if storage is None and time is None:
            return None
        if storage is None or not isinstance(time, Time):
            raise ValueError("a transient problem needs both storage= and time=fem.Time(end, ...)")
        if isinstance(element, skfem.ElementVector):
            raise ValueError("a transient problem needs a scalar unknown; use fem.FunctionModel")
        if any(isinstance(part, TravelTime) for part in quantity.simplest()):
            raise ValueError("a TravelTime needs steady flow; leave out storage and time")
        levels = self.levels if self.refinement != "adaptive" else self._stated_levels
        if (steps := time.steps_on((levels or MOST_LEVELS) - 1)) > MOST_STEPS:
            raise ValueError(
                f"steps={time.steps} makes {steps:,} on the finest level, and the most is "
                f"{MOST_STEPS:,}; the scheme is of second order, so a few on level 0 will do"
            )
        bound.add("storage", Positive(storage), self._meshes.coarsest)
        (initial,) = reader.values("initial value", 0.0 if time.initial is None else time.initial)
        if isinstance(initial.value, str) and not bound.is_uniform(initial.value):
            raise ValueError("the initial value may be a number, a function of x or a distribution")
        return initial

    def _look_at_gauges(self) -> None:
        """Finds what is wrong with the quantities before any run, and says it at once."""
        x, quantity = self.to_physical(np.zeros((1, self.dim)))[0], self._problem.quantity
        levels: Any = self._level
        found: tuple[str, ...] = ()
        if np.isinf(levels(0).one_sample(x, 0, None)[1].values).any():
            found = (
                "With every input at its median a quantity is infinite: a particle never leaves "
                "the mesh, or a divisor is 0. Check its points and the boundary data.",
            )
        if has_stress(quantity):
            # On the coarsest of levels made below the user's mesh, a sound stress grows too.
            from_finest = self.refinement == "coarsen"
            found += corner_caveats(self._problem, self._meshes, levels, from_finest, x)
        self._mesh_caveats += found
        for caveat in found:
            warnings.warn(caveat, AccuracyWarning, stacklevel=4)

    def _forms_suit(self) -> bool:
        """Also finds what is wrong with the names, the quantity or the forms, before any run."""
        check_forms(space := Space(self._problem, self._meshes.coarsest))
        self._mesh_caveats += axis_caveats(space)
        try:
            linear_system(space)
        except UnsuitableFormError as reason:
            _warn_of_slow_path(reason)
            return False
        return True

    def _margins(self, criteria: list[MeshModel], z: np.ndarray, level: int) -> list[np.ndarray]:
        x = self._problem.coefficients.to_physical(z)
        quantities = cast(GaugedLevel, self._level(level)).every_quantity(x).T
        return [own._margin(row, x) for own, row in zip(criteria, quantities, strict=True)]

    def _build(self, level: int) -> Level:
        if self._whole is not None and self._whole[0]._meshes is self._meshes:
            whole, which = self._whole
            return OneOfSeveral(cast(GaugedLevel, whole._level(level)), which)
        if self._is_gauged:
            return gauged_level(self._problem, self._meshes, level, self._fast)
        if self._fast:
            try:
                return fast_level(self._problem, self._meshes, level)
            except UnsuitableFormError as reason:  # in a spot that the coarsest mesh missed
                _warn_of_slow_path(reason)
        return ReassembledLevel(self._problem, self.mesh(level))

    def _solve_time(self, level: int) -> float:
        if self._is_gauged:
            return gauged_time(self._problem, self._meshes, level, self._fast)
        if self._fast:
            return fast_time(self._problem, self._meshes, level)
        return plain_time(self.unknowns(level), self._meshes.coarsest.dim())


def lagrange(mesh: Mesh, degree: int) -> Element:
    if isinstance(degree, bool) or degree not in (1, 2):
        raise ValueError(f"degree must be 1 or 2, not {degree!r}")
    return LAGRANGE[mesh.dim(), degree]()


def _form(name: str, stated: Any, kind: type[skfem.assembly.Form]) -> Any:
    if isinstance(stated, skfem.assembly.Form):
        if isinstance(stated, kind) and np.dtype(stated.dtype) == float:
            return stated
    elif callable(stated):
        return kind(stated)
    raise TypeError(f"{name} must be a real {kind.__name__} or its integrand, not {stated!r:.80}")


def _warn_of_slow_path(reason: Exception) -> None:
    message = f"Since {reason}, each sample is assembled and solved alone, which is much slower."
    warnings.warn(message, stacklevel=4)
