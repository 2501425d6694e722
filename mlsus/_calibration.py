"""Learns the error estimate from samples near the threshold, solved on several levels.

A *survey* is a `Samples` without inputs whose rows were refined to depths chosen blindly. Values
that selective refinement happened to need would over-represent the large errors.
"""

from dataclasses import replace

import numpy as np

from ._error_estimate import ErrorEstimate
from ._ledger import Ledger
from ._samples import Samples
from ._types import Floats, Ints

_ROWS, _LEAST_ROWS = 100, 8
_ROWS_FOR_A_TAIL = 24
_ROWS_FOR_A_MEAN = 6
_LEAST_SAFETY = 2.0
_SLOWEST_RATE, _ASSUMED_RATE, _FASTEST_RATE = 1.25, 2.0, 4.0


def survey(ledger: Ledger, samples: Samples, rows: Ints, counts: Ints) -> Samples:
    """Solve the first ``counts[level]`` of `rows` on each level, and return just those values."""
    rows = rows[: counts[0]]
    seen = Samples.unsolved(np.empty((len(rows), 0)), ledger)
    for level, count in enumerate(counts):
        samples.solve(ledger, rows[:count], level)
        seen.values[:count, level] = samples.values[rows[:count], level]
        if ledger.has_bounds:
            samples.bound(ledger, rows[:count], level)
            seen.bounds[:count, level] = samples.bounds[rows[:count], level]
    return seen


def survey_until(ledger: Ledger, samples: Samples, rows: Ints, wanted_error: float) -> Samples:
    """Go one level deeper, with fewer rows, until a level's likely error is small enough."""
    costs = np.maximum.accumulate(ledger.unit_costs)
    most = min(_ROWS, len(rows), max(ledger.remaining // (8 * ledger.levels), 2))
    counts = _ROWS * np.sqrt(costs[min(1, ledger.levels - 1)] / costs)
    counts = np.minimum(np.maximum(counts, _LEAST_ROWS), most).astype(np.intp)
    # Three levels are the fewest that show a rate.
    for depth in range(min(1 if ledger.has_bounds else 2, ledger.levels - 1), ledger.levels):
        seen = survey(ledger, samples, rows, counts[: depth + 1])
        estimate = fit(seen, miss_rate=0.05)
        if estimate.typical_bound[depth] <= wanted_error * estimate.safety[depth]:
            break
    return seen


def fit(seen: Samples, miss_rate: float, widening: float = 1.0) -> ErrorEstimate:
    """The estimate whose bound a share `miss_rate` of errors pass, times `widening`."""
    levels, from_model = seen.values.shape[1], seen.bounds.size > 0
    differences, rate = _typical_differences(seen.values)
    tails = np.cumsum(np.r_[differences[1:], _remainder(differences, rate)][::-1])[::-1]
    measured = len(differences)
    decay = rate ** -np.arange(1.0, levels - measured + 1)
    estimate = ErrorEstimate(
        scale=np.ones(levels) if from_model else np.r_[tails, tails[-1] * decay],
        differences=np.r_[differences, tails[-1] * (rate - 1) * decay],
        safety=np.ones(levels),
        typical_bound=np.zeros(levels),
        rate=rate,
        from_model=from_model,
    )
    if not from_model or any((r > 1 + 1e-6).any() for r in error_ratios(seen, estimate)):
        estimate = _with_safety(seen, estimate, miss_rate)
    return _with_typical_bounds(seen, replace(estimate, safety=estimate.safety * widening))


def error_ratios(seen: Samples, estimate: ErrorEstimate) -> list[Floats]:
    """For each level, the errors that finer levels revealed, over the estimate's bounds."""
    depth = (~np.isnan(seen.values)).sum(axis=1) - 1
    finest = seen.values[np.arange(len(seen)), depth]
    # What is left beyond a row's depth: a true bound allows for it, an estimate must cover it.
    if estimate.from_model:
        beyond = -seen.bounds[np.arange(len(seen)), depth] * (estimate.safety[depth] == 1)
    else:
        beyond = estimate.scale[depth]
    ratios = []
    for level in range(depth.max(initial=0)):
        usable = (depth > level) & np.isfinite(finest) & np.isfinite(seen.values[:, level])
        rows = np.flatnonzero(usable)
        error = np.abs(finest[rows] - seen.values[rows, level]) + beyond[rows]
        bound = estimate.bound(seen, rows, level)
        ratios.append(np.divide(error, bound, out=np.where(error > 0, 1e3, 0.0), where=bound > 0))
    return ratios


def _typical_differences(values: Floats) -> tuple[Floats, float]:
    """Mean differences up to the deepest level seen (0 on level 0), and their rate."""
    means = [0.0]
    for level in range(1, int((~np.isnan(values)).any(axis=0).sum())):
        pairs = values[np.isfinite(values[:, level - 1 : level + 1]).all(axis=1)]
        seen = np.abs(pairs[:, level] - pairs[:, level - 1])
        # A mean of very few rows leans on the trend, yet still shows a jump.
        missing = max(_ROWS_FOR_A_MEAN - len(seen), 0) if level > 1 else 0
        trend = means[-1] / _rate(np.array(means))
        means.append((seen.sum() + missing * trend) / max(len(seen) + missing, 1))
    return np.array(means), _rate(np.array(means))


def _ratios(differences: Floats) -> Floats:
    coarse, fine = differences[1:-1], differences[2:]
    return np.divide(coarse, fine, out=np.full(len(fine), np.inf), where=fine > 0)


def _steady_ratio(differences: Floats) -> float:
    """The fastest fall that is believed of the last difference: one seen before, or else 4."""
    ratios = _ratios(differences)
    return float(np.clip(ratios[-2], _FASTEST_RATE, 16)) if len(ratios) > 1 else _FASTEST_RATE


def _rate(differences: Floats) -> float:
    ratios = _ratios(differences)[-3:]
    if len(ratios) == 0:
        return _ASSUMED_RATE
    logs = np.log(np.clip(ratios, 1, _FASTEST_RATE))
    rate = max(float(np.exp(np.average(logs, weights=np.arange(len(logs)) + 1))), _SLOWEST_RATE)
    sudden = ratios[-1] > 2 * _steady_ratio(differences)
    return min(rate, _ASSUMED_RATE) if sudden else rate


def _remainder(differences: Floats, rate: float) -> float:
    """The sum of all the differences beyond the deepest level seen."""
    before = differences[-2] / _steady_ratio(differences) if len(differences) > 2 else 0.0
    return max(differences[-1], before) / (rate - 1)


def _with_safety(seen: Samples, estimate: ErrorEstimate, miss_rate: float) -> ErrorEstimate:
    if estimate.from_model:
        # The model's bound has failed, so it gives no more than the shape of the error.
        estimate = replace(estimate, safety=estimate.safety * _LEAST_SAFETY)
        ratios = [r * _LEAST_SAFETY for r in error_ratios(seen, estimate)]
        optimism = max(1.0, *(float(r.mean()) for r in ratios if len(r)))
        estimate = replace(estimate, scale=estimate.scale * optimism)
        ratios = [r / optimism for r in ratios]
    else:
        ratios = error_ratios(seen, estimate)
    safety = np.full(len(estimate.scale), 1.5 * _LEAST_SAFETY)
    for level, ratio in enumerate(ratios):
        if len(ratio) >= _ROWS_FOR_A_TAIL:
            safety[level:] = max(_tail_quantile(ratio, miss_rate), _LEAST_SAFETY)
    return replace(estimate, safety=safety)


def _tail_quantile(ratios: Floats, miss_rate: float) -> float:
    """An exponential tail through the top fifth reaches quantiles that the data do not."""
    top = np.sort(ratios)[-(len(ratios) // 5) - 1 :]
    return float(top[0] + (top[1:] - top[0]).mean() * np.log(0.2 / miss_rate))


def _with_typical_bounds(seen: Samples, estimate: ErrorEstimate) -> ErrorEstimate:
    typical = np.zeros(len(estimate.scale))
    for level in range(len(typical)):
        rows = np.flatnonzero(~np.isnan(seen.values[:, level]))
        if len(rows):
            # The nudge keeps rounding from deciding whether a sample meets its own level's bound.
            typical[level] = np.median(estimate.bound(seen, rows, level)) * (1 + 1e-6)
        else:
            typical[level] = typical[level - 1] / estimate.rate
    return replace(estimate, typical_bound=typical)
