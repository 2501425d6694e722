"""Correlation as a function of distance, and the coordinates in which distance is in lengths."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammaln, kve

COVARIANCES = ("matern", "exponential", "squared_exponential", "separable_exponential", "spherical")
MAX_SMOOTHNESS = 20.0  # a free choice; by then the covariance is close to the squared exponential
# The lattices on which a user's covariance is tried. Free choices: a few hundred points, at
# spacings from far below the length to above it, show every invalid model that we know of.
_LATTICE_SIDE = {1: 200, 2: 15, 3: 6}
_LATTICE_SPACINGS = 2.0 ** np.arange(-5, 2.5, 0.5)
_ROUNDING = 1e-8  # of the largest eigenvalue


class Correlation(NamedTuple):
    kind: str
    smoothness: float

    @property
    def norm(self) -> int:
        """A product of exponentials is the exponential of a sum over the axes."""
        return 1 if self.kind == "separable_exponential" else 2

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        if self.kind in ("exponential", "separable_exponential"):
            return np.exp(-distance)
        if self.kind == "squared_exponential":
            return np.exp(-(distance**2) / 2)
        if self.kind == "spherical":
            return (1 - distance.clip(max=1)) ** 2 * (1 + distance / 2)
        nu = self.smoothness
        r = np.sqrt(2 * nu) * distance
        with np.errstate(all="ignore"):  # the Bessel function overflows where the limit is 1
            value = np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(r) - r) * kve(nu, r)
        return np.where(np.isfinite(value), value, r < 1)

    def quickly(self, distance: np.ndarray) -> np.ndarray:
        """The same but for rounding, without a Bessel function."""
        if self.kind != "matern":
            return self(distance)
        if self.smoothness not in (0.5, 1.5, 2.5):
            table = _matern_table(self.smoothness)
            logs = np.log(distance.clip(1e-300)).clip(table.x[0], table.x[-1])
            return np.where(distance > 0, table(logs), 1.0)
        r = np.sqrt(2 * self.smoothness) * distance
        if self.smoothness == 0.5:
            return np.exp(-r)
        return (1 + (r if self.smoothness == 1.5 else r + r * r / 3)) * np.exp(-r)


@functools.lru_cache(maxsize=4)
def _matern_table(smoothness: float) -> Any:
    from scipy.interpolate import CubicSpline  # slow to load

    logs = np.linspace(-25, 7, 2**14)  # so fine that the spline's error is that of rounding
    return CubicSpline(logs, Correlation("matern", smoothness)(np.exp(logs)))


@dataclass(frozen=True)
class OwnCorrelation:
    """A user's function of distance, or a GSTools model, scaled to 1 at no distance."""

    function: Callable[[np.ndarray], Any]
    length: float = 1.0
    nugget: float = 0.0

    @classmethod
    def of(cls, covariance: Any) -> "OwnCorrelation":
        if not is_gstools(covariance):
            return cls(covariance)
        return cls(covariance.covariance, float(covariance.len_scale), float(covariance.nugget))

    @functools.cached_property
    def variance(self) -> float:
        variance = float(self._covariances(np.zeros(2))[0]) + self.nugget
        if variance <= 0:
            raise ValueError(
                f"the covariance is {variance:g} at distance 0, where it must be positive; "
                "if this is a variogram, subtract it from its sill"
            )
        return variance

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        values = self._covariances(distance.ravel()).reshape(distance.shape)
        return np.where(distance > 0, values / self.variance, 1.0)

    def _covariances(self, distance: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(self.length * distance), float)
            values = values.reshape(distance.shape)
        except (TypeError, ValueError) as error:
            raise ValueError(
                "a covariance of your own must take an array of distances and return a number "
                f"for each, as lambda r: np.exp(-r) does; this one gave: {error}"
            ) from error
        if not np.isfinite(values).all():
            raise ValueError(
                f"the covariance is not finite at distance {distance[~np.isfinite(values)][0]:g}"
            )
        return values


def is_gstools(covariance: object) -> bool:
    return hasattr(covariance, "isometrize") and hasattr(covariance, "len_scale")


@dataclass(frozen=True, eq=False)
class Covariance:
    """Of a field of unit variance. Its methods take points that `scaled` has returned."""

    correlation: Callable[[np.ndarray], np.ndarray]
    norm: int
    axes: np.ndarray  # a row for each: its direction, over its length
    origin: np.ndarray

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """From `(dimension, n)` coordinates to `(n, dimension)`, in lengths along the axes."""
        # Not by BLAS, whose rounding differs between machines.
        return np.ascontiguousarray(sum(map(np.outer, x - self.origin[:, None], self.axes.T)))

    def distances(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.asarray(cdist(a, b, "euclidean" if self.norm == 2 else "cityblock"))

    def between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.correlation(self.distances(a, b))

    def require_positive_definite(self, points: np.ndarray, name: str) -> None:
        dimension = len(self.axes)
        lattice = np.indices([_LATTICE_SIDE[dimension]] * dimension).reshape(dimension, -1).T
        distances, place = np.unique(self.distances(lattice, lattice), return_inverse=True)
        on_lattices = (self.correlation(step * distances)[place] for step in _LATTICE_SPACINGS)
        for matrix in (self.between(points, points), *on_lattices):
            side = round(matrix.size**0.5)
            values = np.linalg.eigvalsh(matrix.reshape(side, side))
            if values[0] < -_ROUNDING * values[-1]:
                raise not_positive_definite(name, dimension)


def not_positive_definite(name: str, dimension: int) -> ValueError:
    return ValueError(
        f"the covariance of {name} is not positive definite in {dimension}-D: some sums of the "
        "field's values would have a negative variance, so no field has it. Use a model that is "
        f"valid in {dimension}-D, such as covariance='matern'"
    )


def bedding(angle: Any, dimension: int, name: str) -> np.ndarray:
    """A row for each axis of the lengths: x, y and z, turned by `angle`."""
    angles = np.radians(np.atleast_1d(0.0 if angle is None else angle))
    if angle is not None and len(angles) not in {1: (), 2: (1,), 3: (2, 3)}[dimension]:
        raise ValueError(
            f"the angle of {name} must be one number in 2-D, and (turn, tilt) or "
            f"(turn, tilt, roll) in 3-D, not {angle!r}"
        )
    axes = np.eye(dimension)
    for (i, j), turn in zip([(0, 1), (0, 2), (1, 2)], angles[: dimension**2 // 3], strict=False):
        cos, sin = np.cos(turn), np.sin(turn)
        axes[i], axes[j] = cos * axes[i] + sin * axes[j], cos * axes[j] - sin * axes[i]
    return axes
