"""A quantity on one mesh, as a function of the whole solutions of many samples."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ._solution import Solution
from ._terms import Slopes, Terms


class Gauge(Protocol):
    """Arrays are in blocks of lanes, as for `Terms`; a value or a seed is (blocks, LANES)."""

    def read(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray: ...

    def back(self, sources: np.ndarray, u: np.ndarray, seed: np.ndarray, slopes: Slopes) -> None:
        """Add the derivatives of the quantity, times `seed`."""


class Sum(NamedTuple):
    terms: Terms

    def read(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.terms.apply(sources, u)[:, 0]

    def back(self, sources: np.ndarray, u: np.ndarray, seed: np.ndarray, slopes: Slopes) -> None:
        self.terms.back(sources, u, np.array(seed[:, None], order="C"), slopes)


class OneByOne(NamedTuple):
    """For a user's function, which has no derivatives."""

    solution: Callable[[np.ndarray, np.ndarray], Solution]
    measure: Callable[[Solution], float]

    def read(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
        values = np.full(u[:, 0].shape, np.nan)
        for block, lane in np.argwhere(np.isfinite(u).all(axis=1)).tolist():
            own = sources[block, :, lane].copy(), u[block, :, lane].copy()
            is_repeat = lane and np.array_equal(u[block, :, lane], u[block, :, lane - 1])
            if is_repeat and np.array_equal(own[0], sources[block, :, lane - 1]):
                values[block, lane] = values[block, lane - 1]
            else:
                values[block, lane] = self.measure(self.solution(*own))
        return values

    def back(self, sources: np.ndarray, u: np.ndarray, seed: np.ndarray, slopes: Slopes) -> None:
        raise NotImplementedError("a function of the solution has no adjoint")
