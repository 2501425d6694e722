"""Importance sampling from shifted normals, with subset simulation as its guide and its check.

Shifted normals that miss part of the failure set give a low answer with a small error bar, and
their own weights do not show it. So a pilot always runs, unless an earlier result stands in for
it, and its failure samples must all be ones that the mixture could have drawn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._types import Floats
from ...control._accuracy import Accuracy, plan_accuracy
from ...control._driver import reach_tolerance
from ...control._error_budget import LARGEST_COV, subset_calls
from ...control._exploring import Exploration
from ...control._method import Method
from ...control._outcome import conclude
from ...control.search._cover import cover_for
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...levels._refinement import Evaluator, Subset
from ...results._record import Status
from ...results._result import Result
from ...sampling._mixture import Mixture, Proposal, effective_count, fit_to_clusters
from ...sampling._population import Population
from .._finishing import SUBSETS, Declined, Estimate, out_of_calls
from ._covering import FEW_INPUTS, least_variance, share_missed, with_centres_for

_PILOT_COV = LARGEST_COV
# Free choices: more and larger rounds place the centres better, with calls that give no estimate.
_ROUNDS, _MOST_ROUNDS, _ROUND_SIZE = 12, 60, 1000
# Of a round's draws, the share that its failures must be worth. Below it the weights' tail is so
# heavy that most runs come out low, with an error bar too small to show it. The value is a free
# choice.
_LEAST_WORTH = 0.03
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


def by_shifts(
    run: Run, exploration: Exploration | None, centres: Floats | None, earlier: Result | None
) -> Estimate | Declined:
    try:
        accuracy = plan_accuracy(run, SUBSETS, exploration)
        guide = _guide_from(earlier) if earlier else _run_pilot(run, accuracy)
        return _sample(run, accuracy, guide, centres)
    except OutOfCalls:
        return Estimate(out_of_calls(run))
    except _Unsuited as reason:
        return Declined(str(reason))


def about_centres(run: Run, exploration: Exploration, lines: Declined) -> Estimate | Declined:
    """Finish a run about the regions that lines were aimed at."""
    if (centres := lines.centres) is None:
        return lines
    try:
        accuracy = plan_accuracy(run, SUBSETS, exploration)
        pool, bias = exploration.pool, 1.0 if accuracy else 0.0
        guide = _Guide(pool.failure_z, exploration.probability, pool.cov, bias, exploration.work)
        try:
            return _sample(run, accuracy, guide, centres)
        except _Unsuited:
            if len(centres) > 1 or exploration.by_sign:  # a new pilot might lose one of the regions
                raise
            return _sample(run, accuracy, _run_pilot(run, accuracy), None)
    except OutOfCalls:
        reason = "max_calls is too small for it"
    except _Unsuited as refusal:
        reason = str(refusal)
    return Declined(f"{lines.reason}, and importance sampling gave up ({reason})")


def _sample(run: Run, accuracy: Accuracy | None, guide: _Guide, centres: Floats | None) -> Estimate:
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
    result, z = conclude(run, outcome, None), pool.failure_z
    lengths = np.linalg.norm(proposal.mixture.centres, axis=1, keepdims=True)
    if not lengths.all():  # such draws meet every region
        return Estimate(result)
    directions = proposal.mixture.centres / lengths
    depths, masses = (
        np.einsum("ni,ki->nk", z, directions),
        np.full(len(z), pool.probability / len(z)),
    )
    owners, tolerance = depths.argmax(axis=1), run.rel_tol or _PILOT_COV
    return Estimate(result, *cover_for(directions, owners, depths.max(axis=1), masses, tolerance))


def _proposal(
    run: Run, accuracy: Accuracy | None, guide: _Guide, centres: Floats | None
) -> Proposal:
    """The first candidate that, once adapted, could have drawn the guide's failures."""
    failures, tolerance = guide.failures, run.rel_tol or _PILOT_COV

    def missed(mixture: Mixture) -> float:
        return share_missed(mixture, failures, guide.probability, tolerance)

    def covered(mixture: Mixture) -> Mixture:
        return with_centres_for(mixture, failures, guide.worth) if centres is None else mixture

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
    work = subset_calls(result.probability, 1.0)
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
