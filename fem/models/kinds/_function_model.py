"""Any other PDE, from a function that solves one sample."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from skfem import Element, Mesh

from mlsus import LimitState
from mlsus.checks import ON_ERROR, one_of

from ..._checks import positive
from ...equations._problem import Problem
from ...equations._setting import LevelSetting
from ...fields._coefficients import Coefficients
from ...mesh.elements._plane_bases import plane_bases
from ...quantities._quantity import as_quantity
from ...quantities._solution import Solution
from ...simd._lanes import LANES
from ...solvers._level import refusal
from ...solvers._sources import Sources
from ...solvers._times import plain_time
from .._fitting import BoundaryData
from .._model import MeshModel

Solver = Callable[..., np.ndarray]


class FunctionModel(MeshModel):
    """A PDE that you solve yourself, one sample at a time.

    Args:
        solve: `solve(basis, w)` returns the degrees of freedom of one sample on a level's basis.
            `w` holds the coefficients as `form.assemble(basis, **w)` takes them: a float for a
            scalar, and else an array of cells by quadrature points. If it has a third
            parameter `level`, with no default, it is told the level, and can shorten its time
            steps or tighten its tolerances with it. Their error is then in the interval too.
        cost: `cost(level)`, the relative time of a solve; by default that of one linear solve.
        on_error: What a NaN or an exception in a sample means: "raise", "failure" or "safe".

    The other arguments are those of `LinearModel`, but a `Flux` or the like will not do.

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
                "a Flux, a Stress, a TravelTime, a Peak or an Eigenvalue needs the forms; compute "
                "it in a function of the solution"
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

    def _build(self, level: int) -> "_FunctionLevel":
        return _FunctionLevel(self._problem, self.mesh(level), self._solver_on(level))

    def _time(self, level: int) -> float:
        own = super()._time(0 if self._costs else level)
        return own * self._costs[level] / self._costs[0] if self._costs else own

    def _solve_time(self, level: int) -> float:
        return plain_time(self.unknowns(level), self._meshes.coarsest.dim())

    def _evaluate(self, z: np.ndarray, level: "_FunctionLevel") -> np.ndarray:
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


class _FunctionLevel:
    def __init__(self, problem: Problem, mesh: Mesh, solver: Solver) -> None:
        self.mesh, self._problem, self._solver = mesh, problem, solver
        self.sources, self._setting = (
            Sources(problem, mesh),
            LevelSetting(problem, problem.basis(mesh)),
        )
        self._gauge = problem.quantity.criteria[0].gauge(self._setting)

    def solve(self, x: np.ndarray) -> Solution:
        sources = self.sources.of(x[None]).copy()  # the function may run a model of its own
        if not np.isfinite(own := sources[0, :, 0].copy()).all():
            raise refusal(self.sources, x, own, 0)
        state = np.append(self._dofs(own), 1.0)
        with np.errstate(all="ignore"):
            quantity = self._gauge.read(sources, np.repeat(state[None, :, None], LANES, 2))[0, 0]
        return replace(self._setting.solution(own, state), quantity=float(quantity))

    def _dofs(self, sources: np.ndarray) -> np.ndarray:
        coefficients, basis = self._problem.coefficients, self._setting.basis
        w = coefficients.given(basis, self.sources.by_field(sources))
        w |= {name: float(w[name][0, 0]) for name in w if coefficients.is_uniform(name)}
        dofs = np.asarray(self._solver(basis, w))
        if dofs.shape != (basis.N,) or dofs.dtype.kind not in "fiu":
            raise ValueError(
                f"solve must return {basis.N} real numbers, one for each degree of freedom, "
                f"not {dofs.dtype} of shape {dofs.shape}"
            )
        if not np.isfinite(dofs).all():
            raise FloatingPointError("solve returned values that are not finite")
        return dofs
