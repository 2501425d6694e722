"""When a run has sampled enough."""

from ..execution._run import Run
from ..results._record import Status
from ..sampling._pool import NORMAL_95, Pool
from ._bias import Bias, Unaudited
from ._error_budget import beside, target_cov
from ._method import Method

_PATIENCE = 1_000_000  # samples without a failure, for a method without chains; a free choice
# With no failure in n samples P is below 3.7 / n: here, half the error of what is known already.
_NOTHING_BESIDE = 7.4


def gives_up(run: Run, method: Method, pool: Pool) -> bool:
    """Whether no failure was found, and more of the same would find none."""
    if pool.probability:
        return False
    if method.kernel is not None:
        return True
    if pool.stages[0].samples * run.known_probability * (run.rel_tol or 0) > _NOTHING_BESIDE:
        return True
    return run.max_calls is None and pool.stages[0].samples >= _PATIENCE


def sampling_target(run: Run, pool: Pool, bias: Bias | Unaudited) -> float:
    """The relative sampling error at which the run may stop."""
    alone = target_cov(run.rel_tol, bias.log_bias)
    return beside(alone, pool.probability, run.known_probability)


def status_if_done(
    pool: Pool, bias: Bias | Unaudited, target: float, unreached: bool
) -> Status | None:
    if unreached:
        return Status.NOT_REACHED
    if pool.half_width > NORMAL_95 * target:
        return None
    return Status.LEVELS_EXHAUSTED if bias.too_large else Status.CONVERGED
