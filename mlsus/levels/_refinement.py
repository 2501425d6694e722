"""Selective refinement: solve each sample only as finely as its side of a threshold needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints, Mask
from ..execution._ledger import Ledger
from ._error_estimate import ErrorEstimate
from ._samples import Samples


@dataclass(frozen=True)
class Subset:
    """The set ``G <= threshold``, judged at an accuracy.

    A sample goes one level finer until its error is within `accuracy` or, if `selective`, within
    its distance from the threshold and the `slack`. With a `gate` it must first lie in that set,
    and carries on from the level that decided it there; the two sets are then nested whatever the
    errors do.
    """

    threshold: float
    accuracy: float = 0.0
    selective: bool = False
    gate: "Subset | None" = None

    @property
    def slack(self) -> float:
        """How far on the wrong side of the threshold a sample may be left without refinement.

        Up to `accuracy` the set still lies between ``G <= threshold -+ accuracy``. Half the way to
        0 at most, so that no failure is at stake, and none is allowed in the failure set itself.
        """
        return min(self.accuracy, max(self.threshold, 0.0) / 2)

    @cached_property
    def tests(self) -> Floats:
        """Threshold, accuracy, selectiveness and slack of each gate and of the set, as rows."""
        own = np.array([self.threshold, self.accuracy, self.selective, self.slack], float)[:, None]
        return own if self.gate is None else np.hstack([self.gate.tests, own])

    def rejection_limit(self, error: Floats) -> Floats:
        """The value above which samples with these errors are turned away without refinement."""
        thresholds, accuracies, selective, slacks = self.tests[:, :, None]
        settles = error <= accuracies
        limits = thresholds + np.where(settles, 0, np.where(selective > 0, error - slacks, np.inf))
        # Tests after the first that may call for refinement are not reached on this level.
        reached = np.cumsum(~settles, axis=0) - ~settles == 0
        return np.where(reached, limits, np.inf).min(axis=0)


class Verdict(NamedTuple):
    """For each sample: its side, and the value and level that decided it."""

    inside: Mask
    value: Floats
    level: Ints


@dataclass(frozen=True)
class Evaluator:
    ledger: Ledger
    estimate: ErrorEstimate | None = None
    fixed_level: int = 0  # used alone when there is no estimate

    def judge(self, samples: Samples, subset: Subset) -> Verdict:
        rows = np.arange(len(samples))
        if self.estimate is None:
            samples.solve(self.ledger, rows, self.fixed_level)
            level = np.full(len(rows), self.fixed_level)
        else:
            level = self._refine(samples, subset)
        value = samples.values[rows, level]
        # A gate's threshold is the higher one, so a sample that it turned away is outside too.
        return Verdict(value <= subset.threshold, value, level)

    def likely_errors(self, samples: Samples, verdict: Verdict) -> Floats:
        errors = np.zeros(len(samples))
        if self.estimate is not None:
            for level in range(verdict.level.max(initial=0) + 1):
                rows = np.flatnonzero((verdict.level == level) & np.isfinite(verdict.value))
                errors[rows] = self.estimate.likely(samples, rows, level)
        return errors

    def _refine(self, samples: Samples, subset: Subset) -> Ints:
        thresholds, accuracies, selective, slacks = subset.tests[:, :, None]
        order = np.arange(len(thresholds))[:, None]
        decided_on = np.zeros(len(samples), dtype=np.intp)
        rows = np.arange(len(samples))
        test = np.zeros(len(samples), dtype=np.intp)  # the first test that each has yet to pass
        for level in range(self.ledger.levels - 1):
            value, error = self._value_and_error(samples, rows, level, subset.tests[:, test])
            margin = np.where(selective > 0, np.abs(value - thresholds) + slacks, 0)
            settled = error <= np.fmax(accuracies, margin)
            passed = (order < test) | (settled & (value <= thresholds))
            test = passed.argmin(axis=0)
            unsettled = ~(passed.all(axis=0) | settled[test, np.arange(len(rows))])
            rows, test = rows[unsettled], test[unsettled]
            if len(rows) == 0:
                return decided_on
            decided_on[rows] = level + 1
        samples.solve(self.ledger, rows, self.ledger.levels - 1)
        if self.ledger.has_bounds:
            samples.bound(self.ledger, rows, self.ledger.levels - 1)
        return decided_on

    def _value_and_error(
        self, samples: Samples, rows: Ints, level: int, tests: Floats
    ) -> tuple[Floats, Floats]:
        assert self.estimate is not None
        if self.estimate.from_model:
            samples.bound(self.ledger, rows, level)
            error = self.estimate.bound(samples, rows, level)
            # The bound is known beforehand, so a level that cannot decide need not be solved.
            samples.solve(self.ledger, rows[(tests[2] > 0) | (error <= tests[1])], level)
        else:
            samples.solve(self.ledger, rows, level)
            error = self.estimate.bound(samples, rows, level)
        value = samples.values[rows, level]
        infinite = np.isinf(value)
        if infinite.any():
            # A solver may fail on a coarse level alone: believe it once two levels agree.
            agreed = level > 0 and value[infinite] == samples.values[rows[infinite], level - 1]
            error[infinite] = np.where(agreed, 0, np.nan)
        return value, error
