"""A random field that is cut off: its leading modes on the box around its cells."""

import functools
import math
import warnings

import numpy as np
from skfem import Mesh

from mlsus import AccuracyWarning

from ..mesh._regions import centroids
from ..mesh.cells._geometry import vertices_of
from ..simd._blocks import scratch
from ..simd._lanes import LANES
from ._covariance import Correlation
from ._expansion import MAX_TERMS, expand
from ._field import Reference, Sampler
from ._moments import Places, moments
from ._random_fields import StationaryField, unit_covariance
from ._series import combine, interpolate, rescale
from ._transposes import combine_back, interpolate_back, rescale_back

RELEASED_SHARE = 0.95  # of the variance: what release 6726c5b kept of a field by default
_LOW_SHARE = 0.8  # a free choice: below it, there is a warning as soon as the model is made
# The largest matrix of modes that the plain route keeps: 160 MB, a free choice.
_PLAIN_ENTRIES = 20_000_000
_ENTRIES_AT_ONCE = 2**17  # of a covariance matrix; they stay in the cache


class ExpandedField:
    """Its value at a point depends on the inputs and the box alone, not on the mesh."""

    def __init__(self, stated: StationaryField, mesh: Mesh, cells: np.ndarray, name: str) -> None:
        self._stated, self._name = stated, name
        self._moments(mesh, cells)
        corners = vertices_of(mesh, cells)
        self._low, self._size = corners.min(axis=1), np.ptp(corners, axis=1)
        if np.array(stated.length).shape not in ((), self._size.shape):
            raise ValueError(f"the length of {name} must be one number, or {mesh.dim()} by axis")
        # Rounded, so that a change of units gives the very same modes.
        extents = tuple(float(f"{extent:.9g}") for extent in self._size / np.array(stated.length))
        correlation = Correlation(stated.covariance, stated.smoothness)
        share, terms = stated.variance or RELEASED_SHARE, stated.terms and int(stated.terms)
        self._expansion = expand(correlation, extents, share, terms)
        self.dim, self.retained = self._expansion.table.shape[-1], self._expansion.retained
        if self.retained < max(_LOW_SHARE, 0 if terms else share):
            self._warn()

    @property
    def stated(self) -> StationaryField:
        return self._stated

    @property
    def logarithmic(self) -> bool:
        return self._stated.logarithmic

    def gaussian_moments(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """The mean and deviation of the field as it is cut off, or of its logarithm."""
        mean, std = moments(self._stated, places, self._name)[:2]
        parts = np.array_split(places.x, 1 + places.x.shape[1] * self.dim // _PLAIN_ENTRIES, axis=1)
        return mean, std * np.concatenate([np.linalg.norm(self.modes(x), axis=1) for x in parts])

    def modes(self, x: np.ndarray) -> np.ndarray:
        """Of the field of unit variance: a row for each of the `(dimension, n)` points."""
        return self._expansion.at(self._in_box(x))

    def whole_variance(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """That of each row of `weights` times the field of unit variance, were it not cut off."""
        covariance = unit_covariance(self._stated, self._low, self._name)
        points = covariance.scaled(x)
        parts = np.array_split(np.arange(len(points)), 1 + len(points) ** 2 // _ENTRIES_AT_ONCE)
        products = [covariance.between(points[part], points) @ weights.T for part in parts]
        return np.einsum("ij,ji->i", weights, np.vstack(products))

    def multiply_adds(self, cells: int) -> int:
        """Of a sample, by the cheaper route: the modes at each cell, or a spline on the grid."""
        return min(cells * self.dim, self._expansion.table.size + 2 * cells * 4 ** len(self._size))

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        places = Places.of_cells(mesh, cells)
        points, by_cell = self._in_box(places.x), moments(self._stated, places, self._name)[:2]
        direct = self.multiply_adds(len(cells)) == len(cells) * self.dim
        table = self._expansion.at(points) if direct else self._expansion.table
        table = np.require(table.reshape(-1, self.dim), requirements=["C", "W"])
        stencils = () if direct else self._expansion.stencils(points)
        by_term = functools.cache(lambda: np.array(table.T, order="C"))

        def sample(z: np.ndarray, out: np.ndarray, first: int) -> None:
            work = scratch("field", self.dim)
            if direct:
                combine(z, table, work, out, first)
            else:
                grid = scratch("grid", len(out) * len(table)).reshape(len(out), -1, LANES)
                combine(z, table, work, grid, 0)
                interpolate(grid, *stencils, out, first)
            rescale(*by_cell, self.logarithmic, out, first)

        def transpose(values: np.ndarray, slopes: np.ndarray, first: int, count: int) -> np.ndarray:
            rescale_back(by_cell[1], self.logarithmic, values, slopes, first)
            if not direct:
                grid = scratch("grid", len(slopes) * len(table)).reshape(len(slopes), -1, LANES)
                interpolate_back(slopes, first, *stencils, grid)
                slopes, first = grid, 0
            out = np.empty((count, self.dim))
            combine_back(slopes, first, by_term(), scratch("field", self.dim), out)
            return out

        return Sampler(sample, transpose)

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        points, (shift, scale) = self._points(mesh, cells), self._moments(mesh, cells)
        modes = self._expansion.at(points) if len(cells) * self.dim <= _PLAIN_ENTRIES else None

        def values(z: np.ndarray) -> np.ndarray:
            gaussian = shift + scale * (
                self._expansion.at(points, z) if modes is None else modes @ z
            )
            return np.exp(gaussian) if self.logarithmic else gaussian

        return values

    def _points(self, mesh: Mesh, cells: np.ndarray) -> np.ndarray:
        return self._in_box(centroids(mesh, cells))

    def _in_box(self, x: np.ndarray) -> np.ndarray:
        return ((x.T - self._low) / self._size).T.clip(0, 1)

    def _moments(self, mesh: Mesh, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the Gaussian field on each cell."""
        return moments(self._stated, Places.of_cells(mesh, cells), self._name)[:2]

    def _warn(self) -> None:
        remedy = "Ask for more terms or a larger variance."
        if self.dim == MAX_TERMS:
            remedy = "That is the most there can be: use a longer length or a smoother covariance."
        warnings.warn(
            f"The {self.dim} terms of {self._name} retain only "
            f"{math.floor(1000 * self.retained) / 10}% of its variance, so the probability of "
            f"failure may come out too low. {remedy}",
            AccuracyWarning,
            stacklevel=2,
        )
