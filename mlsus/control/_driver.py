"""The method's steps, in order. Each sampling estimator but the multicanonical one runs them."""

import numpy as np

from .._types import Floats
from ..execution._ledger import OutOfCalls
from ..execution._run import Run
from ..levels._refinement import Evaluator
from ..models._model import to_physical
from ..results._caveats import PlainErrors
from ..results._record import Status
from ..results._result import Result
from ..sampling._pool import Pool
from ..sampling._stages import Batch, run_batch
from ._accuracy import Accuracy, plan_accuracy
from ._batches import Batches
from ._bias import NO_BIAS, Bias
from ._exploring import Exploration
from ._method import Method
from ._outcome import Outcome, conclude, with_warnings
from ._pilot import pilot_schedule
from ._stopping import gives_up, sampling_target, shortfall


def estimate_probability(run: Run, exploration: Exploration | None, method: Method) -> Result:
    try:
        # 1. Descend on a coarse level; learn the levels' errors and the accuracy that P needs.
        accuracy = plan_accuracy(run, method, exploration)
        outcome = reach_tolerance(run, method, accuracy)
    except OutOfCalls:
        outcome = Outcome(Status.BUDGET_EXHAUSTED)
    # 6. State the interval, the status and its warning.
    result = conclude(run, outcome, method.level)
    return with_warnings(result, [PlainErrors()] if method.plain_errors else [])


def reach_tolerance(
    run: Run, method: Method, accuracy: Accuracy | None, audited: bool = True, restarts: int = 0
) -> Outcome:
    estimate = accuracy.estimate if accuracy else None
    evaluator = Evaluator(run.ledger, estimate, method.level or 0)
    # 2. A pilot chooses the nested sets, which then stay fixed.
    chains = method.chains(evaluator, run.rng)
    batch = run_batch(pilot_schedule(run, method, chains, accuracy), chains, method.keeps_samples)
    if not batch.tallies:
        return Outcome(Status.BUDGET_EXHAUSTED)
    pool = Pool(batch, run.rng, method.proposal)
    bias = Bias(run, evaluator, accuracy, pool, restarts) if accuracy and audited else NO_BIAS
    batches, kept = Batches(run, pool), _stage_samples(run, batch)
    while not batch.out_of_calls:
        # 3. Audit: solve a few samples more finely, to measure the bias.
        method.learn(batch)
        unreached = gives_up(run, pool, method.kernel is not None)
        if checked := batch.probability > 0 or unreached:
            bias.audit(batch)
        restart = checked and bias.must_restart and not method.plain_errors
        target = sampling_target(run, pool.probability, bias.log_bias)
        status = Status.NOT_REACHED if unreached else None
        if not unreached and shortfall(run, pool.probability, pool.half_width, bias.log_bias) <= 0:
            status = Status.LEVELS_EXHAUSTED if bias.too_large else Status.CONVERGED
        if not (restart or status):
            batches.plan(method.chains(evaluator, run.rng), target)
        elif not batches.pending:
            if status and not restart:
                return bias.added_to(Outcome(status, pool.stopped(), stage_samples=kept))
            # 4. If the error estimate failed, refit it and begin again.
            assert isinstance(bias, Bias)
            try:
                accuracy = bias.recalibrated(batch)
            except OutOfCalls:
                break
            return reach_tolerance(run, method, accuracy, audited, restarts + 1)
        # 5. Pass another batch through the sets, each stage sized for the least cost.
        batch.last = None  # frees the samples before the next are drawn
        if (following := batches.take()) is None:
            break
        batch = following
    return bias.added_to(Outcome(Status.BUDGET_EXHAUSTED, pool, stage_samples=kept))


def _stage_samples(run: Run, batch: Batch) -> Floats | None:
    """A row for each sample: its stage, its G, the level of that, and its inputs."""
    if not batch.stages:
        return None
    rows = []
    for stage, (population, verdict) in enumerate(batch.stages):
        x = to_physical(run.ledger.model, population.samples.z)
        rows.append(np.c_[np.full(len(x), stage), verdict.value, verdict.level, x][population.rows])
    return np.vstack(rows)
