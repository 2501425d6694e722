"""Coefficients other than random fields: known values, random scalars, and zones of any kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import Mesh

from ..mesh._regions import centroids, values_at, zone_numbers
from ..simd._blocks import as_kernel_input, vectors
from ..simd._lanes import LANES
from ._field import Field, Reference, Sampler


@dataclass(frozen=True)
class Known:
    """A number, or a function of x that is taken at the centroids."""

    value: float | Callable[[np.ndarray], Any]
    dim = 0

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        values = self.reference(mesh, cells)(np.empty(0))[:, None]

        def sample(x: np.ndarray, out: np.ndarray, first: int) -> None:
            out[:, first : first + len(cells)] = values

        return Sampler(sample, lambda values, slopes, first, count: np.empty((count, 0)))

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        if callable(self.value):
            values = values_at(self.value, centroids(mesh, cells))
        else:
            values = np.full(len(cells), self.value)
        return lambda x: values


class Scalar:
    """One input, already in its own units, on every cell."""

    dim = 1

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        def sample(x: np.ndarray, out: np.ndarray, first: int) -> None:
            out[:, first : first + len(cells)] = np.resize(x, (len(out), 1, LANES))

        def transpose(values: np.ndarray, slopes: np.ndarray, first: int, count: int) -> np.ndarray:
            return slopes[:, first : first + len(cells)].sum(axis=1).reshape(-1, 1)[:count]

        return Sampler(sample, transpose)

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        return lambda x: np.full(len(cells), x[0])


@dataclass(frozen=True)
class Zones:
    """An independent coefficient on each of some subdomains, and zero elsewhere."""

    parts: Mapping[str, Field]

    @property
    def dim(self) -> int:
        return sum(part.dim for part in self.parts.values())

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        parts = [(p.sampler(mesh, cells[at]), own, at) for p, own, at in self._split(mesh, cells)]

        def sample(x: np.ndarray, out: np.ndarray, first: int) -> None:
            out[:, first : first + len(cells)] = 0.0
            for sampler, own, at in parts:
                values = vectors(len(out), len(at))
                sampler.sample(as_kernel_input(x[:, own]), values, 0)
                out[:, first + at] = values

        def transpose(values: np.ndarray, slopes: np.ndarray, first: int, count: int) -> np.ndarray:
            shares = (
                sampler.transpose(values.take(first + at, 1), slopes.take(first + at, 1), 0, count)
                for sampler, _, at in parts
            )
            return np.hstack([np.empty((count, 0)), *shares])

        return Sampler(sample, transpose)

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        parts = [(p.reference(mesh, cells[at]), own, at) for p, own, at in self._split(mesh, cells)]

        def values(x: np.ndarray) -> np.ndarray:
            out = np.zeros(len(cells))
            for reference, own, at in parts:
                out[at] = reference(x[own])
            return out

        return values

    def _split(self, mesh: Mesh, cells: np.ndarray) -> list[tuple[Field, slice, np.ndarray]]:
        zone = zone_numbers(mesh, cells, self.parts, "a coefficient", cover=False)
        shares = zip(self.parts.values(), input_slices(self.parts).values(), strict=True)
        return [(part, own, np.flatnonzero(zone == k)) for k, (part, own) in enumerate(shares)]


def input_slices(fields: Mapping[str, Field]) -> dict[str, slice]:
    """Each field's share of the inputs, which they take in turn."""
    ends = np.cumsum([0, *(field.dim for field in fields.values())]).tolist()
    return dict(zip(fields, map(slice, ends[:-1], ends[1:]), strict=True))
