"""One run's search: find, weigh, sample, and look again until nothing more is found."""

from contextlib import AbstractContextManager, suppress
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
from ._locating import Region, locate, log_count, sharpen
from ._regions import HalfSpaces
from ._stretching import are_nested, by_stretching, stretch_factors
from ._sum import Part, quietly, with_ways
from ._undefined import undefined_probability
from ._walker import Walker
from ._weighing import Plan, Unweighable, plan_sampling, probability_outside, sample_regions
from ._wide import LEAST_CALLS, MOST_CALLS, Findings, reliability_index, search_widely

_MOST_ROUNDS = 6  # a free choice; each may find twenty regions
_COMMON = 0.1  # a pilot meets by itself any region that counts beside so large a P
_NEGLIGIBLE = 1e-3  # as a share of the pilot's P, which a coarse level may have far too large
_HOME = 0.7  # the cosine with a direction of the pilot's, above which it covers a region
_MANY = 4.5  # regions, beyond which a centre for each takes more calls than stretching
_LOST = 20.0  # a factor by which a sound pilot hardly ever errs; a free choice
_MOST_LOST = 20  # failures to start chains from, as many as the search follows
_STREAM = 0x5EA2C4  # the search's own random numbers, so that it changes no other sample


class Search:
    def __init__(self, run: Run, may_refine: bool, needs_every_region: bool) -> None:
        self._run, self._ledger = run, run.ledger
        self._may_refine, self._needs_every_region = may_refine, needs_every_region
        self._rng = np.random.default_rng([run.seed, _STREAM])
        self._found = HalfSpaces.none(run.ledger.dim)
        self._parts: list[Part] = []
        self._record = WideSearch(skipped="max_calls left too little for it")
        self._calls = 0 * run.ledger.calls
        self._factors: Floats | None = None  # to stretch by, in place of all else
        self._unweighed: Floats | None = None
        self._undefined: tuple[float, Floats] | None = None

    def finds_more(self, descent: Descent, kept: int = 0) -> bool:
        """Whether there is a region to sample; `kept` are calls that were held back for this."""
        self._descent, before = descent, self._ledger.calls
        self._plan: Plan | None = None
        allowed = kept or min(self._ledger.remaining // 5, MOST_CALLS)
        if descent.probability > _COMMON:
            self._record = WideSearch(skipped="failure is so common that samples show every way")
        elif allowed >= LEAST_CALLS:
            self._plan = self._search(descent, allowed)
        self._calls += self._ledger.calls - before
        return self._plan is not None or self._factors is not None

    def finds_lost(self, rest: Result) -> bool:
        """Whether `rest`, sampled outside what was found, lost the first pilot's own failures.

        That pilot then met them by luck, so they are a hidden region like any other.
        """
        descent, before = self._descent, self._ledger.calls
        outside = descent.failures[self._found.lack(descent.failures)]
        expected = descent.probability * len(outside) / max(len(descent.failures), 1)
        known = self.beside_found().known_probability
        if _LOST * rest.probability >= expected or expected < _NEGLIGIBLE * known:
            return False
        lost = self._rng.permutation(outside)[:_MOST_LOST]
        found = replace(self._findings, hidden=lost, apart=lost[:0], seen=None)
        self._plan = self._weigh(self._walker(descent), found, known)
        self._calls += self._ledger.calls - before
        return self._plan is not None or self._factors is not None

    def sample_all_found(self) -> list[Part]:
        while (plan := self._plan) is not None:
            run, before = self.beside_found(), self._ledger.calls
            run.progress.note = "sampling what the wide search found"
            with self.outside_found(), quietly():
                result = conclude(run, sample_regions(run, plan), None)
            self._parts.append(Part(with_ways(result, plan.mixture.centres)))
            self._found |= plan.spaces
            self._calls += self._ledger.calls - before
            self.finds_more(self._descent)
        return self._parts

    def all_by_stretching(self) -> Result | None:
        if self._factors is None:
            return None
        self._run.progress.note, before = "sampling by the sign of G", self._ledger.calls
        result = with_ways(by_stretching(self._run, self._factors, self._descent.level))
        self._calls += self._ledger.calls - before
        ways = tuple(replace(way, hidden=True) for way in result.ways_of_failing)
        return replace(result, ways_of_failing=ways)

    def outside_found(self) -> AbstractContextManager[None]:
        return self._ledger.ignoring(self._found.hold)

    def beside_found(self) -> Run:
        found = sum(part.result.probability for part in self._parts)
        return replace(self._run, known_probability=self._run.known_probability + found)

    def pass_on_leads(self, descent: Descent) -> None:
        """To a later descent, those of the last search that lie outside all that was found."""
        for name, z in vars(self._descent.leads).items():
            setattr(descent.leads, name, None if z is None else z[self._found.lack(z)])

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
        counts = (self._run.rel_tol or LARGEST_COV) / 2 * result.probability
        if where is not None and probability > counts > 0:
            messages.append(
                f"The model raises or gives NaN for inputs with a probability of roughly "
                f"{probability:.0e}, as at {self._place(where)}, and P leaves them out. Mend the "
                "model there, or say with on_error what they count as."
            )
        return with_warnings(result, messages)

    def _search(self, descent: Descent, allowed: int) -> Plan | None:
        ledger, found, beta = self._ledger, Findings(), reliability_index(descent)
        self._run.progress.note = "wide search"
        walker, self._findings = self._walker(descent), found
        with ledger.at_most(allowed), suppress(OutOfCalls):
            search_widely(walker, descent, self._found, found)
        self._run.wide_failures[:] = found.settled
        self._record = WideSearch(found.samples, found.spread, found.ruled_out)
        beside = descent.probability + self.beside_found().known_probability
        if len(found.errors) and self._undefined is None and beside:
            with ledger.at_most(ledger.remaining // 5), suppress(OutOfCalls):
                coarse = Walker(ledger, descent.level, self._rng, beta)
                self._undefined = undefined_probability(coarse, found.errors)
        return self._weigh(walker, found, beside)

    def _walker(self, descent: Descent) -> Walker:
        beta = reliability_index(descent)
        return Walker(self._ledger, descent.level, self._rng, beta, self._may_refine)

    def _weigh(self, walker: Walker, found: Findings, beside: float) -> Plan | None:
        ledger = self._ledger
        new = [z for z in (found.hidden, *[found.apart] * self._needs_every_region) if len(z)]
        if not new:
            return None
        self._run.progress.note = "weighing what the wide search found"
        negligible, regions = max(_NEGLIGIBLE * beside, PROBABILITY_FLOOR), []
        with ledger.at_most(ledger.remaining * 3 // 4), suppress(OutOfCalls):
            with suppress(Unweighable):
                regions = self._regions(
                    walker, np.unique(np.vstack(new), axis=0), found, negligible
                )
                if not regions:
                    return None
                if _are_many(regions, found) and self._can_stretch(walker, regions, found):
                    return None
                return self._plan_for(walker, regions, negligible)
            if self._can_stretch(walker, regions, found):
                return None
        # Where G leads, the estimator gets by itself.
        self._unweighed = found.hidden[0] if len(found.hidden) else None
        return None

    def _regions(
        self, walker: Walker, failures: Floats, found: Findings, negligible: float
    ) -> list[Region]:
        # A finer level may have a region far nearer than this one does.
        regions = locate(walker, failures, found, negligible ** (1.5 if walker.may_refine else 1))
        if found.seen is None or len(found.hidden):
            return regions
        return [r for r in regions if found.seen.depths(r.centre[None]).max() < _HOME * r.distance]

    def _plan_for(self, walker: Walker, regions: list[Region], negligible: float) -> Plan | None:
        if len(self._parts) == _MOST_ROUNDS:
            raise Unweighable
        others = self._descent.failures[self._found.lack(self._descent.failures)]
        plan = plan_sampling(self._run, walker, sharpen(walker, regions), others)
        new = probability_outside(walker, plan, self._found) if self._parts else plan.probability
        return plan if new >= negligible else None

    def _can_stretch(self, walker: Walker, regions: list[Region], found: Findings) -> bool:
        """It has no estimate of a level's error, so it is for a run on one level."""
        if walker.may_refine or len(found.hidden) == 0:
            return False
        factors = stretch_factors(found.spread, float(np.median([r.distance for r in regions])))
        samples = [np.vstack([region.samples for region in regions]), self._descent.failures]
        samples += [z for p in self._parts if (z := p.result.standard_failure_samples) is not None]
        if all(are_nested(walker, z, factors) for z in samples if len(z)):
            self._factors = factors
        return self._factors is not None

    def _place(self, z: Floats) -> str:
        return f"x = {show_input(to_physical(self._ledger.model, z[None])[0])}"


def _are_many(regions: list[Region], found: Findings) -> bool:
    return log_count(min(region.distance for region in regions), found) > np.log(_MANY)
