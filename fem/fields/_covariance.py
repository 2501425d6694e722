"""Correlation as a function of distance, in units of the correlation length."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, kve

COVARIANCES = ("matern", "exponential", "squared_exponential")
MAX_SMOOTHNESS = 20.0  # a free choice; by then the covariance is close to the squared exponential


class Correlation(NamedTuple):
    kind: str
    smoothness: float

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        if self.kind == "exponential":
            return np.exp(-distance)
        if self.kind == "squared_exponential":
            return np.exp(-(distance**2) / 2)
        nu = self.smoothness
        r = np.sqrt(2 * nu) * distance
        with np.errstate(all="ignore"):  # the Bessel function overflows where the limit is 1
            value = np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(r) - r) * kve(nu, r)
        return np.where(np.isfinite(value), value, r < 1)
