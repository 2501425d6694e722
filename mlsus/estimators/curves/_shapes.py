"""Rough reliability indices at all points of a curve, whose differences are far less rough."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats, Ints
from ...levels._roots import Start, find_roots
from .._finishing import Estimate
from ..line._solving import Unsuited, values_or_unsuited
from ..line._warm_up import WarmUp, mean_beyond
from ._family import Member

_LINES_A_REGION, _LEAST_LINES = 12, 32  # free choices, which show a variance to a factor of two
_THINNING = 4  # one line in so many is solved on the finer levels; a free choice
_SCOUTS = 3  # lines that go first to each point, and show the others where to start
_ROOT_ERROR = 0.2  # of the tolerance, as for line sampling
_SLOPE_DOUBT = 0.25  # of a line's slope at the point before; a free choice
_FURTHEST = 13.0  # P is below 1e-38 there
_SUREST = 1 - 1e-8
# Few lines understate their variance; Student's t for ten of them would give this.
_CAUTION = 1.15


class Shape(Protocol):
    indices: Floats  # NaN where it knows nothing

    def error(self, weights: Floats) -> float:
        """That of a sum of the indices, whose weights add up to 0."""

    def holds_at(self, point: int, probability: float) -> bool:
        """Whether it misses no way of failing there, though the runs beside it may lack one."""


class PilotShape:
    """From a descent by subsets, whose slopes are good to about a quarter."""

    def __init__(self, indices: Floats) -> None:
        self.indices = indices

    def error(self, weights: Floats) -> float:
        return 0.25 * abs(float(weights @ self.indices))

    def holds_at(self, point: int, probability: float) -> bool:
        return True  # it has no cover to search outside of, and its error is large


class _Lines(NamedTuple):
    directions: Floats
    feet: Floats
    entries: Floats
    weights: Floats


class LineShape:
    """The same lines at every point; each root is sought from that at the point before.

    As in line sampling, a few of them are solved on finer levels too, and give a ratio.
    """

    def __init__(
        self,
        members: Sequence[Member],
        start: int,
        estimate: Estimate,
        rng: np.random.Generator,
        tolerance: float,
        allowance: float,
    ) -> None:
        """The `estimate` tuned its lines at the point `start`. More may cost an `allowance`."""
        tuned: WarmUp = estimate.lines
        self._members, self._estimate = members, estimate
        self._ledgers = [member.ledger() for member in members]
        self._start, self._partition, self._rng, self._allowance = (
            start,
            tuned.partition,
            rng,
            allowance,
        )
        self._accuracy = _ROOT_ERROR * tolerance / max(tuned.partition.distances.min(), 1)
        self._level = self._first = tuned.first
        # For each factor of P, each line's part in its numerator and its denominator, by point.
        self._factors: list[Floats] = []
        self._finer: list[tuple[_Lines, Floats]] = []  # the few, with their deepest roots
        self._count = 0
        self._add(max(_LEAST_LINES, _LINES_A_REGION * len(tuned.partition)))

    def error(self, weights: Floats) -> float:
        used, variance = weights != 0, 0.0
        for parts in self._factors:
            above, below = parts[:, used] / parts[:, used].sum(axis=2, keepdims=True)
            influences = (weights[used] / mean_beyond(self.indices[used])) @ (above - below)
            variance += float(influences @ influences)
        return _CAUTION * float(np.sqrt(variance))

    def holds_at(self, point: int, probability: float) -> bool:
        cover, result = self._estimate.cover, self._estimate.result
        if cover is None:
            return True
        cover = cover.moved(float(ndtri(result.probability) - ndtri(probability)))
        price = self._allowance / len(self._members)
        return self._members[point].is_covered(cover, probability, self._first, price)

    def improve(self) -> bool:
        """Twice the lines, if that is within the allowance."""
        if is_cheap := 2 * self._cost() <= self._allowance:
            self._add(self._count)
        return is_cheap

    def deepen(self) -> bool:
        """One more level, if there is one within the allowance."""
        level, count = self._level + 1, self._count // _THINNING
        if any(level >= ledger.levels for ledger in self._ledgers):
            return False
        price = 2 * count * sum(ledger.unit_costs[level] for ledger in self._ledgers)
        if is_cheap := self._cost() + price <= self._allowance:
            self._level = level
            self._finer = [
                (lines, self._refine(lines, roots, level)) for lines, roots in self._finer
            ]
            self._update()
        return bool(is_cheap)

    def _cost(self) -> float:
        return sum(ledger.cost for ledger in self._ledgers)

    def _add(self, count: int) -> None:
        partition = self._partition
        owners, feet, weights = partition.draw(count, self._rng)
        lines = _Lines(partition.directions[owners], feet, partition.entries(owners, feet), weights)
        slopes = np.array([region.slope for region in partition.regions])[owners]
        roots = self._trace(
            lines, self._first, Start(partition.distances[owners], slopes, np.ones(count))
        )
        self._book(0, weights * ndtr(-roots), weights * ndtr(-lines.entries))
        few = count // _THINNING
        lines, roots = _Lines(*(own[:few].copy() for own in lines)), roots[:, :few]
        for level in range(self._first + 1, self._level + 1):
            roots = self._refine(lines, roots, level)
        self._finer.append((lines, roots))
        self._count += count
        self._update()

    def _refine(self, lines: _Lines, roots: Floats, level: int) -> Floats:
        unknown = np.full(roots.shape[1], np.nan)
        finer = self._trace(lines, level, Start(roots[self._start], unknown, unknown))
        self._book(level - self._first, lines.weights * ndtr(-finer), lines.weights * ndtr(-roots))
        return finer

    def _book(self, factor: int, above: Floats, below: Floats) -> None:
        parts = np.array(np.broadcast_arrays(above, below))
        known = self._factors[factor : factor + 1]
        self._factors[factor : factor + 1] = [np.concatenate([*known, parts], axis=2)]

    def _update(self) -> None:
        with np.errstate(all="ignore"):
            product = np.prod([np.divide(*parts.sum(axis=2)) for parts in self._factors], axis=0)
        known = np.isfinite(product) & (product > 0)
        self.indices = -ndtri(np.where(known, product, np.nan).clip(0, _SUREST))

    def _trace(self, lines: _Lines, level: int, first: Start) -> Floats:
        """The roots by point and line; NaN from a point on at which the model gave no value."""
        roots, rows = np.full((len(self._ledgers), len(first.at)), np.nan), np.arange(len(first.at))
        with suppress(Unsuited):
            if not np.isnan(first.at).any():
                roots[self._start], slopes = self._solve(lines, self._start, level, first, rows)
                for onward in (range(self._start + 1, len(roots)), range(self._start - 1, -1, -1)):
                    with suppress(Unsuited):
                        self._follow(lines, level, onward, roots, slopes)
        return roots

    def _follow(
        self, lines: _Lines, level: int, points: range, roots: Floats, slopes: Floats
    ) -> None:
        last, move = roots[self._start].clip(max=_FURTHEST), np.ones(roots.shape[1])
        for point in points:
            scale, slopes = 0.0, slopes.copy()
            for rows in np.split(np.arange(len(last)), [_SCOUTS]):
                doubts = np.full(len(rows), _SLOPE_DOUBT if scale else np.inf)
                start = Start((last + scale * move)[rows], slopes[rows], doubts)
                roots[point, rows], found = self._solve(lines, point, level, start, rows)
                with np.errstate(all="ignore"):
                    ratios = (roots[point, rows].clip(max=_FURTHEST) - last[rows]) / move[rows]
                    steeper = found / slopes[rows]
                if not scale:
                    scale, slopes = _typical(ratios, 0.0), slopes * _typical(steeper, 1.0)
                slopes[rows] = found
            now = roots[point].clip(max=_FURTHEST)
            last, move = now, now - last

    def _solve(
        self, lines: _Lines, point: int, level: int, start: Start, rows: Ints
    ) -> tuple[Floats, Floats]:
        ledger = self._ledgers[point]
        if ledger.dim != lines.feet.shape[1]:
            raise Unsuited("the model has other inputs")

        def g(t: Floats, among: Ints) -> Floats:
            z = lines.feet[rows[among]] + t[:, None] * lines.directions[rows[among]]
            return values_or_unsuited(ledger, z, min(level, ledger.levels - 1))

        limits = lines.entries[rows], np.full(len(rows), _FURTHEST)
        return find_roots(g, start, limits, lambda t, _: np.full(len(t), self._accuracy))


def _typical(values: Floats, default: float) -> float:
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else default
