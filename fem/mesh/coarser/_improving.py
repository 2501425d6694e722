"""Better cells, by moving vertices and by swapping edges and faces."""

from collections.abc import Sequence

import numpy as np

from .._lookup import column_ranks, locate, sides_of, sorted_columns
from ..curved._curves import normals, pairs
from ..curved._validity import volumes

_FAIR = 0.6  # no move takes a cell's quality below it; a free choice
_GOOD = {2: 0.9, 3: 0.6}  # by dimension: better cells are not worth a swap; free choices
_GAIN = 1.02  # in quality, that a swap must bring, so that rounding decides none


def quality(corners: np.ndarray) -> np.ndarray:
    """The signed volume, over that of a regular cell with the same mean squared edge."""
    sides = np.array([corners[:, i] - corners[:, j] for i, j in pairs(corners.shape[1])])
    regular = (sides**2).sum(axis=1).mean(axis=0) ** (len(corners) / 2)
    regular *= 0.75**0.5 if len(corners) == 2 else 0.5**0.5
    return np.asarray(volumes(corners) / (regular + 1e-300))


def extents(corners: np.ndarray) -> np.ndarray:
    """The length, area or volume of each simplex, up to a factor."""
    if corners.shape[1] == len(corners) + 1:
        return np.asarray(abs(volumes(corners)))
    across = corners[:, 1] - corners[:, 0] if corners.shape[1] == 2 else normals(corners)
    return np.asarray(np.linalg.norm(across, axis=0))


def relaxed(
    points: np.ndarray, simplices: Sequence[np.ndarray], sizes: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Move vertices toward the cells that are too large for the `sizes` wanted at their corners.

    Args:
        points: The vertices.
        simplices: The cells, then facets, then ridges. A vertex follows the last kind that it is
            in, so one on a flat facet or a straight ridge stays on it.
        sizes: At each vertex, up to a factor.
        fixed: Marks the vertices that stay.
    """
    count, steps = points.shape[1], np.zeros_like(points)
    for own in simplices:
        corners, vertices = points[:, own], own.ravel()
        weights = extents(corners) / sizes[own].mean(axis=0) ** len(own)
        pulls = (corners.mean(axis=1, keepdims=True) - corners) * weights
        totals = np.bincount(vertices, np.tile(weights, len(own)), count)
        sums = np.array([np.bincount(vertices, pull.ravel(), count) for pull in pulls])
        steps[:, totals > 0] = sums[:, totals > 0] / totals[totals > 0]
    steps[:, fixed] = 0
    return _moved_unspoilt(points, simplices[0], steps)


def _moved_unspoilt(points: np.ndarray, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    before, doubtful = quality(points[:, cells]), np.arange(cells.shape[1])
    while len(doubtful):
        after = quality((points + steps)[:, cells[:, doubtful]]) * np.sign(before[doubtful])
        spoilt = doubtful[after < np.minimum(abs(before[doubtful]), _FAIR) - 1e-9]
        stays = np.zeros(points.shape[1], bool)
        stays[cells[:, spoilt]] = True
        steps[:, stays] = 0
        doubtful = np.flatnonzero(stays[cells].any(axis=0))
    return np.asarray(points + steps)


def swapped(
    points: np.ndarray, cells: np.ndarray, kept: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Remove edges (`width` 2) or faces (3), outside the facets `kept`, where cells gain by it.

    Two more vertices than the dimension can be cut into cells in two ways, and one becomes the
    other. Returned are the cells, and for each an old one that lay there.
    """
    dimension, count = len(points), cells.shape[1]
    qualities = abs(quality(points[:, cells]))
    shared, old = _shared_by(cells, width, dimension + 2 - width, qualities < _GOOD[dimension])
    free = locate(shared, sides_of(kept, width)) < 0
    shared, old = shared[:, free], old[:, free]
    others = np.vstack([cells[:, own] for own in old])
    others = np.sort(np.where((others[:, None] == shared).any(axis=1), -1, others), axis=0)
    # Each of the others is in all old cells but one.
    others = others[len(old) * width :: len(old) - 1]
    new = np.array([np.vstack([others, np.delete(shared, k, axis=0)]) for k in range(width)])
    worst = np.min([abs(quality(points[:, own])) for own in new], axis=0)
    volume = sum(extents(points[:, cells[:, own]]) for own in old)
    fits = abs(sum(extents(points[:, own]) for own in new) - volume) < 1e-6 * volume
    gains = np.round(worst / (qualities[old].min(axis=0) + 1e-300), 6)
    chosen = np.flatnonzero(fits & (gains > _GAIN))
    chosen = chosen[np.argsort(-gains[chosen], kind="stable")]
    turns, first = np.arange(len(chosen)), np.full(count, len(chosen))
    for own in old[:, chosen]:
        np.minimum.at(first, own, turns)
    chosen = chosen[(first[old[:, chosen]] == turns).all(axis=0)]
    left = np.delete(np.arange(count), old[:, chosen].ravel())
    made = np.hstack([cells[:, left], *new[..., chosen]])
    return made, np.r_[left, np.tile(old[0, chosen], width)]


def _shared_by(
    cells: np.ndarray, width: int, sharers: int, poor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges or faces of poor cells that just so many cells share, and those cells."""
    touched = np.zeros(cells.max() + 1, bool)
    touched[cells[:, poor]] = True
    parts = sides_of(cells, width)
    near = np.flatnonzero(touched[parts].all(axis=0))
    ranks = column_ranks(sorted_columns(parts[:, near]))
    own = np.bincount(ranks)[ranks] == sharers
    groups = near[own][np.argsort(ranks[own], kind="stable")].reshape(-1, sharers).T
    groups = groups[:, poor[groups % cells.shape[1]].any(axis=0)]
    return parts[:, groups[0]], groups % cells.shape[1]
