"""Points in order from coarse to fine, level after level. Coordinates are in lengths."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

_BITS = 20  # an axis; three of them fit into one integer
# Of the points' extent. Far above rounding, even in map coordinates, and far below any cell.
_SAME_PLACE, _JITTER = 1e-8, 1e-7
SPREAD_OUT = 1024  # so many of the first nodes stay in the order that fills the domain evenly


@dataclass(frozen=True)
class Nodes:
    points: np.ndarray  # (n, dimension)
    # The same, moved a little: ties on a regular mesh then fall one way in any units.
    jittered: np.ndarray
    extent: float
    rows_from: int | None = None  # the first node that goes row by row, and not along a curve

    @classmethod
    def start(cls, sites: np.ndarray, extent: float, rows_from: int | None) -> "Nodes":
        return cls(sites, _jittered(sites, extent, 0), extent, rows_from)

    def __len__(self) -> int:
        return len(self.points)

    def extended(self, points: np.ndarray) -> tuple["Nodes", np.ndarray]:
        """With those of `points` that are new, and the node at each of `points`."""
        node = np.full(len(points), len(self))
        if len(self):
            reach = _SAME_PLACE * self.extent
            node = np.array(search_tree(self.points).query(points, distance_upper_bound=reach)[1])
        new = np.flatnonzero(node == len(self))
        jittered = _jittered(points[new], self.extent, len(self) + 1)
        order = _coarse_to_fine(jittered, len(self)) if len(new) else new
        if self.rows_from is not None:
            _put_in_rows(order, points[new] / self.extent, len(self), self.rows_from)
        node[new[order]] = len(self) + np.arange(len(new))
        both = np.vstack([self.points, points[new[order]]])
        jittered = np.vstack([self.jittered, jittered[order]])
        return replace(self, points=both, jittered=jittered), node


def search_tree(points: np.ndarray) -> KDTree:
    return KDTree(points, leafsize=16, balanced_tree=False, compact_nodes=False)


def _jittered(points: np.ndarray, extent: float, seed: int) -> np.ndarray:
    return points + _JITTER * extent * (2 * scrambled(points.size, seed) - 1).reshape(points.shape)


def scrambled(count: int, seed: int) -> np.ndarray:
    """Numbers from 0 to 1 that look random. They are part of the model, so the bits are fixed."""
    return (np.random.PCG64(seed).random_raw(count) >> np.uint64(11)) / 2.0**53


def _coarse_to_fine(points: np.ndarray, earlier: int) -> np.ndarray:
    """Halve a grid again and again; each box without a node takes the point nearest its middle."""
    unit = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() * (1 + 1e-9) or 1.0)
    codes = _z_order((unit * 2**_BITS).astype(np.int64))
    along_curve = np.argsort(codes, kind="stable")
    unit, codes = unit[along_curve], codes[along_curve]
    depth = np.full(len(points), _BITS + 1)
    open_ = np.arange(len(points))  # points in boxes that still hold one without a depth
    for halvings in range(_BITS + 1):
        boxes = codes[open_] >> (points.shape[1] * (_BITS - halvings))
        first = np.r_[True, boxes[1:] != boxes[:-1]]
        starts, box = np.flatnonzero(first), np.cumsum(first) - 1
        distance = ((unit[open_] * 2**halvings % 1 - 0.5) ** 2).sum(axis=1)
        distance[depth[open_] < halvings] = -1.0
        chosen = open_[distance == np.minimum.reduceat(distance, starts)[box]]
        depth[chosen] = np.minimum(depth[chosen], halvings)
        open_ = open_[(np.maximum.reduceat(depth[open_], starts) > halvings)[box]]
        if len(open_) == 0:
            break
    order = np.argsort(depth + scrambled(len(points), earlier))
    # Each doubling goes along the curve, so that neighbours are near in memory too.
    start = max(SPREAD_OUT - earlier, 0)
    while start < len(order):
        order[start : 2 * start + earlier].sort()
        start = 2 * start + earlier
    return along_curve[order]


def _put_in_rows(order: np.ndarray, unit: np.ndarray, earlier: int, first: int) -> None:
    """Sort the nodes of each spacing by their coordinates, from node `first` on."""
    start, growth = max(first, earlier), 2 ** unit.shape[1]
    while start < earlier + len(order):
        stop = start * growth
        stop = stop if earlier + len(order) > stop * growth**0.25 else earlier + len(order)
        part = order[start - earlier : stop - earlier]
        part[:] = part[np.lexsort(np.round(unit[part].T / _JITTER + 0.3))]
        start = stop


def _z_order(whole: np.ndarray) -> np.ndarray:
    """The coordinates' bits, interleaved: a curve through all boxes, one after another."""
    dimension, half = whole.shape[1], _BITS // 2
    bits = np.arange(half)
    spread = ((np.arange(2**half)[:, None] >> bits & 1) << dimension * bits).sum(axis=1)
    parts = spread[whole & (2**half - 1)] | spread[whole >> half] << dimension * half
    return (parts << np.arange(dimension)).sum(axis=1)
