"""From a pool of batches to the user's result: the interval, the status and its warning."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import warn
from .._types import Floats
from ..execution._ledger import Ledger
from ..execution._run import Run
from ..models._inputs import input_columns, score_factor
from ..models._model import to_physical, traits
from ..results import _caveats as said
from ..results._caveats import Caveat
from ..results._distribution import Curve
from ..results._record import Audit, Stage, Status
from ..results._report import as_error
from ..results._result import Result
from ..sampling._pool import NORMAL_95, Pool, StageTotals
from ._caveats import caveats, is_exact, unbounded
from ._error_budget import relative_bias
from ._shifts import denoised
from .sensitivity._slopes import slopes

# With no event in n independent trials, the rate is below this over n, with 97.5% confidence.
_NONE_SEEN = 3.69


@dataclass(frozen=True)
class Summary:
    """Stands in for a `Pool`, for a method that passes no batches through sets. P is above 0."""

    probability: float
    cov: float
    half_width: float
    stages: tuple[Stage, ...]
    failure_z: Floats
    input_shifts: Floats
    tail: Curve | None
    first_level: int
    rough_failures: Floats | None = None  # more of them, though a fine level may find some safe

    def curve(self) -> Curve | None:
        return self.tail


@dataclass(frozen=True)
class Outcome:
    status: Status
    pool: Pool | Summary | None = None
    log_bias: float = 0.0
    audit: Audit | None = None
    distrusted: bool = False  # the error estimate failed its last audit
    doubt: float = 0.0  # a set whose threshold is lower than this need not hold every failure
    correction: float = 0.0  # to add to ln P, for the levels beyond the finest
    stage_samples: Floats | None = None


def conclude(run: Run, outcome: Outcome, level: int | None) -> Result:
    pool, ledger = outcome.pool, run.ledger
    failure_z = pool.failure_z if pool else np.empty((0, ledger.dim))
    shifts = _input_shifts(pool, ledger) if pool else None
    rough = pool.rough_failures if isinstance(pool, Summary) else None
    table = (
        slopes(ledger, failure_z if rough is None else rough, pool.probability, pool.cov)
        if pool
        else None
    )
    lines = isinstance(pool, Summary) and ledger.levels > 1
    measured = pool and pool.probability and (outcome.audit or outcome.log_bias or lines)
    error = relative_bias(outcome.log_bias) if measured or is_exact(ledger) else np.nan
    result = Result(
        method=run.method,
        probability=pool.probability if pool else 0.0,
        cov=pool.cov if pool else np.inf,
        discretisation_error=error,
        interval=_interval(pool, outcome.log_bias, outcome.doubt) if pool else (0.0, 1.0),
        status=outcome.status,
        calls=tuple(ledger.calls.tolist()),
        cost=ledger.cost,
        stages=_stages(pool) if pool else (),
        failure_samples=to_physical(ledger.model, failure_z),
        standard_failure_samples=failure_z,
        failed_evaluations=ledger.failed_evaluations,
        input_shifts=shifts,
        input_columns=input_columns(ledger.model),
        _slopes=table,
        rel_tol=run.rel_tol,
        seed=run.seed,
        level=level if ledger.levels > 1 else None,
        audit=outcome.audit,
        first_level=pool.first_level if isinstance(pool, Summary) else None,
        warnings=(ledger.shortfall,) if ledger.shortfall else (),
        _stage_samples=outcome.stage_samples,
        _curve=pool.curve() if pool else None,
    )
    if outcome.correction:
        result = _extrapolated(result, float(np.exp(outcome.correction)))
    if ledger.divergence:
        return with_warnings(unbounded(result, ledger.divergence), [*caveats(run, level)])
    return with_warnings(
        result, [_shortfall(run, result, outcome.distrusted), *caveats(run, level)]
    )


def _extrapolated(result: Result, factor: float) -> Result:
    """The distribution of G is drawn through the corrected P."""
    probability, low, high = np.minimum(factor * np.r_[result.probability, result.interval], 1)
    curve = result._curve
    if curve is not None and result.probability < 1:
        power = np.log(probability) / np.log(result.probability)
        curve = replace(curve, probability=curve.probability**power)
    interval = float(low), float(high)
    return replace(result, probability=float(probability), interval=interval, _curve=curve)


def with_warnings(result: Result, messages: list[str | None]) -> Result:
    """Warn of each message, and keep the words in the result."""
    kept = tuple(message for message in messages if message)
    for message in kept:
        warn(message)
    return replace(result, warnings=result.warnings + kept)


def unbounded_above(result: Result, caveat: str) -> Result:
    """For a run that saw failure which it could not weigh."""
    result = replace(result, status=Status.NOT_CONVERGED, interval=(result.interval[0], 1.0))
    return with_warnings(result, [caveat])


def _input_shifts(pool: Pool | Summary, ledger: Ledger) -> Floats | None:
    """Of each input's own normal score: z[0] moves every input that is correlated with it."""
    shifts, factor = pool.input_shifts, score_factor(ledger.model)
    if shifts is not None:
        shifts = denoised(shifts, pool.cov, pool.failure_z, ledger)
    if shifts is None or factor is None:
        return shifts
    return np.r_[np.einsum("ij,j->i", factor, shifts[: len(factor)]), shifts[len(factor) :]]


def _interval(pool: Pool | Summary, log_bias: float, doubt: float = 0.0) -> tuple[float, float]:
    probability = pool.probability
    if probability == 0 and isinstance(pool, Pool):
        return 0.0, _upper_bound(pool.stages, doubt)
    # The bias counts as one standard deviation, so the interval holds were it twice as large.
    half_width = min(float(np.hypot(pool.half_width, NORMAL_95 * log_bias)), 700)
    low, high = probability * np.exp(-half_width), probability * np.exp(half_width)
    if probability == 1:
        low = min(low, max(1 - _NONE_SEEN / pool.stages[0].samples, 0))
    return float(low), float(min(high, 1))


def _upper_bound(stages: list[StageTotals], doubt: float) -> float:
    """The last set reached bounds P from above, and so do its samples that found no failure."""
    *passed, last = stages
    if last.inside or doubt:
        kept = (stage for stage in stages if stage.inside)
        passed, unseen = [s for s in kept if not doubt or s.subset.threshold >= doubt], 1.0
    else:
        distinct = last.samples - (last.moves - last.accepted)
        unseen = _NONE_SEEN / distinct * (1 + max((s.autocorrelation for s in passed), default=0))
    reach = np.prod([stage.inside / stage.samples for stage in passed])
    spread = np.sqrt(sum(stage.unit_variance / stage.samples for stage in passed))
    return float(min(reach * np.exp(3 * spread) * min(unseen, 1), 1))


def _stages(pool: Pool | Summary) -> tuple[Stage, ...]:
    if isinstance(pool, Summary):
        return pool.stages
    stages = tuple(map(_stage, pool.stages))
    if pool.weighted:
        return (replace(stages[0], conditional_probability=pool.probability),)
    return stages


def _stage(totals: StageTotals) -> Stage:
    return Stage(
        threshold=totals.subset.threshold,
        accuracy=totals.subset.accuracy,
        samples=totals.samples,
        conditional_probability=totals.inside / totals.samples,
        acceptance_rate=totals.accepted / totals.moves if totals.moves else None,
        autocorrelation_factor=totals.autocorrelation,
        calls=tuple((totals.move_calls + totals.judge_calls).tolist()),
    )


def _shortfall(run: Run, result: Result, distrusted: bool) -> Caveat | None:
    status, error = result.status, result.discretisation_error
    advice = f" {traits(run.ledger.model).advice}".rstrip() * (status == Status.LEVELS_EXHAUSTED)
    if status == Status.NOT_REACHED:
        is_unbounded = result.interval[1] == 1 < len(result.calls)
        return said.NoBound() if is_unbounded else said.NoFailure(result.interval[1])
    if distrusted:
        return said.FailedAudit(advice)
    if status == Status.LEVELS_EXHAUSTED and error > 1:
        return said.FarTooCoarse(as_error(result), advice)
    if status == Status.LEVELS_EXHAUSTED:
        return said.TooCoarse(error, run.rel_tol, advice)
    if status != Status.BUDGET_EXHAUSTED:  # whoever finds it not converged says why
        return None
    if result.probability == 0:
        return said.NoFailureYet(run.call_limit)
    if run.rel_tol is not None:
        return said.LacksCalls(run.call_limit, result.cov, run.rel_tol)
    return said.Rough(run.call_limit) if result.cov > 0.5 else None
