"""The parts of P: a finisher's, those that finishers take over from the search, and the remainder.

Each lies outside the covers of those before it. So a poor cover costs calls, and no failure that
was seen is dropped.
"""

from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_

from .._types import Floats
from ..control._error_budget import subset_calls
from ..control._exploring import Exploration
from ..control._outcome import unbounded_above, with_warnings
from ..control.search._cover import BURDEN, Cover
from ..control.search._remainder import Remainder
from ..control.search._search import CLOSER_SIZE, ROUGH_SIZE, Search
from ..control.search._sum import Part, aloud, as_hidden, quietly, sum_of_parts, with_ways
from ..control.search._weighing import weighed
from ..execution._ledger import OutOfCalls
from ..execution._run import Run
from ..models._model import show_input, to_physical
from ..results import _caveats
from ..results._record import Status, WideSearch
from ..results._result import Result
from ._finishing import Declined, Estimate, by_counting
from .importance._finisher import about_centres
from .line._finisher import by_lines

TOO_LITTLE = WideSearch(skipped="max_calls left too little for it")


class Parts:
    """`level` is the one that the run keeps to, if any."""

    def __init__(self, run: Run, search: Search, level: int | None = None) -> None:
        self._run, self._search, self._level = run, search, level
        self._parts: list[Estimate] = []
        self._calls = 0 * run.ledger.calls  # of the search
        self._may_add = level is None or run.ledger.levels == 1
        self._unweighed: Remainder | None = None

    def __len__(self) -> int:
        return len(self._parts)

    @property
    def cover(self) -> Cover:
        covers = (part.cover for part in self._parts if part.cover)
        return reduce(or_, covers, Cover.none(self._run.ledger.dim))

    @property
    def found(self) -> float:
        return self._run.known_probability + sum(part.result.probability for part in self._parts)

    def add(self, part: Estimate, hidden: bool = False) -> None:
        if part.cover:
            with suppress(OutOfCalls):
                part = replace(
                    part, cover=self._search.reaching(part.cover, part.result.probability)
                )
        if hidden or not part.result.ways_of_failing:
            part = replace(part, result=(as_hidden if hidden else with_ways)(part.result))
        self._parts.append(part)

    def remainder(
        self, descent: Exploration | None = None, needs_descent: bool = False
    ) -> tuple[Remainder, Remainder] | None:
        """Outside all that finishers could take over, and what a `descent` would miss of that.

        They may take what G leads to as well, unless the user `needs_descent`.
        """
        search, ledger, last = self._search, self._run.ledger, None
        guess, before = descent.probability if descent else 0.0, ledger.calls

        def missed_of(rest: Remainder) -> Remainder:
            return rest.missed_by(descent) if descent else rest

        with suppress(OutOfCalls):
            while last is None:
                rest = first = search.rough(self.cover, self.found, guess)
                last = rest, (missed := missed_of(rest))
                if not missed.suffices and (
                    missed.is_small or 2 * missed.probability < rest.outside
                ):
                    rest = search.thorough(rest, CLOSER_SIZE)
                    last = rest, (missed := missed_of(rest))
                offered = rest if missed.suffices and not needs_descent else missed
                is_taken = self._takes(offered, hidden=2 * missed.probability > offered.probability)
                if not is_taken and (bounded := search.bounded(rest)):
                    is_taken = self._takes(bounded := missed_of(bounded))
                    self._unweighed = None if is_taken or bounded.suffices else bounded
                # A descent is given up only on better evidence than a rough pass.
                is_open = not rest.is_thorough if missed.suffices else descent and rest is first
                if is_open and not (is_taken or rest.is_unfinished):
                    rest = search.thorough(rest, ROUGH_SIZE if missed.suffices else CLOSER_SIZE)
                    last = rest, (missed := missed_of(rest))
                    is_taken = self._takes(missed)
                last = None if is_taken else last
        self._calls += ledger.calls - before
        return last

    def _takes(self, rest: Remainder, hidden: bool = True) -> bool:
        """Whether it matters, and a finisher has taken a part of it over."""
        if rest.suffices or not self._may_add or (part := self._finished(rest)) is None:
            return False
        # Many small regions are cheaper to sample all at once.
        self._may_add = 4 * part.result.probability > rest.probability
        self.add(part, hidden)
        return True

    def lost(self, rest: Remainder) -> Remainder | None:
        """Failure in a bounded region, which matters or may, and which the sets cannot weigh."""
        return self._unweighed or (rest if rest.doubt >= 1 and not rest.suffices else None)

    def must_count(self, rest: Remainder) -> bool:
        """Whether a bounded region was seen that only Monte Carlo can weigh, and that is cheap."""
        if (lost := self.lost(rest)) is None or not all(part.cover for part in self._parts):
            return False
        most = min(BURDEN * subset_calls(lost.whole, lost.tolerance), self._run.ledger.remaining)
        return 1 / (lost.whole * lost.tolerance**2) < most

    def result(self, rest: Remainder | None) -> Result:
        run, ledger, before = self._run, self._run.ledger, self._run.ledger.calls
        last = None
        with quietly():
            if rest and self.must_count(rest):
                with ledger.ignoring(self.cover.holds):
                    counting = replace(run, method="Monte Carlo", known_probability=self.found)
                    last = as_hidden(by_counting(counting, None, self._level))
                self._unweighed = None
            elif rest:
                rest, last = weighed(self._search, rest, self._level)
        parts, later = [Part(last)] if last else [], last.probability if last else 0.0
        for part in reversed(self._parts):
            # What a part holds beyond its cover counts once, as far as the later ones see it too.
            own = part.result.probability
            again = min(part.beyond, later / (own or 1))
            # If the remainder was weighed and came out smaller, either of the two may be wrong.
            gap = (part.beyond - again) / 2 * bool(last and last.ways_of_failing)
            weight = 1 - again - gap
            parts.insert(0, Part(part.result, weight, gap / (weight or 1)))
            later += own
        result = sum_of_parts(run, parts) if len(parts) > 1 else parts[0].result
        undefined = self._search.undefined(result.probability) if result.probability > 0 else None
        record = TOO_LITTLE
        if rest:
            calls = tuple((self._calls + ledger.calls - before).tolist())
            record = WideSearch(int(rest.sizes[0]), float(rest.spreads[0]), rest.ruled_out, calls)
        result = replace(result, calls=tuple(ledger.calls.tolist()), cost=ledger.cost)
        return self._with_doubts(aloud(replace(result, wide_search=record)), rest, undefined)

    def _with_doubts(
        self, result: Result, rest: Remainder | None, undefined: Remainder | None
    ) -> Result:
        said: list[str | None] = []
        counts = self._search.tolerance / 2 * result.probability
        is_vouched = self._run.rel_tol and result.status == Status.CONVERGED
        ruled_out = rest.ruled_out if rest else 0.0
        is_lost = rest and rest.is_unfinished and rest.batch.reach > counts
        lost = rest if is_lost or result.status == Status.NOT_CONVERGED else self._unweighed
        if lost:
            seen = lost.failures if lost.probability else lost.schedule.members * lost.spreads[-1]
            result = unbounded_above(result, _caveats.Unweighed(self._place(seen[0])))
        elif is_vouched and self._search.lacks_calls and ruled_out > result.probability:
            result = replace(result, status=Status.BUDGET_EXHAUSTED)
            said.append(_caveats.SearchCutShort(self._run.call_limit))
        if undefined and undefined.probability > counts:
            place = self._place(undefined.failures[0])
            said.append(_caveats.Undefined(undefined.probability, place))
        return with_warnings(result, said)

    def _finished(self, rest: Remainder) -> Estimate | None:
        """Shifted normals judge the levels by G, which may hide this way; so they need just one."""
        run, ledger = replace(self._run, known_probability=self.found), self._run.ledger
        allowed = int(min(rest.calls_to_weigh, ledger.remaining / 3))
        with ledger.at_most(allowed), ledger.ignoring(self.cover.holds), quietly():
            exploration = rest.as_exploration()
            answer = by_lines(replace(run, method="line sampling"), exploration)
            if isinstance(answer, Declined) and ledger.levels == 1 and not ledger.has_bounds:
                own = replace(run, method="importance sampling")
                answer = about_centres(own, exploration, answer)
        if isinstance(answer, Declined) or answer.result.status == Status.BUDGET_EXHAUSTED:
            return None
        return answer if answer.cover and not (answer.is_scattered and rest.doubt < 1) else None

    def _place(self, z: Floats) -> str:
        return show_input(to_physical(self._run.ledger.model, z[None])[0])
