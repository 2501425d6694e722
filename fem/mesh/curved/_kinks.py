"""How far the parabolas of a surface that is not known may lie from it.

Where the surface is smooth they still meet at a small angle, and that kink measures their error.
"""

import numpy as np
from skfem import Mesh

from .._lookup import locate
from ._curves import Curves, at_right_angles, edges_of, outline
from ._following import surfaces_of
from ._polygons import FLAT, Ridges

_CORNER = np.radians(20)  # a larger kink is meant; four parabolas around a circle make 11 degrees
# By dimension: the bulge that closes a facet's mean gap to a quartic, over the sum of its kinks
# times its width.
_TO_CLOSE_THE_GAP = {2: 1 / 80, 3: 1 / 60}
_TO_CLOSE_THE_KINK = 5.0  # times that, for the same quartic
_MOST_CHANGED = 0.25  # of the largest change, for a facet to be named; a free choice


def less_kinked(mesh: Mesh, curves: Curves, in_slope: bool) -> tuple[Curves, np.ndarray] | None:
    """Curves that match the smooth surface better, in slope or in place; None without a kink.

    With them come the facets that change most, as columns of vertices.
    """
    facets, surfaces = mesh.facets[:, outline(mesh)], surfaces_of(mesh, curves)
    unknown = np.zeros(facets.shape[1], bool)
    unknown[curves.touched(facets)] = True
    for surface in surfaces:
        unknown &= locate(facets, surface.facets) < 0
    if not unknown.any():
        return None
    ridges = Ridges(mesh.p, facets)
    into = _into_facets(mesh.p, curves, facets, ridges)
    widths = np.linalg.norm(into, axis=0)
    kinks = (into / widths).sum(axis=1)  # toward the hollow side
    angles = np.linalg.norm(kinks, axis=0)
    # At a corner, bending the facets leaves most of the angle between the straight ones.
    counted = unknown[ridges.facets] & (angles < np.maximum(_CORNER, np.radians(ridges.angles) / 2))
    if not (counted & (angles > np.radians(FLAT))).any():
        return None
    share = _TO_CLOSE_THE_GAP[mesh.dim()] * (_TO_CLOSE_THE_KINK if in_slope else 1)
    rises = np.zeros((facets.shape[1], mesh.dim()))
    np.add.at(rises, ridges.facets[counted], -share * (kinks[:, None] * widths)[:, counted].T)
    if in_slope and mesh.dim() == 2:
        sizes = np.linalg.norm(rises, axis=1)
        hidden = _without_kink(mesh.p, curves, facets, ridges.facets[:, counted.all(axis=0)])
        rises *= np.hypot(1, hidden / (sizes + 1e-9 * hidden + 1e-300))[:, None]
    # An edge takes the mean of its facets, and stays if it also lies on another surface.
    own = locate(edges_of(facets), curves.edges).reshape(-1, facets.shape[1])
    moves = np.zeros((curves.edges.shape[1] + 1, mesh.dim()))
    np.add.at(moves, own, rises)
    moves /= np.bincount(own.ravel() % len(moves), minlength=len(moves)).clip(1)[:, None]
    moves[own[:, ~unknown]] = 0
    sizes = np.linalg.norm(rises, axis=1)
    changed = facets[:, sizes >= _MOST_CHANGED * sizes.max()]
    return Curves(curves.edges, curves.bulges + moves[:-1].T, surfaces), changed


def _into_facets(
    points: np.ndarray, curves: Curves, facets: np.ndarray, ridges: Ridges
) -> np.ndarray:
    """The tangents at right angles to each ridge's middle, as long as its two facets are wide."""
    opposite = facets.sum(axis=0)[ridges.facets] - ridges.vertices.sum(axis=0)
    ends = points[:, ridges.vertices]
    into = points[:, opposite] - ends.mean(axis=1)[:, None]
    for side, tip in enumerate(opposite):
        for end in ridges.vertices:
            into[:, side] += 4 * curves.of(np.array([end, tip]))[:, 0] / len(ridges.vertices)
    if len(points) == 3:
        into -= 2 * curves.of(ridges.vertices)
        into = at_right_angles(into, np.diff(ends, axis=1))
    return np.asarray(into)


def _without_kink(
    points: np.ndarray, curves: Curves, facets: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """For each side in 2-D, a bulge as steep as its error of third order, which makes no kink.

    That error shows as a jump in curvature, and its slope is a twelfth of the jump times the side.
    """
    along, bulges = np.diff(points[:, facets], axis=1)[:, 0], curves.of(facets)[:, 0]
    squares = (along**2).sum(axis=0)
    curvatures = 8 * at_right_angles(bulges, along) / squares
    one, other = curvatures[:, neighbours[0]], curvatures[:, neighbours[1]]
    ways = np.sign((one * other).sum(axis=0))
    jumps = abs(np.linalg.norm(one, axis=0) - ways * np.linalg.norm(other, axis=0))
    means = np.bincount(neighbours.ravel(), np.tile(jumps, 2), facets.shape[1]) / 2
    return np.asarray(means * squares / 48)
