"""How the guided strategies judge uniform candidates from the undecided region."""

from typing import Protocol

import numpy as np

from ..._types import Floats
from ._evidence import Evidence
from ._region import dominated

SHORTLIST = 16  # a free choice: each candidate on it costs two exact volumes


class Guide(Protocol):
    def best(self, evidence: Evidence, candidates: Floats) -> Floats:
        """The point that should narrow the bounds most."""

    def chances(self, evidence: Evidence, candidates: Floats, share: float) -> Floats:
        """A guess at each candidate's chance to fail; `share` is an estimate of their mean."""


def counted_gains(candidates: Floats) -> tuple[Floats, Floats]:
    """The candidates that each would decide by failing, and by being safe; itself included."""
    below = dominated(candidates, candidates).view(np.uint8)
    return below.sum(axis=0, dtype=np.int32) * 1.0, below.sum(axis=1, dtype=np.int32) * 1.0


class Maximin:
    """Takes the point whose smaller gain, of the lower or of the upper bound, is largest."""

    def __init__(self, exact: bool) -> None:
        self._exact = exact

    def best(self, evidence: Evidence, candidates: Floats) -> Floats:
        down, up = counted_gains(candidates)
        # Many counts tie; the product prefers the point with more to gain on its other side.
        ranked = candidates[np.lexsort((-down * up, -np.minimum(down, up)))]
        if not self._exact:
            return ranked[0]
        region = evidence.region
        return max(
            ranked[:SHORTLIST], key=lambda u: min(region.lower_gain(u), region.upper_gain(u))
        )

    def chances(self, evidence: Evidence, candidates: Floats, share: float) -> Floats:
        down, up = counted_gains(candidates)
        odds = up / down  # a point with many candidates above it and few below is likely to fail
        odds *= share / (1 - share) / odds.mean()
        return odds / (1 + odds)
