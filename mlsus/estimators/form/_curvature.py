"""The principal curvatures at a design point, and the second-order probability from them."""

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..._types import Floats, Ints
from ._reduced import Reduced
from ._search import Point
from ._surface import Surface, axes

# In standard deviations. Free choices: a wide step averages the curvature, a narrow one magnifies
# noise in G. The second serves where G is undefined within the first.
_SPACINGS = (0.05, 0.005)
# All n curvatures cost about n**2 calls, so many inputs get the leading ones. Both are free
# choices.
_ALL_UP_TO, _LEADING = 40, 8
# With gradients each costs two calls, and so does a random direction. Free choices.
_LEADING_BY_GRADIENTS, _RANDOM_DIRECTIONS = 32, 16
_REST_ERROR = 0.02  # the standard error that random directions may leave in ln P; a free choice
_MOST_DIRECTIONS = 256  # among the details of a field; a free choice


def curvatures(surface: Surface, point: Point, rng: np.random.Generator) -> Floats:
    """Positive where the failure set is thinner than the half-space; NaN if G is undefined."""
    if surface.dim == 1:
        return np.empty(0)
    for spacing in _SPACINGS:
        if isinstance(surface, Reduced):
            if (eigenvalues := _InFrame(surface, point, spacing).eigenvalues(rng)) is not None:
                return eigenvalues / point.slope
            continue
        for kind in (_FromGradients, _TangentHessian)[not surface.has_gradients :]:
            if (eigenvalues := _eigenvalues(kind(surface, point, spacing), rng)) is not None:
                return eigenvalues / point.slope
    return np.full(surface.dim - 1, np.nan)


def log_correction(beta: float, curvature: Floats) -> float:
    """Of the probability beyond the point, by Hohenbichler's formula; NaN where that fails."""
    distance = abs(beta)
    hazard = np.exp(-(distance**2) / 2 - log_ndtr(-distance)) / np.sqrt(2 * np.pi)
    factors = 1 + np.copysign(hazard, beta) * curvature
    # Near 0 the surface follows a sphere about the origin, and the formula has a pole.
    return float(-np.log(factors).sum() / 2) if (factors > 0.05).all() else np.nan


def probability_of_union(points: list[Point], log_corrections: Floats) -> float:
    """Each point adds its own probability, less its largest overlap with a nearer point's."""
    distances = np.array([abs(point.beta) for point in points])
    outward = np.array([np.sign(point.beta) * point.normal for point in points])
    parts = np.exp(log_ndtr(-distances) + log_corrections)
    quantiles = (np.arange(200) + 0.5) / 200
    for i in range(1, len(points)):
        depth = -ndtri_exp(np.log(quantiles) + log_ndtr(-distances[i]))[:, None]
        cosine = outward[:i] @ outward[i]
        sine = np.sqrt(np.maximum(1 - cosine**2, 1e-12))
        parts[i] *= 1 - ndtr((cosine * depth - distances[:i]) / sine).mean(axis=0).max()
    beyond = float(parts.sum()) if parts.sum() <= 1 else np.nan
    return 1 - beyond if points[0].beta < 0 else beyond


class _TangentHessian:
    """Central second differences of G in the tangent plane, whose basis a reflection gives."""

    all_up_to, leading = _ALL_UP_TO, _LEADING

    def __init__(self, surface: Surface, point: Point, spacing: float) -> None:
        self._surface, self._z, self._spacing = surface, point.z, spacing
        mirror = self._in_own_axes(point.normal)
        self.size = len(mirror) - 1
        mirror[-1] += np.copysign(1, mirror[-1])
        self._mirror = mirror / np.linalg.norm(mirror)
        self._point = point

    @cached_property
    def _centre(self) -> float:
        return self._surface.value(self._z)

    @cached_property
    def diagonal(self) -> Floats:
        return self._along_axes_plus(np.zeros(self._surface.dim))

    def mean_of_rest(self, basis: Floats, leading: Floats, rng: np.random.Generator) -> float:
        """Of the eigenvalues in the space that is orthogonal to the rows of `basis`."""
        return float(self.diagonal.sum() - leading.sum()) / (self.size - len(leading))

    def times(self, vector: Floats) -> Floats:
        offset = self._offsets(np.append(vector, 0)[None])[0]
        ends = self._surface.values(self._z + np.array([offset, -offset]))
        along = (ends.sum() - 2 * self._centre) / self._spacing**2
        return (self._along_axes_plus(offset) - self.diagonal - along) / 2

    def _in_own_axes(self, vector: Floats) -> Floats:
        return vector

    def _offsets(self, rows: Floats) -> Floats:
        return self._spacing * (rows - 2 * np.outer(rows @ self._mirror, self._mirror))

    def _along_axes_plus(self, shift: Floats) -> Floats:
        def offsets(indices: Ints) -> Floats:
            signs = (1 - 2 * (indices % 2))[:, None]
            return signs * (self._offsets(axes(indices // 2, self.size + 1)) + shift)

        pairs = self._surface.around(self._z, offsets, 2 * self.size).reshape(-1, 2)
        return (pairs.sum(axis=1) - 2 * self._centre) / self._spacing**2


class _FromGradients(_TangentHessian):
    """The same from differences of the model's gradient: two calls a product, not two an input."""

    leading = _LEADING_BY_GRADIENTS

    def times(self, vector: Floats) -> Floats:
        return self._products(vector[None])[0]

    def mean_of_rest(self, basis: Floats, leading: Floats, rng: np.random.Generator) -> float:
        """From the curvature along random directions, if those agree well enough."""
        directions = rng.standard_normal((_RANDOM_DIRECTIONS, self.size))
        directions -= (directions @ basis.T) @ basis
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        along = (directions * self._products(directions)).sum(axis=1)
        error = (self.size - len(leading)) * along.std(ddof=1) / np.sqrt(len(along))
        if max(abs(self._point.beta), 1) * error / self._point.slope / 2 < _REST_ERROR:
            return float(along.mean())
        return super().mean_of_rest(basis, leading, rng)

    def _products(self, vectors: Floats) -> Floats:
        offsets = self._offsets(np.pad(vectors, ((0, 0), (0, 1))))
        gradients = self._surface.own_gradients(self._z + np.vstack([offsets, -offsets]))
        if gradients is None:
            return np.full(vectors.shape, np.nan)
        ahead, behind = np.split(gradients, 2)
        return self._offsets(ahead - behind)[:, :-1] / (2 * self._spacing**2)


class _InFrame(_TangentHessian):
    """Within the frame of a reduced search; the directions outside it share one mean."""

    all_up_to = _LEADING

    def __init__(self, surface: Reduced, point: Point, spacing: float) -> None:
        self._frame = surface.frame
        super().__init__(surface, point, spacing)

    def eigenvalues(self, rng: np.random.Generator) -> Floats | None:
        inside = _eigenvalues(self, rng) if self.size else np.empty(0)
        if inside is None or np.isnan(total := self._sum_outside(rng)):
            return None
        outside = self._surface.dim - len(self._frame)
        return np.append(inside, np.full(outside, total / max(outside, 1)))

    def _sum_outside(self, rng: np.random.Generator) -> float:
        """By Hutchinson's estimate: the mean curvature along vectors of random signs."""
        sums, weight = np.empty(0), max(abs(self._point.beta), 1) / self._point.slope / 2
        while len(sums) < _MOST_DIRECTIONS:
            signs = rng.choice([-1.0, 1.0], (_RANDOM_DIRECTIONS, self._surface.dim))
            offsets = self._spacing * (signs - signs @ self._frame.T @ self._frame)
            ends = self._surface.values(self._z + np.vstack([offsets, -offsets])).reshape(2, -1)
            sums = np.append(sums, (ends.sum(axis=0) - 2 * self._centre) / self._spacing**2)
            if not weight * sums.std(ddof=1) / np.sqrt(len(sums)) >= _REST_ERROR:
                break
        return float(sums.mean())

    def _in_own_axes(self, vector: Floats) -> Floats:
        return self._frame @ vector

    def _offsets(self, rows: Floats) -> Floats:
        return super()._offsets(rows) @ self._frame


def _eigenvalues(hessian: _TangentHessian, rng: np.random.Generator) -> Floats | None:
    """All of them; or with many inputs the extreme ones by Lanczos, and the mean of the rest."""
    size = hessian.size
    count = size if size < hessian.all_up_to else hessian.leading
    basis, images = np.zeros((count, size)), np.zeros((count, size))
    vector = rng.standard_normal(size)
    for k in range(count):
        if k:  # the trace of noise restarts a sequence that has run out of directions
            scale = np.abs(images[k - 1]).max() or 1.0
            vector = images[k - 1] / scale + 1e-8 * rng.standard_normal(size)
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        basis[k] = vector / np.linalg.norm(vector)
        images[k] = hessian.times(basis[k])
        if np.isnan(images[k]).any():
            return None
    projected = basis @ images.T
    extreme = np.linalg.eigvalsh((projected + projected.T) / 2).astype(float)
    rest = hessian.mean_of_rest(basis, extreme, rng) if size > count else 0.0
    return np.append(extreme, np.full(size - count, rest))
