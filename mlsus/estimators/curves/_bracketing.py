"""Where to try a limit: first by a cheap level's quantiles, then by what the runs have shown."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats
from ...control._exploring import SIZE
from ...control._scouting import informative_level
from ...execution._ledger import OutOfCalls
from ...execution._run import Run
from ...levels._refinement import Evaluator, Subset, Verdict
from ...results._result import Result
from ...sampling._population import Chains, Population
from ...sampling._schedules import Pilot
from ...sampling._shaking import Shaking
from ...sampling._stages import run_batch
from ._family import Member

# The points of the curve, as reliability indices beside the target's. Free choices: from about a
# hundred times the target to a thirtieth of it.
OFFSETS = np.array([0.7, 0.35, 0.0, -0.35, -0.7, -1.2])
CENTRE = 2
_WITNESSES = 5  # samples at each limit, whose median shows how a finer level moves it


class _Descent(Pilot):
    def __init__(self, evaluator: Evaluator, floor: float) -> None:
        super().__init__(evaluator, [Subset(-np.inf)], SIZE)
        self._floor = floor

    def choose(self, stage: int, population: Population) -> tuple[Subset, Verdict] | None:
        if self._reach > self._floor:
            return super().choose(stage, population)
        return Subset(-np.inf), self._evaluator.judge(population.samples, Subset(-np.inf))


class Bracket:
    """`limits` are the values of G for the curve's points, the next run's in their centre."""

    def __init__(self, run: Run, wanted: float) -> None:
        self._member, self._goal = Member(run, 0), float(ndtri(wanted))
        self._tried: list[tuple[float, float]] = []
        ledger, probabilities = self._member.ledger(), ndtr(self._goal - OFFSETS)
        self._level = informative_level(ledger, run.rng)
        evaluator = Evaluator(ledger, fixed_level=self._level)
        chains = Chains(evaluator, Shaking(), run.rng)
        batch = run_batch(_Descent(evaluator, 10 * probabilities[0]), chains, keeps_stages=True)
        if batch.out_of_calls or not batch.stages:
            raise OutOfCalls
        values, weights = np.concatenate(batch.values), np.concatenate(batch.weights)
        order = np.argsort(values, kind="stable")
        below = np.searchsorted(np.cumsum(weights[order]), probabilities)
        limits = values[order][below.clip(max=len(values) - 1)]
        if not _are_rising(limits):
            raise ValueError(
                f"no limit gives a probability of {wanted:.3g}: near it G has a step, or is at the "
                f"end of its range ({limits[CENTRE]:.6g})"
            )
        self.limits = _apart(limits)
        z = np.vstack([population.samples.z for population, _ in batch.stages])
        gaps = np.abs(np.concatenate([seen.value for _, seen in batch.stages]) - limits[:, None])
        self._witnesses = z[np.argsort(gaps, kind="stable")[:, :_WITNESSES].ravel()]

    def advance(self, result: Result, move: float) -> None:
        """After a run at the centre; its shape puts the target so far from it, or else gives 0."""
        centre, index = float(self.limits[CENTRE]), float(ndtri(result.probability))
        self._tried.append((centre, index))
        level = int(np.flatnonzero(result.calls).max(initial=0))
        is_far = abs(index - self._goal) > OFFSETS[0]
        if is_far and level > self._level:
            self._level, values = level, self._member.ledger().attempt(self._witnesses, level)
            if isinstance(values, np.ndarray):
                finer = np.median(values.reshape(len(OFFSETS), -1), axis=1)
                if _are_rising(finer) and self._holds(finer[CENTRE]):
                    self.limits = _apart(finer)
                    return
        self.limits = self._bracketed(centre + move, self.limits - centre)

    def _bracketed(self, centre: float, offsets: Floats) -> Floats:
        limits, indices = np.array(self._tried[-2:]).T
        with np.errstate(all="ignore"):
            slope = (limits[-1] - limits[0]) / (indices[-1] - indices[0])
        if 0 < slope < np.inf and np.ptp(indices) > OFFSETS[1]:  # far beyond the runs' own errors
            centre, offsets = limits[-1] + (self._goal - indices[-1]) * slope, -OFFSETS * slope
        if not self._holds(centre):
            (low, high), stride = self._ends, 2 ** len(self._tried) * np.ptp(offsets)
            outward = high - stride if np.isfinite(high) else low + stride
            centre = (low + high) / 2 if np.isfinite(high - low) else outward
        return np.asarray(centre + offsets)

    @property
    def _ends(self) -> tuple[float, float]:
        limits, indices = np.array(self._tried).T
        below = indices < self._goal
        return limits[below].max(initial=-np.inf), limits[~below].min(initial=np.inf)

    def _holds(self, limit: float) -> bool:
        return bool(self._ends[0] < limit < self._ends[1])


def _are_rising(limits: Floats) -> bool:
    return bool(np.isfinite(limits).all() and limits[0] < limits[CENTRE] < limits[-1])


def _apart(limits: Floats) -> Floats:
    """The few samples of a stage may tie, and the points must differ."""
    line = np.interp(-OFFSETS, -OFFSETS[[0, CENTRE, -1]], limits[[0, CENTRE, -1]])
    return np.asarray((np.sort(limits) + line) / 2)
