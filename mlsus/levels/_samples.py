"""Points that remember their values, so that no level of a sample is solved twice."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._types import Floats, Ints
from ..execution._ledger import Ledger


@dataclass(frozen=True)
class Samples:
    z: Floats
    values: Floats  # (n, levels); NaN until solved
    bounds: Floats  # the model's own error bounds, likewise; no columns if it has none

    @classmethod
    def unsolved(cls, z: Floats, ledger: Ledger) -> Self:
        values = np.full((len(z), ledger.levels), np.nan)
        return cls(z, values, values.copy() if ledger.has_bounds else np.empty((len(z), 0)))

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> Self:
        return cls(
            np.concatenate([part.z for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.bounds for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints) -> "Samples":
        return Samples(*(a.take(rows, axis=0) for a in (self.z, self.values, self.bounds)))

    def solve(self, ledger: Ledger, rows: Ints, level: int) -> None:
        new = rows[np.isnan(self.values[rows, level])]
        if len(new):
            self.values[new, level] = ledger.evaluate(self.z, level, new)

    def bound(self, ledger: Ledger, rows: Ints, level: int) -> None:
        new = rows[np.isnan(self.bounds[rows, level])]
        if len(new):
            self.bounds[new, level] = ledger.bounds(self.z, level, new)
