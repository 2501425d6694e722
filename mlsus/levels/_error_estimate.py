"""The error of a sample's value on a level.

The difference between two levels is no bound on the error, since coarse levels often agree by
chance. So a sample's error is never taken below what is typical of its level near the threshold,
and it grows where either of the sample's last two differences is above the typical one.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats, Ints
from ._samples import Samples


@dataclass(frozen=True)
class ErrorEstimate:
    """Each array has an entry a level; `_calibration` fits them."""

    scale: Floats  # the typical |G - G_level|, or the factor on a model's own bound
    differences: Floats  # the typical |G_level - G_(level - 1)|
    safety: Floats  # from a sample's likely error to a bound that it rarely passes
    typical_bound: Floats
    rate: float  # the factor by which errors fall a level, beyond the levels seen
    from_model: bool
    is_plain: bool = False  # a sample's last difference over ``rate - 1``, and nothing else

    @property
    def is_given(self) -> bool:
        """Whether this is a model's own bound, which nothing has contradicted."""
        return bool(self.from_model and (self.safety == 1).all())

    def widened(self, factor: Floats) -> "ErrorEstimate":
        return replace(self, safety=self.safety * factor, typical_bound=self.typical_bound * factor)

    def likely(self, samples: Samples, rows: Ints, level: int) -> Floats:
        if self.from_model:
            return self.scale[level] * samples.bounds[rows, level]
        if self.is_plain and level:
            with np.errstate(invalid="ignore"):
                change = np.abs(samples.values[rows, level] - samples.values[rows, level - 1])
            return np.asarray(np.nan_to_num(change, nan=np.inf, posinf=np.inf) / (self.rate - 1))
        error = np.full(len(rows), np.inf if self.is_plain else self.scale[level])
        for upper in range(max(level - 1, 1), level + 1):
            with np.errstate(invalid="ignore"):
                difference = np.abs(samples.values[rows, upper] - samples.values[rows, upper - 1])
            difference[~np.isfinite(difference)] = 0
            typical = self.differences[upper]
            error = np.maximum(error, difference * (self.scale[level] / typical if typical else 1))
        return error

    def bound(self, samples: Samples, rows: Ints, level: int) -> Floats:
        return self.safety[level] * self.likely(samples, rows, level)

    def level_for(self, accuracy: float) -> int:
        """The level on which a typical sample reaches `accuracy`, or else the finest."""
        enough = np.flatnonzero(self.typical_bound <= accuracy)
        return int(enough[0]) if len(enough) else len(self.scale) - 1
