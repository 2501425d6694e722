"""From the tolerance to an error estimate and the finest accuracy."""

from dataclasses import dataclass

import numpy as np

from ._calibration import fit, selection_allowance, survey_until
from ._error_estimate import ErrorEstimate
from ._ledger import Ledger
from ._samples import Samples
from ._scouting import Frontier


@dataclass(frozen=True)
class Accuracy:
    tolerance: float
    estimate: ErrorEstimate
    finest: float
    seen: Samples  # the survey that the estimate was fitted to
    miss_rate: float
    tail_length: float
    widening: float


def calibrate(
    ledger: Ledger,
    frontier: Frontier,
    tolerance: float,
    earlier: Samples | None = None,
    widening: float = 1.0,
) -> Accuracy:
    """Calibrate on a scout's frontier or, with an audit's `earlier` survey, on the true one."""
    # The squared bias gets half of the squared tolerance, and an error e in G moves ln P by
    # e / tail_length.
    allowed_error = np.log1p(tolerance / np.sqrt(2)) * frontier.tail_length
    seen = survey_until(ledger, frontier.samples, frontier.rows, allowed_error)
    if earlier is None:
        allowance = selection_allowance(seen, frontier.tail_length)
    else:
        seen, allowance = Samples.join([earlier, seen]), np.zeros(ledger.levels)
    # Only a part of the errors that pass their bound change a decision.
    miss_rate = float(np.clip(tolerance / 5, 1e-3, 0.05))
    estimate = fit(seen, miss_rate, widening, allowance)
    # Where even the finest level falls short, every close call goes there all the same.
    finest = max(allowed_error, estimate.typical_bound[-1] / 2)
    return Accuracy(
        tolerance, estimate, float(finest), seen, miss_rate, frontier.tail_length, widening
    )
