"""A remainder that matters and that lines cannot take, sampled to the tolerance by its sign."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...results._record import Status
from ...results._result import Result
from ...sampling._population import Chains
from ...sampling._schedules import Frozen
from ...sampling._shaking import Shaking
from ...sampling._stages import run_batch
from .._allocation import largest_batch
from .._error_budget import allowed_log_bias
from .._outcome import Outcome, conclude
from .._stopping import shortfall, status_at
from ._guide import RAYS, SLACK
from ._rays import refinement
from ._remainder import Remainder
from ._search import CLOSER_SIZE, ROUGH_SIZE, Search
from ._sum import as_hidden


def weighed(search: Search, rest: Remainder, level: int | None) -> tuple[Remainder, Result | None]:
    """The last pass, and its part of the result if it has any failure."""
    run = replace(search.run, known_probability=rest.found)
    bias = rest.level_doubt or None
    if not rest.suffices and rest.doubt < 1:
        run.progress.note = "sampling by the sign of G"
        least = max(rest.calls_to_weigh / (3 * len(rest.spreads)), CLOSER_SIZE)
        if search.guide.may_refine:
            rest, bias = _refined(search, rest, least)
        else:
            rest = search.thorough(rest, least)
    doubt, status = float(np.hypot(bias or 0.0, rest.doubt)), Status.NOT_CONVERGED
    if not rest.suffices and status_at(run, rest.probability, rest.doubt) == Status.CONVERGED:
        rest, status = _sample_on(run, search, rest, doubt if bias is not None or doubt else None)
    if status == Status.LEVELS_EXHAUSTED and bias == rest.level_doubt:  # it was never measured
        status = Status.BUDGET_EXHAUSTED
    if not rest.probability:
        return rest, None
    if rest.suffices:  # too small to name as a way of failing
        result = conclude(run, Outcome(Status.CONVERGED, rest.summary(), rest.level_doubt), level)
        high = rest.probability + rest.excess
        return rest, replace(result, interval=(rest.probability**2 / high, min(high, 1.0)))
    if status == Status.NOT_CONVERGED:
        return rest, as_hidden(conclude(run, Outcome(status, rest.summary(), doubt), level))
    outcome = Outcome(status, rest.pool, doubt, correction=rest.schedule.regained)
    return rest, as_hidden(conclude(run, outcome, level), stages=())  # those are of the spread


def _refined(search: Search, rest: Remainder, least: float) -> tuple[Remainder, float]:
    """A thorough pass that ends on a level fine enough for its own failures; and its bias."""
    bias, used = rest.level_doubt, None
    with suppress(OutOfCalls):
        search.guide.look_closely(rest)
        while rest.probability:
            evaluator, slope = search.guide.on_level(rest.evaluator), rest.slope
            failures = search.rng.permutation(rest.failures)[: 2 * RAYS]
            wanted = allowed_log_bias(rest.tolerance) / 2
            margins, errors = refinement(evaluator, failures, SLACK / slope, wanted / slope)
            if used is not None:
                bias = float(slope * errors[min(len(used), len(errors) - 1)])
                is_held = not used or max(margins, default=0) < 1.5 * used[0]
                if is_held and (len(margins) <= len(used) or bias <= 2 * wanted):
                    break
            tried = replace(rest, evaluator=replace(evaluator, margins=margins))
            if (better := search.thorough(tried, least)) is tried:
                break
            rest, used, bias = better, better.evaluator.margins, rest.level_doubt
    return rest, bias


def _sample_on(
    run: Run, search: Search, rest: Remainder, doubt: float | None
) -> tuple[Remainder, Status]:
    """Further passes through the same sets, none smaller than the thorough one."""
    pool, ledger = rest.pool, run.ledger
    chains = Chains(rest.evaluator, Shaking(), search.rng)
    least = np.minimum(rest.needed, rest.sizes)
    while not rest.suffices:
        if (lack := shortfall(run, pool.probability, pool.half_width, doubt)) <= 0:
            break
        variances = sum(stage.unit_variance for stage in pool.stages)
        even = variances * np.clip(1.1 * lack, 0.2, 2) / pool.stage_variance
        wanted = np.clip(least, max(even, ROUGH_SIZE), largest_batch(ledger))
        wanted *= min(ledger.remaining / (2 * wanted.sum()), 1)
        if wanted.min() < ROUGH_SIZE:
            return rest, Status.BUDGET_EXHAUSTED
        sizes, steps = wanted.astype(int).tolist(), [stage.step for stage in pool.stages]
        schedule = Frozen(rest.evaluator, rest.schedule.sets, sizes.__getitem__, steps)
        if (batch := run_batch(schedule, chains)).out_of_calls:
            return rest, Status.BUDGET_EXHAUSTED
        before = pool.probability
        pool.add(batch, sizes)
        rest = replace(rest, masses=rest.masses * pool.probability / before)
        run.progress.note = f"outside: P = {pool.probability:.3g} +- {pool.cov:.1%}"
    return rest, status_at(run, pool.probability, doubt)
