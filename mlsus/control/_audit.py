"""Checks the error estimate against finer solves, and measures the bias that is left.

After each batch a random few of the samples near the threshold are refined beyond the level that
decided them. That counts wrong decisions and errors past their bounds, and refits the estimate.
"""

import numpy as np
from scipy.special import bdtrc

from .._types import Ints, Mask
from ..execution._ledger import OutOfCalls
from ..levels._calibration import error_ratios, fit, survey
from ..levels._refinement import Evaluator, Subset, Verdict
from ..levels._samples import Samples
from ..results._record import Audit
from ..sampling._stages import Batch
from ._error_budget import failing_miss_rate
from ._scouting import near_threshold

# Of the run's. A free choice: a larger audit sees a smaller bias.
_SHARE_OF_COST = 0.1
_MOST_ROWS = 3000  # a free choice: so many rows show a miss rate of one in a thousand


class Auditor:
    def __init__(self, evaluator: Evaluator, seen: Samples, miss_rate: float) -> None:
        assert evaluator.estimate is not None
        self._evaluator, self._ledger = evaluator, evaluator.ledger
        self._used = self._refitted = evaluator.estimate
        self._calibration, self._miss_rate = seen, miss_rate
        self.seen = seen.take(np.arange(0))
        levels = self._ledger.levels
        self._calls, self._rows, self._checked, self._missed = np.zeros((4, levels), dtype=np.intp)
        self._stopped, self._stopped_errors = np.zeros((2, levels))
        self._near_losses = np.zeros(2, dtype=np.intp)
        self._audited = self._flipped = self._deepest = 0
        self._confident = self._confident_audited = self._net_wrong = self._failures = 0

    def examine(self, batch: Batch, rng: np.random.Generator) -> None:
        assert batch.last is not None
        subset, verdict = batch.tallies[-1].subset, batch.last[1]
        samples, rows = near_threshold(batch, rng)
        likely = self._evaluator.likely_errors(samples, verdict)
        bounds = likely * self._used.safety[verdict.level]
        # Stopped by the accuracy or the last level: these errors are the ones that bias P.
        stopped = (bounds <= subset.accuracy) | (verdict.level == self._ledger.levels - 1)
        stopped = rows[stopped[rows] & np.isfinite(verdict.value[rows])]
        self._stopped += np.bincount(verdict.level[stopped], minlength=len(self._stopped))
        self._stopped_errors += np.bincount(
            verdict.level[stopped], likely[stopped], len(self._stopped)
        )
        self._deepest = max(self._deepest, int(verdict.level[rows].max()))
        confident = bounds <= np.abs(verdict.value)
        self._confident += int(confident[rows].sum())
        self._failures += int(np.count_nonzero(verdict.value <= 0))
        self._near_losses += self._count_near_losses(samples, verdict, subset)
        self._refine(samples, rows, verdict, confident)

    def _count_near_losses(self, samples: Samples, verdict: Verdict, subset: Subset) -> Ints:
        """Failures that a coarse level put in the third, and the last, quarter of the way to the
        value at which it would have turned them away."""
        # A model's bound that has held turns no failure away, however near it comes.
        trusted = self._used.is_given
        nearest = np.zeros(len(samples))
        for level in range(verdict.level.max()):
            rows = np.flatnonzero((verdict.value <= 0) & (verdict.level > level))
            bound = self._used.bound(samples, rows, level)
            value = np.nan_to_num(samples.values[rows, level], posinf=0, neginf=0)
            limit = subset.rejection_limit(bound)
            way = value / np.where(limit > 0, limit, np.inf)
            nearest[rows] = np.maximum(nearest[rows], way * ((value > bound) | (not trusted)))
        return np.histogram(nearest, [0.5, 0.75, np.inf])[0]

    def _refine(self, samples: Samples, rows: Ints, verdict: Verdict, confident: Mask) -> None:
        counts, before = self._counts(len(rows)), self._ledger.calls
        if not counts.any():
            return
        try:
            seen = survey(self._ledger, samples, rows, counts)
        except OutOfCalls:
            return
        finally:
            self._calls += self._ledger.calls - before
        self._rows[: len(counts)] += counts
        rows, depth = rows[: len(seen)], (~np.isnan(seen.values)).sum(axis=1) - 1
        deeper = depth > verdict.level[rows]
        now_failed = seen.values[np.arange(len(rows)), depth] <= 0
        change = (now_failed.astype(int) - (verdict.value[rows] <= 0)) * deeper
        self._audited += int(deeper.sum())
        self._flipped += int(np.count_nonzero(change))
        self._confident_audited += int((deeper & confident[rows]).sum())
        self._net_wrong += int(change[confident[rows]].sum())
        for level, ratios in enumerate(error_ratios(seen, self._used)[: self._deepest + 1]):
            self._checked[level] += len(ratios)
            self._missed[level] += np.count_nonzero(ratios > 1 + 1e-6)
        self.seen = Samples.join([self.seen, seen])
        both = Samples.join([self._calibration, self.seen])
        self._refitted = fit(both, self._miss_rate, unrelated_step=self._ledger.unrelated_step)

    def _counts(self, available: int) -> Ints:
        """Rows to refine to each level: the audit's share of the cost, split evenly over them."""
        costs, budget = (
            self._ledger.unit_costs,
            _SHARE_OF_COST * self._ledger.price(self._ledger.calls),
        )
        affordable = np.count_nonzero(
            np.maximum.accumulate(costs) * (1 + np.arange(len(costs))) <= budget
        )
        costs = costs[: max(affordable, 1)]
        allowance = budget / len(costs)
        due = np.minimum(allowance // costs, _MOST_ROWS).astype(np.intp) - self._rows[: len(costs)]
        most = min(available, self._ledger.remaining // (20 * len(costs)))
        return np.clip(np.maximum.accumulate(due[::-1])[::-1], 0, most)

    @property
    def bounds_fail(self) -> bool:
        """Whether some level's errors pass their bounds far more often than they should."""
        chance = bdtrc(self._missed - 1, self._checked, failing_miss_rate(self._miss_rate))
        return bool((chance[self._missed > 0] < 1e-3).any())

    @property
    def on_finest_level(self) -> bool:
        """Whether a finer accuracy would change little, for want of levels."""
        return bool(self._stopped[-1] > 0.8 * self._stopped.sum())

    @property
    def wrong_decisions(self) -> float:
        """The share of P that confident decisions got wrong, in the last stage and before."""
        # The phantom audits keep one change among a handful from passing for a rate.
        rate = abs(self._net_wrong) / (self._confident_audited + 20)
        # Lost failures never reach the audit. Continue the fall from one quarter to the next,
        # and triple the sum, which is what a log-normal tail needs.
        third, last = self._near_losses
        fall = min(last / (third + 4), 0.6)
        lost = 3 * last * fall / (1 - fall)
        return float(rate * self._confident + lost) / (self._failures + 20)

    def final_error(self, accuracy: float) -> float:
        """The likely error of G where refinement ends, by the refitted estimate."""
        used, refitted = self._used.scale, self._refitted.scale
        if not self._stopped.any():
            level = self._used.level_for(accuracy)
            assumed = min(accuracy, self._used.typical_bound[level]) / self._used.safety[level]
            return float(
                assumed * refitted[level] / used[level] if used[level] else refitted[level]
            )
        errors = refitted * (
            self._stopped_errors / used if self._used.from_model else self._stopped
        )
        return float(errors.sum() / self._stopped.sum())

    def outcome(self, restarts: int) -> Audit:
        checked, missed = int(self._checked.sum()), int(self._missed.sum())
        calls = tuple(self._calls.tolist())
        return Audit(self._audited, self._flipped, checked, missed, restarts, calls)
