"""How far the parabolas of a surface that is not known may lie from it.

Where the surface is smooth they still meet at a small angle, and that kink measures their error.
"""

from typing import NamedTuple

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


class Kinks(NamedTuple):
    """Between the facets of a mesh's outline."""

    facets: np.ndarray
    unknown: np.ndarray  # whether each is curved, and on no surface that is known
    ridges: Ridges
    steps: np.ndarray  # by axis, side and ridge: the kink toward the hollow side, times the width
    counted: np.ndarray  # by side and ridge: whether that facet is unknown, and this no corner

    @classmethod
    def of(cls, mesh: Mesh, curves: Curves) -> "Kinks | None":
        """None if no unknown facet has one."""
        facets = mesh.facets[:, outline(mesh)]
        unknown = np.zeros(facets.shape[1], bool)
        unknown[curves.touched(facets)] = True
        for surface in surfaces_of(mesh, curves):
            unknown &= locate(facets, surface.facets) < 0
        if not unknown.any():
            return None
        ridges = Ridges(mesh.p, facets)
        into = _into_facets(mesh.p, curves, facets, ridges)
        widths = np.linalg.norm(into, axis=0)
        kinks = (into / widths).sum(axis=1)
        angles = np.linalg.norm(kinks, axis=0)
        # At a corner, bending the facets leaves most of the angle between the straight ones.
        smooth = angles < np.maximum(_CORNER, np.radians(ridges.angles) / 2)
        counted = unknown[ridges.facets] & smooth
        if not (counted & (angles > np.radians(FLAT))).any():
            return None
        return cls(facets, unknown, ridges, kinks[:, None] * widths, counted)

    def patches(self) -> list[np.ndarray]:
        """The unknown facets, as columns of vertices, in sets that have no corner."""
        numbers = self.ridges.patches(self.counted[0] & self.counted[1])
        return [self.facets[:, numbers == own] for own in np.unique(numbers[self.unknown])]


def less_kinked(
    mesh: Mesh, curves: Curves, kinks: Kinks, in_slope: bool
) -> tuple[Curves, np.ndarray]:
    """Curves that match the smooth surface better, in slope or in place.

    With them come the facets that change most, as columns of vertices.
    """
    facets, unknown, ridges, steps, counted = kinks
    share = _TO_CLOSE_THE_GAP[mesh.dim()] * (_TO_CLOSE_THE_KINK if in_slope else 1)
    rises = np.zeros((facets.shape[1], mesh.dim()))
    np.add.at(rises, ridges.facets[counted], -share * steps[:, counted].T)
    # An edge takes the mean of its facets, and stays if it also lies on another surface.
    own = locate(edges_of(facets), curves.edges).reshape(-1, facets.shape[1])
    moves = np.zeros((curves.edges.shape[1] + 1, mesh.dim()))
    np.add.at(moves, own, rises)
    moves /= np.bincount(own.ravel() % len(moves), minlength=len(moves)).clip(1)[:, None]
    moves[own[:, ~unknown]] = 0
    sizes = np.linalg.norm(rises, axis=1)
    changed = facets[:, sizes >= _MOST_CHANGED * sizes.max()]
    return Curves(curves.edges, curves.bulges + moves[:-1].T, surfaces_of(mesh, curves)), changed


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
