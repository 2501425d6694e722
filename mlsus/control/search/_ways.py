"""An estimator, with the wide search beside it and whatever that finds added to its answer."""

from dataclasses import replace

import numpy as np

from ...execution._run import Descent, Run
from ...results._record import WideSearch
from ...results._result import Result
from ._search import Search
from ._sum import Part, aloud, quietly, sum_of_parts, with_ways
from ._systems import Estimator, estimate_system
from ._wide import MOST_CALLS


class _FoundMore(Exception):
    """Ends the estimator's run, which then begins again without the regions found."""


def every_way_of_failing(
    run: Run,
    estimator: Estimator,
    level: int | None = None,
    needs_every_region: bool = True,
    is_dear: bool = False,
) -> Result:
    """Run a sampling estimator on each part of the failure set that G leads to, and add the rest.

    It is called once for each cut set of a system, and again after each find of the search.
    `level` is the one that it keeps to, if any. Chains reach by themselves a region that G leads
    to, though a pilot lacked it; a method that samples about the pilot's failures does not, and
    `needs_every_region`. One that `is_dear` spends most of its calls after its pilot.
    """

    def searching(part: Run) -> Result:
        return _with_wide_search(part, estimator, level, needs_every_region)

    if run.system is None:
        return searching(run)
    return estimate_system(run, searching, level, is_dear)


def _with_wide_search(
    run: Run, estimator: Estimator, level: int | None, needs_every_region: bool
) -> Result:
    if not run.wide_search:
        record = None if run.wide_search is None else WideSearch(skipped="turned off")
        return with_ways(replace(estimator(run), wide_search=record))
    run.wide_failures.clear()  # of a system's earlier part
    search = Search(run, level is None, needs_every_region)
    try:
        result = search.stated_in(with_ways(_listening(run, estimator, search)))
    except _FoundMore:
        result = _with_what_was_found(run, estimator, search)
    return search.with_doubts(result)


def _with_what_was_found(
    run: Run, estimator: Estimator, search: Search, checks_rest: bool = True
) -> Result:
    run.wide_failures.clear()  # they lie in what was found
    parts = search.sample_all_found()
    if whole := search.all_by_stretching():
        return search.stated_in(whole)
    with search.outside_found(), quietly():
        rest = estimator(replace(search.beside_found(), after_descent=search.pass_on_leads))
    if checks_rest and search.finds_lost(rest):
        return _with_what_was_found(run, estimator, search, checks_rest=False)
    rest = search.stated_in(with_ways(rest))
    return aloud(sum_of_parts(run, [Part(rest), *parts]))


def _listening(run: Run, estimator: Estimator, search: Search) -> Result:
    """Run the estimator; its first descent sets off the search."""
    ledger = run.ledger
    # With a fixed budget the pilot may take all that it is left.
    kept = min(ledger.remaining // 10, MOST_CALLS) if run.rel_tol is None else 0
    ledger.remaining -= kept
    is_due = True

    def look(descent: Descent) -> None:
        nonlocal is_due
        if is_due:
            is_due = False
            ledger.remaining += kept
            with ledger.unrestricted():
                if search.finds_more(descent, kept):
                    raise _FoundMore

    result = estimator(replace(run, after_descent=look))
    if is_due and result.probability > 0:  # it was told where to sample, and had no pilot
        assert result.standard_failure_samples is not None
        z, none, level = result.standard_failure_samples, np.empty(0), int(np.argmax(result.calls))
        look(Descent(result.probability, z, np.arange(len(z)), none, none, level))
        return replace(result, calls=tuple(ledger.calls.tolist()), cost=ledger.cost)
    return result
