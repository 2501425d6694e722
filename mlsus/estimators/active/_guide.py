"""Weighted samples of the surrogate, dense wherever it allows failure. They cost no call."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtri, softmax

from ..._types import Floats
from ._process import Prediction
from ._surrogate import Surrogate

FARTHEST = 12.0  # standard deviations, where P is 1e-33
# Free choices, which trade the run's own time against the evenness of the weights.
_SAMPLES, _SCOUTS, _SEEDS, _MOST_CENTRES, _ELITE = 1200, 400, 12, 20, 8
_APART = 0.8  # centres nearer than this, in standard deviations, cover the same ground
_EVEN, _WIDE = 0.2, 0.1  # shares of the samples: alike for all centres, and about the origin
_NEWTON_STEPS, _NUDGE = 4, 0.05


@dataclass(frozen=True)
class Cloud:
    """`weights` add up to the probability of any set of the samples."""

    z: Floats
    weights: Floats
    prediction: Prediction

    def __len__(self) -> int:
        return len(self.z)

    def __add__(self, other: "Cloud") -> "Cloud":
        weights = np.r_[len(self) * self.weights, len(other) * other.weights]
        prediction = Prediction(*np.hstack([self.prediction, other.prediction]))
        return Cloud(np.vstack([self.z, other.z]), weights / len(weights), prediction)

    @cached_property
    def masses(self) -> Floats:
        return self.weights * self.prediction.chance

    @property
    def probability(self) -> float:
        return max(float(self.masses.sum()), 1e-100)

    @property
    def cov(self) -> float:
        """The sampling error of `probability`."""
        return float((self.masses / self.probability).std() * np.sqrt(len(self)))

    @cached_property
    def doubts(self) -> Floats:
        return self.weights * np.exp(self.prediction.log_doubt)

    @property
    def doubt(self) -> float:
        """Its square is the least relative variance of one correcting call."""
        return float(self.doubts.sum() / self.probability)

    @property
    def beta(self) -> float:
        return float(np.clip(-ndtri(min(self.probability, 0.5)), 0, FARTHEST))


class Guide:
    """A mixture of unit normals, whose centres follow the surrogate's regions of failure."""

    def __init__(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        self._surrogate, self._rng = surrogate, rng
        self._centres = self.anchors = surrogate.failures[:0]  # the latter always have a centre
        self._shares, self._spread = np.empty(0), 2.5

    def adapt(self) -> Cloud:
        """Seed new centres, and move all to the middle of what they cover."""
        self._centres = _spaced(np.vstack([self.anchors, self._centres, self._seeds()]))
        self._shares = np.full(len(self._centres), 1 / len(self._centres))
        self._follow(self.draw(_SAMPLES))
        cloud = self.draw(_SAMPLES)
        self._follow(cloud)
        self._spread = max(cloud.beta / 1.5, 1.5)
        return cloud

    def draw(self, count: int) -> Cloud:
        spreads, dim = np.array([1.0, self._spread]), self._centres.shape[1]
        shares = np.r_[(1 - _WIDE) * self._shares, _WIDE / 2, _WIDE / 2]
        owners = self._rng.choice(len(shares), count, p=shares)
        scales = np.r_[np.ones(len(self._centres)), spreads][owners, None]
        z = np.vstack([self._centres, np.zeros((2, dim))])[owners]
        z += scales * self._rng.standard_normal((count, dim))
        wide = (z**2).sum(axis=1)[:, None] / 2 * (1 - spreads**-2) - dim * np.log(spreads)
        log_ratios = logsumexp(np.hstack([self._log_ratios(z), wide]) + np.log(shares), axis=1)
        return Cloud(z, np.exp(-log_ratios) / count, self._surrogate.predict(z))

    def _log_ratios(self, z: Floats) -> Floats:
        """Each centre's density over that of the inputs."""
        return np.einsum("ni,ki->nk", z, self._centres) - (self._centres**2).sum(axis=1) / 2

    def _follow(self, cloud: Cloud) -> None:
        """A step of EM. The root of the chance covers what is in doubt as well as what fails."""
        ratios = self._log_ratios(cloud.z)
        logs = ratios - logsumexp(ratios, axis=1, keepdims=True)
        logs += (np.log(cloud.weights + 1e-300) + cloud.prediction.log_chance / 2)[:, None]
        masses = softmax(logsumexp(logs, axis=0))
        # The heaviest few count alike, so that no centre jumps to a single sample.
        logs = np.minimum(logs, np.partition(logs, -_ELITE, axis=0)[-_ELITE])
        moved = _within_reach(np.einsum("nk,ni->ki", softmax(logs, axis=0), cloud.z))
        order = np.argsort(-masses, kind="stable")[:_MOST_CENTRES]
        order = order[masses[order] > 1e-4]
        self._centres = np.vstack([moved[order], self.anchors])
        masses = np.r_[masses[order], np.zeros(len(self.anchors))]
        self._shares = (1 - _EVEN) * masses / masses.sum() + _EVEN / len(masses)

    def _seeds(self) -> Floats:
        """Design points of the surrogate, from wide samples that no centre accounts for."""
        wide = self._spread * self._rng.standard_normal((_SCOUTS, self._centres.shape[1]))
        z = np.vstack([wide, self._surrogate.failures])
        margins = self._hopeful(z)
        lengths = (self._centres**2).sum(axis=1)
        covered = (np.einsum("ni,ki->nk", z, self._centres) > 0.8 * lengths).any(axis=1)
        order = np.lexsort(((z**2).sum(axis=1), np.maximum(margins, 0), covered))
        chosen: list[Floats] = []
        for point in z[order[: 8 * _SEEDS]]:
            if len(chosen) < _SEEDS and all(point @ c < 0.9 * (c @ c) for c in chosen):
                chosen.append(point)
        return self._descended(np.array(chosen))

    def _hopeful(self, z: Floats) -> Floats:
        """G if the surrogate errs on the safe side by its standard deviation."""
        mean, std = self._surrogate.predict(z.reshape(-1, z.shape[-1]))
        return (mean - std).reshape(z.shape[:-1])

    def _descended(self, z: Floats) -> Floats:
        """Damped steps of Hasofer and Lind, for all rows at once."""
        nudges = np.vstack([np.zeros(z.shape[1]), _NUDGE * np.eye(z.shape[1])])
        for _ in range(_NEWTON_STEPS):
            values = self._hopeful(z[:, None] + nudges)
            slopes = (values[:, 1:] - values[:, :1]) / _NUDGE
            steepness = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-9
            reach = ((slopes * z).sum(axis=1, keepdims=True) - values[:, :1]) / steepness
            step = _within_reach(np.minimum(reach, 0) * slopes / steepness) - z
            trials = z[:, None] + np.array([0, 0.2, 0.5, 1])[:, None] * step[:, None]
            outside = np.maximum(self._hopeful(trials), 0) / steepness
            z = trials[np.arange(len(z)), (np.linalg.norm(trials, axis=2) + 2 * outside).argmin(1)]
        return z


def _within_reach(z: Floats) -> Floats:
    return z * FARTHEST / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), FARTHEST)


def _spaced(z: Floats) -> Floats:
    """Without the rows that lie near an earlier one."""
    near = cdist(z, z) < _APART
    kept: list[int] = []
    for row in range(len(z)):
        if not near[row, kept].any():
            kept.append(row)
    return z[kept]
