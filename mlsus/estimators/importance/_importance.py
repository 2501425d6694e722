"""Importance sampling from shifted normals, with subset simulation as its guide and its check.

Shifted normals that miss part of the failure set give a low answer with a small error bar, and
their own weights do not show it. So a pilot always runs, unless an earlier result stands in for
it, and its failure samples must all be ones that the mixture could have drawn.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._types import Floats
from ...control._accuracy import Accuracy, plan_accuracy
from ...control._driver import reach_tolerance
from ...control._error_budget import LARGEST_COV
from ...control._exploring import Exploration
from ...control._method import Method
from ...control._outcome import Outcome, conclude, with_warnings
from ...control.search._ways import every_way_of_failing
from ...execution._ledger import OutOfCalls
from ...execution._options import RunOptions
from ...execution._run import Run, open_run
from ...levels._refinement import Evaluator, Subset
from ...models._model import Model, check_model
from ...models._systems import System
from ...results._record import Status
from ...results._result import Result
from ...sampling._mixture import Mixture, Proposal, effective_count, fit_to_clusters
from ...sampling._population import Population
from .._finishing import SUBSETS
from ._around import given_centres
from ._covering import FEW_INPUTS, covering, least_variance, share_missed

_PILOT_COV = LARGEST_COV
# Free choices: more and larger rounds place the centres better, with calls that give no estimate.
_ROUNDS, _MOST_ROUNDS, _ROUND_SIZE = 12, 60, 1000
# Of a round's draws, the share that its failures must be worth. Below it the weights' tail is so
# heavy that most runs come out low, with an error bar too small to show it. The value is a free
# choice.
_LEAST_WORTH = 0.03
# A part of P this small beside the others needs few samples, so its method is not worth a warning.
_SMALL_PART = 0.25
_COVERINGS = 2  # times that centres are added for failures still left out; a free choice


class _Unsuited(Exception):
    """Importance sampling cannot be trusted here; the message says why."""


@dataclass(frozen=True)
class _Guide:
    failures: Floats
    probability: float
    cov: float
    bias: float
    work: float  # relative variance times calls

    @property
    def worth(self) -> float:
        """In independent samples: a family's descendants drift apart, and are worth about two."""
        return min(2 / self.cov**2, len(self.failures))


def importance_sampling(
    model: Model,
    *,
    rel_tol: float | None = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    wide_search: bool = True,
    around: Any = None,
) -> Result:
    """Estimate ``P(G <= 0)`` from normals shifted to where failure happens.

    Where that cannot be trusted, it warns and returns multilevel subset simulation's answer.
    See `multilevel_subset_simulation` for the arguments not listed here.

    Args:
        around: Where to centre the samples: an earlier sampling result, a result of `form`, or
            design points in physical units. By default a short trial run finds the centres, as
            it always does for a system.

    Returns:
        A `Result`.

    Example:
        >>> model = mlsus.LimitState(lambda z: 3.1 - z[:, 0], 2)
        >>> round(mlsus.importance_sampling(model, rel_tol=0.05, seed=1).probability, 3)
        0.001
    """
    check_model(model)
    # Each criterion of a system fails elsewhere, so each finds its own centres.
    around = None if isinstance(model, System) else around
    centres = given_centres(around, model)
    earlier = around if isinstance(around, Result) and centres is None else None
    with open_run("importance sampling", model, RunOptions.among(locals())) as run:
        return every_way_of_failing(run, partial(_estimate, centres=centres, earlier=earlier))


def _estimate(run: Run, centres: Floats | None, earlier: Result | None) -> Result:
    try:
        accuracy = plan_accuracy(run, SUBSETS)
    except OutOfCalls:
        return conclude(run, Outcome(Status.BUDGET_EXHAUSTED), None)
    if run.known_probability:  # the rest of the failure set is not where the user pointed
        centres = earlier = None
    try:
        guide = _guide_from(earlier) if earlier else _run_pilot(run, accuracy)
        return conclude(run, _sample(run, accuracy, guide, centres), None)
    except _Unsuited as reason:
        run = replace(run, method=f"subset simulation in place of {run.method}")
        result = conclude(run, reach_tolerance(run, SUBSETS, accuracy), None)
        if result.probability < _SMALL_PART * run.known_probability:
            return result
        message = f"Importance sampling fell back to subset simulation: {reason}."
        return with_warnings(result, [f"{message} Call that directly to save the pilot."])


def about_centres(run: Run, exploration: Exploration, centres: Floats) -> Result | str:
    """Finish a run that has explored, and knows its regions; or say why that cannot be trusted."""
    try:
        accuracy = plan_accuracy(run, SUBSETS, exploration.scouted(run.rng))
        pool, bias = exploration.pool, 1.0 if accuracy else 0.0
        guide = _Guide(pool.failure_z, pool.probability, pool.cov, bias, exploration.work)
        try:
            outcome = _sample(run, accuracy, guide, centres)
        except _Unsuited:
            if len(centres) > 1:  # a new pilot might lose one of the regions
                raise
            outcome = _sample(run, accuracy, _run_pilot(run, accuracy), None)
        return conclude(run, outcome, None)
    except OutOfCalls:
        return "max_calls is too small for it"
    except _Unsuited as reason:
        return str(reason)


def _sample(run: Run, accuracy: Accuracy | None, guide: _Guide, centres: Floats | None) -> Outcome:
    proposal = _proposal(run, accuracy, guide, centres)
    method = Method(lambda estimate, finest: [Subset(0.0, finest, True)], None, proposal=proposal)
    # Past the calls that subset simulation would take, the weights have degenerated.
    allowed = int(4 * max(guide.work, 100) * run.ledger.levels / (run.rel_tol or 1e-6) ** 2)
    limited = allowed < run.ledger.remaining
    with run.ledger.at_most(allowed):
        outcome = reach_tolerance(run, method, accuracy and _cautious(accuracy))
    pool = outcome.pool
    if not pool or not pool.probability or (limited and outcome.status == Status.BUDGET_EXHAUSTED):
        raise _Unsuited("its weights degenerated")
    allowance = 4 * np.hypot(guide.cov, pool.cov) + guide.bias + outcome.log_bias
    if abs(np.log(pool.probability / guide.probability)) > allowance:
        raise _Unsuited(f"it gave {pool.probability:.2g}, and its pilot {guide.probability:.2g}")
    return outcome


def _proposal(
    run: Run, accuracy: Accuracy | None, guide: _Guide, centres: Floats | None
) -> Proposal:
    """The first candidate that, once adapted, could have drawn the guide's failures."""
    failures, tolerance = guide.failures, run.rel_tol or _PILOT_COV
    # A pilot of a hundred seeds a stage often loses a region that holds a tenth of P.
    known = np.vstack([failures, *run.wide_failures])

    def missed(mixture: Mixture) -> float:
        return share_missed(mixture, failures, guide.probability, tolerance)

    def covered(mixture: Mixture) -> Mixture:
        return covering(mixture, known, guide.worth) if centres is None else mixture

    for candidate in _candidates(guide, centres):
        try:
            mixture, probability = _adapt(run, accuracy, covered(candidate), guide)
            for _ in range(_COVERINGS):
                if (wider := covered(mixture)) is mixture:
                    break
                mixture, probability = _adapt(run, accuracy, wider, guide)
            if share := missed(mixture):
                raise _Unsuited(f"its centres miss {share:.1%} of the pilot's failures")
        except _Unsuited as reason:
            refusal = reason
        else:
            variance = partial(least_variance, failures=failures, probability=probability)
            return Proposal(mixture, lambda refitted: not missed(refitted), variance)
    raise refusal


def _candidates(guide: _Guide, centres: Floats | None) -> Iterator[Mixture]:
    if centres is not None:
        squares = (centres**2).sum(axis=1)
        yield Mixture(centres, np.full(len(centres), np.inf), np.exp((squares.min() - squares) / 2))
        return
    if guide.probability > 0.2:
        # Failure this common needs no shift, and weights would only add noise.
        yield Mixture(np.zeros_like(guide.failures[:1]), np.array([np.inf]), np.ones(1))
    clustered = fit_to_clusters(guide.failures, guide.worth)
    several = [clustered] if clustered is not None and len(clustered.means) > 1 else []
    one = Mixture(guide.failures.mean(axis=0, keepdims=True), np.array([guide.worth]), np.ones(1))
    # Among many inputs a large family looks like a cluster of its own, so one centre goes first.
    yield from [one, *several] if guide.failures.shape[1] > FEW_INPUTS else [*several, one]


def _guide_from(result: Result) -> _Guide:
    assert result.standard_failure_samples is not None
    cov = result.cov if np.isfinite(result.cov) else 1.0
    # Whatever method made it, subset simulation's work is about 5 ln(P)^2.
    work = 5 * np.log(result.probability) ** 2
    bias = np.log1p(np.nan_to_num(result.discretisation_error))
    return _Guide(result.standard_failure_samples, result.probability, cov, bias, work)


def _run_pilot(run: Run, accuracy: Accuracy | None) -> _Guide:
    remaining = run.ledger.remaining
    with run.ledger.at_most(remaining // 3):
        rough = replace(run, rel_tol=_PILOT_COV)
        outcome = reach_tolerance(rough, SUBSETS, accuracy and _coarse(accuracy), audited=False)
    pool = outcome.pool
    if pool is None or pool.probability == 0:
        raise _Unsuited("its pilot found no failure")
    work = pool.cov**2 * (remaining - run.ledger.remaining)
    # The coarse accuracy allows that much bias, as one standard deviation.
    bias = 1.0 if accuracy else 0.0
    return _Guide(pool.failure_z, pool.probability, pool.cov, bias, work)


def _coarse(accuracy: Accuracy) -> Accuracy:
    """Errors that move P by a factor of e still show where failure happens."""
    return replace(accuracy, finest=max(accuracy.finest, accuracy.tail_length))


def _cautious(accuracy: Accuracy) -> Accuracy:
    """Wider bounds on the coarse levels: they cost little here, and no gate adds a margin."""
    estimate = accuracy.estimate
    factor = np.where(estimate.typical_bound > accuracy.tail_length, 1.5, 1)
    return accuracy if estimate.is_given else replace(accuracy, estimate=estimate.widened(factor))


def _adapt(
    run: Run, accuracy: Accuracy | None, mixture: Mixture, guide: _Guide
) -> tuple[Mixture, float]:
    """Refit the centres to the mixture's own failures, which are independent, at little cost.

    The last round also gives a rough P.
    """
    ledger = run.ledger
    evaluator = Evaluator(ledger, accuracy.estimate if accuracy else None)
    failure = Subset(0.0, _coarse(accuracy).finest if accuracy else 0.0, selective=True)
    size = min(_ROUND_SIZE, ledger.remaining // (2 * _ROUNDS * ledger.levels))
    count, total, least = 0.0, 0.0, max(_LEAST_WORTH * size, 5)
    # Many inputs need many rounds, which may take half of what subset simulation would.
    calls = min(guide.work / (run.rel_tol or 1e-6) ** 2, ledger.remaining / ledger.levels) / 2
    most = int(np.clip(calls / size, _ROUNDS, _MOST_ROUNDS)) if size else 0
    for rounds in range(1, most + 1):
        drawn = Population.draw(size, ledger, run.rng, mixture)
        assert drawn.weights is not None
        failed = evaluator.judge(drawn.samples, failure).inside
        count = effective_count(drawn.weights[failed])
        total, drawn_probability = total + count, drawn.weights[failed].sum() / size
        if count == 0 or (rounds > 2 and total < 3 * rounds):
            break
        mixture = mixture.refitted(drawn.samples.z[failed], drawn.weights[failed])
        # What noise is left in the centres now costs less than another round. But the first
        # centres are the pilot's, so a poor first round is no verdict.
        settled = np.min(ledger.dim / mixture.worth) < 0.5 and (rounds > 1 or count >= least)
        if settled or count > size / 12:
            break
    if count < least:
        raise _Unsuited("its weights degenerated" if size else "max_calls is too small for it")
    return mixture, float(drawn_probability)
