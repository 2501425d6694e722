"""One of the two expectations: its parts' values on a batch, and the integrand that they make."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import ModelError
from ..._types import Floats
from ...execution._ledger import Ledger
from ._stated import Occasion

_STEP = 1e-4  # of a forward difference, in standard deviations
_UNSOLVABLE = (ModelError, FloatingPointError)


class Part(NamedTuple):
    occasion: Occasion
    first: int  # its level 0, among those of the ledger


class Term:
    """Its values have a row for each way of failing, each survival and each reading, in that order.

    One of the first must be 0 or less, if there are any, and all of the second below 0. The last
    are misfits, in standard deviations.
    """

    def __init__(
        self,
        ledger: Ledger,
        ways: Sequence[Part],
        survivals: Sequence[Part],
        readings: Sequence[Part],
    ) -> None:
        self.ledger, self.dim, self._kinds = ledger, ledger.dim, (ways, survivals, readings)
        self.parts = [*ways, *survivals, *readings]
        self.ways, self.events = len(ways), len(ways) + len(survivals)
        self.levels = max(part.occasion.levels for part in self.parts)
        self.has_gradients = all(part.occasion.gradient for part in self.parts)

    def by_way(self) -> list["Term"]:
        ways, *others = self._kinds
        return [Term(self.ledger, [way], *others) for way in ways] or [self]

    def values(self, z: Floats, level: int) -> Floats:
        return np.array([self.ledger.evaluate(z, self._level(part, level)) for part in self.parts])

    def tried(self, z: Floats, level: int) -> Floats:
        """NaN for samples that cannot be solved, as far out they may not."""
        try:
            return self.values(z, level)
        except _UNSOLVABLE:
            if len(z) == 1:
                return np.full((len(self.parts), 1), np.nan)
            return np.hstack([self.tried(own, level) for own in np.array_split(z, 2)])

    def linearised(self, z: Floats, level: int) -> tuple[Floats, Floats]:
        """By sample and part: the values, which are NaN if it cannot be solved, and gradients."""
        if self.has_gradients:
            try:
                pairs = [self.ledger.gradient(z, self._level(part, level)) for part in self.parts]
                return np.array([v for v, _ in pairs]).T, np.stack([g for _, g in pairs], axis=1)
            except _UNSOLVABLE:
                if len(z) == 1:
                    shape = 1, len(self.parts)
                    return np.full(shape, np.nan), np.zeros((*shape, self.dim))
                halves = [self.linearised(own, level) for own in np.array_split(z, 2)]
                return np.vstack([v for v, _ in halves]), np.vstack([g for _, g in halves])
        steps = _STEP * np.eye(self.dim + 1, self.dim, -1)
        around = np.array([self.tried(own + steps, level) for own in z])
        with np.errstate(invalid="ignore"):
            slopes = (around[..., 1:] - around[..., :1]) / _STEP
        return around[..., 0], np.where(np.isfinite(slopes), slopes, 0)

    def log_integrand(self, values: Floats) -> Floats:
        holds = (values[self.ways : self.events] < 0).all(axis=0)
        holds &= (values[: self.ways] <= 0).any(axis=0) if self.ways else True
        return np.where(holds, self.log_likelihood(values), -np.inf)

    def log_likelihood(self, values: Floats) -> Floats:
        """Of the readings alone; it is 0 at the most."""
        return np.asarray(-0.5 * (values[self.events :].clip(-1e100, 1e100) ** 2).sum(axis=0))

    @staticmethod
    def _level(part: Part, level: int) -> int:
        return part.first + min(level, part.occasion.levels - 1)
