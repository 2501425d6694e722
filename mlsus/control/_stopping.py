"""When a run has sampled enough."""

from ..execution._run import Run
from ..results._record import Status
from ..sampling._pool import NORMAL_95, Pool
from ._bias import Bias, Unaudited
from ._method import Method

_PATIENCE = 1_000_000  # samples without a failure, for a method without chains; a free choice


def gives_up(run: Run, method: Method, pool: Pool) -> bool:
    """Whether no failure was found, and more of the same would find none."""
    if pool.probability:
        return False
    if method.kernel is not None:
        return True
    return run.max_calls is None and pool.stages[0].samples >= _PATIENCE


def status_if_done(pool: Pool, bias: Bias | Unaudited, unreached: bool) -> Status | None:
    if unreached:
        return Status.NOT_REACHED
    if pool.half_width > NORMAL_95 * bias.target_cov:
        return None
    return Status.LEVELS_EXHAUSTED if bias.too_large else Status.CONVERGED
