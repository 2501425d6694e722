"""A batch of lines: their roots on each level, and the probes that test those roots."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ..._types import Floats, Ints
from ...execution._ledger import Ledger
from ...levels._roots import Start, find_roots
from ._partition import Partition
from ._solving import values_or_unsuited

# The relative error of a slope that is another line's, and of the line's own on a coarser level.
# Free choices: smaller ones save solves, and the probes then show the roots' errors.
_BORROWED, _COARSER = 1.0, 0.25
_MOST_SLACK = 10.0  # a line of little weight may have a root this much rougher; a free choice
_FINER_REACH = 2.0  # how far past its start a root is sought on a finer level; a free choice
# The logistic scale of the probes before a root. A free choice: about a tail's length, and wide
# enough that now and then one lands two standard deviations back.
_PROBE_SCALE = 0.35


@dataclass
class RootFinder:
    """What the batches of a run share: how roots are sought, and what earlier ones showed."""

    ledger: Ledger
    rng: np.random.Generator
    accuracy: float  # of a root, in standard deviations
    reach: float  # failure beyond this distance is too rare to count
    bisect: bool = False
    # Whether a line's slope on one level holds on the next; None until that has been tried.
    slopes_carry: bool | None = None
    shifts: dict[int, Floats] = field(default_factory=dict)  # of roots on a level, by region


class LineBatch:
    """Each level solves the first few of the lines that the level before it solved."""

    def __init__(
        self, root_finder: RootFinder, partition: Partition, count: int, first: int
    ) -> None:
        self._root_finder, self.partition, self.first = root_finder, partition, first
        self.owners, self.feet, self.weights = partition.draw(count, root_finder.rng)
        self.entries = partition.entries(self.owners, self.feet)
        self.roots: dict[int, Floats] = {}
        self.slopes: dict[int, Floats] = {}
        # For each probed line: where it was probed, beyond its root and before; and the
        # probability that each probe stands for if it failed, else 0.
        self.probed_at, self.probed = np.empty((2, 0, 2))
        typical = np.array([region.slope for region in partition.regions])[self.owners]
        start = Start(partition.distances[self.owners], typical, np.full(count, _BORROWED))
        self._solve(first, start, np.maximum(root_finder.reach, start.at + 1))

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def deepest(self) -> int:
        return max(self.roots)

    def points(self, t: Floats, rows: Ints) -> Floats:
        points = self.partition.directions[self.owners[rows]]
        points *= t[:, None]
        points += self.feet[rows]
        return points

    def masses(self, level: int) -> Floats:
        """Each line's estimate of P, were all of it to fail beyond its root."""
        roots = self.roots[level]
        return np.asarray(self.weights[: len(roots)] * ndtr(-roots))

    def refine(self, count: int) -> None:
        """Solve the first `count` lines on the next level, from their roots on the last."""
        level, root_finder, shifts = self.deepest + 1, self._root_finder, self._root_finder.shifts
        before, slopes = self.roots[level - 1][:count], self.slopes[level - 1][:count]
        owners = self.owners[: len(before)]
        rooted = np.isfinite(before)
        typical = np.median(before[rooted]) if rooted.any() else self.partition.distances[owners]
        at = (
            np.where(rooted, before, typical)
            + shifts.get(level, np.zeros(len(self.partition)))[owners]
        )
        start = Start(
            at, slopes, np.full(len(at), _COARSER if root_finder.slopes_carry else np.inf)
        )
        self._solve(level, start, np.maximum(root_finder.reach, at + _FINER_REACH))
        if root_finder.slopes_carry is None:
            with np.errstate(invalid="ignore"):
                alike = np.abs(self.slopes[level] / slopes - 1) < 2 * _COARSER
            root_finder.slopes_carry = bool(alike.sum() > 0.5 * rooted.sum())
        if level not in shifts:
            with np.errstate(invalid="ignore"):
                moves = self.roots[level] - before
            known = np.isfinite(moves)
            counts = np.bincount(owners[known], minlength=len(self.partition))
            shifts[level] = np.bincount(owners[known], moves[known], len(self.partition)) / (
                counts + 0.1
            )

    def probe(self, count: int) -> None:
        """Try a random point beyond the root of the first `count` lines, and one before it.

        Weighted, the two are an unbiased estimate of the line's probability, however many roots
        it has and wherever the one found lies.
        """
        rng, rows = self._root_finder.rng, np.arange(min(count, len(self)))
        roots, entries = self.roots[self.first][rows], self.entries[rows]
        tails = ndtr(-roots)
        beyond = -ndtri(tails * (1 - rng.random(len(rows))))
        end = np.minimum(
            roots, np.maximum(self._root_finder.reach, self.partition.distances.max() + 1)
        )
        centre = np.clip(
            self.partition.distances[self.owners[rows]], entries, np.maximum(end, entries)
        )
        low, high = (expit((limit - centre) / _PROBE_SCALE) for limit in (entries, end))
        quantile = low + (high - low) * rng.random(len(rows))
        before = centre + _PROBE_SCALE * logit(quantile)
        density = quantile * (1 - quantile) / _PROBE_SCALE
        stands_for = np.exp(-(before**2) / 2) / np.sqrt(2 * np.pi) * (high - low) / density
        at, masses = np.c_[beyond, before], np.c_[tails, np.where(high > low, stands_for, 0)]
        lines, sides = np.nonzero(masses > 0)
        values = self._values(at[lines, sides], lines, self.first)
        masses[lines, sides] *= values <= 0
        self.probed_at, self.probed = at, masses * self.weights[rows, None]

    @property
    def surprises(self) -> tuple[int, int]:
        """How many probes were safe beyond a root, and how many failed before one."""
        rooted = self.masses(self.first)[: len(self.probed)] > 0
        return int((rooted & (self.probed[:, 0] == 0)).sum()), int((self.probed[:, 1] > 0).sum())

    def _values(self, t: Floats, rows: Ints, level: int) -> Floats:
        return values_or_unsuited(self._root_finder.ledger, self.points(t, rows), level)

    def _solve(self, level: int, start: Start, highest: Floats) -> None:
        root_finder, count = self._root_finder, len(start.at)
        typical = np.maximum(np.median(start.at), 0)

        def accuracy(t: Floats, rows: Ints) -> Floats:
            lightness = np.exp(np.clip(typical * (t - typical), 0, np.log(_MOST_SLACK)))
            return np.asarray(root_finder.accuracy * lightness / (8 if root_finder.bisect else 1))

        if (
            root_finder.bisect
        ):  # a bracket's whole error is real, and would be the same on all lines
            start = start._replace(
                at=start.at + root_finder.accuracy * root_finder.rng.random(count)
            )

        self.roots[level], self.slopes[level] = find_roots(
            lambda t, rows: self._values(t, rows, level),
            start,
            (self.entries[:count], highest),
            accuracy,
            root_finder.bisect,
        )
