"""The one door to the model: every solve is checked, counted and held to the budget here."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy

import numpy as np

from .._errors import ModelError
from .._types import Floats, Ints, Mask
from ..checks import as_values
from ..models._gradients import as_gradients, check_gradient
from ..models._model import FAILED, Model, show_input, to_physical, traits

_SHAPE_REMEDY = "wrap a function of one sample as mlsus.LimitState(g, inputs, vectorized=False)"
GRADIENT_PRICE = 2  # of a value with its gradient, in solves: an adjoint costs at most one more


class OutOfCalls(Exception):
    """The next batch would pass `max_calls`; none of it was evaluated."""


class Ledger:
    def __init__(
        self, model: Model, max_calls: int, on_solve: Callable[[int], None] | None = None
    ) -> None:
        self.model = model
        self.dim, self.levels = int(model.dim), int(model.levels)
        self.unit_costs = np.array([float(model.cost(level)) for level in range(self.levels)])
        known = traits(model)
        self._error, self._gradient = known.error, known.gradient
        self.has_bounds, self.has_gradients = self._error is not None, self._gradient is not None
        self._trusts_gradients = known.exact_gradient is True
        self.remaining = max_calls
        self.failed_evaluations = 0
        self._calls = np.zeros(self.levels, dtype=np.intp)
        self._gradient_calls = self._calls.copy()  # those among them that gave a gradient
        self._on_solve = on_solve  # told how many evaluations were just made

    @property
    def calls(self) -> Ints:
        """Evaluations by level so far; the difference of two readings books a stage."""
        return self._calls.copy()

    @property
    def cost(self) -> float:
        """The price of all evaluations so far, their gradients included."""
        return self.price(self._calls + (GRADIENT_PRICE - 1) * self._gradient_calls)

    @contextmanager
    def at_most(self, calls: int) -> Iterator[None]:
        """Hold back the rest of the budget for what comes after."""
        held = max(self.remaining - calls, 0)
        self.remaining -= held
        try:
            yield
        finally:
            self.remaining += held

    def set_aside(self, calls: int) -> "Ledger":
        """A ledger of its own for a part of the budget, which another thread may spend."""
        part = copy(self)
        part.remaining, part.failed_evaluations, part._calls = calls, 0, 0 * self._calls
        part._gradient_calls = 0 * self._calls
        self.remaining -= calls
        return part

    def take_back(self, part: "Ledger") -> None:
        self.remaining += part.remaining
        self.failed_evaluations += part.failed_evaluations
        self._calls += part._calls
        self._gradient_calls += part._gradient_calls

    def price(self, calls: Ints | Floats) -> float:
        return float((calls * self.unit_costs).sum())

    def evaluate(self, z: Floats, level: int, rows: Ints | None = None) -> Floats:
        """G on `level` for the `rows` of `z`, or all of them; the model gets a copy."""
        rows = np.arange(len(z)) if rows is None else rows
        if len(rows) > self.remaining:
            raise OutOfCalls
        if len(rows) == 0:
            return np.empty(0)
        returned = self.model.evaluate(z.take(rows, axis=0), level)
        values = as_values(returned, len(rows), "model.evaluate", _SHAPE_REMEDY)
        return self._book(values, z, rows, level)

    def gradient(self, z: Floats, level: int) -> tuple[Floats, Floats]:
        """G and its gradient for each row: one call a row, at `GRADIENT_PRICE` times the cost.

        Where G is infinite, as after a failed evaluation, the gradient is zero. A user's gradient
        is checked against differences of G each time that their number on a level has grown
        fourfold, which takes a few calls more.
        """
        assert self._gradient is not None
        if len(z) > self.remaining:
            raise OutOfCalls
        if len(z) == 0:
            return np.empty(0), np.empty((0, self.dim))
        rows, before = np.arange(len(z)), int(self._gradient_calls[level])
        values, gradients = as_gradients(self._gradient(z.copy(), level), *z.shape)
        self._gradient_calls[level] += len(z)
        values = self._book(values, z, rows, level)
        gradients[np.isinf(values)] = 0.0
        if not np.isfinite(gradients).all():
            x = to_physical(self.model, z[~np.isfinite(gradients).all(axis=1)][:1])[0]
            raise ModelError(
                f"the gradient is not finite at {show_input(x)} on level {level}; "
                "mend it, or leave it out"
            )
        if (before.bit_length() + 1) // 2 < ((before + len(z)).bit_length() + 1) // 2:
            row = int(np.abs(values).argmin())
            self.check_gradient(z[row], level, values[row], gradients[row])
        return values, gradients

    def check_gradient(self, z: Floats, level: int, value: float, gradient: Floats) -> None:
        """Raise ModelError if a user's gradient at one point is not that of G."""
        if not self._trusts_gradients and np.isfinite(value):
            check_gradient(self.model, lambda at: self.attempt(at, level), z, value, gradient)

    def _book(self, values: Floats, z: Floats, rows: Ints, level: int) -> Floats:
        self._calls[level] += len(rows)
        self.remaining -= len(rows)
        if self._on_solve is not None:
            self._on_solve(len(rows))
        if not np.abs(values).max() < FAILED:
            self._refuse(np.isnan(values), "model.evaluate returned NaN", z, rows, level)
            failed = np.abs(values) == FAILED
            self.failed_evaluations += int(failed.sum())
            values[failed] *= np.inf
        return values

    def attempt(self, z: Floats, level: int) -> Floats | ModelError:
        """For a search that can step back: the model's error is returned, and its calls booked."""
        remaining = self.remaining
        try:
            return self.evaluate(z, level)
        except ModelError as error:
            self._calls[level] += len(z) - (remaining - self.remaining)
            self.remaining = remaining - len(z)
            self.failed_evaluations += 1
            return error

    def bounds(self, z: Floats, level: int, rows: Ints) -> Floats:
        """The model's own error bounds, which are not counted as evaluations."""
        assert self._error is not None
        returned = self._error(z.take(rows, axis=0), level)
        returned = np.full(len(rows), returned) if np.ndim(returned) == 0 else returned
        bounds = as_values(returned, len(rows), "model.error", _SHAPE_REMEDY)
        if not (bounds >= 0).all():
            raise ModelError(f"error(z, {level}) must not be negative or NaN: {bounds.min()}")
        return bounds

    def _refuse(self, bad: Mask, what: str, z: Floats, rows: Ints, level: int) -> None:
        if bad.any():
            x = to_physical(self.model, z[rows[bad][:1]])[0]
            raise ModelError(
                f"{what} at {show_input(x)} on level {level}; mend the model, or wrap it in "
                "mlsus.Hierarchy with on_error='failure' or on_error='safe'"
            )
