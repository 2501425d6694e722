"""Where a mesh's outer facets face each other so closely that they may be meant as one."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from skfem import Mesh

# Of a facet's size. Rounding is that of six digits, kept between two free choices.
_DIGITS, _LEAST_ROUNDING, _MOST_ROUNDING = 5e-6, 1e-5, 1e-3
_NEAR = 0.1  # of a facet's size: the height of an arc of 45 degrees over its chord
_WITHIN_CELL = 0.3  # of its height; deeper than that lies the far side of a thin layer
_FACING = -0.7  # the cosine between two normals; a free choice, as for that arc
_PAIRS_AT_ONCE = 2**17  # a free choice, which bounds the memory


def labels(count: int, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
    """One number for all the items that the pairs link."""
    links = coo_array((np.ones(len(ones), bool), (ones, others)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def pairs_within(
    points: np.ndarray, centres: np.ndarray, radii: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows of the centres and of the points in their balls, a lot at a time."""
    tree, start, step = KDTree(points, balanced_tree=False), 0, 64
    while start < len(centres):
        own = slice(start, start + step)
        found = tree.query_ball_point(centres[own], radii[own], return_sorted=False)
        counts = np.fromiter(map(len, found), int)
        yield np.arange(start, start + len(found)).repeat(counts), np.fromiter(chain(*found), int)
        start, step = start + step, min(2 * step, 1 + _PAIRS_AT_ONCE * step // (counts.sum() + 1))


class Skin:
    """The outer facets, a row each."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.points = mesh, mesh.p.T
        sides, self.cells = np.nonzero((np.bincount(mesh.t2f.ravel()) == 1)[mesh.t2f])
        self.facets = mesh.t2f[sides, self.cells]
        self.corners = mesh.facets[:, self.facets].T.astype(np.int64)
        apex = mesh.t[:, self.cells].sum(axis=0, dtype=np.int64) - self.corners.sum(axis=1)
        at = self.points[self.corners]
        self.centres, spans = at.mean(axis=1), at[:, 1:] - at[:, :1]
        normals = (
            spans[:, 0, ::-1] * [1, -1] if mesh.dim() == 2 else np.cross(*spans.swapaxes(0, 1))
        )
        normals /= np.linalg.norm(normals, axis=1)[:, None]
        heights = np.einsum("ij,ij->i", normals, at[:, 0] - self.points[apex])
        self.normals, self.heights = normals * np.sign(heights)[:, None], abs(heights)
        self.sizes = np.linalg.norm(at - np.roll(at, 1, axis=1), axis=2).min(axis=1)
        self.radii = np.linalg.norm(at - self.centres[:, None], axis=2).max(axis=1)
        self.rounding = (_DIGITS * abs(at).max(axis=(1, 2)) / self.sizes).clip(
            _LEAST_ROUNDING, _MOST_ROUNDING
        )
        self._to_local = np.linalg.inv(np.concatenate([spans, self.normals[:, None]], axis=1))

    @cached_property
    def bodies(self) -> np.ndarray:
        """For each cell, one number for all those that it reaches through facets."""
        t2f, cells = self.mesh.t2f, np.arange(self.mesh.nelements, dtype=np.int32)
        one = np.empty(self.mesh.facets.shape[1], np.int32)
        one[t2f] = cells
        bodies = cells
        for across in (one[facets] for facets in t2f):  # a side at a time leaves ever fewer bodies
            ones, others = bodies[apart := bodies != bodies[across]], bodies[across[apart]]
            bodies = labels(bodies.max() + 1, ones, others)[bodies]
        return bodies

    def local(self, rows: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the corners, and the distance outward."""
        offsets = points - self.points[self.corners[rows, 0]]
        local = np.einsum("ij,ijk->ik", offsets, self._to_local[rows])
        return np.column_stack([1 - local[:, :-1].sum(axis=1), local[:, :-1]]), local[:, -1]

    def facing(self, vertices: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For each vertex, its facet that faces the row's facet most squarely, or -1."""
        order, ranked = self._by_vertex
        first, ends = np.searchsorted(ranked, vertices), np.searchsorted(ranked, vertices, "right")
        best, least = np.full(len(rows), -1), np.full(len(rows), _FACING)
        left = np.arange(len(rows))
        while len(left := left[first[left] < ends[left]]):
            own = order[first[left]]
            cosines = np.einsum("ij,ij->i", self.normals[own], self.normals[rows[left]])
            better = cosines < least[left]
            best[left[better]], least[left[better]] = own[better], cosines[better]
            first[left] += 1
        return best

    @cached_property
    def _by_vertex(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.corners.ravel(), kind="stable")
        return order // self.corners.shape[1], self.corners.ravel()[order]


class Contacts:
    """Each is a probe near an outer facet: a vertex or the centre of another that faces it."""

    def __init__(self, mesh: Mesh) -> None:
        self.skin = skin = Skin(mesh)
        vertices = np.flatnonzero(np.bincount(skin.corners.ravel()))
        probes = np.vstack([skin.points[vertices], skin.centres])
        vertex_of = np.r_[vertices, np.full(len(skin.centres), -1)]
        kept = []
        for rows, own in pairs_within(probes, skin.centres, skin.radii + _NEAR * skin.sizes):
            weights, gaps = skin.local(rows, probes[own])
            near = (weights.min(axis=1) >= -skin.rounding[rows]) & (
                abs(gaps) <= _NEAR * skin.sizes[rows]
            )
            near &= gaps >= -_WITHIN_CELL * skin.heights[rows]
            near &= (skin.corners[rows] != vertex_of[own, None]).all(axis=1)
            kept.append(np.array([rows, own])[:, near & (own - len(vertices) != rows)])
        rows, own = np.hstack(kept)
        others, is_vertex = own - len(vertices), own < len(vertices)
        others[is_vertex] = skin.facing(vertices[own[is_vertex]], rows[is_vertex])
        facing = (others >= 0) & ((skin.normals[others] * skin.normals[rows]).sum(axis=1) < _FACING)
        self.rows, self.others, own = rows[facing], others[facing], own[facing]
        self.vertices, self.places = vertex_of[own], probes[own]
        self.weights, self.gaps = skin.local(self.rows, self.places)
        rounding = skin.rounding[self.rows]
        thinner = np.minimum(skin.heights[self.rows], skin.heights[self.others])
        self.touch = abs(self.gaps) <= np.minimum(rounding * skin.sizes[self.rows], _NEAR * thinner)
        self.over_corner = self.weights.max(axis=1) >= 1 - 2 * rounding
        self.nearest = skin.corners[self.rows, self.weights.argmax(axis=1)]

    @cached_property
    def between_bodies(self) -> np.ndarray:
        if not len(self.rows):
            return np.zeros(0, bool)
        bodies = self.skin.bodies[self.skin.cells]
        return bodies[self.rows] != bodies[self.others]

    @cached_property
    def seams(self) -> np.ndarray:
        """One number for the contacts of one stretch."""
        corners = np.hstack([self.skin.corners[self.rows], self.skin.corners[self.others]])
        ones = corners[:, :1].repeat(corners.shape[1], axis=1)
        return labels(len(self.skin.points), ones.ravel(), corners.ravel())[corners[:, 0]]

    @cached_property
    def hanging(self) -> np.ndarray:
        """On facets whose corners both sides share. A slit has few such, at its rim."""
        corners = self.skin.corners[self.rows]
        shared = np.all([self.skin.facing(own, self.rows) >= 0 for own in corners.T], axis=0)
        # The fine side of hanging nodes is met too, by the centres of the coarse one.
        counted = (self.vertices >= 0) | shared
        votes = np.bincount(self.seams, np.where(shared, 1.0, -1.0) * counted)
        return shared & (votes[self.seams] > 0)
