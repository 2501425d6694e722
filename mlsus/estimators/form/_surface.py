"""G on one level as a smooth function, which may be undefined in places."""

from collections.abc import Callable

import numpy as np

from ..._errors import ModelError
from ..._types import Floats, Ints
from ...execution._ledger import Ledger

# One point an input is a single batch up to 2,048 inputs; beyond that it would fill the memory.
_BATCH_ENTRIES = 2**22
_PARTS = 16  # of a batch that raised; a free choice, as in `models/_isolation.py`


def axes(indices: Ints, dim: int) -> Floats:
    """Rows of the identity matrix."""
    return (indices[:, None] == np.arange(dim)).astype(float)


class Surface:
    """Gives NaN wherever the model raises, or returns NaN or an infinity."""

    def __init__(self, ledger: Ledger, level: int, step: float, details: Ints) -> None:
        self.dim, self.has_gradients = ledger.dim, ledger.has_gradients
        self._ledger, self._level, self._step = ledger, level, step
        # The inputs that may be a way of failing on their own.
        self.main = np.setdiff1d(np.arange(self.dim), details)
        self.first_error: ModelError | None = None
        self.gradients = self._errors = 0
        # How near the origin G was seen at or below 0, and above it.
        self._nearest_failure = self._nearest_safe = np.inf
        self.failed_without_value = False

    def values(self, z: Floats) -> Floats:
        values = self._with_infinities(z)
        return np.where(np.isfinite(values), values, np.nan)

    def _each_value(self, z: Floats) -> Floats:
        errors = self._errors
        values = self.values(z)
        if self._errors == errors or len(z) == 1:
            return values
        return np.concatenate(
            [self._each_value(part) for part in np.array_split(z, min(len(z), _PARTS))]
        )

    def is_safe(self, z: Floats) -> bool:
        """True also for a failed evaluation that `on_error` counts as safe."""
        return bool(self._with_infinities(z[None])[0] > 0)

    def _with_infinities(self, z: Floats) -> Floats:
        values = self._ledger.attempt(z, self._level)
        if isinstance(values, ModelError):
            self.first_error = self.first_error or values
            self._errors += 1
            return np.full(len(z), np.nan)
        distance = np.linalg.norm(z, axis=1)
        self._nearest_failure = distance[values <= 0].min(initial=self._nearest_failure)
        self._nearest_safe = distance[values > 0].min(initial=self._nearest_safe)
        self.failed_without_value |= bool((values == -np.inf).any())
        return values

    def changes_sign_within(self, beta: float) -> bool:
        """Whether a value seen so far disproves `beta` as the reliability index."""
        return (self._nearest_safe if beta < 0 else self._nearest_failure) < abs(beta) - 0.01

    def value(self, z: Floats) -> float:
        return float(self.values(z[None])[0])

    def around(
        self, z: Floats, offsets: Callable[[Ints], Floats], count: int, each: bool = False
    ) -> Floats:
        """G at `z` plus each of `count` offsets, which are made a batch at a time.

        With `each`, a point at which the model raises costs no other point its value.
        """
        values = self._each_value if each else self.values
        batches = np.array_split(np.arange(count), 1 + (count * self.dim - 1) // _BATCH_ENTRIES)
        return np.concatenate([values(z + offsets(indices)) for indices in batches])

    def gradient(self, z: Floats, value: float) -> Floats | None:
        """The model's own, else forward differences, else backward ones.

        None if G is flat or undefined here. Differences also lead away from a kink or a crest.
        """
        if (own := self.own_gradients(z[None])) is not None and 0 < np.linalg.norm(own) < np.inf:
            self.gradients += 1
            return own[0]
        for step in (self._step, -self._step):
            gradient = self._slopes(z, value, step)
            self.gradients += bool(np.isfinite(gradient).all())
            if 0 < np.linalg.norm(gradient) < np.inf:
                return gradient
        return None

    def own_gradients(self, z: Floats) -> Floats | None:
        """Those of the model, if it has them and they are defined at all of `z`."""
        found = self._ledger.attempt_gradient(z, self._level) if self.has_gradients else None
        return found[1] if found is not None and np.isfinite(found[0]).all() else None

    def check_gradient(self, z: Floats) -> None:
        """A search that follows a wrong gradient ends at a wrong point, so this is the place."""
        if self._ledger.checks_gradients and (
            found := self._ledger.attempt_gradient(z[None], self._level)
        ):
            self._ledger.check_gradient(z, self._level, found[0][0], found[1][0])

    def begin(self, start: Floats) -> Floats:
        """Where a search begins: the point nearest `start` that it can move to."""
        return start

    def widen(self, z: Floats, value: float, gradient: Floats) -> bool:
        """Let a search move in another direction, if `gradient` lacks one that matters."""
        return False

    def _slopes(self, z: Floats, value: float, step: float) -> Floats:
        near = self.around(z, lambda indices: step * axes(indices, self.dim), self.dim)
        return (near - value) / step
