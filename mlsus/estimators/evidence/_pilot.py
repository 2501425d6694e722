"""A few samples on the coarsest level, for each part's spread and for what the model foretells."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, ndtri

from ..._types import Floats
from ...models._model import FAILED, Model
from ._joint import Part
from ._stated import Occasion, Reading

_FOR_A_SPREAD, _FOR_READINGS = 24, 128  # samples; a spread is then known to a quarter and a tenth
_SCORES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


class Pilot:
    def __init__(self, model: Model) -> None:
        self._z = np.random.default_rng(0).standard_normal((_FOR_READINGS, model.dim))
        self.calls, self.cost = 0, 0.0

    def event(self, occasion: Occasion, sign: float) -> Part:
        return Part(occasion, 0.0, sign * spread(self.values(occasion, _FOR_A_SPREAD)))

    def values(self, occasion: Occasion, count: int = _FOR_READINGS) -> Floats:
        """NaN where an evaluation failed."""
        self.calls, self.cost = self.calls + count, self.cost + count * occasion.model.cost(0)
        values = occasion.values(self._z[:count], 0)
        return np.where(abs(values) < FAILED / 2, values, np.nan)


def spread(values: Floats) -> float:
    """In the units of the values, even if most are the same."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return 1.0
    low, high = np.quantile(values, [0.16, 0.84])
    return float((high - low) / 2 or values.std() or abs(values[0]) or 1.0)


def chance_of(
    probability: float, readings: Sequence[Reading], foretold: Floats, has_survivals: bool
) -> float:
    """That of evidence at least as surprising as what was seen, whose event has `probability`.

    For a linear model -2 ln(probability) is the readings' chi-square from what the model foretells,
    plus ln det(1 + C), with C their covariance in their errors' units. A survival adds a chi-square
    of two degrees. `foretold` has a row of samples for each reading.
    """
    size = -2 * np.log(probability)
    foretold = foretold[:, np.isfinite(foretold).all(axis=0)] if readings else foretold
    if readings and foretold.shape[1] > 1:
        ranks = foretold.argsort(axis=1, kind="stable").argsort(axis=1)
        scores = ndtri((ranks + 0.5) / foretold.shape[1])
        pairs = zip(foretold, readings, strict=True)
        scaled = scores * np.array([[_slope_at(row, own.value) / own.std] for row, own in pairs])
        size -= np.linalg.slogdet(np.eye(len(readings)) + np.atleast_2d(np.cov(scaled)))[1]
    return float(chdtrc(len(readings) + 2 * has_survivals, max(size, 0)))


def _slope_at(samples: Floats, value: float) -> float:
    """Of a quantity by its normal score, near a value; a skewed one is steeper at one end."""
    ordered = np.sort(samples)
    quantiles = np.interp(_SCORES, ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)), ordered)
    return float(np.interp(value, (quantiles[1:] + quantiles[:-1]) / 2, np.diff(quantiles)))
