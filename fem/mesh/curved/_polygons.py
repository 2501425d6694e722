"""Straight facets that look like a polygon of a curve, and the curve that they suggest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._lookup import column_ranks, sides_of, sorted_columns
from ._curves import at_right_angles, edges_of, normals
from ._surfaces import ON_SURFACE, diameters, distances

# Degrees between neighbouring facets. Below the first they are in one plane, to the rounding of a
# file. An octagon's 45 are taken for a curve unasked, and a hexagon's 60 if the user names it.
FLAT, _SUSPECT, SMOOTH = 0.05, 50.0, 65.0
_LONGER = 4.0  # than all its neighbours: a straight side between two bends. A free choice
_REGULAR = 0.05  # by which the sides and angles of a regular polygon may differ; a free choice


@dataclass(frozen=True, eq=False)
class Round:
    """A circle or a sphere; with an `axis`, a cylinder."""

    centre: np.ndarray
    radius: float
    axis: np.ndarray | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        steps = x - self.centre[:, None]
        if self.axis is not None:
            steps = steps - np.outer(self.axis, self.axis @ steps) / (self.axis @ self.axis)
        return np.asarray(np.linalg.norm(steps, axis=0) - self.radius)


class Ridges:
    """Where exactly two of some facets meet: at a vertex in 2-D, and along an edge in 3-D."""

    def __init__(self, points: np.ndarray, facets: np.ndarray) -> None:
        corners, count = facets.shape
        vertices = sorted_columns(sides_of(facets, corners - 1))
        ranks = column_ranks(vertices)
        order = np.argsort(ranks, kind="stable")
        both = order[np.bincount(ranks)[ranks[order]] == 2].reshape(-1, 2).T
        self.count, self.vertices, self.facets = count, vertices[:, both[0]], both % count
        # From the ridge into each facet, at right angles to it.
        start = points[:, self.vertices[0]]
        into = points[:, facets].mean(axis=1)[:, self.facets] - start[:, None]
        if corners == 3:
            along = (points[:, self.vertices[1]] - start)[:, None]
            into = at_right_angles(into, along)
        self.bends = (into / np.linalg.norm(into, axis=0)).sum(axis=1)  # toward the hollow side
        self.angles = np.degrees(2 * np.arcsin(np.linalg.norm(self.bends, axis=0).clip(0, 2) / 2))

    def patches(self, joins: np.ndarray) -> np.ndarray:
        """A number for each facet, the same across the ridges marked `joins`."""
        links = coo_array((np.ones(joins.sum()), tuple(self.facets[:, joins])), (self.count,) * 2)
        return np.asarray(connected_components(links, directed=False)[1])


def polygonal(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Marks the facets in runs of gentle bends. A lone bend, as at a slope's crest, is a corner."""
    ridges, sizes = Ridges(points, facets), diameters(points[:, facets])
    gentle = ridges.angles < _SUSPECT
    bent = gentle & (ridges.angles > FLAT)
    sides, widest = ridges.facets[:, bent], np.zeros(len(sizes))
    np.maximum.at(widest, ridges.facets[:, gentle], sizes[ridges.facets[::-1, gentle]])
    on_bend = np.isin(facets, ridges.vertices[:, bent])
    inner = on_bend.all(axis=0) & (sizes < _LONGER * widest)
    if len(points) == 2:  # both ends of a side must turn the same way, which a step's do not
        ways = np.sign((normals(points[:, facets])[:, sides] * ridges.bends[:, None, bent]).sum(0))
        inner &= abs(np.bincount(sides.ravel(), ways.ravel(), len(sizes))) == 2
    core = np.zeros(len(sizes), bool)
    core[sides[:, inner[sides].all(axis=0)]] = True
    if len(points) == 2:  # three sides are too few for a run, unless they are a regular polygon's
        even = abs(np.log(sizes[sides[0]] / sizes[sides[1]])) < _REGULAR
        ends = np.bincount(sides[:, even].ravel(), minlength=len(sizes))
        angles = np.tile(ridges.angles[bent], 2)
        mean = np.bincount(sides.ravel(), angles, len(sizes)) / 2
        spread = np.bincount(sides.ravel(), abs(angles - mean[sides.ravel()]), len(sizes))
        core |= inner & (ends == 2) & (spread < _REGULAR * mean)
    patches = ridges.patches(gentle)
    # A run's last facets end at a sharp corner; a flat one that it runs into is left out.
    flat = np.isin(facets, ridges.vertices[:, gentle & ~bent]).any(axis=0) & (len(points) == 2)
    near = on_bend.sum(axis=0) >= len(points) - 1
    near &= np.isin(facets, facets[:, core]).any(axis=0) & np.isin(patches, patches[core])
    return np.asarray(core | (near & ~flat & (sizes < _LONGER * widest)))


def smooth_patches(points: np.ndarray, facets: np.ndarray) -> Iterator[np.ndarray]:
    """The facets, in groups that no sharp edge divides. Flat groups are left out."""
    ridges = Ridges(points, facets)
    patches = ridges.patches(joins := ridges.angles < SMOOTH)
    for patch in np.unique(patches[ridges.facets[0, joins & (ridges.angles > FLAT)]]):
        yield facets[:, patches == patch]


def round_through(points: np.ndarray, facets: np.ndarray) -> Round | None:
    """The circle, cylinder or sphere that all vertices of the facets lie on, if there is one."""
    x, corners = points[:, np.unique(facets)], points[:, facets]
    sizes = diameters(corners)
    # The cylinder first, since two rings of vertices lie on a sphere as well.
    for found in (_cylinder(x, normals(corners)) if len(x) == 3 else None, _sphere(x)):
        if found and np.all(distances(found, corners, sizes) < 10 * ON_SURFACE * sizes):
            return found
    return None


def _sphere(x: np.ndarray) -> Round | None:
    centre, size = x.mean(axis=1), np.ptp(x, axis=1).max()
    if x.shape[1] <= len(x):
        return None
    unit = (x - centre[:, None]) / size
    shift = np.linalg.lstsq(np.c_[2 * unit.T, np.ones(x.shape[1])], (unit**2).sum(axis=0))[0][:-1]
    radius = np.linalg.norm(unit - shift[:, None], axis=0).mean()
    return Round(centre + size * shift, float(size * radius))


def _cylinder(x: np.ndarray, across: np.ndarray) -> Round | None:
    frame = np.linalg.eigh(across @ across.T)[1]

    def tilted(tilt: np.ndarray) -> Round:
        axes = np.linalg.qr(np.c_[frame[:, 0] + frame[:, 1:] @ tilt, frame[:, 1:]])[0]
        circle = _sphere(axes[:, 1:].T @ x)
        assert circle is not None
        return Round(axes[:, 1:] @ circle.centre, circle.radius, axes[:, 0])

    if x.shape[1] < 6:
        return None
    size = np.ptp(x, axis=1).max()
    return tilted(least_squares(lambda tilt: tilted(tilt)(x) / size, [0, 0], max_nfev=20).x)


def smooth_bulges(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """For `edges_of` one smooth patch: those of cubics at right angles to the vertices' normals."""
    across = normals(points[:, facets])
    across /= np.linalg.norm(across, axis=0) * np.sqrt(diameters(points[:, facets]))
    vertices, numbers = np.unique(facets, return_inverse=True)
    numbers, spread = numbers.reshape(facets.shape), np.zeros((len(vertices), *[len(points)] * 2))
    for own in numbers:  # as outer products, since the facets' normals point either way
        np.add.at(spread, own, across.T[:, :, None] * across.T[:, None])
    units = np.linalg.eigh(spread)[1][..., -1].T[:, edges_of(numbers)]
    along = np.diff(points[:, edges_of(facets)], axis=1)
    return np.asarray(np.diff((along * units).sum(axis=0) * units, axis=1)[:, 0] / 8)
