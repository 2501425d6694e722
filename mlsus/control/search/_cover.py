"""The set K that a finisher answers for: half-spaces that hold its failures, and little else."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._types import Floats, Ints

# A half-space this many times as likely as P begins about half a standard deviation before a flat
# limit state. Failure within it has at most so many times the weight of the usual draw.
BURDEN = 10.0


@dataclass(frozen=True)
class Cover:
    """The points with ``directions[k] . z >= offsets[k]`` for some k; no offset is below 0."""

    directions: Floats
    offsets: Floats

    @classmethod
    def none(cls, dim: int) -> "Cover":
        return cls(np.empty((0, dim)), np.empty(0))

    def __or__(self, other: "Cover") -> "Cover":
        directions = np.vstack([self.directions, other.directions])
        return Cover(directions, np.r_[self.offsets, other.offsets])

    def moved(self, by: float) -> "Cover":
        return Cover(self.directions, np.maximum(self.offsets + by, 0))

    def entries(self, z: Floats) -> Floats:
        """The factor on each row at which its ray enters; infinite if it never does."""
        depths = np.einsum("ni,ki->nk", z, self.directions)  # BLAS would round by batch
        factors = np.divide(self.offsets, depths, np.full(depths.shape, np.inf), where=depths > 0)
        return np.asarray(factors.min(axis=1, initial=np.inf))

    def holds(self, z: Floats) -> np.ndarray:
        return self.entries(z) <= 1


def cover_for(
    directions: Floats, owners: Ints, depths: Floats, masses: Floats, tolerance: float
) -> tuple[Cover, float]:
    """A cover, and the share of the failures that it leaves out, which is far below `tolerance`.

    Each failure lies at a depth along its owner's direction, and their `masses` add up to P.
    """
    # So many draws still meet a way within the cover whose share of P is twice the tolerance.
    burden = np.clip(2 * tolerance * len(masses), BURDEN, BURDEN**2)
    reach = max(min(BURDEN * masses.sum(), 0.25), min(burden * masses.sum(), tolerance / 10))
    offsets = np.full(len(directions), -ndtri(reach))
    # A convex region begins well before its index. But a draw that met another way of failing by
    # luck must not claim half of the space.
    least = min(-ndtri(min(BURDEN**3 * masses.sum(), tolerance / 10)), offsets[0])
    for owner in np.unique(owners):
        order = np.flatnonzero(owners == owner)[np.argsort(depths[owners == owner])]
        first = np.searchsorted(np.cumsum(masses[order]), tolerance / 10 * masses[order].sum())
        offsets[owner] = np.clip(depths[order[first]], least, offsets[owner])
    return Cover(directions, offsets), float(masses[depths < offsets[owners]].sum() / masses.sum())
