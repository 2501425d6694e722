"""A smooth surface through all nodes of some curved facets, as a function that is zero on it.

It is a polyharmonic spline of the distance, known at the nodes and a little to each side of the
facets (Carr and others, 2001). Its order is twice that of the parabolas.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from ._curves import Curves, bubbles, edges_of, normals
from ._polygons import Ridges
from ._surfaces import diameters

_ASIDE = 0.1  # of a facet's size; a free choice, well within any radius that the facets resolve
_MOST_KNOTS = 3000  # the fit is dense, and takes about a second for these


@dataclass(frozen=True, eq=False)
class Spline:
    fit: Any
    centre: np.ndarray
    size: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.fit((x.T - self.centre) / self.size))


def spline_through(points: np.ndarray, curves: Curves, facets: np.ndarray) -> Spline | None:
    """Of facets that hang together without a corner. None if they are too few or too many."""
    from scipy.interpolate import RBFInterpolator  # slow to load

    corners, edges = points[:, facets], np.unique(np.sort(edges_of(facets), axis=0), axis=1)
    middles = points[:, edges].mean(axis=1) + curves.of(edges)[:, 0]
    nodes = np.hstack([points[:, np.unique(facets)], middles])
    if facets.shape[1] < 2 or nodes.shape[1] + 2 * facets.shape[1] > _MOST_KNOTS:
        return None
    at_centre = bubbles(np.full((len(points) - 1, 1), 1 / len(facets)))[:, 0]
    centres = corners.mean(axis=1) + np.einsum("aec,e->ac", curves.of(facets), at_centre)
    aside = _ASIDE * diameters(corners)
    steps = aside * _to_one_side(points, facets)
    knots = np.hstack([nodes, centres + steps, centres - steps]).T
    centre, size = knots.mean(axis=0), float(np.ptp(knots, axis=0).max())
    heights = np.r_[np.zeros(nodes.shape[1]), aside, -aside]
    try:
        fit = RBFInterpolator((knots - centre) / size, heights, kernel="quintic")
    except (np.linalg.LinAlgError, ValueError):
        return None
    return Spline(fit, centre, size)


def _to_one_side(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Unit normals, each turned to agree with its neighbours."""
    across, pairs = normals(points[:, facets]), Ridges(points, facets).facets
    links = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (facets.shape[1],) * 2)
    order, before = breadth_first_order(links, 0, directed=False)
    for facet in order[1:]:
        across[:, facet] *= np.sign(across[:, facet] @ across[:, before[facet]])
    return np.asarray(across / np.linalg.norm(across, axis=0))
