"""What the measurements tell of a group of fields, by the formulas of simple kriging.

The unknowns are the shifts of the means, and then each field's g at the nodes. The places of
measurement, or *sites*, are the first nodes.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri
from skfem import Mesh

from ...mesh._regions import cells_of
from .._correlated import Group
from .._covariance import Covariance, not_positive_definite
from .._moments import Moments, Places, count_shifts, moments
from ..measurements._placing import coordinates, holding_cells, misplaced
from ..measurements._plausibility import Misfits, implausible
from ._plan import FLOOR

_ENTRIES_AT_ONCE = 2**20  # of a matrix between points and sites
_EXACT = 1e-3  # in deviations: how near the mean must come to an exact reading; a free choice


class Rows(NamedTuple):
    """Gaussian values, as `std * g[member](point) + mean_std * shifts[shift]`."""

    points: np.ndarray
    member: np.ndarray
    std: np.ndarray
    mean_std: np.ndarray
    shift: np.ndarray

    def take(self, rows: slice | np.ndarray) -> "Rows":
        return Rows(*(column[rows] for column in self))


class Kriging:
    def __init__(
        self, group: Group, covariance: Covariance, mesh: Mesh | None, zone: str | None, name: str
    ) -> None:
        """Readings in another subdomain than `zone` are of another soil, and left out."""
        self._correlations, self._covariance, self._name = group.correlations, covariance, name
        self._first_shift = np.cumsum([0, *map(count_shifts, group.fields)])
        self.shifts, self.caveats = int(self._first_shift[-1]), list[str]()
        parts = [self._used(group, member, mesh, zone) for member in range(len(group.fields))]
        *rows, misfits, self._errors, values, labels = map(np.concatenate, zip(*parts, strict=True))
        self._readings = Rows(*rows)
        self.sites = np.unique(self._readings.points, axis=0)
        self._weights = misfits
        if len(misfits):
            self._weights = cho_solve((factor := self._factor(), True), misfits)
            logarithmic = np.array([field.logarithmic for field in group.fields])
            self._check(factor, misfits, values, labels, logarithmic[self._readings.member])

    def rows(self, member: int, points: np.ndarray, at: Moments) -> Rows:
        shift = np.minimum(at.shift + self._first_shift[member], max(self.shifts - 1, 0))
        return Rows(points, np.full(len(points), member), at.std, at.mean_std, shift)

    def mean(self, rows: Rows, raised: int | None = None) -> np.ndarray:
        """What the readings add to the mean; or would add more, were a field's `raised` by 1."""
        added, weights = np.zeros(len(rows.points)), self._weights
        if raised is not None and len(weights):
            weights = cho_solve((self._factor(), True), 1.0 * (self._readings.member == raised))
        for part in self._parts(rows):
            added[part] = np.einsum("ij,j->i", self._with_readings(rows.take(part)), weights)
        return added

    def variance(self, rows: Rows) -> np.ndarray:
        variance, factor = rows.std**2 + rows.mean_std**2, self._factor()
        for part in self._parts(rows):
            variance[part] -= (self._explained(rows.take(part), factor) ** 2).sum(axis=0)
        return variance.clip(0)

    def joint_covariance(self, points: np.ndarray) -> np.ndarray:
        """Of the unknowns at these nodes, given the readings."""
        count, members = len(points), len(self._correlations)
        joint = np.eye(self.shifts + members * count)
        in_space = self._covariance.between(points, points)
        joint[self.shifts :, self.shifts :] = np.kron(self._correlations, in_space)
        if len(self._weights):
            is_shift = np.arange(len(joint)) < self.shifts
            member, node = np.divmod((np.arange(len(joint)) - self.shifts).clip(0), count)
            unknowns = Rows(points[node], member, ~is_shift, is_shift, np.arange(len(joint)))
            explained = self._explained(unknowns, self._factor())
            joint -= explained.T @ explained
        return joint

    def _used(self, group: Group, member: int, mesh: Mesh | None, zone: str | None) -> tuple:
        """The columns of `Rows` for a field's readings; their misfits, errors, values, labels."""
        field, dimension = group.fields[member], len(self._covariance.axes)
        if (readings := field.measurements) is None:
            none, whole = np.empty(0), np.empty(0, int)
            rows = Rows(np.empty((0, dimension)), whole, none, none, whole)
            return *rows, none, none, none, np.empty(0, object)
        x = coordinates(readings, dimension, self._name)
        used, places = np.ones(x.shape[1], bool), Places(x)
        if mesh is not None:
            doubt = misplaced(readings, mesh, self._covariance.axes, self._name)
            self.caveats += [doubt] if doubt else []
            holders = holding_cells(mesh, x)
            used = np.isin(holders, cells_of(mesh, zone))
            places = Places(x[:, used], mesh, holders[used])
        at, values = moments(field, places, self._name), readings.values[used]
        misfits = (np.log(values) if field.logarithmic else values) - at.mean
        rows = self.rows(member, self._covariance.scaled(places.x), at)
        errors, labels = readings.errors(field.measurement_std), np.array(readings.labels, object)
        return *rows, misfits, errors[used], values, labels[used]

    def _with_readings(self, rows: Rows) -> np.ndarray:
        readings = self._readings
        matrix = self._covariance.between(rows.points, readings.points)
        matrix *= rows.std[:, None] * readings.std
        if len(self._correlations) > 1:
            matrix *= self._correlations[rows.member][:, readings.member]
        if self.shifts:
            same = rows.shift[:, None] == readings.shift
            matrix += same * (rows.mean_std[:, None] * readings.mean_std)
        return matrix

    def _scales(self) -> np.ndarray:
        return np.hypot(self._readings.std, self._readings.mean_std)

    def _factor(self) -> np.ndarray:
        """It is not kept, since a model is pickled for every worker."""
        if not (self._scales() + self._errors).all():
            raise ValueError(
                f"{self._name} has an exact measurement where it has no spread; remove that "
                "measurement, or give the field a standard deviation there"
            )
        matrix = self._with_readings(self._readings)
        matrix[np.diag_indices_from(matrix)] += self._errors**2 + FLOOR * self._scales() ** 2
        try:
            return cholesky(matrix, lower=True, overwrite_a=True) if matrix.size else matrix
        except LinAlgError:
            raise not_positive_definite(self._name, len(self._covariance.axes)) from None

    def _explained(self, rows: Rows, factor: np.ndarray) -> np.ndarray:
        return solve_triangular(factor, self._with_readings(rows).T, lower=True)

    def _parts(self, rows: Rows) -> list[slice]:
        step = max(_ENTRIES_AT_ONCE // max(len(self._weights), 1), 1)
        starts = range(0, len(rows.points) if len(self._weights) else 0, step)
        return [slice(start, start + step) for start in starts]

    def _check(
        self,
        factor: np.ndarray,
        misfits: np.ndarray,
        values: np.ndarray,
        labels: np.ndarray,
        logarithmic: np.ndarray,
    ) -> None:
        missed = FLOOR * self._scales() * abs(self._weights)  # by the mean, in deviations
        if (missed > _EXACT).any():
            scaled = self._readings.points[worst := missed.argmax()]
            x = np.linalg.solve(self._covariance.axes, scaled) + self._covariance.origin
            raise ValueError(
                f"the measurements of {self._name} near x = {x.round(6)}, such as {labels[worst]}, "
                "differ too much for how close they are, and no field so smooth passes through "
                "them all; give measurement_std, a shorter length or covariance='exponential'"
            )
        spreads, whitening = np.hypot(self._scales(), self._errors), dtrtri(factor, lower=1)[0]
        found = Misfits(misfits, spreads, whitening, values, logarithmic, labels.tolist())
        self.caveats += filter(None, [implausible(found, self._name)])
