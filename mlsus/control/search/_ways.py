"""An estimator, with the wide search beside it and whatever that finds added to its answer."""

from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...execution._ledger import OutOfCalls
from ...execution._run import Descent, Run
from ...models._model import show_input, to_physical
from ...results._record import Status, WideSearch
from ...results._result import Result
from ...sampling._schedules import PROBABILITY_FLOOR
from .._error_budget import LARGEST_COV
from .._outcome import conclude, with_warnings
from ._locating import locate
from ._regions import HalfSpaces
from ._sum import Part, aloud, quietly, sum_of_parts, with_ways
from ._systems import Estimator, estimate_system
from ._undefined import undefined_probability
from ._walker import Walker
from ._weighing import Plan, Unweighable, plan_sampling, sample_regions
from ._wide import LEAST_CALLS, MOST_CALLS, Findings, reliability_index, search_widely

_MOST_ROUNDS = 5  # a free choice; each may find twenty regions
_COMMON = 0.1  # a pilot meets by itself any region that counts beside so large a P
_NEGLIGIBLE = 1e-3  # as a share of the pilot's P, which a coarse level may have far too large
_STREAM = 0x5EA2C4  # the search's own random numbers, so that it changes no other sample


class _FoundMore(Exception):
    """Ends the estimator's run, which then begins again without the regions found."""


def every_way_of_failing(
    run: Run, estimator: Estimator, level: int | None = None, needs_every_region: bool = True
) -> Result:
    """Run a sampling estimator on each part of the failure set that G leads to, and add the rest.

    It is called once for each cut set of a system, and again after each find of the search.
    `level` is the one that it keeps to, if any. Chains reach by themselves a region that G leads
    to, though a pilot lacked it; a method that samples about the pilot's failures does not, and
    `needs_every_region`.
    """

    def searching(part: Run) -> Result:
        return _with_wide_search(part, estimator, level, needs_every_region)

    return estimate_system(run, searching, level) if run.system else searching(run)


def _with_wide_search(
    run: Run, estimator: Estimator, level: int | None, needs_every_region: bool
) -> Result:
    if not run.wide_search:
        record = None if run.wide_search is None else WideSearch(skipped="turned off")
        return with_ways(replace(estimator(run), wide_search=record))
    search = _Search(run, level, needs_every_region)
    while True:
        try:
            result = search.beside(estimator)
            break
        except _FoundMore:
            search.sample_found()
    result = search.stated_in(with_ways(result))
    if search.parts:
        result = aloud(sum_of_parts(run, [Part(result), *search.parts]))
    return search.with_doubts(result)


def _descent_in(result: Result) -> Descent:
    assert result.standard_failure_samples is not None
    failures, level = result.standard_failure_samples, int(np.argmax(result.calls))
    return Descent(result.probability, failures, len(failures), np.empty(0), np.empty(0), level)


class _Search:
    def __init__(self, run: Run, level: int | None, needs_every_region: bool) -> None:
        self._may_refine = level is None
        self._run, self._needs_every_region = run, needs_every_region
        self._rng = np.random.default_rng([run.seed, _STREAM])
        self._known = HalfSpaces.none(run.ledger.dim)
        self._record = WideSearch(skipped="max_calls left too little for it")
        self._calls, self._is_due, self._held = 0 * run.ledger.calls, False, 0
        self._unweighed: Floats | None = None
        self._undefined: tuple[float, Floats] | None = None
        self.parts: list[Part] = []

    def beside(self, estimator: Estimator) -> Result:
        """Run the estimator outside the known regions; its first descent sets off the search."""
        ledger, self._is_due = self._run.ledger, True
        if self._run.rel_tol is None:  # the pilot may take all that it is left
            self._held = min(ledger.remaining // 10, MOST_CALLS)
            ledger.remaining -= self._held
        run = replace(self._beyond_parts(), after_descent=self._look)
        with self._outside_known(), quietly(bool(self.parts)):
            try:
                result = estimator(run)
                if self._is_due and result.probability > 0:  # it had no pilot
                    self._look(_descent_in(result))
                return result
            finally:
                self._release()

    def sample_found(self) -> None:
        run, before = self._beyond_parts(), self._run.ledger.calls
        run.progress.note = "sampling what the wide search found"
        with self._outside_known(), quietly():
            result = conclude(run, sample_regions(run, self._plan), None)
        self.parts.append(Part(with_ways(result, self._plan.mixture.centres)))
        self._known |= self._plan.spaces
        self._calls += run.ledger.calls - before

    def stated_in(self, result: Result) -> Result:
        return replace(result, wide_search=replace(self._record, calls=tuple(self._calls.tolist())))

    def with_doubts(self, result: Result) -> Result:
        messages: list[str | None] = []
        if self._unweighed is not None:
            low = result.interval[0]
            result = replace(result, status=Status.NOT_CONVERGED, interval=(low, 1.0))
            messages.append(
                f"The wide search found failure that G does not fall toward, as at "
                f"{self._place(self._unweighed)}, and could not weigh it, so P may be much larger. "
                "Join separate criteria with any_of, not min; or raise max_calls."
            )
        probability, where = self._undefined or (0.0, None)
        if where is not None and probability > self._tolerance / 2 * result.probability > 0:
            messages.append(
                f"The model raises or gives NaN for inputs with a probability of roughly "
                f"{probability:.0e}, as at {self._place(where)}, and P leaves them out. Mend the "
                "model there, or say with on_error what they count as."
            )
        return with_warnings(result, messages) if messages else result

    @property
    def _tolerance(self) -> float:
        return self._run.rel_tol or LARGEST_COV

    def _beyond_parts(self) -> Run:
        found = sum(part.result.probability for part in self.parts)
        return replace(self._run, known_probability=self._run.known_probability + found)

    def _outside_known(self) -> AbstractContextManager[None]:
        return self._run.ledger.ignoring(self._known.hold) if self._known else nullcontext()

    def _release(self) -> None:
        self._run.ledger.remaining += self._held
        self._held = 0

    def _look(self, descent: Descent) -> None:
        if not self._is_due:
            return
        self._is_due, ledger, held = False, self._run.ledger, self._held
        self._release()
        if descent.probability > _COMMON:
            self._record = WideSearch(
                skipped="failure is so common that the samples show every way"
            )
            return
        before, self._run.progress.note = ledger.calls, "wide search"
        try:
            # What the estimator holds back for later is not its to keep from the search.
            with ledger.unrestricted():
                allowed = held or min(ledger.remaining // 5, MOST_CALLS)
                if allowed >= LEAST_CALLS:
                    self._search(descent, allowed)
        finally:
            self._calls += ledger.calls - before

    def _search(self, descent: Descent, allowed: int) -> None:
        ledger, found = self._run.ledger, Findings()
        beta = reliability_index(descent)
        walker = Walker(ledger, descent.level, self._rng, beta, self._may_refine)
        with ledger.at_most(allowed), suppress(OutOfCalls):
            search_widely(walker, descent, self._known, found)
        self._record = WideSearch(
            samples=found.samples, spread=found.spread, ruled_out=found.ruled_out
        )
        beside = descent.probability + self._beyond_parts().known_probability
        if len(found.errors) and self._undefined is None and beside:
            coarse = Walker(ledger, descent.level, self._rng, beta)
            with ledger.at_most(ledger.remaining // 5), suppress(OutOfCalls):
                nearest = found.errors[(found.errors**2).sum(axis=1).argmin()]
                self._undefined = undefined_probability(coarse, found.errors), nearest
        new = [found.hidden, *[found.apart] * self._needs_every_region]
        if new := [each for each in new if len(each)]:
            negligible = max(_NEGLIGIBLE * beside, PROBABILITY_FLOOR)
            try:
                self._weigh(walker, np.unique(np.vstack(new), axis=0), found, descent, negligible)
            except (Unweighable, OutOfCalls):
                # Where G leads, the estimator gets by itself.
                self._unweighed = found.hidden[0] if len(found.hidden) else None

    def _weigh(
        self, walker: Walker, failures: Floats, found: Findings, descent: Descent, negligible: float
    ) -> None:
        ledger = self._run.ledger
        self._run.progress.note = "weighing what the wide search found"
        with ledger.at_most(ledger.remaining * 3 // 4):
            # A finer level may have a region far nearer than this one does.
            regions = locate(
                walker, failures, found, negligible ** (1.5 if walker.may_refine else 1)
            )
            if not regions:
                return
            self._plan: Plan = plan_sampling(self._run, walker, regions, descent.failures)
        if self._plan.probability < negligible:
            return
        if len(self.parts) == _MOST_ROUNDS:
            raise Unweighable
        raise _FoundMore

    def _place(self, z: Floats) -> str:
        return f"x = {show_input(to_physical(self._run.ledger.model, z[None])[0])}"
