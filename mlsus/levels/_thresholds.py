"""Thresholds that keep the sets nested, with no assumption on the units of G.

A set judged at accuracy t lies between ``G <= y - t`` and ``G <= y + t``. Two sets are therefore
nested once their thresholds differ by the sum of their accuracies.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Floats
from ._error_estimate import ErrorEstimate
from ._refinement import Subset

# Accuracies closer than this factor are not worth a set each. A free choice.
_LEAST_STEP = 1.5
_MOST_ACCURACIES = 100  # a free choice, which only a gamma near 1 reaches


def accuracies(estimate: ErrorEstimate | None, finest: float, gamma: float | None) -> list[float]:
    """From what level 0 attains down to `finest`: one a level, or falling by `gamma`."""
    if estimate is None:
        return [finest]
    bounds = estimate.typical_bound[np.isfinite(estimate.typical_bound)]
    if gamma is not None and len(bounds):
        bounds = bounds[0] * gamma ** np.arange(_MOST_ACCURACIES)
    step = _LEAST_STEP if gamma is None else 1.0
    kept: list[float] = []
    for bound in bounds:
        if bound > _LEAST_STEP * finest and (not kept or bound * step < kept[-1]):
            kept.append(float(bound))
    return [*kept, finest]


def nested_sets(accuracies: Sequence[float], selective: bool) -> list[Subset]:
    """The multilevel lemma: the last threshold is 0, and each gap is the sum of two accuracies."""
    sets = [Subset(0.0, accuracies[-1], selective)]
    for accuracy in reversed(accuracies[:-1]):
        threshold = sets[0].threshold + sets[0].accuracy + accuracy
        sets.insert(0, Subset(threshold, accuracy, selective))
    return sets


def given_sets(thresholds: Sequence[float], finest: float, selective: bool) -> list[Subset]:
    """A user's falling thresholds, each at the accuracy that its gap to the next allows."""
    gaps = -np.diff([*thresholds, 0.0])
    allowed = np.maximum(np.minimum.accumulate(gaps / 2), finest) * bool(finest)
    sets = (Subset(y, t, selective) for y, t in zip(thresholds, allowed.tolist(), strict=True))
    return [*sets, Subset(0.0, finest, selective)]


def within(outer: Subset | None, subset: Subset) -> Subset:
    """Make `subset` follow `outer`, gated by it unless the one-accuracy lemma nests them."""
    if outer is None:
        return subset
    wide = outer.threshold - subset.threshold >= 2 * subset.accuracy
    nested = outer.accuracy == subset.accuracy and (wide or not subset.selective)
    return replace(subset, gate=outer.gate if nested else outer)


def quantile_threshold(values: Floats, share: float, above: float) -> float | None:
    """A threshold over `above` that keeps about `share` of `values`; None on a plateau.

    Keeping what lies strictly below an order statistic leaves the estimate unbiased. Where ties
    make that too few, the tied value itself is kept, unless that would keep everything.
    """
    count = min(max(round(share * len(values)), 1), len(values) - 1)
    pivot = float(np.partition(values, count)[count])
    below, tied = np.count_nonzero(values < pivot), np.count_nonzero(values <= pivot)
    if pivot <= above or (below < count / 4 and tied < len(values)):
        return pivot if pivot > above else None
    if below == 0:
        return None
    return float(np.nextafter(pivot, -np.inf) if pivot < np.inf else values[values < pivot].max())
