"""The one door to the model: every solve is checked, counted and held to the budget here."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy

import numpy as np

from .._errors import ModelError
from .._types import Floats, Ints, Mask
from ..checks import as_values
from ..models._model import FAILED, Model, show_input, to_physical, traits

_SHAPE_REMEDY = "wrap a function of one sample as mlsus.LimitState(g, inputs, vectorized=False)"


class OutOfCalls(Exception):
    """The next batch would pass `max_calls`; none of it was evaluated."""


class Ledger:
    def __init__(
        self, model: Model, max_calls: int, on_solve: Callable[[int], None] | None = None
    ) -> None:
        self.model = model
        self.dim, self.levels = int(model.dim), int(model.levels)
        self.unit_costs = np.array([float(model.cost(level)) for level in range(self.levels)])
        self._error = traits(model).error
        self.has_bounds = self._error is not None
        self.remaining = max_calls
        self.failed_evaluations = 0
        self._calls = np.zeros(self.levels, dtype=np.intp)
        self._on_solve = on_solve  # told how many evaluations were just made

    @property
    def calls(self) -> Ints:
        """Evaluations by level so far; the difference of two readings books a stage."""
        return self._calls.copy()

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
        self.remaining -= calls
        return part

    def take_back(self, part: "Ledger") -> None:
        self.remaining += part.remaining
        self.failed_evaluations += part.failed_evaluations
        self._calls += part._calls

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
