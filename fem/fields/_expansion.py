"""The Karhunen-Loeve expansion of a stationary field of unit variance on a box.

The modes are found on a regular grid and kept as cubic splines. So they belong to no mesh, and
their storage does not grow with the level.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from ..simd._blocks import vectors
from ..simd._lanes import LANES
from ._covariance import Correlation
from ._series import interpolate

MAX_TERMS = 1000  # a free choice: the time and memory of the eigenproblem grow with it
DEGREE = 3  # cubic splines, the usual choice
# The grids tried. Free choices: an orthant is a dense eigenproblem, so its time grows as the cube.
_ORTHANT_POINTS = (100, 400, 800, 1600)
# Free choices: a finer grid gives truer modes, from a larger eigenproblem.
_POINTS_PER_MODE = 2.5  # along each axis
_WIDEST_SPACING = 0.5  # in correlation lengths
_LEAST_POINTS = 8
_MANY_POINTS = 200_000  # from which a compiled loop repays its compilation


@dataclass(frozen=True, eq=False)
class Expansion:
    """Modes on the unit box, each scaled by the root of its eigenvalue."""

    knots: tuple[np.ndarray, ...]
    table: np.ndarray  # spline coefficients, of shape (*grid, terms)
    retained: float  # the variance, averaged over the box

    def at(self, points: np.ndarray, z: np.ndarray | None = None) -> np.ndarray:
        """Every mode at `(dimension, n)` points or, given `z`, their sum."""
        from scipy.interpolate import NdBSpline  # slow to load

        if z is None and points.shape[1] > _MANY_POINTS:
            return self._on_lanes(points)
        return NdBSpline(self.knots, self.table if z is None else self.table @ z, DEGREE)(points.T)

    def _on_lanes(self, points: np.ndarray) -> np.ndarray:
        """With a mode in each."""
        terms = self.table.shape[-1]
        padded = np.pad(self.table.reshape(-1, terms), ((0, 0), (0, -terms % LANES)))
        grid = np.ascontiguousarray(padded.reshape(len(padded), -1, LANES).swapaxes(0, 1))
        modes, step = np.empty((points.shape[1], terms)), _MANY_POINTS // 25
        for start in range(0, len(modes), step):
            own = points[:, start : start + step]
            interpolate(grid, *self.stencils(own), out := vectors(len(grid), own.shape[1]), 0)
            modes[start : start + step] = np.hstack(list(out))[:, :terms]
        return modes

    def stencils(self, points: np.ndarray) -> tuple[Any, ...]:
        """The arguments of `_series.interpolate` for these points."""
        from scipy.interpolate import BSpline

        shape = self.table.shape[:-1]
        axes = [BSpline.design_matrix(x, self.knots[k], DEGREE, True) for k, x in enumerate(points)]
        corners = np.ravel_multi_index([axis.indices[::4] for axis in axes], shape)
        runs = np.indices((4,) * (len(shape) - 1) + (1,)).reshape(len(shape), -1)
        *across, along = (axis.data.reshape(-1, 4) for axis in axes)
        across = [np.ones_like(along), *across][-2:]
        return corners, np.ravel_multi_index(tuple(runs), shape), np.stack(across, axis=1), along


@functools.lru_cache(maxsize=4)
def expand(
    correlation: Correlation, extents: tuple[float, ...], variance: float, terms: int | None
) -> Expansion:
    """Keep `terms` modes or, if None, a share `variance`; `extents` are in correlation lengths."""
    for budget in _ORTHANT_POINTS:
        shape, spacing = _grid(extents, budget)
        last = budget == _ORTHANT_POINTS[-1]
        most = min(MAX_TERMS, int(math.prod(shape) / _POINTS_PER_MODE ** len(shape)))
        if not last and (spacing > _WIDEST_SPACING or (terms or 0) > most):
            continue
        with threadpool_limits(1):  # so that the bits do not depend on the number of cores
            modes = _modes(correlation, extents, shape, terms or (MAX_TERMS if last else most))
            whole = _splines(modes)
        shares = np.cumsum(np.mean(whole.at(_spread_points(len(shape))) ** 2, axis=0))
        if terms or last or shares[-1] >= variance:
            break
    count = terms or min(int(np.searchsorted(shares, variance)) + 1, len(shares))
    table = np.ascontiguousarray(whole.table[..., :count])
    return Expansion(whole.knots, table, min(float(shares[count - 1]), 1.0))


def _grid(extents: tuple[float, ...], budget: int) -> tuple[tuple[int, ...], float]:
    """Even counts of points, about equally spaced on all axes, with `budget` in an orthant."""
    spacing = max(extents) / (2 * budget)
    while True:
        halves = [max(_LEAST_POINTS // 2, math.ceil(extent / spacing / 2)) for extent in extents]
        if math.prod(halves) <= budget:
            return tuple(2 * half for half in halves), spacing
        spacing *= 1.02


def _modes(
    correlation: Correlation, extents: tuple[float, ...], shape: tuple[int, ...], count: int
) -> np.ndarray:
    """Nystrom's method. A mode is even or odd about each mid-plane, which splits the problem."""
    steps = np.array(extents) / (np.array(shape) - 1)
    offsets = np.moveaxis(np.indices(shape), 0, -1) * steps
    lags = correlation(np.linalg.norm(offsets, correlation.norm, axis=-1))
    halves = [n // 2 for n in shape]
    index = np.indices(halves).reshape(len(shape), -1)
    # The trapezoidal rule, tilted so that the modes of a square do not tie and change places.
    tilt = sum((axis + 1) * (i / halves[axis]) ** 2 for axis, i in enumerate(index))
    root = np.sqrt(0.5 ** (index == 0).sum(axis=0) * (1 + 0.01 * tilt))
    generic = np.random.default_rng(0).standard_normal(len(root))
    found = []
    for signs in itertools.product((1, -1), repeat=len(shape)):
        values, vectors = eigh(root[:, None] * _folded(lags, signs) * root, driver="evd")
        values, vectors = values[-count:], vectors[:, -count:]
        scales = np.sqrt(values.clip(0) / 2 ** len(shape)) * np.sign(generic @ vectors)
        orthants = (vectors * scales / root[:, None]).T.reshape(-1, *halves)
        found += [(-value, signs, mode) for value, mode in zip(values, orthants, strict=True)]
    found.sort(key=lambda entry: entry[0])
    return np.stack([_unfolded(mode, signs) for _, signs, mode in found[:count]], axis=-1)


def _folded(lags: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
    """The covariance of an orthant's points with the signed sum of their mirror images."""
    matrix = lags
    for n, sign in zip(lags.shape, signs, strict=True):
        i, j = np.indices((n // 2, n // 2))
        matrix = np.moveaxis(matrix[abs(i - j)] + sign * matrix[n - 1 - i - j], (0, 1), (-2, -1))
    axes = range(matrix.ndim)
    return matrix.transpose(*axes[::2], *axes[1::2]).reshape(lags.size // 2**lags.ndim, -1)


def _unfolded(mode: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
    for axis, sign in enumerate(signs):
        mode = np.concatenate([mode, sign * np.flip(mode, axis)], axis)
    return mode


def _splines(modes: np.ndarray) -> Expansion:
    from scipy.interpolate import make_interp_spline

    knots = []
    for axis, count in enumerate(modes.shape[:-1]):
        spline: Any = make_interp_spline(np.linspace(0, 1, count), modes, DEGREE, axis=axis)
        modes = np.moveaxis(spline.c, 0, axis)
        knots.append(spline.t)
    return Expansion(tuple(knots), modes, math.nan)


def _spread_points(dimension: int) -> np.ndarray:
    """Points that fill the unit box evenly and keep in step with no grid."""
    return np.outer(np.sqrt([2, 3, 5][:dimension]), np.arange(1, 2049)) % 1
