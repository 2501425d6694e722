"""What a result shows of a run of lines, beside P: failure samples, shifts and the tail of G."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats, Ints
from ...control._exploring import Exploration
from ...control._outcome import Summary
from ...execution._run import Run
from ...results._distribution import Curve
from ...results._record import Stage
from ...sampling._mixture import effective_count
from ._bundle import Bundle
from ._fan import dot
from ._ladder import Ladder, Rung
from ._warm_up import mean_beyond

# Failure samples come from the coarsest level whose lines then move by less than this in ln P.
# A free choice: a finer one has fewer lines to offer.
_SETTLED = 0.2
# Failure samples that are too few for sensitivities, and the most that one line then counts for.
_FEW, _HEAVIEST = 20, 0.08  # free choices


class Shifts:
    """The mean of the inputs given failure, on the first level, summed over bundles."""

    def __init__(self, dim: int) -> None:
        self._sum, self._mass = np.zeros(dim), 0.0

    def add(self, bundle: Bundle) -> None:
        masses = bundle.masses(bundle.first)
        along = masses * mean_beyond(bundle.roots[bundle.first])
        self._sum += dot(
            bundle.fan.directions.T,
            np.bincount(bundle.owners, along, len(bundle.fan)).astype(float),
        )
        # The feet's plain mean is known to be 0; taking it off leaves noise as small as P's.
        self._sum += dot(bundle.feet.T, masses - masses.mean())
        self._mass += float(masses.sum())

    @property
    def mean(self) -> Floats:
        return self._sum / self._mass


def summarise(
    run: Run,
    ladder: Ladder,
    survey: Bundle,
    shifts: Shifts,
    exploration: Exploration,
    correction: float,
) -> Summary:
    probability = min(ladder.probability * float(np.exp(correction)), 1.0)
    levels, mean, probes = run.ledger.levels, ladder.mean, ladder.probes
    stages = [_stage(mean, mean.factor * probes.factor, mean.calls + probes.calls, levels)]
    stages += [_stage(rung, rung.factor, rung.calls, levels) for rung in ladder.ratios]
    rough = None
    if ladder.ratios:
        failures = _beyond_roots(survey, _settled_level(survey, ladder.ratios), run.rng)
        rough = (
            _beyond_roots(survey, survey.first, run.rng, _HEAVIEST)
            if len(failures) < _FEW
            else None
        )
    else:
        chosen = _resampled(survey.probed.ravel(), run.rng)
        failures = survey.points(survey.probed_at.ravel()[chosen], chosen // 2)
    curve = _tail(exploration, probability)
    return Summary(
        probability, *ladder.error(), tuple(stages), failures, shifts.mean, curve, mean.level, rough
    )


def _stage(rung: Rung, factor: float, calls: int, levels: int) -> Stage:
    by_level = tuple(calls * (level == rung.level) for level in range(levels))
    return Stage(0.0, 0.0, len(rung), factor, None, 0.0, by_level)


def _settled_level(survey: Bundle, ratios: list[Rung]) -> int:
    left = np.cumsum([0.0, *(rung.movement for rung in reversed(ratios))])[::-1]
    centred = np.cumsum([0.0, *(np.sqrt(rung.variance) for rung in reversed(ratios))])[::-1]
    return survey.first + int(np.argmax(np.minimum(left, centred) < _SETTLED))


def _beyond_roots(
    survey: Bundle, level: int, rng: np.random.Generator, heaviest: float = 1.0
) -> Floats:
    """Points of that level's lines, beyond where the finest level's roots are expected."""
    roots = survey.roots[level].copy()
    for finer in range(level + 1, survey.deepest + 1):
        solved = survey.roots[finer]
        with np.errstate(invalid="ignore"):
            moves = solved - roots[: len(solved)]
        roots += moves[np.isfinite(moves)].mean() if np.isfinite(moves).any() else 0.0
        roots[: len(solved)] = solved
    masses = survey.weights[: len(roots)] * ndtr(-roots)
    rows = _resampled(np.minimum(masses, heaviest * masses.sum()), rng)
    return survey.points(-ndtri(ndtr(-roots[rows]) * (1 - rng.random(len(rows)))), rows)


def _resampled(masses: Floats, rng: np.random.Generator) -> Ints:
    """As many equally weighted members as the weighted ones are worth."""
    count = max(round(effective_count(masses)), 1)
    marks = (1 - rng.random() + np.arange(count)) / count * np.cumsum(masses)[-1]
    return rng.permutation(np.minimum(np.searchsorted(np.cumsum(masses), marks), len(masses) - 1))


def _tail(exploration: Exploration, probability: float) -> Curve | None:
    """The pilot's distribution of G, drawn through P. It is rough, and its error says so."""
    curve, pilot = exploration.pool.curve(), exploration.probability
    if curve is None or not pilot < 1 or not probability < 1:
        return None
    power = np.log(probability) / np.log(pilot)
    length = exploration.tail_length
    error = length * np.hypot(np.log(probability / pilot), exploration.pool.cov)
    errors = np.full(len(curve.y), min(error, np.ptp(curve.y)))
    return replace(curve, probability=curve.probability**power, level_error=errors)
