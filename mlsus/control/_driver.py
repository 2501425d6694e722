"""The method's steps, in order. Each sampling estimator but the multicanonical one runs them."""

from ..execution._ledger import OutOfCalls
from ..execution._run import Run
from ..results._record import Status
from ..results._result import Result
from ..sampling._pool import Pool
from ..sampling._stages import run_batch
from ._accuracy import Accuracy, plan_accuracy
from ._batches import Batches
from ._bias import NO_BIAS, Bias
from ._method import Method
from ._outcome import Outcome, conclude
from ._pilot import pilot_schedule
from ._scouting import NearLimitState, tell_of_descent
from ._stopping import gives_up, sampling_target, status_if_done


def estimate_probability(
    run: Run, method: Method, scouted: tuple[NearLimitState, float] | None = None
) -> Result:
    try:
        # 1. Descend on a coarse level; learn the levels' errors and the accuracy that P needs.
        accuracy = plan_accuracy(run, method, scouted)
        outcome = reach_tolerance(run, method, accuracy)
    except OutOfCalls:
        outcome = Outcome(Status.BUDGET_EXHAUSTED)
    # 6. State the interval, the status and its warning.
    return conclude(run, outcome, method.level)


def reach_tolerance(
    run: Run, method: Method, accuracy: Accuracy | None, audited: bool = True, restarts: int = 0
) -> Outcome:
    estimate = accuracy.estimate if accuracy else None
    evaluator = method.evaluator(run.ledger, estimate, method.level or 0)
    # 2. A pilot chooses the nested sets, which then stay fixed.
    chains = method.chains(evaluator, run.rng)
    batch = run_batch(pilot_schedule(run, method, chains, accuracy), chains)
    if not batch.tallies:
        return Outcome(Status.BUDGET_EXHAUSTED)
    tell_of_descent(run, batch, evaluator.fixed_level)  # the wide search looks for what it missed
    pool = Pool(batch, run.rng, method.proposal)
    bias = Bias(run, evaluator, accuracy, pool, restarts) if accuracy and audited else NO_BIAS
    batches = Batches(run, pool)
    while not batch.out_of_calls:
        # 3. Audit: solve a few samples more finely, to measure the bias.
        method.learn(batch)
        unreached = gives_up(run, method, pool)
        if checked := batch.probability > 0 or unreached:
            bias.audit(batch)
        restart = checked and bias.must_restart
        target = sampling_target(run, pool, bias)
        status = status_if_done(pool, bias, target, unreached)
        if not (restart or status):
            batches.plan(method.chains(evaluator, run.rng), target)
        elif not batches.pending:
            if status and not restart:
                return bias.added_to(Outcome(status, pool.stopped()))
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
    return bias.added_to(Outcome(Status.BUDGET_EXHAUSTED, pool))
