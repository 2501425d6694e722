"""What a result shows of a run of lines, beside P: failure samples, shifts and the tail of G."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats, Ints
from ...control._exploring import Exploration
from ...control._outcome import Summary
from ...execution._run import Run
from ...results._record import Stage
from ...sampling._mixture import effective_count
from ._batch import LineBatch
from ._partition import dot
from ._product import Product, Term
from ._warm_up import mean_beyond

# Failure samples come from the coarsest level whose lines then move by less than this in ln P.
# A free choice: a finer one has fewer lines to offer.
_SETTLED = 0.2
# Failure samples that are too few for sensitivities, and the most that one line then counts for.
_FEW, _HEAVIEST = 20, 0.08  # free choices


class Shifts:
    """The mean of the inputs given failure, on the first level, summed over batches."""

    def __init__(self, dim: int) -> None:
        self._sum, self._mass = np.zeros(dim), 0.0

    def add(self, batch: LineBatch) -> None:
        masses = batch.masses(batch.first)
        along = masses * mean_beyond(batch.roots[batch.first])
        self._sum += dot(
            batch.partition.directions.T,
            np.bincount(batch.owners, along, len(batch.partition)).astype(float),
        )
        # The feet's plain mean is known to be 0; taking it off leaves noise as small as P's.
        self._sum += dot(batch.feet.T, masses - masses.mean())
        self._mass += float(masses.sum())

    @property
    def mean(self) -> Floats:
        return self._sum / self._mass


def summarise(
    run: Run,
    product: Product,
    survey: LineBatch,
    shifts: Shifts,
    exploration: Exploration,
    correction: float,
) -> Summary:
    probability = min(product.probability * float(np.exp(correction)), 1.0)
    levels, mean, probes = run.ledger.levels, product.mean, product.probes
    stages = [_stage(mean, mean.factor * probes.factor, mean.calls + probes.calls, levels)]
    stages += [_stage(term, term.factor, term.calls, levels) for term in product.ratios]
    rough = None
    if product.ratios:
        failures = _beyond_roots(survey, _settled_level(survey, product.ratios), run.rng)
        rough = (
            _beyond_roots(survey, survey.first, run.rng, _HEAVIEST)
            if len(failures) < _FEW
            else None
        )
    else:
        chosen = _resampled(survey.probed.ravel(), run.rng)
        failures = survey.points(survey.probed_at.ravel()[chosen], chosen // 2)
    curve = exploration.curve_through(probability)
    return Summary(
        probability,
        *product.error(),
        tuple(stages),
        failures,
        shifts.mean,
        curve,
        mean.level,
        rough,
    )


def _stage(term: Term, factor: float, calls: int, levels: int) -> Stage:
    by_level = tuple(calls * (level == term.level) for level in range(levels))
    return Stage(0.0, 0.0, len(term), factor, None, 0.0, by_level)


def _settled_level(survey: LineBatch, ratios: list[Term]) -> int:
    left = np.cumsum([0.0, *(term.movement for term in reversed(ratios))])[::-1]
    centred = np.cumsum([0.0, *(np.sqrt(term.variance) for term in reversed(ratios))])[::-1]
    return survey.first + int(np.argmax(np.minimum(left, centred) < _SETTLED))


def _beyond_roots(
    survey: LineBatch, level: int, rng: np.random.Generator, heaviest: float = 1.0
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
