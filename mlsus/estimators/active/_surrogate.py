"""What the calls so far say about G.

One process learns level 0, and another what a finer level adds to that trend. Failures that G does
not lead up to would spoil both, so they are kept apart, and each region of them gets an `Edge`.
"""

import numpy as np

from ..._types import Floats, Mask
from ._edge import Edge
from ._following import Trail
from ._process import Prediction, Process, usual_kernel

# G is learnt as arcsinh(G / unit), with the margin at the origin as its unit. Only values near 0
# need be met, so those beyond the first figure count as noisy, and are cut at the second. A safe
# call without a value counts as the third. All are free choices.
_EXACT, _LARGEST, _WITHOUT_VALUE = 1.0, 3.5, 0.4
_NOISE_BEYOND = 0.15
# Failures that are all this many times nearer to 0 than the bend may mean that G is an exponential,
# as a fatigue life is. Free choices.
_SHARPER, _SHARPEST = 10.0, 1e-9
_LEAST_JUMP = 0.02  # nearer to 0, values may repeat because a solver prints few digits


class _Level:
    """The calls on one level, and a process for those of them that are `smooth`."""

    def __init__(self, dim: int) -> None:
        self.z, self.values, self.smooth = np.empty((0, dim)), np.empty(0), np.empty(0, bool)
        self.process, self.unit = Process(usual_kernel(dim)), 1.0


class Surrogate:
    """Where the model gives no value, it learns failure, so that the run looks there."""

    def __init__(self, z: Floats, values: Floats) -> None:
        """From level 0's values at the origin, and at some wide samples after it."""
        sizes = np.abs(values[np.isfinite(values)])
        sizes = sizes[sizes > 0]
        at_origin = abs(values[0]) if np.isfinite(values[0]) else 0.0
        self.unit = max(at_origin, np.quantile(sizes, 0.1)) if len(sizes) else 1.0
        self.level, self.edges = 0, list[Edge]()
        self._bend, self._straightened_with = 1.0, 0  # where arcsinh bends, in that unit
        self._coarse = self._own = _Level(z.shape[1])
        self.learn(z, values)

    def __len__(self) -> int:
        return len(self._coarse.z)

    @property
    def failures(self) -> Floats:
        levels = [self._coarse, self._own][: 1 + bool(self.level)]
        return np.vstack([level.z[~(level.values > 0)] for level in levels])

    @property
    def set_apart(self) -> tuple[Floats, Floats]:
        """The failures on its own level that the processes for G leave out, and their values."""
        return self._own.z[~self._own.smooth], self._own.values[~self._own.smooth]

    def count_unexplained(self) -> int:
        """Of the failures set apart, those that it does not expect."""
        z, _ = self.set_apart
        return int(np.count_nonzero(self.predict(z).chance < 0.9)) if len(z) else 0

    def warped(self, values: Floats) -> Floats:
        """On the scale of the predictions."""
        with np.errstate(over="ignore"):
            warped = np.arcsinh(values / (self._bend * self.unit)) / self._stretch
        without_value = np.where(values > 0, _WITHOUT_VALUE, -_LARGEST)
        return np.where(np.isfinite(values), warped.clip(-_LARGEST, _LARGEST), without_value)

    def unwarped(self, warped: Floats) -> Floats:
        return self._bend * self.unit * np.sinh(self._stretch * warped.clip(-_LARGEST, _LARGEST))

    @property
    def _stretch(self) -> float:
        """It keeps the origin's warped value the same."""
        return float(np.arcsinh(1 / self._bend) / np.arcsinh(1))

    def climb(self, level: int) -> None:
        """Predict this level from now on; the next `learn` must bring values of it."""
        self.level, self._own = level, _Level(self._coarse.z.shape[1])

    def add_edge(self, trail: Trail) -> None:
        self.edges.append(Edge(trail))

    def learn(self, z: Floats, coarse: Floats, fine: Floats | None = None) -> None:
        """Add values on level 0 and, if given, on the surrogate's own level."""
        self._add(self._coarse, z, coarse)
        self._fit(self._coarse)
        if self.level == 0:
            self._straighten()
        else:
            if fine is not None:
                self._add(self._own, z, fine)
            self._fit(self._own)
        self._fit_edges()

    def retune(self) -> None:
        self._coarse.process.retune()
        self._own.process.retune()

    def predict(self, z: Floats, level: int | None = None) -> Prediction:
        """On level 0, or by default on the surrogate's own."""
        parts = [self.predict_smooth(z, level), *(edge.predict(z) for edge in self.edges)]
        if len(parts) == 1:
            return parts[0]
        means, stds = np.transpose(parts, (1, 0, 2))
        mean = means.min(axis=0)  # with the deviation that gives the largest of the chances
        return Prediction(mean, np.abs(mean / ((means / stds).min(axis=0) + 1e-300)) + 1e-12)

    def predict_smooth(self, z: Floats, level: int | None = None) -> Prediction:
        """Without the edges."""
        mean, std = self._coarse.process.predict(z)
        if self.level and level != 0:
            change, doubt = self._own.process.predict(z)
            of_trend = np.maximum(std**2 - self._coarse.process.noise_variance, 0)
            mean += self._own.unit * change
            std = np.sqrt(of_trend + (self._own.unit * doubt) ** 2)
        return Prediction(mean, std)

    def _add(self, level: _Level, z: Floats, values: Floats) -> None:
        level.z, level.values = np.vstack([level.z, z]), np.r_[level.values, values]
        before, level.smooth = level.smooth, self._are_smooth(level.z, level.values)
        if (before & ~level.smooth[: len(before)]).sum() > len(before) / 50:
            level.process.retune()

    def _fit(self, level: _Level) -> None:
        z, values = level.z[level.smooth], level.values[level.smooth]
        targets, noise = self.warped(values), self._noise(values)
        if len(z) == 0:  # a process needs a point
            z, targets, noise = level.z[:1], np.ones(1), np.ones(1)
        if level is not self._coarse:
            targets -= self._coarse.process.predict(z).mean
            level.unit = max(float(np.sqrt(np.mean(targets**2))), 1e-6)
        level.process.fit(z, targets / level.unit, noise / level.unit)

    def _straighten(self) -> None:
        """Take G more nearly by its logarithm, if it flattens toward 0 and that is likelier."""
        level = self._coarse
        values = level.values[level.smooth & np.isfinite(level.values)]
        depths, process, bend = -values[values <= 0], level.process, self._bend
        if len(depths) < 3 or not 0 < depths.max() < bend * self.unit / _SHARPER:
            return
        if len(values) < 1.4 * self._straightened_with or bend < _SHARPEST:
            return

        def evidence() -> float:
            slopes = np.hypot(values, self._bend * self.unit) * self._stretch
            return level.process.evidence - float(np.log(slopes).sum())

        before, self._straightened_with = evidence(), len(values)
        level.process, self._bend = (
            Process(usual_kernel(level.z.shape[1])),
            depths.max() / self.unit,
        )
        self._fit(level)
        if evidence() <= before:
            level.process, self._bend = process, bend

    def _are_smooth(self, z: Floats, values: Floats) -> Mask:
        warped = self.warped(values)
        _, kinds, counts = np.unique(warped, return_inverse=True, return_counts=True)
        apart = ~(values > -self.unit * np.sinh(_LARGEST)) | (
            (counts[kinds] > 1) & (warped < -_LEAST_JUMP)
        )
        for edge in self.edges:
            apart |= edge.may_own(z, values)
        return ~apart

    def _fit_edges(self) -> None:
        """A failure belongs to the part that expects it most, unless another expects it too."""
        if not self.edges:
            return
        z, values = self._own.z, self._own.values
        parts = [*(edge.predict(z) for edge in self.edges), self.predict_smooth(z)]
        scores = np.array([mean / std for mean, std in parts])
        for number, edge in enumerate(self.edges):
            others = np.delete(scores, number, axis=0).min(axis=0)
            own = edge.may_own(z, values) & (others > np.maximum(scores[number], 0))
            edge.fit(z[own | (values > 0)], values[own | (values > 0)])

    def _noise(self, values: Floats) -> Floats:
        beyond = _NOISE_BEYOND * np.maximum(np.abs(self.warped(values)) - _EXACT, 0)
        return np.where(np.isfinite(values), beyond, _WITHOUT_VALUE / 2)
