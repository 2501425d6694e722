"""The separate regions of the failure set, which a report lists."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._types import Floats
from ...sampling._mixture import fit_to_clusters

# Two clusters are one region if this share of the smaller lies in the middle fifth between them.
# Samples spread evenly along a ridge put 40% there, and two unit normals 5.5 apart 3%.
_BRIDGE = 0.05


def separate_regions(failures: Floats, worth: float) -> list[Floats]:
    """Split samples, which are `worth` so many independent ones, wherever there is a gap."""
    mixture = fit_to_clusters(failures, min(worth, len(failures)))
    if mixture is None or len(centres := mixture.means) == 1:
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
