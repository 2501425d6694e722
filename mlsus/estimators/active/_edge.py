"""The edge of a region that G gives no warning of: a jump, other units, or a solver that fails.

A process learns the distance to the edge, as a plane's and a deviation from that. Outside, a call
tells only the sign of this distance, and inside too unless G slopes there. Expectation propagation
turns each sign into a noisy value, which a regression takes.
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ..._types import Floats, Mask
from ._following import Trail
from ._process import Prediction, Process, lean

# In standard deviations of the inputs; all are free choices. The plane is first known to about
# `_TILT` an input, and `_OFFSET` times that in its distance. The data choose among the `_BENDS`.
_TILT, _OFFSET, _BENDS, _LENGTH, _ROUGHNESS = 0.12, 4.0, (0.01, 0.3, 3.0), 5.0, 0.01
_DEEPEST = 4.0  # further inside, the slope of G says little about the edge
# Signs alone never make the process sure enough of the likely inputs, far on the safe side. With
# this much doubt, about a tail length, the calls stay at the edge.
_MOST_DOUBT = 0.25
_SWEEPS, _DAMPING = 12, 0.5  # free choices, at which the values settle to a few percent
_MOST_POINTS = 250  # the nearest to the edge


class Edge:
    def __init__(self, trail: Trail) -> None:
        self.trail = trail
        self._process: Process | None = None
        self._unit = max(trail.distance, 1.0)  # so that the origin has about 1, as in a warped G

    def predict(self, z: Floats) -> Prediction:
        distance, std = self._distance(z)
        return Prediction(distance / self._unit, np.minimum(std, _MOST_DOUBT) / self._unit)

    def may_own(self, z: Floats, values: Floats) -> Mask:
        """Failures that are near enough, and whose G is not too small to be of this region."""
        mean, std = self._distance(z)
        steepness = self.trail.steepness
        least = self.trail.value / 3 if np.isnan(steepness) else -_ROUGHNESS * steepness
        return (values <= least) & (mean < 3 * std + 0.5)

    def fit(self, z: Floats, values: Floats) -> None:
        """To safe points and its own failures, with their values of G."""
        mean, std = self._distance(z)
        sides = np.where(values > 0, 1.0, -1.0)
        with np.errstate(invalid="ignore"):
            distances = values / self.trail.steepness
        exact = (distances <= 0) & (distances > -_DEEPEST)
        # A point far on the side where it belongs adds nothing.
        margins = np.where(exact, 0, sides * mean)
        rows = np.argsort(margins, kind="stable")[:_MOST_POINTS]
        rows = rows[margins[rows] < 3 * std[rows] + 1.5]
        if len(rows) == 0:
            return
        z, plane = z[rows], self._plane(z[rows])
        known = np.where(exact[rows], distances[rows] - plane, np.nan)
        with lean():
            fits = [(*_as_values(k(z), plane, sides[rows], known), k) for k in _kernels()]
        _, means, variances, kernel = max(fits, key=lambda fit: fit[0])
        self._process = Process(kernel, is_tuned=False)
        self._process.fit(z, means, np.sqrt(variances))

    def _distance(self, z: Floats) -> Prediction:
        if self._process is None:
            return Prediction(self._plane(z), _TILT * np.sqrt(_OFFSET**2 + (z**2).sum(axis=1)))
        deviation, std = self._process.predict(z)
        return Prediction(self._plane(z) + deviation, std)

    def _plane(self, z: Floats) -> Floats:
        return self.trail.distance - np.einsum("ni,i->n", z, self.trail.direction)


def _kernels() -> list[Any]:
    from sklearn.gaussian_process.kernels import DotProduct, Matern, WhiteKernel

    plane = _TILT**2 * DotProduct(_OFFSET) + WhiteKernel(_ROUGHNESS**2)
    return [plane + bend**2 * Matern(_LENGTH, nu=2.5) for bend in _BENDS]


def _as_values(
    covariance: Floats, plane: Floats, sides: Floats, known: Floats
) -> tuple[float, Floats, Floats]:
    """How well the others predict each point, and a mean and a variance to stand for each."""
    exact = ~np.isnan(known)
    precisions = np.where(exact, 1e8, 1e-6)
    pulls = precisions * np.nan_to_num(known)
    for _ in range(_SWEEPS):
        inverse = np.linalg.inv(covariance + np.diag(1 / precisions))
        # What the other points say of each.
        mean = pulls / precisions - inverse @ (pulls / precisions) / inverse.diagonal()
        variance = np.maximum(1 / inverse.diagonal() - 1 / precisions, _ROUGHNESS**2)
        score = np.maximum(sides * (plane + mean) / np.sqrt(variance), -8)
        hazard = np.exp(-(score**2) / 2 - log_ndtr(score)) / np.sqrt(2 * np.pi)
        cut_mean = mean + sides * np.sqrt(variance) * hazard
        cut_variance = variance * (1 - hazard * (hazard + score))
        new = np.maximum(1 / cut_variance - 1 / variance, 1e-6)
        step = np.where(exact, 0, _DAMPING)
        pulls += step * (cut_mean / cut_variance - mean / variance - pulls)
        precisions += step * (new - precisions)
    densities = -(np.log(variance) + (known - mean) ** 2 / variance) / 2
    fit = np.where(exact, densities, log_ndtr(score)).sum()
    return float(fit), pulls / precisions, 1 / precisions
