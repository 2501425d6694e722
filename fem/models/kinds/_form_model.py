"""What all models that are stated by forms share: reading them, and their levels."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from skfem import BilinearForm, Element, ElementComposite, ElementVector, LinearForm, Mesh
from skfem.assembly import Form

from mlsus import AccuracyWarning, LimitState
from mlsus.checks import ON_ERROR, flag, one_of

from ...equations._conditions import Condition, ConditionReader
from ...equations._problem import EigenProblem, FormProblem, NonlinearProblem
from ...equations._slopes import is_cellwise
from ...equations._space import Space
from ...equations._system import UnsuitableFormError, linear_system
from ...equations._time import MOST_STEPS, Time
from ...equations._trials import check_forms
from ...fields._coefficients import Coefficients, Positive
from ...mesh._regions import Region
from ...mesh.elements._kinds import is_nodal
from ...quantities._kept import Eigenvalue, Peak
from ...quantities._quantity import Quantity, as_quantity
from ...quantities._stress import has_stress
from ...quantities._travel import TravelTime
from ...simd._lanes import LANES
from ...solvers._choice import REASSEMBLED, build_level
from ...solvers._level import Level
from ...solvers._times import sample_time
from .._corners import corner_caveats
from .._fitting import BoundaryData
from .._model import MeshModel
from ..adaptive._adapting import MOST_LEVELS
from ._axis import axis_caveats
from ._pulses import Pulses, pulses


class Statement(NamedTuple):
    """A PDE as the user stated it; `LinearModel` explains each part."""

    coefficients: Mapping[str, Any]
    stiffness: Any
    quantity: Any
    dirichlet: Any = None
    neumann: Any = None
    boundary_forms: Any = None
    load: Any = None
    source: Any = None
    storage: Any = None
    time: Any = None
    axisymmetric: bool = False
    unknown: str = "u"
    fit_mesh: bool = True
    on_error: str = "raise"


class FormModel(MeshModel):
    _problem: FormProblem
    _kind: type[FormProblem]
    _said: tuple[str, ...] = ()

    def _state(self, element: Element, stated: Statement) -> None:
        """Finds what is wrong with the names, the quantity or the forms, before any run."""
        self._on_error = one_of("on_error", stated.on_error, ON_ERROR)
        quantity, surfaces = as_quantity(stated.quantity), _boundary_forms(stated.boundary_forms)
        cut = flag("fit_mesh", stated.fit_mesh)
        data = BoundaryData(stated.dirichlet, stated.neumann, quantity, cut, surfaces)
        self._fit(element, data)
        bound = Coefficients(self._meshes, stated.coefficients)
        reader = ConditionReader(self._meshes.coarsest, element, bound)
        fixed = reader.boundaries("value", stated.dirichlet)
        loaded = reader.boundaries("load", stated.neumann)
        sources = reader.values("source", stated.source)
        varying = [own for own in (*loaded, *sources) if own.varies]
        loaded, sources = ([own for own in given if not own.varies] for given in (loaded, sources))
        loads = [own.form for own in sources]
        loads += [] if stated.load is None else [as_form("load", stated.load, LinearForm)]
        name = "residual" if self._kind is NonlinearProblem else "stiffness"
        form = as_form(name, stated.stiffness, BilinearForm)
        parts = {
            "axisymmetric": stated.axisymmetric,
            "boundary_forms": tuple(surfaces.items()),
            "varying": tuple(varying),
            "time": stated.time,
            "initial": self._initial(element, bound, reader, stated),
            **self._own_parts(bound, reader),
        }
        self._bind_limits(quantity, bound)
        first = element, bound, quantity, stated.unknown
        self._problem = self._kind(*first, form, loads, fixed, loaded, sources, **parts)
        _check_times(self._problem)
        check_forms(space := Space(self._problem, self._meshes.coarsest))
        self._mesh_caveats += axis_caveats(space)
        if self._forms != "reassembled":
            self._require_a_hold()
        self._adapt(data)
        if self._problem.is_gauged or self._kind is NonlinearProblem:
            self._look_at_gauges()

    def _own_parts(self, bound: Coefficients, reader: ConditionReader) -> dict[str, Any]:
        """Further members of the problem."""
        return {}

    @property
    def releases_gil(self) -> bool:
        """Whether threads suit this model: whether compiled code does the work on all levels."""
        problem = self._problem
        in_python = isinstance(problem, NonlinearProblem | EigenProblem) or problem.data_in_time
        return self.samples_at_once is not None and not in_python

    @property
    def samples_at_once(self) -> int | None:
        """How many samples the solver takes together; workers get whole multiples of it."""
        alone = self._forms == "reassembled" or self._problem.quantity.needs_solution
        return None if alone else LANES

    @property
    def caveats(self) -> tuple[str, ...]:
        """Errors that the levels do not show, of which every result warns."""
        return tuple(dict.fromkeys(super().caveats + self._pulses.caveats))

    @property
    def resolving_level(self) -> int:
        """The first level to see a thin feature that the coarsest three all miss, or else 0."""
        return max(super().resolving_level, self._pulses.level)

    @cached_property
    def _pulses(self) -> Pulses:
        return pulses(self._problem, self._meshes.coarsest, self.levels)

    @cached_property
    def _forms(self) -> str:
        """What `sample_time` needs to know of them."""
        try:
            system = linear_system(Space(self._problem, self._meshes.coarsest))
        except UnsuitableFormError as reason:
            if self._kind is NonlinearProblem or self._problem.upstream:
                raise ValueError(f"{reason}; make that load a term of the residual") from None
            self._say(REASSEMBLED.format(reason))
            return "reassembled"
        if self._kind is EigenProblem and not (system.is_symmetric and system.mass):
            raise ValueError("an EigenModel needs symmetric forms, and a mass that is not zero")
        return "symmetric" if system.is_symmetric else "unsymmetric"

    @cached_property
    def _has_adjoint(self) -> bool:
        problem = self._problem
        if problem.quantity.needs_solution or self.dim == 0 or self.criteria:
            return False
        if self._kind is EigenProblem:  # of a mode's shape there is no derivative
            if not all(isinstance(own, Eigenvalue) for own in problem.quantity.simplest()):
                return False
            return self._forms != "reassembled"
        if self._forms != "reassembled":
            return True
        is_lone_sum = not problem.is_gauged and self._whole is None
        return is_lone_sum and is_cellwise(Space(problem, self._meshes.coarsest))

    def _initial(
        self, element: Element, bound: Coefficients, reader: ConditionReader, stated: Statement
    ) -> Condition | None:
        """Checks what makes the problem transient, and adds its coefficients."""
        storage, time = stated.storage, stated.time
        if storage is None and time is None:
            return None
        if storage is None or not isinstance(time, Time):
            raise ValueError("a transient problem needs both storage= and time=fem.Time(end, ...)")
        if isinstance(element, ElementVector | ElementComposite):
            raise ValueError("a transient problem needs a scalar unknown; use fem.FunctionModel")
        levels = self.levels if self.refinement != "adaptive" else self._stated_levels
        if (steps := time.steps_on((levels or MOST_LEVELS) - 1)) > MOST_STEPS:
            raise ValueError(
                f"steps={time.steps} makes {steps:,} on the finest level, and the most is "
                f"{MOST_STEPS:,}; the scheme is of second order, so a few on level 0 will do"
            )
        bound.add("storage", Positive(storage), self._meshes.coarsest)
        initial = 0.0 if time.initial is None else time.initial
        return everywhere("initial value", initial, element, bound, reader)[0]

    def _require_a_hold(self) -> None:
        problem = self._problem
        if problem.dirichlet or problem.time or self._kind in (EigenProblem, NonlinearProblem):
            return
        try:
            self._level(0).one_sample(self.to_physical(np.full((1, self.dim), 0.1))[0])
        except FloatingPointError:
            raise ValueError(
                "there is no Dirichlet data, and nothing else makes the solution unique; fix it "
                "on some boundary, or add a boundary form or a term in u itself"
            ) from None

    def _look_at_gauges(self) -> None:
        """Finds what is wrong with the quantities before any run, and says it at once."""
        x, problem = self.to_physical(np.zeros((1, self.dim)))[0], self._problem
        found: tuple[str, ...] = ()
        if np.isinf(self._level(0).every_quantity(x[None])).any():
            found = (
                "With every input at its median a quantity is infinite: a particle never leaves "
                "the mesh, a divisor is 0, or no load of this sign buckles the body. Check its "
                "points and the boundary data.",
            )
        if has_stress(problem.quantity):
            # On the coarsest of levels made below the user's mesh, a sound stress grows too.
            from_finest = self.refinement == "coarsen"
            found += corner_caveats(problem, self._meshes, self._level, from_finest, x)
        self._mesh_caveats += found
        for caveat in found:
            warnings.warn(caveat, AccuracyWarning, stacklevel=5)

    def _say(self, why_slow: str) -> None:
        if why_slow not in self._said:
            self._said += (why_slow,)
            warnings.warn(why_slow, stacklevel=2)

    def _margins(self, criteria: list[Self], z: np.ndarray, level: int) -> list[np.ndarray]:
        x = self._problem.coefficients.to_physical(z)
        quantities = self._level(level).every_quantity(x).T
        return [own._margin(row, x) for own, row in zip(criteria, quantities, strict=True)]

    def _margin(self, quantity: Any, x: np.ndarray) -> Any:
        margins = super()._margin(quantity, x)
        if self._on_error != "raise" and (failed := np.isnan(margins)).any():
            nothing = LimitState(lambda x: np.nan * x[:, 0], 1, on_error=self._on_error)
            margins[failed] = nothing.evaluate(np.zeros((1, 1)))
        return margins

    def _build(self, level: int) -> Level:
        if self._whole is not None and self._whole[0]._meshes is self._meshes:
            whole, which = self._whole
            return whole._level(level).of_quantity(which)
        below = (lambda: self._level(level - 1)) if level else None
        built = build_level(self._problem, self._meshes, level, self._say, below)
        built.tolerant = self._on_error != "raise"
        return built

    def _solve_time(self, level: int) -> float:
        return sample_time(self._problem, self._meshes, level, self._forms)


def as_form(name: str, stated: Any, kind: type[Form]) -> Any:
    if isinstance(stated, Form):
        if isinstance(stated, kind) and np.dtype(stated.dtype) == float:
            return stated
    elif callable(stated):
        return kind(stated)
    raise TypeError(f"{name} must be a real {kind.__name__} or its integrand, not {stated!r:.80}")


def everywhere(
    name: str, stated: Any, element: Element, bound: Coefficients, reader: ConditionReader
) -> list[Condition]:
    """A value of the unknown on the whole mesh."""
    conditions = reader.values(name, stated)
    for own in conditions:
        if own.varies or (isinstance(own.value, str) and not bound.is_uniform(own.value)):
            raise ValueError(f"the {name} may be a number, a function of x or a distribution")
        if own.value != 0 and not is_nodal(element):
            raise ValueError(f"the {name} can only be 0, unless the element is a Lagrange one")
    return conditions


def _boundary_forms(stated: Any) -> dict[Region, BilinearForm]:
    if not isinstance(stated, Mapping | None):
        raise TypeError("boundary_forms must be a dict by boundary, such as {'top': form}")
    return {k: as_form("a boundary form", own, BilinearForm) for k, own in (stated or {}).items()}


def _check_times(problem: FormProblem) -> None:
    def has(kind: type[Quantity]) -> bool:
        return any(isinstance(own, kind) for own in problem.quantity.every_part())

    if problem.time is None and (problem.data_in_time or has(Peak)):
        what = "a Peak" if has(Peak) else "a function of (x, t)"
        raise ValueError(f"{what} needs a transient problem; give it a time, and any storage")
    if has(TravelTime) and (problem.time or isinstance(problem, NonlinearProblem | EigenProblem)):
        raise ValueError(
            "a TravelTime needs steady flow that is linear; leave out storage and time"
        )
    if has(Eigenvalue) and not isinstance(problem, EigenProblem):
        raise ValueError("an Eigenvalue needs a fem.EigenModel")


Meshes = Mesh | Sequence[Mesh]
Integrand = Callable[..., Any]
