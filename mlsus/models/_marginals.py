"""One scipy distribution as a function of a standard normal, accurate far into both tails."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._types import Floats

# Below this, a quantile that scipy takes as ppf(1 - q) has lost half its digits.
_FAR_TAIL = 1e-8
_SMALLEST_TAIL = 1e-300  # just above the smallest normal double, 2e-308
_STEP = 1e-4  # of a central difference, in standard deviations: its error is about 1e-8


class Marginal:
    """Gives frozen distributions and the newer distribution objects one interface."""

    def __init__(self, distribution: Any, name: str) -> None:
        frozen = hasattr(distribution, "ppf")
        if not frozen and not hasattr(distribution, "icdf"):
            raise TypeError(
                f"{name} must be a scipy.stats distribution, such as scipy.stats.norm(10, 2), "
                f"not {distribution!r:.80}"
            )
        self.distribution = distribution
        self._methods = ("ppf", "isf", "sf") if frozen else ("icdf", "iccdf", "ccdf")
        try:
            median = self._method(0)(0.5)
        except TypeError as error:
            raise TypeError(f"{name} lacks its parameters; write gamma(2), not gamma") from error
        if np.ndim(median) != 0 or not np.isfinite(median):
            raise ValueError(f"{name} needs valid, scalar parameters; its median is {median}")
        self._median = float(median)

    def _method(self, index: int) -> Callable[[Any], Floats]:
        return getattr(self.distribution, self._methods[index])

    def from_normal(self, z: Floats) -> Floats:
        tail = np.maximum(ndtr(-np.abs(z)), _SMALLEST_TAIL)
        upper = z > 0
        x = np.empty(z.shape)
        x[~upper] = self._method(0)(tail[~upper])
        x[upper] = self._upper_quantile(tail[upper])
        return x

    def slope(self, z: Floats) -> Floats:
        """The derivative of `from_normal`, which for a discrete input is zero between its steps."""
        if self._is_discrete():
            return np.zeros(z.shape)
        density = getattr(self.distribution, "pdf", np.zeros_like)
        with np.errstate(all="ignore"):
            slope = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / density(self.from_normal(z))
        if (lost := ~np.isfinite(slope)).any():  # the density has underflowed, or is not given
            above, below = (self.from_normal(z[lost] + step) for step in (_STEP, -_STEP))
            slope[lost] = (above - below) / (2 * _STEP)
        return slope

    def _upper_quantile(self, tail: Floats) -> Floats:
        far = tail < _FAR_TAIL
        if not far.any():
            return self._method(1)(tail)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            x = np.array(self._method(1)(tail), dtype=float)
            if np.isinf(self.distribution.support()[1]):
                discrete = self._is_discrete()
                reached = self._method(2)(x[far]) / tail[far]
                far[far] = ~np.isfinite(x[far]) if discrete else ~(np.abs(reached - 1) < 1e-9)
                if far.any():
                    x[far] = self._bisect(tail[far], self._method(2) if discrete else self._beyond)
        return x

    def _is_discrete(self) -> bool:
        mass = getattr(self.distribution, "pmf", None)
        return mass is not None and bool(mass(self._median) > 0)

    def _beyond(self, x: Floats) -> Floats:
        """P(X > x) from the density, since a survival function may be no more than 1 - cdf."""
        from scipy.integrate import tanhsinh

        def density(u: Floats, start: Floats) -> Floats:
            width = start - self._median
            return width * np.nan_to_num(self.distribution.pdf(start + width * u))

        return tanhsinh(density, 0.0, np.inf, args=(x,), rtol=1e-11, atol=_SMALLEST_TAIL).integral

    def _bisect(self, tail: Floats, beyond: Callable[[Floats], Floats]) -> Floats:
        low = np.full(tail.shape, float(self._method(1)(_FAR_TAIL)))
        high = low + (low - self._median)
        for _ in range(200):
            short = beyond(high) > tail
            if not short.any():
                break
            low[short], high[short] = high[short], 2 * high[short] - self._median
        for _ in range(42):
            middle = (low + high) / 2
            short = beyond(middle) > tail
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.round(high) if self._is_discrete() else high
