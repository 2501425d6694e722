"""The wide search: passes through the stretched sets, outside a cover.

A rough pass shows where failure lies there, and about how likely it is. A thorough one has so many
samples that a small flat region would keep some in every stage, however many the others take.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._types import Floats
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...sampling._pool import Pool
from ...sampling._population import Chains
from ...sampling._schedules import PROBABILITY_FLOOR
from ...sampling._shaking import Shaking
from ...sampling._stages import run_batch
from .._allocation import largest_batch
from .._error_budget import RISK, subset_calls
from .._stopping import tolerance_of
from ._cover import BURDEN, Cover
from ._guide import SLACK, Guide
from ._rays import crossings
from ._remainder import LINEAGE, WITHOUT_FAILURE, Remainder
from ._stretching import KEPT, Narrowing, Stretched, widest_spread

_WIDE_SAMPLES = int(-60 * np.log(RISK))  # for a region that one wide sample in sixty hits
ROUGH_SIZE = int(20 / KEPT)  # twenty survivors a stage, as for an exploration
CLOSER_SIZE = 4 * ROUGH_SIZE  # this tells a probability to within a factor of five
ROUGH_CALLS = 4000  # about what two rough passes take
LEAST_CALLS = ROUGH_CALLS // 8
_MOST_WORK = 3  # of a thorough pass, in runs of subset simulation; a free choice
_STREAM = 0x5EA2C4  # the search's own random numbers, so that it changes no other sample


class Search:
    """It stays on `level` unless it `may_refine`, and may cost about its finisher's `price`."""

    def __init__(self, run: Run, level: int, may_refine: bool, price: float) -> None:
        self.run, self._ledger = run, run.ledger
        self.rng = np.random.default_rng([run.seed, _STREAM, run.ledger.calls.sum()])
        self.tolerance = tolerance_of(run)
        if may_refine:  # lines need two levels beyond the search's own
            costs = np.maximum.accumulate(run.ledger.unit_costs)[:-2]
            level = max(level, int(np.count_nonzero(ROUGH_CALLS * costs <= price)) - 1)
        self.guide = Guide(level, may_refine and run.ledger.levels > 1, price, self.rng)
        self.guide.relied_on = int(np.flatnonzero(run.ledger.calls).max(initial=0))
        self.lacks_calls = False  # for the last pass to be thorough
        self._wide_samples = _WIDE_SAMPLES
        self._undefined: list[Floats] = []

    def rough(self, cover: Cover, found: float, guess: float) -> Remainder:
        """Beside the probability `found`; `guess` is at the rest."""
        self.run.progress.note, self.lacks_calls = "wide search", False
        probability = min(found + guess, 0.5) or WITHOUT_FAILURE
        thrift = min(self._ledger.remaining / ROUGH_CALLS, 1)
        evaluator = Stretched(self._ledger, entries=cover.entries, undefined=self._undefined)
        self.guide.survey(evaluator, probability, thrift * _WIDE_SAMPLES / 2)
        while True:
            rest = self._pass(evaluator, found, probability, lambda *_: thrift * ROUGH_SIZE)
            if rest.is_unfinished or self.guide.holds(rest):
                return rest

    def bounded(self, rest: Remainder) -> Remainder | None:
        """A pass for bounded regions alone, if `rest` has met one and lost it among the others."""
        if not rest.schedule.has_lost_hits:
            return None
        evaluator = replace(rest.evaluator, only_bounded=True)
        found = rest.found + rest.probability
        return self._pass(evaluator, found, rest.whole, lambda *_: ROUGH_SIZE)

    def thorough(self, rest: Remainder, least: float = ROUGH_SIZE) -> Remainder:
        """A pass that is thorough by its own figures; `rest` itself if none can be paid for."""
        with suppress(OutOfCalls):
            if not rest.is_thorough:
                self.guide.look_closely(rest)
            while (thrift := self._thrift(rest, least)) and not (
                better := self._protected(rest, least, thrift)
            ).is_unfinished:
                rest = better
                if self.guide.holds(rest) and (thrift < 1 or rest.is_thorough):
                    break
        return rest

    def reaching(self, cover: Cover, probability: float) -> Cover:
        """A convex region lies wholly beyond its nearest point, so its half-space begins there."""
        evaluator, offsets = Stretched(self._ledger), cover.offsets.copy()
        level = self.guide.relied_on = int(np.flatnonzero(self._ledger.calls).max())
        points = cover.directions * offsets[:, None]
        # Where one region ends, another may, and few wide samples would hit it.
        if not evaluator.hits(points, 2.0, self.guide.level).all():
            self._wide_samples = 4 * _WIDE_SAMPLES
        if (rows := evaluator.hits(points, 1.0, level)).any():
            nearest = crossings(evaluator, points[rows], level, np.zeros(rows.sum()), 0.0, 0.01)
            least = -ndtri(min(BURDEN**3 * probability, self.tolerance / 2))
            offsets[rows] *= np.maximum(np.exp(nearest), np.minimum(least / offsets[rows], 1))
        return Cover(cover.directions, offsets)

    def undefined(self, probability: float) -> Remainder | None:
        """Where the model gives no value, if the search met such a point."""
        if self._undefined:
            evaluator = Stretched(self._ledger, is_sought=np.isnan)
            with suppress(OutOfCalls):
                return self._pass(evaluator, probability, probability, lambda *_: ROUGH_SIZE)
        return None

    def _thrift(self, rest: Remainder, least: float) -> float:
        """The share of a thorough pass that is paid for; 0 if so few samples would add nothing."""
        wanted = np.maximum(rest.needed, least)
        calls = 2 * (wanted.sum() + _WIDE_SAMPLES)  # a sample takes a move and a test
        worth = _MOST_WORK * subset_calls(rest.whole, self.tolerance) / calls
        if least == ROUGH_SIZE and worth * LINEAGE < 3:
            return 0.0  # as beside a sphere in a hundred inputs, which hides everything else
        affordable = self._ledger.remaining / calls
        self.lacks_calls = affordable < min(worth, 1)
        thrift = min(max(worth, least / wanted.max()), affordable, 1)
        is_better = thrift == 1 or thrift * wanted.sum() > 4 * rest.sizes[1:].sum()
        is_refined = rest.evaluator.margins and thrift * wanted.mean() > ROUGH_SIZE
        return thrift if is_better or is_refined else 0.0

    def _protected(self, rest: Remainder, least: float, thrift: float) -> Remainder:
        # What matters may rest on one lucky wide sample, and then takes more of them.
        first = 0.0 if rest.suffices else LINEAGE / rest.pool.stages[0].share

        def sizing(spread: float, reach: float) -> float:
            wanted = max(float(rest.protecting(spread, reach)), least, first * (reach == 1))
            return max(min(thrift * wanted, self._ledger.remaining / 6), ROUGH_SIZE / 2)

        better = self._pass(rest.evaluator, rest.found, rest.whole, sizing)
        return replace(better, is_protected=thrift == 1 and better.is_thorough)

    def _pass(
        self,
        evaluator: Stretched,
        found: float,
        probability: float,
        sizing: Callable[[float, float], float],
    ) -> Remainder:
        def sizes(spread: float, reach: float) -> int:
            least = min(self._wide_samples, self._ledger.remaining / 10) if spread == widest else 2
            return int(min(max(sizing(spread, reach), least, 2), largest_batch(self._ledger)))

        evaluator, widest = self.guide.on_level(evaluator), widest_spread(probability)
        negligible = max(2 * self.tolerance * found, PROBABILITY_FLOOR)
        schedule = Narrowing(evaluator, widest, probability, negligible, sizes)
        batch = run_batch(schedule, Chains(evaluator, Shaking(), self.rng))
        if not batch.tallies:
            raise OutOfCalls
        failed, masses = batch.failures()
        families = np.zeros(len(masses), dtype=np.intp)
        families[failed.rows] = failed.family
        masses *= np.exp(schedule.regained)
        figures = found, self.tolerance, SLACK / 2 * self.guide.may_refine, schedule.lost / 2
        passed = evaluator, schedule, batch, Pool(batch, self.rng)
        return Remainder(*passed, *figures, failed.samples.z, masses, families).redrawn(self.rng)
