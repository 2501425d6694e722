"""A field with no correlation length: one random number moves it everywhere at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import Mesh

from ..simd._blocks import by_sample
from ..simd._lanes import LANES
from ._field import Reference, Sampler
from ._moments import Places, count_shifts, moments
from ._random_fields import StationaryField


def as_distribution(field: StationaryField) -> Any:
    """If it has one value everywhere, so that reports can give that in its own units; or None."""
    from scipy import stats  # slow to load

    centre, spread, doubt = (getattr(field, keyword) for keyword in field.keywords)
    if not all(map(np.isscalar, (centre, spread, 0.0 if doubt is None else doubt))):
        return None
    if (spread := np.hypot(spread, doubt or 0.0)) == 0:
        return None
    return stats.lognorm(spread, scale=centre) if field.logarithmic else stats.norm(centre, spread)


@dataclass(frozen=True)
class OneNumber:
    """Its inputs are any shifts of the mean, and then the number."""

    stated: StationaryField
    name: str

    @property
    def dim(self) -> int:
        return count_shifts(self.stated) + 1

    @property
    def logarithmic(self) -> bool:
        return self.stated.logarithmic

    def gaussian_moments(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        at = moments(self.stated, places, self.name)
        return at.mean, np.hypot(at.std, at.mean_std)

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        return self.sampler_at(Places.of_cells(mesh, cells))

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        at = moments(self.stated, Places.of_cells(mesh, cells), self.name)
        transform = np.exp if self.logarithmic else np.asarray
        return lambda z: transform(at.mean + at.std * z[-1] + at.mean_std * z[at.shift])

    def sampler_at(self, places: Places) -> Sampler:
        at = moments(self.stated, places, self.name)
        patterns = [*(at.mean_std * (at.shift == k) for k in range(self.dim - 1)), at.std]

        def sample(z: np.ndarray, out: np.ndarray, first: int) -> None:
            own = out[:, first : first + len(at.mean)]
            own[:] = at.mean[:, None]
            for column, pattern in zip(z.T, patterns, strict=True):
                own += pattern[:, None] * np.resize(column, (len(out), 1, LANES))
            if self.logarithmic:
                np.exp(own, out=own)

        def transpose(values: np.ndarray, slopes: np.ndarray, first: int, count: int) -> np.ndarray:
            own = np.s_[:, first : first + len(at.mean)]
            weights = slopes[own] * values[own] if self.logarithmic else slopes[own]
            sums = [(weights * pattern[:, None]).sum(axis=1) for pattern in patterns]
            return by_sample(np.stack(sums, axis=1), count)

        return Sampler(sample, transpose)
