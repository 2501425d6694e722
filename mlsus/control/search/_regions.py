"""The shape of the failure set: its separate regions, and half-spaces that hold them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._types import Floats, Mask
from ...sampling._mixture import fit_to_clusters

# Two clusters are one region if this share of the smaller lies in the middle fifth between them.
# Samples spread evenly along a ridge put 40% there, and two unit normals 5.5 apart 3%.
_BRIDGE = 0.05


@dataclass(frozen=True)
class HalfSpaces:
    """The points with ``directions[k] . z >= offsets[k]`` for some k."""

    directions: Floats
    offsets: Floats

    @classmethod
    def none(cls, dim: int) -> "HalfSpaces":
        return cls(np.empty((0, dim)), np.empty(0))

    def __len__(self) -> int:
        return len(self.offsets)

    def __or__(self, other: "HalfSpaces") -> "HalfSpaces":
        directions = np.vstack([self.directions, other.directions])
        return HalfSpaces(directions, np.r_[self.offsets, other.offsets])

    def depths(self, z: Floats) -> Floats:
        """How far each row lies along each direction. Not by BLAS, which rounds by batch."""
        return np.einsum("ni,ki->nk", z, self.directions)

    def hold(self, z: Floats) -> Mask:
        return np.asarray((self.depths(z) >= self.offsets).any(axis=1))

    def lack(self, z: Floats) -> Mask:
        return ~self.hold(z)


def unit_rows(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def separate_regions(failures: Floats, worth: float, centres: Floats | None = None) -> list[Floats]:
    """Split samples, which are `worth` so many independent ones, wherever there is a gap."""
    if centres is None and (mixture := fit_to_clusters(failures, min(worth, len(failures)))):
        centres = mixture.means
    if centres is None or len(centres) == 1:
        return [failures]
    nearest = np.argmax(np.einsum("ni,ki->nk", failures, centres) - (centres**2).sum(1) / 2, axis=1)
    joined = np.zeros((len(centres),) * 2, dtype=bool)
    for i, j in zip(*np.triu_indices(len(centres), 1), strict=True):
        line, pair = centres[j] - centres[i], failures[(nearest == i) | (nearest == j)]
        along = np.einsum("ni,i->n", pair - centres[i], line) / (line**2).sum()
        smaller = min(np.count_nonzero(nearest == k) for k in (i, j))
        joined[i, j] = np.count_nonzero(np.abs(along - 0.5) < 0.1) > _BRIDGE * smaller
    region = connected_components(joined, directed=False)[1][nearest]
    return [failures[region == k] for k in np.unique(region)]
