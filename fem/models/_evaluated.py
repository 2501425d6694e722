"""From standard normal inputs through a level to G, the margin to a limit; and its gradient."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from skfem import Element, Mesh

from ..fields._coefficients import Coefficients
from ..mesh._hierarchy import MeshHierarchy
from ..quantities._quantity import Quantity, Several
from ..quantities._solution import Solution
from ..solvers._times import field_time
from ._limits import bound_limits, stated_limits
from ._meshed import Meshed


class Evaluated(Meshed, ABC):
    """Levels are built when first needed and left out of a pickle. Threads may share a model."""

    _above: bool
    _threshold: float | str  # a string names the coefficient that is a random limit
    _whole: "tuple[Evaluated, int] | None" = None  # of one criterion: its model, and its place
    _views: "dict[str, Any] | None" = None
    _on_error = "raise"
    spares_inputs = True  # `evaluate` never writes into z, so a checkpoint needs no copy
    exact_gradient = True

    def __init__(
        self,
        mesh: Mesh | Sequence[Mesh],
        element: Element,
        levels: int | None,
        above: Any,
        below: Any,
        refinement: str = "uniform",
        axisymmetric: bool = False,
    ) -> None:
        """A subclass calls `_fit` and `_bind_limits`, and states `_problem`."""
        self._limits = stated_limits(above, below)
        super().__init__(mesh, element, levels, refinement, axisymmetric)
        self._built: dict[int, Any] = {}
        self._building = threading.RLock()  # a level may need the one below

    @abstractmethod
    def _build(self, level: int) -> Any: ...

    @abstractmethod
    def _solve_time(self, level: int) -> float: ...

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}, "_building": None, "_views": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_meshes" not in state:  # a pickle of 6726c5b
            state["_meshes"] = MeshHierarchy(state.pop("_coarsest"), state.pop("_sizes"))
        vars(self).update(state, _building=threading.RLock())

    @property
    def dim(self) -> int:
        """The number of standard normal inputs."""
        return self._problem.dim

    @property
    def on_error(self) -> str:
        """What a failed solve counts as: "raise", "failure" or "safe"."""
        return self._on_error

    def to_physical(self, z: ArrayLike) -> np.ndarray:
        """Random scalars in their own units; the inputs of a field stay standard normal.

        Args:
            z: Standard normal inputs, ``(n, dim)``.

        Returns:
            A new ``(n, dim)`` array.

        Example:
            >>> fem.darcy_benchmark().to_physical(np.zeros((3, 255))).shape
            (3, 255)
        """
        return self._problem.coefficients.to_physical(np.array(self._batch(z), float))

    def evaluate(self, z: ArrayLike, level: int) -> np.ndarray:
        """G, the quantity's margin to its threshold. No value depends on the other samples.

        Args:
            z: Standard normal inputs, ``(n, dim)``.
            level: From 0 to ``levels - 1``.

        Returns:
            An ``(n,)`` array; a value of 0 or less is a failure.

        Example:
            >>> fem.darcy_benchmark().evaluate(np.zeros((2, 255)), level=0).round(6)
            array([0.42, 0.42])
        """
        level, z = self._checked_level(level), self._batch(z)
        if self.criteria and len(z):
            return np.asarray(np.min(self._margins(list(self.criteria.values()), z, level), axis=0))
        return self._evaluate(z, self._level(level)) if len(z) else np.empty(0)

    @property
    def gradient(self) -> Callable[[ArrayLike, int], tuple[np.ndarray, np.ndarray]] | None:
        """`gradient(z, level)` gives G, as `evaluate` does, and its `(n, dim)` derivatives by `z`.

        It takes one adjoint solve, with the factor that gave G. It is None for a quantity that
        is a function, and for a `FunctionModel`.

        Example:
            >>> model = fem.darcy_benchmark(levels=2)
            >>> values, gradients = model.gradient(np.zeros((3, model.dim)), level=1)
            >>> values.shape, gradients.shape
            ((3,), (3, 255))
        """
        return self._gradient if self._has_adjoint else None

    def solve(self, z: ArrayLike, level: int) -> Solution:
        """Solve one sample, and keep its mesh, coefficients and solution.

        Args:
            z: One standard normal sample, ``(dim,)``; zeros give each input its median.
            level: From 0 to ``levels - 1``.

        Returns:
            A `Solution`.

        Example:
            >>> round(fem.darcy_benchmark().solve(np.zeros(255), level=0).quantity, 6)
            0.5
        """
        level, z = self._checked_level(level), _real(z)
        if z.shape not in ((self.dim,), (1, self.dim)):
            raise ValueError(f"z must be one sample, of shape ({self.dim},), not {z.shape}")
        solution: Solution = self._level(level).solve(self.to_physical(z.reshape(1, self.dim))[0])
        return solution

    def cost(self, level: int) -> float:
        """The time of a sample in a large batch, by a formula and not by a clock.

        Args:
            level: From 0 to ``levels - 1``.

        Returns:
            That time, as a multiple of level 0's.

        Example:
            >>> fem.darcy_benchmark().cost(0)
            1.0
        """
        return self._time(self._checked_level(level)) / self._time(0)

    @property
    def criteria(self) -> dict[str, Self] | None:
        """If there are several, a model for each by name. They share the meshes and the solves."""
        if self._views is None and isinstance(quantity := self._problem.quantity, Several):
            views = {name: copy(self) for name in quantity.named}
            for place, (name, view) in enumerate(views.items()):
                for cached in ("_has_adjoint", "_cut_caveats", "_shape_caveats"):
                    vars(view).pop(cached, None)
                view._problem = replace(self._problem, quantity=quantity.named[name])
                view._whole, (view._above, view._threshold) = (self, place), self._limits[name]
            self._views = views
        return self._views

    def _bind_limits(self, quantity: Quantity, coefficients: Coefficients) -> None:
        self._limits = bound_limits(self._limits, quantity, coefficients, self._meshes.coarsest)
        self._above, self._threshold = next(iter(self._limits.values()))

    def _evaluate(self, z: np.ndarray, level: Any) -> np.ndarray:
        quantities = level.quantities(x := self._problem.coefficients.to_physical(z))
        return self._margin(quantities, x)

    @cached_property
    def _has_adjoint(self) -> bool:
        return False

    def _gradient(self, z: ArrayLike, level: int) -> tuple[np.ndarray, np.ndarray]:
        level, z = self._checked_level(level), self._batch(z)
        if len(z) == 0:
            return np.empty(0), np.empty(z.shape)
        coefficients = self._problem.coefficients
        x = coefficients.to_physical(z)
        quantities, gradients = self._level(level).gradients(x)
        if isinstance(self._threshold, str):
            gradients[:, coefficients.inputs()[self._threshold]] -= 1.0
        coefficients.to_standard(z, x, gradients)
        gradients[np.isnan(quantities)] = 0.0
        if self._above:
            np.negative(gradients, out=gradients)
        return self._margin(quantities, x), gradients

    def _margins(self, criteria: list[Self], z: np.ndarray, level: int) -> list[np.ndarray]:
        return [own.evaluate(z, level) for own in criteria]

    def _margin(self, quantity: Any, x: np.ndarray) -> Any:
        return self._limit(x) - quantity if self._above else quantity - self._limit(x)

    def _limit(self, x: np.ndarray) -> Any:
        if isinstance(self._threshold, str):
            return x[..., self._problem.coefficients.inputs()[self._threshold].start]
        return self._threshold

    def _time(self, level: int) -> float:
        fields, cells = self._problem.coefficients.expanded.values(), self.cells(level)
        work = sum(field.multiply_adds(cells) for field in fields)
        return field_time(self.dim, work) + self._solve_time(level)

    def _level(self, level: int) -> Any:
        if level not in self._built:
            with self._building:
                if level not in self._built:
                    self._built[level] = self._build(level)
        return self._built[level]

    def _batch(self, z: ArrayLike) -> np.ndarray:
        z = _real(z)
        if z.ndim != 2 or z.shape[1] != self.dim:
            raise ValueError(f"z must have shape (n, {self.dim}), not {z.shape}")
        return z


def _real(z: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(z)
    except ValueError as error:
        raise ValueError("z must be an array whose rows all have one length") from error
    if array.dtype.kind not in "fiu":
        raise ValueError(f"z must hold real numbers, not {array.dtype}")
    return array
