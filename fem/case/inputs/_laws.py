"""Distributions that scipy lacks, or has only without their far tails."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

_SCORES = np.linspace(-12, 12, 2401)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class _Law:
    """The members of a frozen distribution that follow from its quantiles."""

    ppf: Any
    isf: Any

    @cached_property
    def _values(self) -> np.ndarray:
        tails = ndtr(-abs(_SCORES))
        return np.where(_SCORES < 0, self.ppf(tails), self.isf(tails))

    def median(self) -> float:
        return float(self.ppf(0.5))

    def mean(self) -> float:
        return float(_WEIGHTS @ self._values)

    def var(self) -> float:
        return float(_WEIGHTS @ (self._values - self.mean()) ** 2)

    def std(self) -> float:
        return float(np.sqrt(self.var()))


class Truncated(_Law):
    """A distribution given that it lies between two ends. Each tail is taken from its own side."""

    def __init__(self, whole: Any, low: float, high: float) -> None:
        self._whole, self._ends = whole, np.clip([low, high], *whole.support())
        self._below, self._above = whole.cdf(self._ends), whole.sf(self._ends)
        self._is_upper = self._below[0] > 0.5
        self.share = float(-np.diff(self._above)[0] if self._is_upper else np.diff(self._below)[0])

    def support(self) -> tuple[float, float]:
        return float(self._ends[0]), float(self._ends[1])

    def pdf(self, x: Any) -> Any:
        return self._whole.pdf(x) / self.share * (x == np.clip(x, *self._ends))

    def cdf(self, x: Any) -> Any:
        x, whole = np.clip(x, *self._ends), self._whole
        part = self._above[0] - whole.sf(x) if self._is_upper else whole.cdf(x) - self._below[0]
        return part / self.share

    def sf(self, x: Any) -> Any:
        x, whole = np.clip(x, *self._ends), self._whole
        is_lower = self._above[1] > 0.5
        return (
            self._below[1] - whole.cdf(x) if is_lower else whole.sf(x) - self._above[1]
        ) / self.share

    def ppf(self, q: Any) -> Any:
        return self._at(self._below[0] + q * self.share, self._above[0] - q * self.share)

    def isf(self, q: Any) -> Any:
        return self._at(self._below[1] - q * self.share, self._above[1] + q * self.share)

    def _at(self, below: Any, above: Any) -> Any:
        x = np.where(below < above, self._whole.ppf(below), self._whole.isf(above))
        return np.clip(x, *self._ends)


class ReturnPeriods(_Law):
    """Straight lines between the values on Gumbel paper, and on beyond the first and the last."""

    def __init__(self, periods: np.ndarray, values: np.ndarray) -> None:
        self._variates, self._levels = stats.gumbel_r.isf(1 / periods), values

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def ppf(self, q: Any) -> Any:
        return _along(-np.log(-np.log(q)), self._variates, self._levels)[0]

    def isf(self, q: Any) -> Any:
        return _along(-np.log(-np.log1p(-q)), self._variates, self._levels)[0]

    def cdf(self, x: Any) -> Any:
        return stats.gumbel_r.cdf(_along(x, self._levels, self._variates)[0])

    def sf(self, x: Any) -> Any:
        return stats.gumbel_r.sf(_along(x, self._levels, self._variates)[0])

    def pdf(self, x: Any) -> Any:
        variate, slope = _along(x, self._levels, self._variates)
        return stats.gumbel_r.pdf(variate) * slope


def _along(at: Any, places: np.ndarray, values: np.ndarray) -> tuple[Any, Any]:
    """The value and the slope of a line of straight pieces."""
    piece = np.searchsorted(places[1:-1], at)
    slope = (np.diff(values) / np.diff(places))[piece]
    return values[piece] + slope * (at - places[piece]), slope
