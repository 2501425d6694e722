"""One scipy distribution as a function of a standard normal, accurate far into both tails."""

import warnings
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._types import Floats
from ._far_tail import tail_quantiles

# Below this, a quantile that scipy takes as ppf(1 - q) has lost half its digits.
_FAR_TAIL = 1e-8
# What is left of a bounded support, beside the way from the median; a free choice.
_SHORT_TAIL = 0.01
_SMALLEST_TAIL = 1e-300  # just above the smallest normal double, 2e-308
_STEP = 1e-4  # of a central difference, in standard deviations: its error is about 1e-8


class Marginal:
    """Gives frozen distributions and the newer distribution objects one interface."""

    def __init__(self, distribution: Any, name: str) -> None:
        frozen = hasattr(distribution, "ppf")
        if not frozen and not hasattr(distribution, "icdf"):
            raise TypeError(
                f"{name} must be a scipy.stats distribution, such as scipy.stats.norm(10, 2), "
                f"or a number, not {distribution!r:.80}"
            )
        self.distribution = distribution
        self._methods = ("ppf", "isf", "sf") if frozen else ("icdf", "iccdf", "ccdf")
        try:
            median = self._method(0)(0.5)
        except TypeError as error:
            raise TypeError(f"{name} lacks its parameters; write gamma(2), not gamma") from error
        if np.ndim(median) != 0 or not np.isfinite(median):
            raise ValueError(
                f"{name} needs valid, scalar parameters; its median is {median}. "
                "For an input with no spread, give a plain number"
            )
        self._median = float(median)

    def _method(self, index: int) -> Callable[[Any], Floats]:
        return getattr(self.distribution, self._methods[index])

    @property
    def is_continuous(self) -> bool:
        return hasattr(self, "distribution") and not self._is_discrete

    def from_normal(self, z: Floats) -> Floats:
        tail = np.maximum(ndtr(-np.abs(z)), _SMALLEST_TAIL)
        upper = z > 0
        x = np.empty(z.shape)
        # scipy takes as long for no sample as for a hundred.
        if not upper.all():
            x[~upper] = self._method(0)(tail[~upper])
        if upper.any():
            x[upper] = self._upper_quantile(tail[upper])
        return x

    def slope(self, z: Floats, x: Floats) -> Floats:
        """The slope of `from_normal`, which gave `x`; a discrete input is flat between steps."""
        if self._is_discrete:
            return np.zeros(z.shape)
        density = getattr(self.distribution, "pdf", np.zeros_like)
        with np.errstate(all="ignore"):
            slope = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / density(x)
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
            if self._is_discrete:
                far &= ~np.isfinite(x)
                x[far] = self._bisect(tail[far]) if far.any() else 0.0
            elif self._has_long_tail:
                far[far] = ~(np.abs(self._method(2)(x[far]) / tail[far] - 1) < 1e-9)
                x[far] = self._far_quantiles(tail[far]) if far.any() else 0.0
        return x

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_far_quantiles"}

    @cached_property
    def _is_discrete(self) -> bool:
        """The newer distributions all have `pmf` and `pdf`, and some `pmf` recurses without end."""
        density = getattr(self.distribution, "pdf", None)
        if density is not None and np.isfinite(density(self._median)):
            return False
        if hasattr(self.distribution, "ppf"):
            return hasattr(self.distribution, "pmf")
        return bool(self._method(0)(0.5 + 1e-9) == self._median)

    @cached_property
    def _far_start(self) -> float:
        return float(self._method(1)(10 * _FAR_TAIL))

    @cached_property
    def _has_long_tail(self) -> bool:
        """Whether the support goes on so far that a quantile's lost digits can matter."""
        room = self.distribution.support()[1] - self._far_start
        return bool(room > _SHORT_TAIL * (self._far_start - self._median) > 0)

    @cached_property
    def _far_quantiles(self) -> Callable[[Floats], Floats]:
        start, end = self._far_start, float(self.distribution.support()[1])
        return tail_quantiles(self.distribution.pdf, start, start - self._median, end)

    def _bisect(self, tail: Floats) -> Floats:
        beyond = self._method(2)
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
        return np.round(high)


class Constant(Marginal):
    """A plain number among the marginals. It keeps its column, so that no input moves."""

    def __init__(self, value: float, name: str) -> None:
        if not np.isfinite(float(value)):
            raise ValueError(f"{name} must be a distribution or a finite number, not {value!r}")
        self._median = float(value)

    def from_normal(self, z: Floats) -> Floats:
        return np.full(z.shape, self._median)

    def slope(self, z: Floats, x: Floats) -> Floats:
        return np.zeros(z.shape)


def as_marginal(stated: Any, name: str) -> Marginal:
    is_number = isinstance(stated, Real) and not isinstance(stated, bool)
    return Constant(stated, name) if is_number else Marginal(stated, name)
