"""A model's inputs by name, with their laws: what reports and sensitivities need to know."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..fields._coefficients import Coefficients
from ..fields._field import Field
from ..fields._moments import Places
from ..fields._plain_fields import Zones, input_slices
from ..fields.whole._domain import OnLevels
from ..mesh._hierarchy import MeshHierarchy
from ..mesh._regions import cells_of
from ..simd._blocks import vectors

# Of a shift's root mean square error: what is sought, and what is of no use. Free choices.
_CLOSE, _USELESS = 0.02, 0.15
_MOST_ITERATIONS = 60  # a free choice; each costs about as much as two batches of the field
_SMALL = 1e-3  # a step in the inputs, too small for an exponential to overflow


class FieldLaw:
    """A random field, and any others that share its inputs since they are correlated with it."""

    def __init__(self, field: Field, zone: str | None, meshes: MeshHierarchy) -> None:
        self.fields, self._zone, self._meshes = [field], zone, meshes
        self.logarithmic = bool(getattr(field, "logarithmic", True))
        self._shifts: dict[int, tuple[np.ndarray, float, float] | None] = {}

    def shift(self, level: int) -> tuple[np.ndarray, float, float] | None:
        """The inputs that do what a centre higher by 1 would, their error, and a typical spread."""
        if not hasattr(self.fields[0], "gaussian_moments"):
            return None
        if level not in self._shifts:
            self._shifts[level] = self._fitted(level)
        return self._shifts[level]

    def on_cells(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On level 0: centroids, shares of the volume, and the Gaussian values for own inputs."""
        mesh = self._meshes.coarsest
        cells = cells_of(mesh, self._zone)
        values = self.fields[0].sampler(mesh, cells).values(z, len(cells))
        volumes = OnLevels(self._meshes, self._zone).volumes(0)
        gaussian = np.log(values) if self.logarithmic else values
        return Places.of_cells(mesh, cells).x, volumes / volumes.sum(), gaussian

    def _fitted(self, level: int) -> tuple[np.ndarray, float, float] | None:
        mesh, first = self._meshes.mesh(level), self.fields[0]
        cells = cells_of(mesh, self._zone)
        places, count = Places.of_cells(mesh, cells), len(cells)
        maps = [_gaussian_map(field, mesh, cells) for field in self.fields]
        # Measurements hold a field in place, whatever its median was thought to be.
        wanted = np.concatenate(
            [
                field.response(places, first) if hasattr(field, "response") else np.ones(count)
                for field in self.fields
            ]
        )
        operator = LinearOperator(
            (len(wanted), first.dim),
            lambda z: np.concatenate([forth(z) for forth, _ in maps]),
            lambda y: sum(m[1](own) for m, own in zip(maps, np.split(y, len(maps)), strict=True)),
            dtype=float,
        )
        found = lsqr(operator, wanted, atol=1e-6, btol=_CLOSE, iter_lim=_MOST_ITERATIONS)
        error = float(found[3] / max(np.linalg.norm(wanted), 1e-300))
        spread = maps[0][0](np.random.default_rng(0).standard_normal(first.dim))
        size = float(np.sqrt(np.mean(spread**2)))
        return (found[0], error, size) if error < _USELESS and size else None


def _gaussian_map(field: Any, mesh: Any, cells: np.ndarray) -> tuple[Any, Any]:
    """From the inputs to the field's deviation, or that of its logarithm; and the transpose."""
    sampler, count = field.sampler(mesh, cells), len(cells)
    centre = vectors(1, count)
    sampler.sample(np.zeros((1, field.dim)), centre, 0)

    def forth(z: np.ndarray) -> np.ndarray:
        step = _SMALL / max(np.abs(z).max(), 1e-300) if field.logarithmic else 1.0
        values = sampler.values(step * z.reshape(1, -1), count)[0]
        own = centre[0, :, 0]
        return (np.log(values / own) if field.logarithmic else values - own) / step

    def back(weights: np.ndarray) -> np.ndarray:
        slopes = vectors(1, count)
        slopes[0] = (weights / centre[0, :, 0] if field.logarithmic else weights)[:, None]
        return sampler.transpose(centre, slopes, 0, 1)[0]

    return forth, back


def named_inputs(coefficients: Coefficients, meshes: MeshHierarchy) -> dict[str, tuple[slice, Any]]:
    by_start: dict[int, tuple[str, slice, Any]] = {}
    for name, field, zone, columns in _parts(coefficients):
        if columns.start in by_start:
            known, _, law = by_start[columns.start]
            law.fields.append(field)
            by_start[columns.start] = f"{known} (with {name})", columns, law
        else:
            law = coefficients._scalars.get(columns.start) or FieldLaw(field, zone, meshes)
            by_start[columns.start] = name, columns, law
    return {name: (columns, law) for name, columns, law in by_start.values()}


def _parts(coefficients: Coefficients) -> Iterator[tuple[str, Field, str | None, slice]]:
    for name, own in coefficients.inputs().items():
        field = coefficients.fields[name]
        parts: Any = field.parts if isinstance(field, Zones) else {None: field}
        for zone, share in input_slices(parts).items():
            if share.stop > share.start:
                columns = slice(own.start + share.start, own.start + share.stop)
                yield name if zone is None else f"{name} in {zone}", parts[zone], zone, columns
