"""The wide search on the true model, for failure where the surrogate expects none."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats
from ...execution._ledger import OutOfCalls
from ...results._record import WideSearch
from ._following import Probes, Trail, follow, is_isolated, just_outside
from ._surrogate import Surrogate

# As in the other estimators' search: a half-space with this share of P is hit by 7% of the samples,
# at 1.5 of their deviations, and so by one of 100 with a chance of 99.9%.
SAMPLES, _SHARE_SOUGHT, _REACH, _CONFIDENCE = 100, 0.02, 1.5, 0.999
_SURE = 0.9  # a sample with this chance of failure is left out: it would show nothing new
_UNFORESEEN = 0.2  # a failure that was given less of a chance shows a gap; a free choice
# In units of the margin at the origin: a hit that was predicted so well is only past a known edge.
_NEAR_MISS = 0.25
_NEGLIGIBLE = 0.003  # as a share of P; a free choice
_MOST_FOLLOWED = 8  # a free choice: each takes a few calls an input


@dataclass
class Findings:
    record: WideSearch = field(default_factory=WideSearch)
    new: list[Trail] = field(default_factory=list)  # regions that matter
    hidden: list[Trail] = field(default_factory=list)  # those of them that G does not lead up to
    unfollowed: Floats | None = None  # a hit for which no calls were left
    isolated: Floats | None = None  # a call that failed, though those beside it did not


class Search:
    def __init__(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        self._surrogate, self._rng = surrogate, rng
        self._remote: list[Trail] = []  # regions that are too far away to matter
        self._followed: set[bytes] = set()

    def __call__(self, probes: Probes, probability: float, count: int) -> Findings:
        """With `count` new samples, and the failures that the surrogate has set apart."""
        surrogate, level, found = self._surrogate, probes.level, Findings()
        spread = float(-ndtri(_SHARE_SOUGHT * probability) / _REACH)
        z = spread * self._rng.standard_normal((20 * count + 1, probes.ledger.dim))
        z = z[surrogate.predict(z, level).chance < _SURE][:count]
        values, samples = probes(z), len(z)
        if level == surrogate.level:
            z, values = map(np.concatenate, zip((z, values), surrogate.set_apart, strict=True))
        followed = self._follow_hits(probes, z, values, probability, found) if len(z) else 1.0
        least_rate = 1 - (1 - _CONFIDENCE) ** (1 / max(samples * followed, 1e-9))
        found.record = WideSearch(samples, spread, float(ndtr(spread * ndtri(least_rate))))
        if count and not samples:
            found.record = WideSearch(skipped="failure is so common that samples show every way")
        return found

    def _follow_hits(
        self, probes: Probes, z: Floats, values: Floats, probability: float, found: Findings
    ) -> float:
        """The most surprising first. Returns the share of them that was dealt with."""
        surrogate, too_far = self._surrogate, float(-ndtri(_NEGLIGIBLE * probability))

        def chance(point: Floats) -> float:
            return float(surrogate.predict(point[None], probes.level).chance[0])

        expected = surrogate.predict(z, probes.level)
        misses = expected.mean - surrogate.warped(values)
        are_hits = ~(values > 0) & (misses > _NEAR_MISS) & (expected.chance < _SURE)
        are_hits &= [point.tobytes() not in self._followed for point in z]
        for trail in self._remote:
            are_hits &= ~trail.holds(z)
        hits = np.flatnonzero(are_hits)
        hits, followed = hits[np.lexsort(((z[hits] ** 2).sum(axis=1), -misses[hits].round()))], 0
        try:
            while len(hits) and followed < _MOST_FOLLOWED:
                point, value, followed = z[hits[0]], values[hits[0]], followed + 1
                self._followed.add(point.tobytes())
                if not np.isfinite(value) and is_isolated(probes, point):
                    found.isolated = found.isolated if np.isnan(value) else point
                    hits = hits[1:]
                    continue
                trail = follow(probes, point, value, lambda x: chance(x) > 0.5, too_far)
                if trail.distance >= too_far:
                    self._remote.append(trail)
                elif chance(trail.point) < _UNFORESEEN:
                    is_hidden = self._is_hidden(probes, trail)
                    found.new.append(trail)
                    found.hidden += [trail] * is_hidden
                hits = hits[1:][~trail.holds(z[hits[1:]])]
        except OutOfCalls:
            found.unfollowed = z[hits[0]]
        return followed / (followed + len(hits)) if len(hits) else 1.0

    def _is_hidden(self, probes: Probes, trail: Trail) -> bool:
        """Whether G is still far from 0 just outside the region."""
        if np.isnan(trail.steepness):
            return True
        value = just_outside(probes, trail.point)
        return bool(self._surrogate.warped(np.array([value]))[0] > _NEAR_MISS / 2)
