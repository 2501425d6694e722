"""The one door to the model: every solve is checked, counted and held to the budget here."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial

import numpy as np

from .._errors import ModelError
from .._types import Floats, Ints, Mask
from ..checks import as_values
from ..models._gradients import GradientError, as_gradients, check_gradient
from ..models._isolation import BatchError, isolate
from ..models._model import FAILED, RAISED, Model, show_input, to_physical, traits
from ..models._watching import noted_solves, watched

_SHAPE_REMEDY = "wrap a function of one sample as mlsus.LimitState(g, inputs, vectorized=False)"
GRADIENT_PRICE = 2  # of a value with its gradient, in solves: an adjoint costs at most one more

# What a solver raises on an input that it cannot take, as against a fault of a worker or a file.
_UNSOLVABLE = (ModelError, ArithmeticError, np.linalg.LinAlgError)
_Evaluate = Callable[[Floats, int], Floats]


class OutOfCalls(Exception):
    """The next batch would pass `max_calls`, so it has no values."""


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
        self.checks_gradients = self.has_gradients and known.exact_gradient is not True
        self.unrelated_step = known.unrelated_step
        self.remaining = max_calls
        self._once = known.evaluate_once
        self._refuse_scalar_only = known.refuse_scalar_only  # until a batch has worked
        self.failed_evaluations = 0
        self.divergence: str | None = None  # why the levels do not converge, once that is known
        self.shortfall: str | None = None  # why the budget is hopeless, once that has been said
        self.closed = False  # no further solve is worth making
        self.repeats = 0  # of the calls, those that tried a sample again after an exception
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
        part.repeats = 0
        self.remaining -= calls
        return part

    def take_back(self, part: "Ledger") -> None:
        self.remaining += part.remaining
        self.failed_evaluations += part.failed_evaluations
        self.repeats += part.repeats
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
        once = partial(self._call, self._once or self.model.evaluate, z, level)
        values = self._isolating(once, z, rows, level) if self._once else once(rows)
        return self._checked(values, z, rows, level)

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
        gradient, gradients = self._gradient, np.empty(z.shape)

        def once(part: Ints) -> Floats:
            self._book(len(part), level)
            self._gradient_calls[level] += len(part)
            returned = gradient(z.take(part, axis=0), level)
            values, gradients[part] = as_gradients(returned, len(part), self.dim)
            return values

        values = self._isolating(once, z, rows, level) if self._once else once(rows)
        values = self._checked(values, z, rows, level)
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

    def attempt_gradient(self, z: Floats, level: int) -> tuple[Floats, Floats] | None:
        """For a search that can do without: None where G or its gradient is undefined."""
        try:
            return self.gradient(z, level)
        except GradientError:
            raise
        except _UNSOLVABLE:
            return None
        except (TypeError, ValueError, LookupError, AttributeError, NotImplementedError) as error:
            if not self.checks_gradients:
                raise
            raise GradientError(f"model.gradient raised {error!r:.200}") from error

    def check_gradient(self, z: Floats, level: int, value: float, gradient: Floats) -> None:
        """Raise GradientError if a user's gradient at one point is not that of G."""
        if self.checks_gradients and np.isfinite(value):
            check_gradient(self.model, lambda at: self.attempt(at, level), z, value, gradient)

    def _checked(self, values: Floats, z: Floats, rows: Ints, level: int) -> Floats:
        if not np.abs(values).max() < FAILED:
            self._refuse(np.isnan(values), "model.evaluate returned NaN", z, rows, level)
            failed = np.abs(values) == FAILED
            self.failed_evaluations += int(failed.sum())
            values[failed] *= np.inf
        return values

    def attempt(self, z: Floats, level: int) -> Floats | ModelError:
        """For a search that can step back: the model's error is returned, and its calls booked."""
        try:
            return self.evaluate(z, level)
        except _UNSOLVABLE as error:
            self.failed_evaluations += 1
            if isinstance(error, ModelError):
                return error
            explained = ModelError(f"model.evaluate raised {error!r}")
            explained.__cause__ = error
            return explained

    def bounds(self, z: Floats, level: int, rows: Ints) -> Floats:
        """The model's own error bounds, whose only price is that of the solves they make."""
        assert self._error is not None
        with noted_solves() as solves:
            returned = watched(self._error, self.model.evaluate, z.take(rows, axis=0), level)
        for calls, own in solves:
            self._book(calls, min(max(own, 0), self.levels - 1))
        returned = np.full(len(rows), returned) if np.ndim(returned) == 0 else returned
        bounds = as_values(returned, len(rows), "model.error", _SHAPE_REMEDY)
        if not (bounds >= 0).all():
            raise ModelError(f"error(z, {level}) must not be negative or NaN: {bounds.min()}")
        return bounds

    def _book(self, calls: int, level: int) -> None:
        if calls > self.remaining or self.closed:
            raise OutOfCalls
        self._calls[level] += calls
        self.remaining -= calls
        if self._on_solve is not None:
            self._on_solve(calls)

    def _call(self, evaluate: _Evaluate, z: Floats, level: int, rows: Ints) -> Floats:
        self._book(len(rows), level)  # first, since a call that raises was made all the same
        returned = evaluate(z.take(rows, axis=0), level)
        return as_values(returned, len(rows), "model.evaluate", _SHAPE_REMEDY)

    def _isolating(
        self, call: Callable[[Ints], Floats], z: Floats, rows: Ints, level: int
    ) -> Floats:
        """Samples that are tried again after an exception are paid for again."""
        errors: list[BatchError] = []

        def once(part: Ints) -> Floats:
            try:
                values = call(part)
            except BatchError as error:
                errors.append(error)
                raise
            if self._refuse_scalar_only and (np.abs(values) < RAISED).all():
                self._refuse_scalar_only = None
            return values

        def alone(row: Ints) -> None:
            if self._refuse_scalar_only and self.remaining:
                self._book(1, level)
                self._refuse_scalar_only(z[row], level)

        expected = self.remaining - len(rows)
        try:
            return isolate(once, rows, alone)
        except OutOfCalls:
            if errors:  # the exception is the news, though the budget ends before its sample
                raise errors[-1] from errors[-1].__cause__
            raise
        finally:
            self.repeats += expected - self.remaining

    def _refuse(self, bad: Mask, what: str, z: Floats, rows: Ints, level: int) -> None:
        if bad.any():
            x = to_physical(self.model, z[rows[bad][:1]])[0]
            raise ModelError(
                f"{what} at {show_input(x)} on level {level}; mend the model, or wrap it in "
                "mlsus.Hierarchy with on_error='failure' or on_error='safe'"
            )
