"""A random field at some points: its samples, its modes, and its mean and deviation."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from mlsus import AccuracyWarning
from mlsus.checks import batch, whole_number

from ..mesh._hierarchy import simplices
from ._correlated import Correlated, as_member
from ._expanded_field import ExpandedField
from ._field import Sampler
from ._moments import Places
from ._one_number import OneNumber
from ._random_fields import StationaryField, is_cut, is_one_number
from .measurements._placing import holding_cells
from .whole._domain import AtPoints
from .whole._network import Network
from .whole._whole_field import WholeField


@dataclass(frozen=True, eq=False)
class FieldAtPoints:
    """What `field_at` and a model's `field` return. Each array has an entry for each point.

    Attributes:
        dim: The number of standard normal inputs that `values` takes.

    Example:
        >>> at = fem.field_at(fem.GaussianField(5.0, 2.0, length=3), [[0, 0], [1, 0]])
        >>> at.mean, at.std
        (array([5., 5.]), array([2., 2.]))
    """

    _field: ExpandedField | WholeField | OneNumber
    _sampler: Sampler
    _places: Places
    _inputs: slice
    dim: int

    @property
    def points(self) -> np.ndarray:
        """A row of coordinates for each."""
        return self._places.x.T.copy()

    def __repr__(self) -> str:
        return f"<FieldAtPoints: {len(self.points)} points, {self.dim} inputs>"

    @cached_property
    def _gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        return self._field.gaussian_moments(self._places)

    @property
    def mean(self) -> np.ndarray:
        """Given any measurements, as all of these are."""
        mean, std = self._gaussian
        return np.exp(mean + std**2 / 2) if self._field.logarithmic else mean.copy()

    @property
    def std(self) -> np.ndarray:
        """The standard deviation, in the field's own units."""
        _, std = self._gaussian
        return self.mean * np.sqrt(np.expm1(std**2)) if self._field.logarithmic else std.copy()

    @property
    def median(self) -> np.ndarray:
        """The field where all inputs are 0."""
        return np.exp(self._gaussian[0]) if self._field.logarithmic else self.mean

    @property
    def log_std(self) -> np.ndarray:
        """The standard deviation of a log-normal field's logarithm."""
        if not self._field.logarithmic:
            raise AttributeError("only a log-normal field has a log_std; this one has a std")
        return self._gaussian[1].copy()

    def values(self, z: ArrayLike) -> np.ndarray:
        """The field for given inputs, such as a result's `standard_failure_samples`.

        Args:
            z: Standard normal inputs, ``(n, dim)``.

        Returns:
            A row for each sample.

        Example:
            >>> at = fem.field_at(fem.GaussianField(5.0, 2.0, length=3), [[0, 0], [1, 0]])
            >>> at.values(np.zeros((1, at.dim)))
            array([[5., 5.]])
        """
        return self._sampler.values(batch(z, self.dim)[:, self._inputs], len(self.points))

    def draw(self, count: int = 1, seed: int | None = None) -> np.ndarray:
        """Random samples of the field.

        Args:
            count: How many.
            seed: One seed gives one set of samples; give correlated fields the same.

        Returns:
            A row for each sample.

        Example:
            >>> fem.field_at(fem.LogNormalField(1, 0.5, length=3), [[0, 0], [1, 0]]).draw(5).shape
            (5, 2)
        """
        shape = whole_number("count", count, 1), self.dim
        return self.values(np.random.default_rng(seed).standard_normal(shape))

    def modes(self, count: int) -> np.ndarray:
        """The patterns that the field's first inputs add to it, or to its logarithm.

        Any shifts of an uncertain mean or median come first. Then come the Karhunen-Loeve modes,
        the patterns that hold the most variance, largest first. Later inputs add local detail.

        Args:
            count: How many.

        Returns:
            A row for each: the change when its input goes from 0 to 1.

        Example:
            >>> fem.field_at(fem.GaussianField(0, 2, length=3), [[0, 0]]).modes(1).round(6)
            array([[2.]])
        """
        count = whole_number("count", count, 1, self._field.dim)
        values = self._sampler.values(np.eye(count + 1, self._field.dim, -1), len(self.points))
        values = np.log(values) if self._field.logarithmic else values
        return np.asarray(values[1:] - values[0])


def field_at(field: Any, points: ArrayLike, mesh: Mesh | None = None) -> FieldAtPoints:
    """A random field at any points, to draw it or to see what measurements have made of it.

    Args:
        field: A whole `GaussianField` or `LogNormalField`, or one that `correlated` returned.
        points: A row of 1, 2 or 3 coordinates for each.
        mesh: Needed if the field has values by subdomain.

    Returns:
        The field there. Its inputs are its own, and not those of any model.

    Example:
        >>> field = fem.LogNormalField(3e4, 0.5, length=5, measurements=([[7, 2]], [2.5e4]))
        >>> at = fem.field_at(field, [[7, 2], [9, 2], [90, 2]])
        >>> at.median.round(), at.log_std.round(2)
        (array([25000., 25709., 30000.]), array([0.  , 0.27, 0.5 ]))
    """
    if not isinstance(field, StationaryField | Correlated):
        raise TypeError(f"field must be a GaussianField or a LogNormalField, not {field!r:.80}")
    if isinstance(field, StationaryField) and is_cut(field):
        raise ValueError(
            "a field that is cut off depends on its model's domain; use model.field(name), or "
            "leave out variance and terms"
        )
    rows: np.ndarray = np.ma.filled(np.ma.array(points, float), np.nan)
    rows = rows[:, None] if rows.ndim == 1 else rows
    dimensions = (1, 2, 3) if mesh is None else (mesh.dim(),)
    if rows.ndim != 2 or rows.shape[1] not in dimensions or not len(rows):
        raise ValueError(
            f"points must have a row of {' or '.join(map(str, dimensions))} coordinates for each "
            f"point, not the shape {rows.shape}; transpose scikit-fem's"
        )
    if not np.isfinite(rows).all():
        raise ValueError("points must be finite, and none masked; leave those out")
    distinct, place = np.unique(rows, axis=0, return_inverse=True)
    at = Places(distinct.T)
    if mesh is not None:
        mesh = simplices(mesh)
        at = Places(at.x, mesh, holding_cells(mesh, at.x))
    places = Places(rows.T, mesh, None if at.cells is None else at.cells[place.ravel()])
    if isinstance(field, StationaryField) and is_one_number(field):
        one = OneNumber(field, "the field")
        return FieldAtPoints(one, one.sampler_at(places), places, slice(0, one.dim), one.dim)
    group, member = as_member(field)
    whole = WholeField(Network(group, AtPoints(at), "the field"), member, "the field")
    for caveat in whole.caveats:
        warnings.warn(caveat, AccuracyWarning, stacklevel=2)
    sampler = whole.sampler_at(0, whole.network.nodes(0).of_cell[place.ravel()], places)
    return FieldAtPoints(whole, sampler, places, slice(0, whole.dim), whole.dim)
