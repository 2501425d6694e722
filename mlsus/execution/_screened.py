"""A ledger that can keep samples from the model, and the model's errors from the run."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._errors import SetupError
from .._types import Floats, Ints, Mask
from ._ledger import Ledger, OutOfCalls

_OF_THE_DISK = (errno.ENOSPC, errno.EIO)


class ScreenedLedger(Ledger):
    _ignored: Callable[[Floats], Mask] | None = None
    _in_place_of_error: float | None = None
    _has_raised = False
    _held_back = 0

    @contextmanager
    def ignoring(self, ignored: Callable[[Floats], Mask] | None) -> Iterator[None]:
        """These samples, too, are safe without a solve: another part of the run counts them."""
        before = self._ignored
        if ignored:
            self._ignored = ignored if before is None else lambda z: ignored(z) | before(z)
        try:
            yield
        finally:
            self._ignored = before

    @contextmanager
    def tolerating(self, value: float) -> Iterator[None]:
        """A sample at which the model raises, or gives NaN, has this value."""
        before, self._in_place_of_error = self._in_place_of_error, value
        try:
            yield
        finally:
            self._in_place_of_error = before

    @contextmanager
    def at_most(self, calls: int) -> Iterator[None]:
        held = max(self.remaining - calls, 0)
        self._held_back += held
        try:
            with super().at_most(calls):
                yield
        finally:
            self._held_back -= held

    @contextmanager
    def unrestricted(self) -> Iterator[None]:
        """Lift every `ignoring` and `at_most` for a while."""
        ignored, held, self._ignored, self._held_back = self._ignored, self._held_back, None, 0
        self.remaining += held
        try:
            yield
        finally:
            self.remaining -= held
            self._ignored, self._held_back = ignored, held

    def evaluate(self, z: Floats, level: int, rows: Ints | None = None) -> Floats:
        if self._ignored is None and self._in_place_of_error is None:
            return super().evaluate(z, level, rows)
        rows = np.arange(len(z)) if rows is None else rows
        values, wanted = np.full(len(rows), np.inf), self._wanted(z[rows])
        if self._in_place_of_error is None:
            values[wanted] = super().evaluate(z, level, rows[wanted])
        else:
            values[wanted] = self._tolerantly(z, level, rows[wanted])
        return values

    def gradient(self, z: Floats, level: int) -> tuple[Floats, Floats]:
        if self._ignored is None:
            return super().gradient(z, level)
        values, gradients, wanted = np.full(len(z), np.inf), np.zeros(z.shape), self._wanted(z)
        values[wanted], gradients[wanted] = super().gradient(z[wanted], level)
        return values, gradients

    def _wanted(self, z: Floats) -> Mask:
        return np.ones(len(z), dtype=bool) if self._ignored is None else ~self._ignored(z)

    def _tolerantly(self, z: Floats, level: int, rows: Ints) -> Floats:
        if len(rows) and (each := getattr(self.model, "evaluate_each", None)):
            values = self._call(each, z, level, rows)
            known = ~np.isnan(values)
            if known.any():
                values[known] = self._checked(values[known], z, rows[known], level)
            values[~known] = self._in_place_of_error
            return values
        # One error costs its whole batch, so after the first the samples go one by one.
        if len(rows) > 1 and self._has_raised:
            return np.concatenate([self._tolerantly(z, level, row) for row in rows[:, None]])
        repeats = self.repeats
        try:
            values = super().evaluate(z, level, rows)
        except Exception as error:
            if not _is_the_models(error):
                raise
            self._has_raised = True
        else:
            self._has_raised |= self.repeats > repeats
            return values
        if len(rows) > 1:
            return self._tolerantly(z, level, rows)
        return np.full(1, self._in_place_of_error)


def _is_the_models(error: Exception) -> bool:
    """A lost server or a full disk says nothing about the sample."""
    if isinstance(error, OutOfCalls | MemoryError | ConnectionError | SetupError):
        return False
    return not (isinstance(error, OSError) and error.errno in _OF_THE_DISK)
