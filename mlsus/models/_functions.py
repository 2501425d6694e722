"""Models made from plain functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import ModelError
from .._types import Floats, Ints
from ..checks import ON_ERROR, as_values, batch, flag, one_of, whole_number
from ._gradients import GradientError, as_slopes
from ._inputs import Inputs, as_inputs
from ._isolation import BatchError, isolate
from ._model import FAILED_VALUES, MAX_LEVELS, RAISED, show_input
from ._watching import watched

_SCALAR_REMEDY = "if it takes one sample at a time, pass vectorized=False"
_ON_ERROR_REMEDY = "pass on_error='failure' or on_error='safe' to count such samples as either"


class Hierarchy:
    """A model from ``g(x, level)``, which approaches G as the level rises. Failure is ``G <= 0``.

    Args:
        g: Takes an ``(n, dim)`` array in physical units, or one ``(dim,)`` sample if
            ``vectorized=False``, and a level.
        inputs: A count of standard normals, a list of scipy distributions, or an `Inputs`.
        levels: The number of levels.
        cost: ``cost(level)``, the relative cost of an evaluation; by default ``4**level``.
        error: ``error(x, level)``, a bound on ``|G - g(x, level)|``, for each sample or for all.
            Without it the error is estimated from the differences between levels.
        vectorized: Whether `g` takes many samples at once, which is much faster.
        on_error: What a NaN or an exception from `g` means: "raise", "failure" or "safe".
        gradient: ``gradient(x, level)``, the derivatives of `g` with respect to `x`, in the shape
            of `x`. It saves a call of `g` for each input, and is checked against differences.

    Example:
        >>> model = mlsus.Hierarchy(lambda x, level: 3 - x[:, 0] + 4.0**-level, 1, levels=5)
        >>> model.evaluate([[0.0], [4.0]], level=1)
        array([ 3.25, -0.75])
    """

    def __init__(
        self,
        g: Callable[..., Any],
        inputs: int | Sequence[Any] | Inputs,
        *,
        levels: int,
        cost: Callable[[int], float] | None = None,
        error: Callable[..., Any] | None = None,
        vectorized: bool = True,
        on_error: str = "raise",
        gradient: Callable[..., Any] | None = None,
    ) -> None:
        for name, function in {"g": g, "cost": cost, "error": error, "gradient": gradient}.items():
            if not callable(function) and (name == "g" or function is not None):
                raise TypeError(f"{name} must be a function, not {function!r:.80}")
        self.inputs = as_inputs(inputs)
        self.dim = self.inputs.dim
        self.levels = whole_number("levels", levels, 1, MAX_LEVELS)
        self._g, self._cost, self._error = g, cost, error
        self._vectorized = flag("vectorized", vectorized)
        self._on_error = one_of("on_error", on_error, ON_ERROR)
        if error is not None:
            self.error = self._bound
        if gradient is not None:
            self._slope, self.gradient = gradient, self._with_gradients

    @property
    def on_error(self) -> str:
        """What a failed evaluation counts as: "raise", "failure" or "safe"."""
        return self._on_error

    @property
    def samples_at_once(self) -> int | None:
        """1 if the function takes one sample at a time, and else None."""
        return None if self._vectorized else 1

    def cost(self, level: int) -> float:
        """The relative cost of one evaluation.

        Args:
            level: From 0 to ``levels - 1``.

        Returns:
            A positive number; only its ratios between levels matter.

        Example:
            >>> mlsus.Hierarchy(lambda x, level: 3 - x[:, 0], 1, levels=3).cost(2)
            16.0
        """
        level = self._checked(level)
        return 4.0**level if self._cost is None else self._cost(level)

    def to_physical(self, z: Floats) -> Floats:
        """The inputs in their own units.

        Args:
            z: Standard normals, ``(n, dim)``.

        Returns:
            A new ``(n, dim)`` array, as the function receives it.

        Example:
            >>> mlsus.LimitState(lambda x: 17 - x[:, 0], [stats.norm(10, 2)]).to_physical([[1.0]])
            array([[12.]])
        """
        return self.inputs.to_physical(z)

    def evaluate(self, z: Floats, level: int = 0) -> Floats:
        """Values of G; a failed evaluation is the largest float, negated if it means failure.

        Args:
            z: Standard normals, ``(n, dim)``.
            level: From 0 to ``levels - 1``.

        Returns:
            An ``(n,)`` array.

        Example:
            >>> mlsus.LimitState(lambda x: 17 - x[:, 0], [stats.norm(10, 2)]).evaluate([[1.0]])
            array([5.])
        """
        z, level = batch(z, self.dim), self._checked(level)
        if len(z) == 0:
            return np.empty(0)

        def once(rows: Ints) -> Floats:
            return self.evaluate_once(z if len(rows) == len(z) else z[rows], level)

        return isolate(once, np.arange(len(z)), lambda row: self.refuse_scalar_only(z[row], level))

    def evaluate_once(self, z: Floats, level: int) -> Floats:
        """For the estimators: `g` sees no sample twice, and a batch that raised is left NaN.

        Args:
            z: Standard normals, ``(n, dim)``.
            level: From 0 to ``levels - 1``.

        Returns:
            An ``(n,)`` array.

        Example:
            >>> model = mlsus.LimitState(lambda x: 1 / 0, 1, on_error="safe")
            >>> model.evaluate_once(np.zeros((2, 1)), 0)
            array([nan, nan])
        """
        return np.concatenate([self._values(part, level) for part in self._parts(z)])

    def refuse_scalar_only(self, z: Floats, level: int) -> None:
        """For the estimators: give `g` a sample that raised once more, this time as a vector.

        Args:
            z: The sample, ``(1, dim)``.
            level: From 0 to ``levels - 1``.

        Example:
            >>> mlsus.LimitState(lambda x: 3 - x[:, 0], 1).refuse_scalar_only(np.zeros((1, 1)), 0)
        """
        if self._takes_one_sample(z, level):
            raise ModelError(f"g raised on a batch, but not on its sample; {_SCALAR_REMEDY}")

    def _checked(self, level: int) -> int:
        return whole_number("level", level, 0, self.levels - 1)

    def _parts(self, z: Floats) -> list[Floats]:
        if not self._vectorized or len(z) == 0:
            return list(z[:, None])
        # On a square batch a scalar-only g, such as x[0] - x[1], has the right length by accident.
        return [z[:1], z[1:]] if len(z) == self.dim > 1 else [z]

    def _argument(self, z: Floats) -> Floats:
        x = self.to_physical(z)  # a fresh array, which g may write into
        return x if self._vectorized else x[0]

    def _call(self, x: Floats, level: int) -> Any:
        return self._g(x, level)

    def _call_gradient(self, x: Floats, level: int) -> Any:
        return self._slope(x, level)

    def _values(self, z: Floats, level: int) -> Floats:
        x = self._argument(z)
        try:
            returned = self._call(x, level)
        except MemoryError:
            raise
        except Exception as error:
            return self._after_exception(z, level, error)
        remedy = _SCALAR_REMEDY if self._vectorized else "with vectorized=False, that is one number"
        values = as_values(returned, len(z), "g", remedy)
        failed = np.isnan(values)
        if failed.any():
            if self._on_error == "raise":
                where = self._place(z[failed.argmax()], level)
                raise ModelError(f"g returned NaN {where}; mend g, or {_ON_ERROR_REMEDY}")
            values[failed] = FAILED_VALUES[self._on_error]
        return values

    def _with_gradients(self, z: Floats, level: int = 0) -> tuple[Floats, Floats]:
        """G as `evaluate_once` gives it, and its derivatives by `z`: zero where `g` failed."""
        z, level = batch(z, self.dim), self._checked(level)
        values = self.evaluate_once(z, level) if len(z) else np.empty(0)
        gradients, sound = np.zeros(z.shape), np.abs(values) < RAISED
        if sound.any():
            # A square batch is split here too, so that a transposed answer shows.
            slopes = np.vstack([self._slopes(part, level) for part in self._parts(z[sound])])
            gradients[sound] = self.inputs.standard_gradient(z[sound], slopes)
        return values, gradients

    def _slopes(self, z: Floats, level: int) -> Floats:
        try:
            returned = self._call_gradient(self._argument(z), level)
        except MemoryError:
            raise
        except (ArithmeticError, np.linalg.LinAlgError):  # as at a kink: like a NaN
            return np.full(z.shape, np.nan)
        except Exception as error:
            where = self._place(z[0], level) if len(z) == 1 else f"on {len(z):,} samples"
            raise GradientError(
                f"gradient raised {error!r} {where}; it takes the same arguments as g"
            ) from error
        shape = z.shape if self._vectorized else z.shape[1:]
        return as_slopes(returned, shape, "gradient").reshape(z.shape)

    def _after_exception(self, z: Floats, level: int, error: Exception) -> Floats:
        if self._on_error != "raise":
            failed = FAILED_VALUES[self._on_error]
            if len(z) > 1:
                return np.full(len(z), np.nan)
            return np.array([np.copysign(RAISED, failed) if self._vectorized else failed])
        where = self._place(z[0], level) if len(z) == 1 else f"on a batch of {len(z):,} samples"
        message = f"g raised {error!r} {where}; mend g, or {_ON_ERROR_REMEDY}"
        if self._vectorized:
            raise BatchError(f"{message}; {_SCALAR_REMEDY}") from error
        raise ModelError(message) from error

    def _takes_one_sample(self, z: Floats, level: int) -> bool:
        try:
            return bool(np.isfinite(float(self._call(self.to_physical(z)[0], level))))
        except Exception:
            return False

    def _place(self, z: Floats, level: int) -> str:
        on_level = f" on level {level}" if self.levels > 1 else ""
        return f"at x = {show_input(self.to_physical(z[None])[0])}{on_level}"

    def _bound(self, z: Floats, level: int) -> Floats:
        assert self._error is not None
        level, bounds = self._checked(level), [np.empty(0)]
        for part in self._parts(batch(z, self.dim)):
            bound = watched(self._error, self._g, self._argument(part), level)
            bound = np.full(len(part), bound) if np.ndim(bound) == 0 else bound
            bounds.append(as_values(bound, len(part), "error", _SCALAR_REMEDY))
        return np.concatenate(bounds)


class LimitState(Hierarchy):
    """A one-level model from ``g(x)``. Failure is ``g <= 0``.

    Args:
        g: The margin, such as resistance minus load. It takes an ``(n, dim)`` array in physical
            units and returns n values; if ``vectorized=False``, one ``(dim,)`` sample and one.
        inputs: A count of standard normals, a list of scipy distributions, or an `Inputs`.
        vectorized: Whether `g` takes many samples at once, which is much faster.
        on_error: What a NaN or an exception from `g` means: "raise", "failure" or "safe".
        gradient: ``gradient(x)``, the derivatives of `g` with respect to `x`, in the shape of `x`.
            It saves a call of `g` for each input, and is checked against differences.

    Example:
        >>> resistance, load = stats.norm(30, 3), stats.norm(10, 4)
        >>> model = mlsus.LimitState(lambda x: x[:, 0] - x[:, 1], [resistance, load])
        >>> round(mlsus.form(model).reliability_index, 2)
        4.0
    """

    def __init__(
        self,
        g: Callable[..., Any],
        inputs: int | Sequence[Any] | Inputs,
        *,
        vectorized: bool = True,
        on_error: str = "raise",
        gradient: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(
            g, inputs, levels=1, vectorized=vectorized, on_error=on_error, gradient=gradient
        )

    def _call(self, x: Floats, level: int) -> Any:
        return self._g(x)

    def _call_gradient(self, x: Floats, level: int) -> Any:
        return self._slope(x)
