"""A finisher with the wide search beside it: ``P = P(F and K) + P(F outside K)``.

For one that samples about the failures it knows, K is its cover. For one that follows G down, K is
all that G leads to.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..control._accuracy import plan_accuracy
from ..control._error_budget import LARGEST_COV
from ..control._exploring import SIZE, Exploration, explore, scout
from ..control.search._remainder import Remainder
from ..control.search._search import LEAST_CALLS, ROUGH_CALLS, Search
from ..control.search._sum import aloud, in_plain_words, quietly, raised_curve, with_ways
from ..control.search._systems import Estimator, estimate_system
from ..execution._ledger import OutOfCalls
from ..execution._run import Run
from ..results._distribution import Curve
from ..results._record import Status, WideSearch
from ..results._result import Result
from ._finishing import SUBSETS, Declined, Descent, Estimate, out_of_calls
from ._parts import TOO_LITTLE, Parts

COMMON = 0.1  # an exploration meets by itself any region that counts beside so large a P
_TOO_COMMON = WideSearch(skipped="failure is so common that samples show every way")


def for_each_part(run: Run, estimator: Estimator, level: int | None, is_dear: bool) -> Result:
    """Once, or for each cut set of a system. `level` is the one that it keeps to, if any."""
    if run.system is None:
        return in_plain_words(estimator(run))
    return estimate_system(run, estimator, level, is_dear)


def descending(run: Run, descent: Descent, level: int | None) -> Result:
    """A whole run of a method that follows G down."""

    def estimator(part: Run) -> Result:
        if not part.wide_search or part.ledger.remaining < ROUGH_CALLS:
            return _unsearched(part, descent(part, None))
        try:
            exploration = scout(part, level)
        except OutOfCalls:
            return _unsearched(part, out_of_calls(part))
        return with_descent(part, exploration, descent, level, is_chosen=True)

    return for_each_part(run, estimator, level, is_dear=True)


def explore_for_cover(run: Run) -> Exploration:
    """Without the wide search, the descent must meet every region itself."""
    return explore(run, SIZE if run.wide_search else 5 * SIZE)


def covering(
    run: Run, finisher: Callable[[], Estimate | Declined], level: int = 0
) -> Estimate | Declined:
    """Run a finisher that samples about the failures it knows, and add the remainder."""
    ledger = run.ledger
    kept = min(ledger.remaining // 5, ROUGH_CALLS) if run.wide_search else 0
    with ledger.at_most(ledger.remaining - kept * (kept >= LEAST_CALLS)), quietly():
        first = finisher()
    if isinstance(first, Declined):
        return first
    result = first.result
    is_counted = first.cover is None and result.status != Status.BUDGET_EXHAUSTED
    if run.wide_search and (is_counted or result.probability > COMMON):
        return replace(first, result=aloud(replace(with_ways(result), wide_search=_TOO_COMMON)))
    if first.cover is None or not run.wide_search or ledger.remaining < LEAST_CALLS:
        return replace(first, result=aloud(_unsearched(run, result)))
    parts = Parts(run, Search(run, level, True, ledger.cost))
    parts.add(first)
    rest, _ = parts.remainder() or (None, None)
    if rest and first.is_scattered and not rest.suffices:
        return Declined("failure lies in no few directions")
    if rest and parts.lost(rest) and not parts.must_count(rest):
        return Declined("failure that it does not explain comes and goes along a ray")
    result, is_alone = parts.result(rest), len(parts) == 1 and (rest is None or rest.suffices)
    return Estimate(result, parts.cover, lines=first.lines if is_alone else None)


def with_descent(
    run: Run,
    exploration: Exploration,
    descent: Descent,
    level: int | None = None,
    is_chosen: bool = False,
) -> Result:
    """The search goes first, since a way that G leads to but poorly would spoil the descent.

    Unless the user has chosen the descent, it may turn out not to be needed.
    """
    ledger = run.ledger
    if run.wide_search and level is None and (ledger.levels > 1 or ledger.has_bounds):
        exploration = exploration.with_nearest(run.rng)
        with suppress(OutOfCalls):  # the levels may not converge, and the search must know how far
            accuracy = plan_accuracy(run, SUBSETS, exploration)
            exploration = replace(exploration, errors=accuracy.estimate if accuracy else None)
    # Without a tolerance the descent takes all that it is left.
    allowed = max(
        ledger.remaining // (2 if run.rel_tol else 12), min(ledger.remaining // 6, ROUGH_CALLS)
    )
    if not run.wide_search or allowed < LEAST_CALLS or ledger.divergence:
        return _unsearched(run, descent(run, exploration))
    if exploration.probability > COMMON and (ledger.levels == 1 or level is not None):
        return replace(with_ways(descent(run, exploration)), wide_search=_TOO_COMMON)
    calls = min(exploration.work / (run.rel_tol or LARGEST_COV) ** 2, ledger.remaining)
    price = calls * ledger.unit_costs[exploration.level]
    parts = Parts(run, Search(run, exploration.level, level is None, price), level)
    with ledger.at_most(allowed):
        rest, missed = parts.remainder(exploration, is_chosen) or (None, None)

    def by_search(rest: Remainder) -> Result:
        result = parts.result(rest)
        curve = result._curve or _rough_curve(exploration, result.probability)
        return replace(result, method=run.method if is_chosen else result.method, _curve=curve)

    if rest and missed and _is_needless(exploration, parts, rest, missed, is_chosen):
        return by_search(rest)
    unled = missed.probability if missed else 0.0
    with ledger.ignoring(parts.cover.holds if parts else None), quietly():
        result = descent(replace(run, known_probability=parts.found + unled), exploration)
    if rest and rest.doubt < 1 and not ledger.divergence:
        seen = (rest.probability - unled) / np.exp(3 * min(np.hypot(rest.cov, result.cov), 3))
        if result.probability < seen and result.status == Status.CONVERGED:
            return by_search(rest)  # the descent has lost failures that the search saw
    beyond, failures = 0.0, result.standard_failure_samples
    if rest and unled and failures is not None and len(failures):
        with suppress(OutOfCalls):
            beyond = 1 - rest.is_led(exploration, failures[:: len(failures) // 100 + 1]).mean()
    parts.add(Estimate(result, beyond=float(beyond)))
    return parts.result(missed)


def _is_needless(
    exploration: Exploration, parts: Parts, rest: Remainder, missed: Remainder, is_chosen: bool
) -> bool:
    if not missed.suffices or parts.must_count(missed):
        return True
    if not (parts or rest.probability):
        return False
    if not exploration.probability:
        return missed.probability == rest.probability
    # The sets miss a small bounded region, so the exploration's failures must be accounted for.
    return not is_chosen and rest.suffices and bool(parts.cover.holds(exploration.failures).any())


def _rough_curve(exploration: Exploration, probability: float) -> Curve | None:
    own = min(exploration.probability, probability)
    return raised_curve(exploration.curve_through(own), own, probability)


def _unsearched(run: Run, result: Result) -> Result:
    if result.wide_search:  # the method has made one of its own
        return result
    record = TOO_LITTLE if run.wide_search else WideSearch(skipped="turned off")
    return replace(with_ways(result), wide_search=None if run.wide_search is None else record)
