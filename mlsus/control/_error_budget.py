"""How `rel_tol` is shared between the sampling error and the bias that the levels leave.

The mean square error is the sum of their squares. The levels are planned so that the bias needs at
most half of ``rel_tol**2``. The audit then measures it, and sampling gets what it leaves.
"""

import numpy as np

RISK = 1e-3  # the chance of missing what the search says that it has ruled out
# Above this coefficient of variation about ten families carry the estimate, too few to tell its
# variance. So no run is called converged there, whatever its tolerance.
LARGEST_COV = 0.3
# A bias above this share of the tolerance leaves sampling under a fifth of the squared error.
_MOST_BIAS = 0.9
# In ln P. A larger bias says no more than that P is unknown, and would overflow in the interval.
_LARGEST_LOG_BIAS = 9.0


def relative_bias(log_bias: float) -> float:
    return float(np.expm1(min(log_bias, _LARGEST_LOG_BIAS)))


def allowed_log_bias(rel_tol: float) -> float:
    """The error in ln P that the finest accuracy is planned for."""
    return float(np.log1p(rel_tol / np.sqrt(2)))


def allowed_miss_rate(rel_tol: float) -> float:
    """The share of errors that may pass their bound; only a part of those change a decision."""
    return float(np.clip(rel_tol / 5, 1e-3, 0.05))


def failing_miss_rate(miss_rate: float) -> float:
    """The share at which an estimate that was fitted for `miss_rate` is given up.

    The fit extrapolates from a hundred samples, so it is further off for a small rate. Below this
    share, what the misses do to P is measured and stated as bias. The factors are free choices.
    """
    return max(3 * miss_rate, min(5 * miss_rate, 0.06))


def is_too_biased(log_bias: float, rel_tol: float) -> bool:
    return relative_bias(log_bias) > _MOST_BIAS * rel_tol


def target_cov(rel_tol: float | None, log_bias: float | None = None) -> float:
    """The sampling error to reach; 0 spends the budget. A lone level has no bias, None."""
    if rel_tol is None or log_bias is None:
        return min(rel_tol or 0.0, LARGEST_COV)
    bias = relative_bias(log_bias)
    if is_too_biased(log_bias, rel_tol):
        # More samples would barely narrow an interval that the bias dominates.
        return min(max(rel_tol / np.sqrt(2), bias / 2), LARGEST_COV)
    return min(np.sqrt(rel_tol**2 - bias**2), LARGEST_COV)


def affordable_tolerance(work: float, calls: int) -> float:
    """What `calls` can buy, if the relative variance times the calls on one level is `work`.

    The factor is 2 for the bias's half, times about 3 calls for a sample that is refined.
    """
    return min(np.sqrt(6 * work / max(calls, 1)), 0.5)


def subset_calls(probability: float, tolerance: float) -> float:
    """About what subset simulation takes on one level."""
    return float(5 * (np.log(probability) / tolerance) ** 2)


def beside(cov: float, own: float, known: float) -> float:
    """The sampling error for a part of probability `own`, if other parts have found `known`.

    Its variance is then ``cov**2 * own * (own + known)``. Over the parts that adds up to at most
    ``(cov * P)**2``, in whatever order they come.
    """
    return cov * np.sqrt(1 + known / own) if own and known else cov
