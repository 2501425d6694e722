"""How a term changes from level to level, from a few samples that are solved on each.

Few samples would change side, so the events' edges are blurred. That gives the change to first
order, with little noise. A term is sampled, with sharp edges, on a level from which the rest of
the change is small, and is then corrected by it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from ..._types import Floats
from ._term import Term

_SAMPLES = 48  # a change is then known to about a quarter of itself
_BLUR = 0.5  # of a margin's typical size; a free choice
_OF_THE_BLUR = 0.15  # of a change, what the blur may falsify; a free choice
_SLOWEST, _UNKNOWN, _FASTEST = 1.2, 2.0, 4.0  # rates at which changes are believed to fall


class Correction(NamedTuple):
    """To a term's logarithm."""

    size: float = 0.0
    noise: float = 0.0  # its standard error
    bias: float = 0.0


class Changes:
    """Upward from the level `base`, on which the samples have their `values` and log `weights`."""

    def __init__(
        self,
        term: Term,
        base: int,
        z: Floats,
        values: Floats,
        weights: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._term, self.base = term, base
        self._steps, self._noises = list[float](), list[float]()  # in the term's logarithm
        inside = softmax(weights + term.log_integrand(values))
        margins = abs(values[: term.events]).clip(max=1e300)
        typical = [np.quantile(row, 0.5, weights=inside, method="inverted_cdf") for row in margins]
        self._blurs = _BLUR * np.reshape(typical, (-1, 1)).clip(1e-300)
        blurred = self._blurred(values, 2.0)
        rows = rng.choice(len(z), _SAMPLES, p=softmax(weights + blurred))
        rows, self._counts = np.unique(rows, return_counts=True)
        self._z, self._offsets, self._values = z[rows], -blurred[rows], [values[:, rows]]

    @property
    def finest(self) -> int:
        """Of the levels that were solved."""
        return self.base + len(self._steps)

    @property
    def beyond(self) -> float:
        """The relative error of the finest of them; infinite until a rate has been seen."""
        sizes = np.hypot(self._steps, self._noises).tolist()
        if len(sizes) < 2:
            is_last = self.finest == self._term.levels - 1
            return sum(sizes) / (_UNKNOWN - 1) if is_last else np.inf
        last = max(sizes[-1], sizes[-2] / _FASTEST)  # two levels may agree by chance
        return float(last / (max(sizes[-2] / (last or 1), _SLOWEST) - 1))

    def deepen(self) -> None:
        self._values.append(self._term.values(self._z, self.finest + 1))
        logs = [self._offsets + self._blurred(own) for own in self._values[-2:]]
        old, new = (logsumexp(own, b=self._counts) for own in logs)
        moves = np.exp(logs[1] - new) - np.exp(logs[0] - old)
        self._steps.append(float(new - old))
        self._noises.append(float(np.linalg.norm(self._counts * moves)))

    def correction(self, level: int) -> Correction:
        """From a level to the finest that was solved. The steps share samples, so noises add up."""
        steps, noises = self._steps[level - self.base :], self._noises[level - self.base :]
        return Correction(sum(steps), sum(noises), _OF_THE_BLUR * sum(map(abs, steps)))

    def reach(self, level: int) -> Floats:
        """How far each part's values on the base may be from those on a level."""
        with np.errstate(invalid="ignore"):
            moves = np.nan_to_num(
                self._values[level - self.base] - self._values[0], posinf=0, neginf=0
            )
        return np.asarray(3 * np.sqrt((moves**2).mean(axis=1, keepdims=True)))

    def _blurred(self, values: Floats, times: float = 1.0) -> Floats:
        term = self._term
        with np.errstate(over="ignore"):
            holds = log_ndtr((-values[: term.events] / (times * self._blurs)).clip(-30, 30))
        fails = logsumexp(holds[: term.ways], axis=0).clip(max=0) if term.ways else 0.0
        return np.asarray(
            fails + holds[term.ways :].sum(axis=0) + term.log_likelihood(values) / times
        )
