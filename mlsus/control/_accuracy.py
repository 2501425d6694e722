"""From the tolerance to an error estimate and the finest accuracy."""

from dataclasses import dataclass, replace

import numpy as np

from ..execution._ledger import Ledger
from ..execution._run import Run
from ..levels._calibration import fit, plain, selection_allowance, survey_until
from ..levels._divergence import follow_differences, scale_of
from ..levels._error_estimate import ErrorEstimate
from ..levels._samples import Samples
from ._error_budget import affordable_tolerance, allowed_log_bias, allowed_miss_rate
from ._exploring import Exploration, scout
from ._method import Method
from ._scouting import NearLimitState


@dataclass(frozen=True)
class Accuracy:
    tolerance: float
    estimate: ErrorEstimate
    finest: float
    seen: Samples  # the survey that the estimate was fitted to
    miss_rate: float
    tail_length: float
    widening: float

    @property
    def doubt_beyond_reach(self) -> float:
        """For a run that finds no failure: how far above 0 the finest level may hide one."""
        estimate, values = self.estimate, self.seen.values
        # Two levels show no rate, so a difference that matters may be the first of many.
        no_rate = values.shape[1] == 2 and not estimate.is_given
        if no_rate and estimate.differences[-1] > scale_of(values, self.tail_length):
            return np.inf
        error = float(estimate.typical_bound[-1])
        deepest = values[:, np.flatnonzero(~np.isnan(values).all(axis=0))[-1]]
        return error if np.nanmin(deepest) < error else 0.0


def plan_accuracy(
    run: Run, method: Method, exploration: Exploration | None = None
) -> Accuracy | None:
    """None where a single level is taken as it is."""
    ledger = run.ledger
    if method.level is not None or (ledger.levels == 1 and not ledger.has_bounds):
        return None
    exploration = (exploration or scout(run)).with_nearest(run.rng)
    assert exploration.nearest
    # Without a tolerance, aim for the one that the budget can buy.
    tolerance = run.rel_tol or affordable_tolerance(exploration.work, ledger.remaining)
    accuracy = calibrate(ledger, exploration.nearest, tolerance)
    if method.plain_errors:
        return replace(accuracy, estimate=plain(accuracy.seen, accuracy.estimate))
    return accuracy


def calibrate(
    ledger: Ledger,
    near: NearLimitState,
    tolerance: float,
    earlier: Samples | None = None,
    widening: float = 1.0,
) -> Accuracy:
    """Calibrate near a coarse level's G = 0 or, with an audit's `earlier` survey, the true one."""
    # An error e in G moves ln P by e / tail_length.
    allowed_error = allowed_log_bias(tolerance) * near.tail_length
    seen = survey_until(ledger, near.samples, near.rows, allowed_error)
    seen = seen if earlier is None else Samples.join([seen, earlier])
    miss_rate = allowed_miss_rate(tolerance)
    if not (ledger.has_bounds and fit(seen, miss_rate).is_given):
        scale = scale_of(seen.values, near.tail_length)
        scales = allowed_log_bias(tolerance) * scale, scale
        seen = follow_differences(ledger, near.samples, near.rows, seen, *scales)
    allowance = selection_allowance(seen, near.tail_length) if earlier is None else 0.0
    estimate = fit(seen, miss_rate, widening, allowance, ledger.unrelated_step)
    # Where even the finest level falls short, every close call goes there all the same.
    finest = max(allowed_error, estimate.typical_bound[-1] / 2)
    return Accuracy(tolerance, estimate, float(finest), seen, miss_rate, near.tail_length, widening)
