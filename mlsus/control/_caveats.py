"""What a result of any estimator must say that its interval leaves out, and what to say early."""

from dataclasses import replace

import numpy as np

from .._errors import warn
from ..execution._ledger import Ledger
from ..execution._run import Run
from ..models._model import traits
from ..results._caveats import CannotBuy, MostlyFailed, OneLevel
from ..results._record import Status
from ..results._result import Result
from ..sampling._pool import Pool

# A pilot overrates the calls needed, since its stages are not yet sized for the least cost. A free
# choice: this many times `max_calls` is beyond that doubt.
_HOPELESS = 30


def is_exact(ledger: Ledger) -> bool:
    """Whether the model is G itself, and so has no discretisation error."""
    return ledger.levels == 1 and not ledger.has_bounds and not traits(ledger.model).discretised


def caveats(run: Run, level: int | None) -> list[str]:
    """`level` is the one that the run kept to, if any."""
    ledger = run.ledger
    found = list(traits(ledger.model).caveats)
    if level is not None and (ledger.levels > 1 or ledger.has_bounds):
        found.append(OneLevel(level))
    if ledger.failed_evaluations > (ledger.calls.sum() - ledger.repeats) / 2:
        found.append(MostlyFailed())
    return found


def unbounded(result: Result, divergence: str) -> Result:
    """Where the levels do not converge, P is at best the finest level's, and has no error bar."""
    return replace(
        result,
        probability=result.probability or np.nan,
        discretisation_error=np.nan,
        interval=(0.0, 1.0),
        status=Status.LEVELS_EXHAUSTED,
        warnings=(divergence, *result.warnings),
        _curve=result._curve if result.probability else None,
    )


def warn_if_unaffordable(run: Run, pool: Pool, cov: float, target_cov: float) -> None:
    if pool.probability:
        spent = sum(int((stage.move_calls + stage.judge_calls).sum()) for stage in pool.stages)
        warn_if_beyond_budget(run, spent, cov, target_cov)


def warn_if_beyond_budget(run: Run, spent: int, cov: float, target_cov: float) -> None:
    """Say once, and as soon as it shows, that the budget will end long before the tolerance."""
    if run.ledger.shortfall or not target_cov or not np.isfinite(cov):
        return
    log_needed = np.log10(max(spent, 1)) + 2 * np.log10(max(cov / target_cov, 1))
    if log_needed > np.log10(_HOPELESS * float(run.call_limit)):
        reached = cov * np.sqrt(spent / run.call_limit)
        run.ledger.shortfall = CannotBuy(run.call_limit, run.rel_tol, round(log_needed), reached)
        warn(run.ledger.shortfall)
