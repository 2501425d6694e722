"""Any other PDE, from a function that solves one sample."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from skfem import Element, Mesh

from mlsus import LimitState
from mlsus.checks import ON_ERROR, one_of

from .._checks import positive
from ..equations._problem import Problem
from ..equations._setting import LevelSetting
from ..fields._coefficients import Coefficients
from ..mesh._plane_bases import plane_bases
from ..quantities._quantity import Several, as_quantity
from ..quantities._solution import Solution
from ..simd._lanes import LANES
from ..solvers._level import Level
from ..solvers._times import plain_time
from ._fitting import BoundaryData
from ._model import MeshModel

Solver = Callable[..., np.ndarray]


class FunctionModel(MeshModel):
    """A nonlinear, time-dependent or otherwise general PDE.

    Args:
        solve: `solve(basis, w)` returns the degrees of freedom of one sample on a level's basis.
            `w` holds the coefficients as `form.assemble(basis, **w)` takes them: a float for a
            scalar, and else an array of cells by quadrature points. If it has a third
            parameter `level`, with no default, it is told the level, and can shorten its time
            steps or tighten its tolerances with it. Their error is then in the interval too.
        cost: `cost(level)`, the relative time of a solve; by default that of one linear solve.
        on_error: What a NaN or an exception in a sample means: "raise", "failure" or "safe".

    The other arguments are those of `LinearModel`, but any element will do, and a `Flux` will not.

    Example:
        >>> def decay(basis, w):  # du/dt = -rate u, from u = 1 to the time 2
        ...     return np.full(basis.N, np.exp(-2 * w["rate"]))
        >>> model = fem.FunctionModel(
        ...     skfem.MeshTri(),
        ...     skfem.ElementTriP1(),
        ...     coefficients={"rate": stats.lognorm(0.3, scale=0.5)},
        ...     solve=decay,
        ...     quantity=fem.Mean(),
        ...     above=0.7,
        ...     levels=2,
        ... )
        >>> round(model.solve([0.0], level=0).quantity, 3)
        0.368
    """

    samples_at_once = 1  # so that workers and a checkpoint take each sample on its own
    _costs: list[float] | None = None

    def __init__(
        self,
        mesh: Mesh | Sequence[Mesh],
        element: Element,
        *,
        coefficients: Mapping[str, Any],
        solve: Solver,
        quantity: Any,
        above: Any = None,
        below: Any = None,
        levels: int | None = None,
        refinement: str = "uniform",
        axisymmetric: bool = False,
        unknown: str = "u",
        on_error: str = "raise",
        cost: Callable[[int], float] | None = None,
    ) -> None:
        super().__init__(mesh, element, levels, above, below, refinement, axisymmetric)
        if not callable(solve):
            raise TypeError(f"solve must be a function of (basis, w), not {solve!r:.80}")
        if (quantity := as_quantity(quantity)).needs_forms:
            raise TypeError(
                "a Flux, a Stress or a TravelTime needs the forms; compute it in a function of "
                "the solution"
            )
        if cost is not None and not callable(cost):
            raise TypeError(f"cost must be a function of the level, not {cost!r:.80}")
        self._costs = cost and [positive(f"cost({k})", cost(k)) for k in range(self.levels)]
        self._solver, self._on_error = solve, one_of("on_error", on_error, ON_ERROR)
        self._fit(element, data := BoundaryData(quantity=quantity))
        bound = Coefficients(self._meshes, coefficients)
        self._bind_limits(quantity, bound)
        self._problem = Problem(element, bound, quantity, unknown, axisymmetric=axisymmetric)
        for model in (self.criteria or {"": self}).values():
            model._level(0)  # finds what is wrong with the quantity, before any run
        self._adapt(data)

    @property
    def on_error(self) -> str:
        """What a failed solve counts as: "raise", "failure" or "safe"."""
        return self._on_error

    @property
    def caveats(self) -> tuple[str, ...]:
        """Errors that the levels do not show, of which every result warns."""
        return tuple(dict.fromkeys(super().caveats + self._plane_caveats))

    @cached_property
    def _plane_caveats(self) -> tuple[str, ...]:
        """From one solve at the median, on a mesh of its own."""
        if not self._problem.axisymmetric:
            return ()
        level = _FunctionLevel(self._problem, replace(self.mesh(0)), self._solver_on(0))
        with plane_bases(level.mesh) as found, suppress(Exception):  # a run reports that
            level.solve(self.to_physical(np.zeros((1, self.dim)))[0])
        return tuple(
            f"Your function builds its own {name}, whose integrals lack the factor 2 pi r that "
            "those on the given basis have. Unless its forms hold that factor, P is wrong. Use "
            "basis.boundary(facets), basis.with_element(element) or basis.with_elements(cells)."
            for name in sorted(found)
        )

    def _solver_on(self, level: int) -> Solver:
        return partial(self._solver, level=level) if _asks_level(self._solver) else self._solver

    def _build(self, level: int) -> Level:
        return _FunctionLevel(self._problem, self.mesh(level), self._solver_on(level))

    def _time(self, level: int) -> float:
        own = super()._time(0 if self._costs else level)
        return own * self._costs[level] / self._costs[0] if self._costs else own

    def _solve_time(self, level: int) -> float:
        return plain_time(self.unknowns(level), self._meshes.coarsest.dim())

    def _evaluate(self, z: np.ndarray, level: Level) -> np.ndarray:
        def g(x: np.ndarray) -> float:
            return self._margin(level.solve(x).quantity, x)

        guarded = LimitState(g, self.dim, vectorized=False, on_error=self._on_error)
        return guarded.evaluate(self.to_physical(z))


def _asks_level(solve: Solver) -> bool:
    """A `level` with a default may be something else of the user's, and is left alone."""
    try:
        signature = inspect.signature(solve)
        signature.bind("basis", "w", level=0)
    except (TypeError, ValueError):  # compiled code need not tell its signature
        return False
    level = signature.parameters.get("level")
    return level is not None and level.default is level.empty


class _FunctionLevel(Level):
    def __init__(self, problem: Problem, mesh: Mesh, solver: Solver) -> None:
        super().__init__(problem, mesh)
        self._solver = solver
        quantity = (
            problem.quantity.parts[0] if isinstance(problem.quantity, Several) else problem.quantity
        )
        self._gauge = quantity.gauge(LevelSetting(problem, self.basis)) if quantity.parts else None
        self._weights, self._measure = quantity.weights(self.basis), quantity.measure

    def _solution(self, sources: np.ndarray, quantity: float, dofs: np.ndarray) -> Solution:
        solution = LevelSetting(self.problem, self.basis).solution(sources, dofs)
        if self._gauge is None:
            return replace(solution, quantity=self._measure(replace(solution, quantity=quantity)))
        own = (np.repeat(a[None, :, None], LANES, 2) for a in (sources, np.append(dofs, 1.0)))
        with np.errstate(all="ignore"):
            return replace(solution, quantity=float(self._gauge.read(*own)[0, 0]))

    def _solve(self, sources: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients = self.problem.coefficients
        w = coefficients.given(self.basis, self._by_field(sources))
        w |= {name: float(w[name][0, 0]) for name in w if coefficients.is_uniform(name)}
        dofs = np.asarray(self._solver(self.basis, w))
        if dofs.shape != (self.basis.N,) or dofs.dtype.kind not in "fiu":
            raise ValueError(
                f"solve must return {self.basis.N} real numbers, one for each degree of freedom, "
                f"not {dofs.dtype} of shape {dofs.shape}"
            )
        if not np.isfinite(dofs).all():
            raise FloatingPointError("solve returned values that are not finite")
        return math.nan if self._weights is None else float(np.sum(self._weights * dofs)), dofs
