"""How the levels converge: typical differences, their rate, and the error that they add up to."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._types import Floats

_ROWS_FOR_A_MEAN = 6  # a free choice: more is steadier, but slower to show a jump
# The error's fall from level to level. Halving the cells gives 2 at first order, and 4 at second.
# The slowest is a free choice, at which the error left is four times the last difference.
SLOWEST_RATE, ASSUMED_RATE, FASTEST_RATE = 1.25, 2.0, 4.0
# Changes have settled if the last two rates are within this factor, and no slower than the second.
# Free choices: a rate that is slowing may go on to one at which far more is left. One that holds,
# to within the third factor, may be as slow as the fourth.
_STEADY, _LEAST_STEADY_RATE, _HOLDS, _LEAST_HELD_RATE = 1.5, 1.7, 1.1, 1.45
_DOUBT = 0.5  # of an extrapolation: the interval then holds both none of it and twice as much
_CLEAR = 3.0  # standard errors, by which a change must differ from 0 to be extrapolated
# In the cell size: that of a flux or a mean at a re-entrant right angle, the commonest singularity.
_UNRELATED_ORDER = 4 / 3
_FEWEST_ROWS = 4  # for a standard error; a free choice


class Convergence(NamedTuple):
    """How the changes between levels go on beyond the last one seen. Every method asks this."""

    last: float  # the size of the last change, allowing for chance
    rate: float  # the factor by which they are taken to fall from there
    correction: float = 0.0  # the sum of all later changes, if they have settled enough to tell

    @classmethod
    def of(
        cls,
        sizes: Floats,
        unrelated_step: float | None = None,
        noise: float = 0.0,
        least_rate: float = SLOWEST_RATE,
    ) -> "Convergence":
        """From the `sizes` of the changes; `noise` is the relative error of their last fall.

        Two rates may mix. If their terms have one sign the fall slows, and that is continued. If
        they cancel it quickens, and the slower one is still to come.
        """
        falls, last, rate = _falls(sizes), float(sizes[-1]), ASSUMED_RATE
        if len(falls):
            logs = np.log(np.clip(falls[-2:], 1, FASTEST_RATE))
            seen = min(np.average(logs, weights=[1, 2][: len(logs)]), logs[-1])
            rate = max(float(np.exp(seen - noise)), least_rate)
            steady = float(np.clip(falls[-2], FASTEST_RATE, 16)) if len(falls) > 1 else FASTEST_RATE
            if falls[-1] > 2 * steady:
                steady, rate = FASTEST_RATE, min(rate, ASSUMED_RATE)
            last = max(last, float(sizes[-2]) / steady)
        if unrelated_step:
            # A fast fall between unrelated meshes is often chance, or comes of the coarser one's
            # poorer cells. So the last is taken as of second order at most, and the rest as slower.
            last = max(last, float(sizes[-2]) / unrelated_step**2 if len(falls) else 0.0)
            rate = min(rate, max(unrelated_step**_UNRELATED_ORDER, SLOWEST_RATE))
        return cls(last, rate)

    @property
    def left(self) -> float:
        """The size of the error that is expected without a correction."""
        return self.last / (self.rate - 1)

    @property
    def doubt(self) -> float:
        """What may be left after the correction, as one standard deviation."""
        return doubt_after(self.correction, self.left)

    def extrapolated(self, changes: Floats, errors: Floats, sizes: Floats) -> "Convergence":
        """With a correction, if the last three `changes`, with standard `errors`, have settled."""
        falls = _falls(sizes)
        if len(changes) < 3 or abs(np.sign(changes[-3:]).sum()) < 3:
            return self
        steady = falls[-2:].max() < _STEADY * falls[-2:].min()
        clear = (np.abs(changes[-3:]) > _CLEAR * errors[-3:]).all()
        holds = falls[-1] >= _LEAST_HELD_RATE and SLOWEST_RATE <= falls[-2] <= _HOLDS * falls[-1]
        if not (steady and clear and (holds or falls[-2:].min() >= _LEAST_STEADY_RATE)):
            return self
        return self._replace(correction=float(changes[-1] / (falls[-1] - 1)))


class LevelErrors(NamedTuple):
    differences: Floats  # the mean |G_level - G_(level - 1)|; 0 on level 0
    errors: Floats  # the sum of all later differences
    rate: float  # the factor by which they are taken to fall beyond the levels seen


def level_errors(values: Floats, unrelated_step: float | None = None) -> LevelErrors:
    """From ``(rows, levels)`` values, NaN beyond each row's depth; an entry for every level."""
    seen = []
    for level in range(1, int((~np.isnan(values)).any(axis=0).sum())):
        pairs = values[np.isfinite(values[:, level - 1 : level + 1]).all(axis=1)]
        seen.append(np.abs(pairs[:, level] - pairs[:, level - 1]))
    differences = _steady_trend(seen)
    differences = _leaning_means(seen) if differences is None else differences
    beyond = Convergence.of(differences[min(len(seen), 1) :], unrelated_step)
    decay = beyond.rate ** -np.arange(1.0, values.shape[1] - len(differences) + 1)
    errors = np.cumsum(np.r_[differences[1:], beyond.left][::-1])[::-1]
    later = np.r_[differences, beyond.last * decay]
    return LevelErrors(later, np.r_[errors, errors[-1] * decay], beyond.rate)


def can_show_a_stall(changes: int, unrelated_step: float | None) -> bool:
    """Two unrelated meshes often agree by chance, so they need one change more to compare with."""
    return changes >= (3 if unrelated_step else 2)


def doubt_after(correction: float, left: float) -> float:
    """Of an extrapolation, where `left` is the size of the error that was expected without one."""
    return float(np.hypot(_DOUBT * correction, left - abs(correction)))


def steady_remainder(values: Floats) -> float:
    """The mean change in G beyond the last level, if the changes before it have settled; or 0."""
    last = values[np.isfinite(values[:, -4:]).all(axis=1), -4:]
    if len(last) < _FEWEST_ROWS:
        return 0.0
    steps = np.diff(last, axis=1)
    changes, errors = steps.mean(axis=0), steps.std(axis=0, ddof=1) / np.sqrt(len(steps))
    return Convergence.of(np.abs(changes)).extrapolated(changes, errors, np.abs(changes)).correction


def _steady_trend(seen: list[Floats]) -> Floats | None:
    """Mean differences, smoothed over as many of the last levels as fall at one rate.

    Fine levels have few rows, and at a slow rate the error is very sensitive to their noise.
    """
    means = np.array([d.mean() if len(d) else 0.0 for d in seen])
    if len(seen) < 3 or not means.any():
        return None
    spread = np.concatenate([d / mean for d, mean in zip(seen, means, strict=True) if mean]).var()
    weights = np.array([len(d) for d in seen]) / max(spread, 0.25)
    rates = np.geomspace(SLOWEST_RATE, FASTEST_RATE, 80)[:, None]
    for first in range(len(seen) - 2):
        mean, weight = means[first:], weights[first:]
        if not mean.any():
            break
        decay = rates ** -np.arange(len(mean))
        trends = decay * np.average(mean / decay, axis=1, weights=weight)[:, None]
        # The deviance of a gamma law, which suits positive means; a few rows may all be zero.
        ratio = np.maximum(mean / trends, 0.02)
        deviance = 2 * (weight * (ratio - 1 - np.log(ratio))).sum(axis=1)
        if deviance.min() < 2 * chdtri(len(mean) - 2, 0.05):
            return np.r_[0, means[:first], trends[deviance.argmin()]]
    return None


def _leaning_means(seen: list[Floats]) -> Floats:
    """A mean of very few rows leans on the levels before it, yet still shows a jump."""
    means = np.zeros(1)
    for differences in seen:
        missing = max(_ROWS_FOR_A_MEAN - len(differences), 0) if len(means) > 1 else 0
        total = (
            differences.sum()
            + missing * means[-1] / Convergence.of(means[min(len(means) - 1, 1) :]).rate
        )
        means = np.r_[means, total / max(len(differences) + missing, 1)]
    return means


def _falls(sizes: Floats) -> Floats:
    return np.divide(sizes[:-1], sizes[1:], np.full(len(sizes) - 1, np.inf), where=sizes[1:] > 0)
