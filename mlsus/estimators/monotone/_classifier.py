"""The classifier strategy: learn where G changes sign, and step where the gap should fall most."""

import warnings
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..._types import Floats, Mask
from ._evidence import HIGHEST, Evidence
from ._guides import SHORTLIST, counted_gains
from ._region import Region

# The latest, which lie in what is still undecided. A free choice: more take longer to fit.
_MOST_POINTS = 120
# Free choices: tuning more often, or among more units of G, fits better and takes longer.
_RETUNE_GROWTH, _UNIT_QUANTILES = 1.7, (0.3, 0.95)
_SHIFTS = np.r_[0, np.geomspace(0.005, 3, 15)]  # in standard deviations; a free choice of grid
# A free choice: nearer to G = 0 a point gains more, but lands on the wrong side more often.
_CONFIDENT = 0.9


class Classifier:
    """A Gaussian process on the values of G gives each point's chance to fail.

    The values say far more than their signs. They only steer: the bounds never rest on them.
    """

    def __init__(self) -> None:
        self._process: Any = None
        self._tuned_on, self._unit = 0, 1.0

    def best(self, evidence: Evidence, candidates: Floats) -> Floats:
        self._fit(evidence)
        region, (down, up) = evidence.region, counted_gains(candidates)
        chance = self._chance(candidates)
        chosen = np.argsort(-chance * down - (1 - chance) * up)[:SHORTLIST]
        likely_fails = chance[chosen] > 0.5
        points, confidence = self._slide(region, candidates[chosen], likely_fails)
        gains = [
            region.lower_gain(u) if fails else region.upper_gain(u)
            for u, fails in zip(points, likely_fails, strict=True)
        ]
        return points[np.argmax(confidence * gains)]

    def chances(self, evidence: Evidence, candidates: Floats, share: float) -> Floats:
        self._fit(evidence)
        return self._chance(candidates)

    def _slide(self, region: Region, points: Floats, likely_fails: Mask) -> tuple[Floats, Floats]:
        """Move each point along the diagonal to just before G = 0, where it gains most."""
        shifts = np.where(likely_fails, 1, -1)[:, None, None] * _SHIFTS[:, None]
        lines = ndtr(np.minimum(ndtri(points)[:, None] + shifts, HIGHEST))
        flat = lines.reshape(-1, region.dim)
        chance = np.where(region.is_failed(flat), 1, self._chance(flat)).reshape(len(lines), -1)
        confidence = np.where(likely_fails[:, None], chance, 1 - chance)
        steps = np.logical_and.accumulate(confidence[:, 1:] >= _CONFIDENT, axis=1).sum(axis=1)
        rows = np.arange(len(points))
        return lines[rows, steps], confidence[rows, steps]

    def _fit(self, evidence: Evidence) -> None:
        z, values = ndtri(evidence.points[-_MOST_POINTS:]), evidence.values[-_MOST_POINTS:]
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        sizes = sizes if len(sizes) else np.ones(1)
        values = np.clip(values, -sizes.max(), sizes.max())
        if len(evidence.values) < _RETUNE_GROWTH * self._tuned_on:
            self._process, _ = _fitted(self._process.kernel_, z, values, self._unit, tune=False)
            return
        units = np.unique(np.quantile(sizes, _UNIT_QUANTILES))
        fits = [(*_fitted(_first_kernel(), z, values, unit, tune=True), unit) for unit in units]
        self._process, _, self._unit = max(fits, key=lambda fit: fit[1])
        self._tuned_on = len(evidence.values)

    def _chance(self, points: Floats) -> Floats:
        mean, spread = self._process.predict(ndtri(points), return_std=True)
        return ndtr(-mean / np.maximum(spread, 1e-9))


def _first_kernel() -> Any:
    from sklearn.gaussian_process.kernels import Matern, WhiteKernel

    return 10.0 * Matern(5.0, (0.3, 100), nu=2.5) + WhiteKernel(1e-4, (1e-8, 1))


def _fitted(kernel: Any, z: Floats, values: Floats, unit: float, tune: bool) -> tuple[Any, float]:
    """A process for ``arcsinh(G / unit)``, and the log-likelihood that it gives G itself.

    The transform removes G's units, and with a small `unit` straightens a G that grows fast.
    """
    from sklearn.gaussian_process import GaussianProcessRegressor

    process = GaussianProcessRegressor(kernel, optimizer="fmin_l_bfgs_b" if tune else None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a parameter at its limit does no harm
        process.fit(z, np.arcsinh(values / unit))
    return process, process.log_marginal_likelihood_value_ - np.log(np.hypot(values, unit)).sum()
