"""Learns the error estimate from samples near the threshold, solved on several levels.

A *survey* is a `Samples` without inputs whose rows were refined to depths chosen blindly. Values
that selective refinement happened to need would over-represent the large errors.
"""

from dataclasses import replace

import numpy as np

from .._types import Floats, Ints
from ..execution._ledger import Ledger
from ..models._model import traits
from ._convergence import level_errors
from ._error_estimate import ErrorEstimate
from ._samples import Samples

# Samples refined on a level. Free choices: more know the error better, and each is a fine solve.
_ROWS, _LEAST_ROWS = 100, 8
_ROWS_FOR_A_TAIL = 24  # a free choice: a tail fitted to fewer is too uncertain to set the safety
# A free choice: more refines samples needlessly, less lets more stop on the wrong side.
_LEAST_SAFETY = 2.0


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
    least = max(1 if ledger.has_bounds else 2, traits(ledger.model).resolving_level + 1)
    for depth in range(min(least, ledger.levels - 1), ledger.levels):
        seen = survey(ledger, samples, rows, counts[: depth + 1])
        estimate = fit(seen, miss_rate=0.05, unrelated_step=ledger.unrelated_step)
        if estimate.typical_bound[depth] <= wanted_error * estimate.safety[depth]:
            break
    return seen


def fit(
    seen: Samples,
    miss_rate: float,
    widening: float = 1.0,
    allowance: Floats | float = 0.0,
    unrelated_step: float | None = None,
) -> ErrorEstimate:
    """The estimate whose bound a share `miss_rate` of errors pass, before any widening."""
    levels, from_model = seen.values.shape[1], seen.bounds.size > 0
    differences, errors, rate = level_errors(seen.values, unrelated_step)
    estimate = ErrorEstimate(
        scale=np.ones(levels) if from_model else errors,
        differences=differences,
        safety=np.ones(levels),
        typical_bound=np.zeros(levels),
        rate=rate,
        from_model=from_model,
    )
    if not from_model or any((r > 1 + 1e-6).any() for r in error_ratios(seen, estimate)):
        estimate = _with_safety(seen, estimate, miss_rate)
        estimate = replace(estimate, safety=(estimate.safety + allowance) * widening)
    return _with_typical_bounds(seen, estimate)


def plain(seen: Samples, fitted: ErrorEstimate) -> ErrorEstimate:
    """The hierarchical estimate as the paper has it, at the rate that was `fitted`."""
    estimate = replace(fitted, safety=np.ones(len(fitted.scale)), from_model=False, is_plain=True)
    return _with_typical_bounds(seen, estimate)


def selection_allowance(seen: Samples, tail_length: float) -> Floats:
    """What to add to the safety factors of a scout's survey, whose errors are too small.

    A coarse level's failures are those that it sees well. Conditioning on the true G instead
    tilts the errors by exp(error / tail_length), which shifts them by variance / tail_length.
    """
    allowance, finest = np.zeros(seen.values.shape[1]), _finest(seen)
    for level in range(_depths(seen).max()):
        usable = np.isfinite(finest) & np.isfinite(seen.values[:, level]) & (_depths(seen) > level)
        errors = seen.values[usable, level] - finest[usable]
        if errors.any():
            allowance[level] = min(errors.var() / tail_length / np.abs(errors).mean(), 2)
    return allowance


def _depths(seen: Samples) -> Ints:
    return (~np.isnan(seen.values)).sum(axis=1) - 1


def _finest(seen: Samples) -> Floats:
    return seen.values[np.arange(len(seen)), _depths(seen)]


def error_ratios(seen: Samples, estimate: ErrorEstimate) -> list[Floats]:
    """For each level, the errors that finer levels revealed, over the estimate's bounds."""
    depth, finest = _depths(seen), _finest(seen)
    # What is left beyond a row's depth: a true bound allows for it, an estimate must cover it.
    if estimate.from_model:
        beyond = -seen.bounds[np.arange(len(seen)), depth] * estimate.is_given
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
