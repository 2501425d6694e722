"""The probability of a system, from runs on its parts.

A system is a union of *cut sets*: models that must all fail. Each has a run of its own, in its own
units, the likeliest first, so that the others need fewer samples. A sample that fails N cut sets
counts 1 / N in each, so that it counts once.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from ..._types import Floats, Mask
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...execution._screened import ScreenedLedger
from ...models._inputs import input_columns
from ...models._systems import Gate
from ...results._record import Criterion
from ...results._result import Result
from .._error_budget import LARGEST_COV
from ._branch import Branch, Solver
from ._sum import Part, aloud, in_plain_words, quietly, sum_of_parts, without_sum

Estimator = Callable[[Run], Result]

# Samples. The few give each margin's spread to a fifth. The many give it to a twentieth, for a
# method whose runs are so dear that the likeliest part had better be the first.
_FEW_PROBES, _MANY_PROBES = 16, 256
# Times a part's share of P, over the tolerance: an overlap that so many samples miss moves P by
# about a twentieth of the tolerance.
_OVERLAP_SAMPLES, _LEAST_OVERLAP_SAMPLES = 10, 8
_LIKELIER = 4  # times the calls of each later run, which is about what a rare part saves
_BEFORE_OVERLAPS = 0.95  # of the budget; the rest is kept for those samples
_STREAM = 0x575  # for the samples that no estimator draws


def estimate_system(run: Run, estimator: Estimator, level: int | None, is_dear: bool) -> Result:
    """By cut sets, for a sampling method; `level` is the one that it keeps to, if any."""
    parts = _Parts(run, estimator, level, _MANY_PROBES if is_dear else _FEW_PROBES)
    system = parts.solver.system
    cut_sets = system.gate.cut_sets()
    wanted = [*cut_sets, *(cut for gate in system.criteria.values() for cut in gate.cut_sets())]
    parts.runs_left = len(set(wanted))
    found = 0.0
    for gate in sorted(cut_sets, key=parts.rough_index):
        found = np.nan_to_num(parts.run(gate, beside=found).probability) + found
    result = parts.union(system.gate)
    criteria = {name: parts.criterion(gate, result) for name, gate in system.criteria.items()}
    return parts.booked(aloud(result), criteria)


def estimate_whole_system(run: Run, estimator: Estimator, each_criterion: bool) -> Result:
    """With the margins joined in one G, for a method that draws no failure samples to share out."""
    if run.system is None:
        return replace(
            in_plain_words(estimator(run)), input_columns=input_columns(run.ledger.model)
        )
    parts, criteria = (
        _Parts(run, estimator, run.system.levels - 1, _FEW_PROBES * each_criterion),
        {},
    )
    parts.runs_left = 1 + each_criterion * len(set(run.system.criteria.values()))
    result = parts.run(run.system.gate)
    for name, gate in run.system.criteria.items() if each_criterion else ():
        own = parts.run(gate)
        share = min(own.probability / result.probability, 1.0) if result.probability else np.nan
        criteria[name] = Criterion(own.probability, own.interval, share)
    return parts.booked(aloud(result), criteria)


class _Parts:
    def __init__(self, run: Run, estimator: Estimator, level: int | None, probes: int):
        assert run.system is not None
        self._run, self._estimator, self._level = run, estimator, level
        self.solver, self.runs_left = Solver(run.system, run.ledger), 1
        self._rng = np.random.default_rng([run.seed, _STREAM])
        self._results: dict[Gate, Result] = {}
        self._indices = np.zeros(len(run.system.models))
        self._samples: dict[Gate, Callable[[Gate], Mask]] = {}
        if probes:
            affordable = run.ledger.remaining // (50 * len(self._indices))
            with suppress(OutOfCalls), run.ledger.at_most(run.ledger.remaining // 10):
                self._probe(max(min(probes, affordable), _FEW_PROBES))

    def rough_index(self, gate: Gate) -> float:
        return float(np.linalg.norm(self._indices[gate.models].clip(0)))

    def run(self, gate: Gate, beside: float = 0.0) -> Result:
        if gate not in self._results:
            run, ledger = self._run, self._run.ledger
            # A fixed budget is shared evenly; under a cap the first run, the likeliest, gets more.
            weight = _LIKELIER if run.rel_tol else 1
            share = weight / (weight + self.runs_left - 1)
            share *= 1 if gate == self.solver.system.gate else _BEFORE_OVERLAPS
            model = Branch(
                self.solver, gate, None if self._level is None else self.solver.system.levels
            )
            own = ScreenedLedger(model, int(share * ledger.remaining / len(gate.models)))
            self.runs_left = max(self.runs_left - 1, 1)
            # Batches run in turn, since the ledger of the whole run is not shared between threads.
            part = replace(
                run, ledger=own, system=None, known_probability=beside, start=lambda job: job
            )
            with quietly():
                self._results[gate] = self._estimator(part)
        return self._results[gate]

    def union(self, gate: Gate) -> Result:
        cut_sets = gate.cut_sets()
        total = sum(self.run(cut).probability for cut in cut_sets)
        if np.isnan(total):  # the levels of a part do not converge
            names = map(self.solver.system.name_of, cut_sets)
            return without_sum(
                [Part(self.run(c), name=n) for c, n in zip(cut_sets, names, strict=True)]
            )
        parts = []
        for cut in cut_sets:
            result = self.run(cut)
            counts = self._once_each(cut, cut_sets, total)
            # The samples are worth no more independent ones than gave the part's own error.
            variance = counts.var() * (1 / len(counts) + min(result.cov, 1) ** 2)
            name, weight = self.solver.system.name_of(cut), float(counts.mean())
            parts.append(Part(result, weight, float(np.sqrt(variance)) / weight, name=name))
        return sum_of_parts(self._run, parts)

    def criterion(self, gate: Gate, whole: Result) -> Criterion:
        own, cut_sets = self.union(gate), self.solver.system.gate.cut_sets()
        if not whole.probability > 0:
            share = np.nan
        elif set(gate.cut_sets()) <= set(cut_sets):
            share = own.probability / whole.probability
        else:
            total, share = sum(self.run(cut).probability for cut in cut_sets), 0.0
            for cut in (cut for cut in cut_sets if self.run(cut).probability):
                counts = self._once_each(cut, cut_sets, total) * self._failing(cut, total)(gate)
                share += self.run(cut).probability * counts.mean() / whole.probability
        return Criterion(own.probability, own.interval, float(min(share, 1.0)))

    def booked(self, result: Result, criteria: dict[str, Criterion]) -> Result:
        """With the solves of all the system's models, each on its own level."""
        ledger, levels = self._run.ledger, self.solver.system.levels
        calls = np.bincount(self.solver.own_levels, ledger.calls, levels).astype(int)
        result = replace(in_plain_words(result), input_columns=input_columns(self.solver.system))
        return replace(
            result, calls=tuple(calls.tolist()), cost=ledger.cost, criteria=criteria or None
        )

    def _probe(self, count: int) -> None:
        z = self._rng.standard_normal((count, self.solver.system.dim))
        for number in range(len(self._indices)):
            values = self.solver.values(number, z, 0)
            if len(values := values[np.isfinite(values)]):
                middle = np.median(values)
                spread = np.abs(values - middle).mean() * np.sqrt(np.pi / 2)
                self.solver.scales[number] = spread or abs(middle) or 1.0
                self._indices[number] = middle / spread if spread else 40 * np.sign(middle)

    def _once_each(self, cut: Gate, cut_sets: list[Gate], total: float) -> Floats:
        """For failure samples of `cut`, one over the number of `cut_sets` that each fails."""
        if len(cut_sets) == 1 or not self.run(cut).probability:
            return np.ones(1)
        failing = self._failing(cut, total)
        return 1 / (1 + np.sum([failing(other) for other in cut_sets if other != cut], axis=0))

    def _failing(self, cut: Gate, total: float) -> Callable[[Gate], Mask]:
        """Which of some failure samples of `cut` fail a gate too."""
        if cut not in self._samples:
            result, ledger = self.run(cut), self._run.ledger
            assert result.standard_failure_samples is not None
            wanted = (
                _OVERLAP_SAMPLES * result.probability / total / (self._run.rel_tol or LARGEST_COV)
            )
            affordable = ledger.remaining // (2 * len(self._indices) * len(self._results))
            count = min(max(int(wanted), _LEAST_OVERLAP_SAMPLES), affordable)
            z = self._rng.permutation(result.standard_failure_samples)[:count]

            @cache
            def margin(number: int) -> Floats:
                if number in cut.branches:
                    return -np.ones(max(len(z), 1))
                with suppress(OutOfCalls), ledger.tolerating(np.inf):
                    if len(z):
                        return self.solver.values(number, z, self._deciding_level(number))
                return np.ones(max(len(z), 1))

            self._samples[cut] = lambda gate: gate.margin(margin) <= 0
        return self._samples[cut]

    def _deciding_level(self, number: int) -> int:
        """The finest level on which the runs of a model have solved more than a few samples."""
        if self._level is not None:
            return self._level
        own = (result.calls for gate, result in self._results.items() if number in gate.models)
        return max((k for calls in own for k, count in enumerate(calls) if count >= 50), default=0)
