"""The directions that lines run in, one for each region of failure, and where lines are drawn.

A point belongs to the direction whose flat limit state it lies furthest beyond. That cuts the
space into cells, so no failure counts twice, and a line enters its own cell once and stays.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from ..._types import Floats, Ints
from ...sampling._mixture import effective_count

# The share of lines drawn from the standard normal, whatever was fitted; no weight then passes its
# inverse. A free choice: where the fit was right, it costs that share of the lines.
_DEFENSIVE = 0.1
# The share of lines that the directions get in equal parts. A free choice, as for a `Mixture`.
_EVEN_SHARE = 0.3
# With few inputs this share of the lines has a variance that is larger, by the second number over
# the root of their count. They meet a limit state that bends toward the origin, whose few heavy
# lines would else be missing. Among many inputs a wide line has no weight. Free choices.
_WIDE, _WIDENING, _FEW_ACROSS = 0.35, 4.0, 11
# The multiples of these fill the unit interval most evenly.
_GOLDEN, _SILVER = (np.sqrt(5) - 1) / 2, np.sqrt(2) - 1
_NARROWEST = 0.02  # a variance; a free choice, below which the defensive lines take over anyway
LOWEST = -6.0  # a line that fails here fails as good as wholly: Phi(-6) is 1e-9


def dot(points: Floats, vector: Floats) -> Floats:
    """Not by BLAS, whose rounding depends on its threads; a seed must repeat the run."""
    return np.einsum("ni,i->n", points, vector)


def unit(vector: Floats) -> Floats:
    length = np.sqrt((vector**2).sum())
    return vector / length if length else np.eye(1, len(vector))[0]


def _evenly(count: int, step: float, rng: np.random.Generator) -> Floats:
    """Numbers that are each uniform on (0, 1), and of which any first few are evenly spread."""
    return (rng.random() + step * np.arange(count)) % 1


@dataclass(frozen=True)
class Spread:
    """A normal law for the lines' feet: one variance, but for a few axes that have their own."""

    variance: float = 1.0
    axes: Floats | None = None  # orthonormal rows, across the direction
    variances: Floats | None = None

    @classmethod
    def fitted(cls, feet: Floats, weights: Floats, worth: float) -> "Spread":
        """To weighted feet that are `worth` so many independent ones, where they show a need."""
        across, weights = feet.shape[1] - 1, weights / weights.sum()
        if across == 0 or worth < 3:
            return cls()
        variance = float(dot(np.einsum("ni,ni->n", feet, feet)[None], weights)[0]) / across
        log = np.log(max(variance, _NARROWEST))
        # Shrunk to 1 within two standard errors; else widened, since too narrow costs more.
        kept = max(1 - 8 / (across * worth) / max(log**2, 1e-300), 0)
        common = float(np.exp(kept * log + (kept > 0) * 0.3 / np.sqrt(across)))
        if not 1 < across < worth / 2:
            return cls(common)
        values, vectors = np.linalg.eigh(np.einsum("n,ni,nj->ij", weights, feet, feet))
        values, vectors = values[1:], vectors.T[1:]  # the least is along the direction
        # Marchenko and Pastur's edges: how far apart chance alone puts the variances.
        low, high = variance * (1 + np.array([-1.2, 1.2]) * np.sqrt(across / worth)) ** 2
        own = ((values < low) | (values > high)) & (values > 1e-9)
        if not own.any():
            return cls(common)
        rest = float(np.clip(values[~own].mean(), 0.7, 1.5)) if not own.all() else 1.0
        return cls(max(rest, min(common, 1)), vectors[own], 1.4 * values[own] + _NARROWEST)

    def stretch(self, feet: Floats, rng: np.random.Generator) -> None:
        """Turn standard normal feet into a sample of this law, in place."""
        shares, variances = self._parts(feet.shape[1] - 1)
        if len(shares) == 1:
            return
        # In an even sequence, so that a few lines hold each part's share.
        part = np.searchsorted(np.cumsum(shares)[:-1], _evenly(len(feet), _SILVER, rng))
        feet *= np.sqrt(variances)[part, None]
        if self.axes is not None and self.variances is not None:
            growth = np.sqrt(self.variances / self.variance) - 1
            along = np.einsum("ni,ki->nk", feet, self.axes) * growth * (part == 0)[:, None]
            feet += np.einsum("nk,ki->ni", along, self.axes)

    def log_weights(self, feet: Floats) -> Floats:
        """Of the standard normal density over this one."""
        across = feet.shape[1] - 1
        shares, variances = self._parts(across)
        if len(shares) == 1:
            return np.zeros(len(feet))
        squares = np.einsum("ni,ni->n", feet, feet)
        twice = squares[:, None] * (1 - 1 / variances) - across * np.log(variances)
        if self.axes is not None and self.variances is not None:
            along = np.einsum("ni,ki->nk", feet, self.axes) ** 2
            twice[:, 0] += dot(along, 1 / self.variance - 1 / self.variances)
            twice[:, 0] -= np.log(self.variances / self.variance).sum()
        return np.asarray(-np.logaddexp.reduce(np.log(shares) + twice / 2, axis=1))

    def _parts(self, across: int) -> tuple[Floats, Floats]:
        """The shares and variances of the fitted law and of those that guard against a bad fit."""
        guards = [] if self.variance == 1 and self.axes is None else [(_DEFENSIVE, 1.0)]
        if 0 < across <= _FEW_ACROSS:
            guards.append((_WIDE, max(self.variance, 1) + _WIDENING / np.sqrt(across)))
        fitted = 1 - sum(share for share, _ in guards), self.variance
        shares, variances = np.array([fitted, *guards]).T
        return shares, variances

    def turned(self, direction: Floats) -> "Spread":
        """The same, with its axes across another direction."""
        if self.axes is None:
            return self
        basis = np.linalg.qr(np.vstack([direction, self.axes]).T)[0]
        return replace(self, axes=basis.T[1:])


@dataclass(frozen=True)
class Region:
    direction: Floats
    distance: float  # a typical root
    mass: float = 1.0  # relative to the other regions
    spread: Spread = Spread()
    slope: float = np.nan  # a typical one of G at the root

    def split(self, z: Floats) -> tuple[Floats, Floats]:
        """Each point's place on its line, and the line's foot."""
        along = dot(z, self.direction)
        return along, z - along[:, None] * self.direction


@dataclass(frozen=True)
class Partition:
    regions: tuple[Region, ...]

    def __len__(self) -> int:
        return len(self.regions)

    @cached_property
    def directions(self) -> Floats:
        return np.array([region.direction for region in self.regions])

    @cached_property
    def distances(self) -> Floats:
        return np.array([region.distance for region in self.regions])

    @property
    def centres(self) -> Floats:
        return self.directions * self.distances[:, None]

    @cached_property
    def shares(self) -> Floats:
        masses = np.array([region.mass for region in self.regions]) + 1e-300
        return (1 - _EVEN_SHARE) * masses / masses.sum() + _EVEN_SHARE / len(self)

    def depths(self, z: Floats) -> Floats:
        return np.einsum("ni,ki->nk", z, self.directions)

    def cells(self, z: Floats) -> Ints:
        return np.argmax(self.depths(z) - self.distances, axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
        """Each line's region, foot and weight. Any first few are spread fairly over the regions."""
        marks = _evenly(count, _GOLDEN, rng)
        owners = np.minimum(np.searchsorted(np.cumsum(self.shares), marks), len(self) - 1)
        feet, weights = rng.standard_normal((count, self.directions.shape[1])), np.empty(count)
        for index, region in enumerate(self.regions):
            own = owners == index if len(self) > 1 else slice(None)
            part = region.split(feet[own])[1]
            region.spread.stretch(part, rng)
            feet[own] = part
            weights[own] = np.exp(region.spread.log_weights(part)) / self.shares[index]
        return owners, feet, weights

    def entries(self, owners: Ints, feet: Floats) -> Floats:
        """Where each line enters its own cell."""
        if len(self) == 1:
            return np.full(len(feet), LOWEST)
        gains = 1 - self.depths(self.directions)[owners]
        leads = self.depths(feet) - self.distances + self.distances[owners, None]
        others = np.arange(len(self)) != owners[:, None]
        return np.where(others, leads / np.maximum(gains, 1e-12), LOWEST).max(axis=1)

    def burdens(self, failures: Floats, probability: float) -> Floats:
        """For each failure, an unbiased guess at the weight of the line through it, over P.

        The share of a line's probability that lies beyond a random failure on it is uniform, so
        twice that tail stands for the whole, and nothing need be solved. The mean over failures is
        the lines' second moment; a failure with a large burden is one that lines seldom meet.
        """
        cells, logs = self.cells(failures), np.empty(len(failures))
        for index, region in enumerate(self.regions):
            along, feet = region.split(failures[cells == index])
            logs[cells == index] = log_ndtr(-along) + region.spread.log_weights(feet)
        return 2 * np.exp(logs) / self.shares[cells] / probability


def fitted_region(direction: Floats, points: Floats, weights: Floats, worth: float) -> Region:
    """The region along `direction`, from weighted failures that are `worth` so many."""
    along, feet = Region(direction, 0.0).split(points)
    mean = float(np.average(along, weights=weights))
    # Beyond a flat limit state at distance b, the mean failure lies near b + 1 / (b + 0.5).
    distance = mean - 1 / max(mean, 1.2)
    spread = Spread.fitted(feet, weights, min(worth, effective_count(weights)))
    return Region(direction, distance, float(weights.sum()), spread)
