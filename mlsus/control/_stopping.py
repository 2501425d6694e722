"""When a run has sampled enough: one rule, for every method that samples to a tolerance."""

import numpy as np

from ..execution._run import Run
from ..results._record import Status
from ..sampling._pool import NORMAL_95, Pool
from ._error_budget import LARGEST_COV, beside, is_too_biased, target_cov

_PATIENCE = 1_000_000  # samples without a failure, for a method without chains; a free choice
# With no failure in n samples P is below 3.7 / n: here, half the error of what is known already.
_NOTHING_BESIDE = 7.4


def tolerance_of(run: Run) -> float:
    """The relative error to plan for, also where `rel_tol` is loose or missing."""
    return min(run.rel_tol or LARGEST_COV, LARGEST_COV)


def sampling_target(run: Run, probability: float, log_bias: float | None) -> float:
    """The relative sampling error at which a run, or a part of one, may stop."""
    weight = beside(1.0, probability, run.known_probability)
    return weight * target_cov(run.rel_tol, log_bias and log_bias / weight)


def shortfall(run: Run, probability: float, half_width: float, log_bias: float | None) -> float:
    """The work that is still to do, as a multiple of that done; 0 or less once it is enough.

    `half_width` is that of the 95% interval for ln P, by sampling alone.
    """
    target = sampling_target(run, probability, log_bias)
    return (half_width / NORMAL_95 / target) ** 2 - 1 if target else np.inf


def status_at(run: Run, probability: float, log_bias: float | None) -> Status:
    """Of a run with no shortfall."""
    if not probability:
        return Status.NOT_REACHED
    tolerance = beside(run.rel_tol or np.inf, probability, run.known_probability)
    return Status.LEVELS_EXHAUSTED if is_too_biased(log_bias or 0, tolerance) else Status.CONVERGED


def gives_up(run: Run, pool: Pool, has_chains: bool) -> bool:
    """Whether no failure was found, and more of the same would find none."""
    if pool.probability:
        return False
    if has_chains:
        return True
    if pool.stages[0].samples * run.known_probability * (run.rel_tol or 0) > _NOTHING_BESIDE:
        return True
    return run.max_calls is None and pool.stages[0].samples >= _PATIENCE
