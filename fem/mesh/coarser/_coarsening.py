"""Coarser meshes below a fine one, by collapsing edges.

A vertex is merged into a neighbour. One on a boundary or an interface moves only along it, one on
a ridge only along that, and a corner stays. So every name survives, and so does the grading.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from skfem import Mesh

from .._curving import with_surfaces
from .._entities import with_entities
from .._lookup import cells_at, column_ranks, locate, sides_of, sorted_columns
from ..curved._curves import curves_of, edges_of, normals, outline
from ..curved._following import surfaces_of
from ..curved._mesh import straight_kind
from ..curved._polygons import FLAT, SMOOTH, Ridges, polygonal, smooth_patches
from ._improving import extents, quality, relaxed, swapped

# In cells from level to level, by dimension: as uniform levels in 2-D, and in 3-D what collapses
# reach with cells of fair shape. A level that falls by less than the second is not worth having.
_FALL, _LEAST_FALL = {2: 4.0, 3: 5.0}, 2.2
_DEFAULT_LEVELS, _FEW_CELLS = 4, 100  # free choices; below so many cells a solve is all overhead
# By dimension, and of 1 for a regular cell: no collapse goes below this quality. Free choices.
_POOR = {2: 0.3, 3: 0.15}
_POLISHES = 8  # rounds of improving a level; a free choice, past which little changes
_MOST_TURN = np.cos(np.radians(16))  # of a facet in one collapse: a circle keeps about 8 sides
_MOST_ROUNDS = 60
_DELAY = 1.15  # in size, for a vertex whose collapse was tried; a free choice
_CELLS_AT_ONCE = 400_000


def coarsened(
    mesh: Mesh, levels: int | None, parts: Sequence[np.ndarray], points: Sequence[np.ndarray]
) -> list[Mesh]:
    """From the coarsest to `mesh`. They keep the outlines of the facets `parts`, and `points`."""
    meshes, work = [mesh], _Collapsing(mesh, parts, points)
    while len(meshes) < (levels or _DEFAULT_LEVELS):
        cells = meshes[0].nelements
        if not levels and cells < _FEW_CELLS:
            break
        work.reduce_to(cells / _FALL[mesh.dim()])
        if work.cells.shape[1] * _LEAST_FALL > cells:
            if levels:
                raise ValueError(
                    f"levels={levels} is too many: no mesh much coarser than {cells:,} cells keeps "
                    f"the boundaries and layers; use levels={len(meshes)}, or leave it out"
                )
            break
        meshes.insert(0, work.mesh())
    return meshes


def _labels(count: int, groups: Sequence[np.ndarray]) -> np.ndarray:
    """The same number for members of the same groups."""
    member = np.zeros((len(groups) + 1, count), np.int8)
    for row, group in zip(member, groups, strict=False):
        row[np.asarray(group)] = 1
    return column_ranks(member)


def _around(simplices: np.ndarray, vertices: int) -> sparse.csr_array:
    """A row for each vertex, of the simplices that it is in."""
    owners = np.tile(np.arange(simplices.shape[1]), len(simplices))
    entries = np.ones(len(owners), bool), (simplices.ravel(), owners)
    return sparse.csr_array(entries, (vertices, simplices.shape[1]))


def _mean_sizes(points: np.ndarray, *simplices: np.ndarray) -> np.ndarray:
    """Around each vertex, of the last kind of `simplices` that it is in."""
    means = np.full(points.shape[1], 1e-300)
    for own in simplices:
        sizes = np.tile(extents(points[:, own]) ** (1 / (len(own) - 1)), len(own))
        sums, counts = (np.bincount(own.ravel(), each, len(means)) for each in (sizes, None))
        means[counts > 0] = sums[counts > 0] / counts[counts > 0]
    return means


class _Collapsing:
    """Cells, the outline's facets and its ridges, each with the number of the one that it was."""

    def __init__(self, mesh: Mesh, parts: Sequence[np.ndarray], points: Sequence[Any]) -> None:
        self._fine, self._points, self._random = mesh, mesh.p, np.random.default_rng(0)
        self.cells, self._cell_was = mesh.t.copy(), np.arange(mesh.nelements)
        self._facet_was = was = outline(mesh)
        self._facets = facets = mesh.facets[:, was]
        self._zones = _labels(mesh.nelements, list((mesh.subdomains or {}).values()))
        curves, self._is_curved = curves_of(mesh), np.zeros(mesh.nfacets, bool)
        self._surfaces = [
            (surface.function, locate(surface.facets, mesh.facets))
            for surface in (surfaces_of(mesh, curves) if curves else ())
        ]
        if curves:
            across = normals(mesh.p[:, facets])
            rises = abs((curves.of(facets) * across[:, None]).sum(axis=0)).max(axis=0)
            sizes = np.linalg.norm(across, axis=0) ** (1 + 1 / (len(facets) - 1))
            self._is_curved[was] = rises > 1e-5 * sizes
        groups = [*(mesh.boundaries or {}).values(), *parts, *(own for _, own in self._surfaces)]
        sides = np.sort(np.where(mesh.f2t < 0, -1, self._zones[mesh.f2t])[:, was], axis=0)
        self._kinds = np.zeros(mesh.nfacets, int)
        self._kinds[was] = column_ranks(np.vstack([_labels(mesh.nfacets, groups)[was], sides + 1]))
        smooth = polygonal(mesh.p, facets) | self._is_curved[was]
        self._find_ridges(self._kinds[was], smooth)
        self._on_curve = np.isin(np.arange(mesh.p.shape[1]), facets[:, smooth])
        self._tree, self._fine_sizes = KDTree(mesh.p.T), _mean_sizes(mesh.p, mesh.t)
        self._sizes = self._fine_sizes.copy()
        self._aspects = _mean_sizes(mesh.p, *self._simplices) / self._sizes
        for point in points:  # a coarser polygon might leave it outside
            own = mesh.t[:, cells_at(mesh, np.reshape(point, (-1, 1)))[0][0]]
            self._locked[own[np.isin(own, facets[:, smooth])]] = True

    @property
    def _simplices(self) -> tuple[np.ndarray, ...]:
        return self.cells, self._facets, self._ridges

    def _find_ridges(self, kinds: np.ndarray, smooth: np.ndarray) -> None:
        """Where the outline has a crease, branches, ends or changes its name."""
        facets, joints = self._facets, Ridges(self._points, self._facets)
        gentle = joints.angles < np.where(smooth[joints.facets].all(axis=0), SMOOTH, FLAT)
        plain = joints.vertices[:, gentle & (kinds[joints.facets[0]] == kinds[joints.facets[1]])]
        ridges = np.unique(sorted_columns(sides_of(facets, len(facets) - 1)), axis=1)
        ridges = ridges[:, locate(ridges, plain) < 0]
        self._locked = np.zeros(self._points.shape[1], bool)
        self._locked[ridges] = True
        self._ridges = ridges if len(ridges) == 2 else np.empty((2, 0), int)
        if self._ridges.size:
            bends, on_curve = Ridges(self._points, ridges), np.isin(ridges, facets[:, smooth])
            curving = on_curve[:, bends.facets].all(axis=(0, 1))
            self._locked[bends.vertices[0, bends.angles < np.where(curving, SMOOTH, FLAT)]] = False

    def reduce_to(self, wanted: float) -> None:
        count, idle = self._points.shape[1], 0
        delays = self._random.uniform(1, 1.05, count)
        for _ in range(_MOST_ROUNDS):
            if (excess := 1 - wanted / self.cells.shape[1]) < 0.03 or idle == 3:
                break
            around = _around(self.cells, count)
            start, end = sparse.coo_array(around @ around.T).coords
            start, end = start[start != end], end[start != end]
            degrees, allowed = np.bincount(start, minlength=count), self._may_move(start, end)
            # Those whose cells have grown least go first, so that all parts coarsen alike.
            grown = _mean_sizes(self._points, *self._simplices) / (self._sizes * self._aspects)
            turn = np.round(grown, 6) * delays
            turn[np.bincount(start[allowed], minlength=count) == 0] = np.inf
            due = _apart(turn, start, end)
            delays[due] *= _DELAY  # or one that cannot go would hold up its neighbours for ever
            tried = allowed & due[start]
            start, end = self._best(start[tried], end[tried], around)
            first = np.argsort(turn[start])[: int(excess * np.count_nonzero(degrees)) + 1]
            self._collapse(start[first], end[first])
            idle = idle + 1 if len(first) <= 0.005 * np.count_nonzero(degrees) else 0
            self._improve()
        for _ in range(_POLISHES):
            self._improve()

    def _improve(self) -> None:
        """The error at a corner goes with the few cells there, so ragged ones hide its rate."""
        for width in range(2, len(self._points) + 1):
            self.cells, was = swapped(self._points, self.cells, self._facets, width)
            self._cell_was = self._cell_was[was]
        fixed = self._locked | self._on_curve
        self._points = relaxed(self._points, self._simplices, self._sizes, fixed)
        used = np.flatnonzero(np.bincount(self.cells.ravel()))
        self._sizes[used] = self._fine_sizes[self._tree.query(self._points[:, used].T)[1]]

    def _may_move(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        allowed = ~self._locked[start]
        for simplices in (self._facets, self._ridges):
            if len(own := np.flatnonzero(allowed & np.isin(start, simplices))):
                allowed[own] = locate(np.array([start[own], end[own]]), edges_of(simplices)) >= 0
        return allowed

    def _best(self, start: np.ndarray, end: np.ndarray, around: Any) -> tuple[np.ndarray, Any]:
        """For each vertex that can go, the neighbour that leaves the best cells."""
        scores, step = np.empty(len(start)), _CELLS_AT_ONCE // 30
        for first in range(0, len(start), step):
            own = slice(first, first + step)
            scores[own] = self._scores(start[own], end[own], around)
        for simplices in (self._facets, self._ridges):
            scores[~self._keeps_shape(simplices, start, end)] = 0
        order = np.lexsort((-np.round(scores, 6), start))
        order = order[np.unique(start[order], return_index=True)[1]]
        return start[order[scores[order] > 0]], end[order[scores[order] > 0]]

    def _scores(self, start: np.ndarray, end: np.ndarray, around: Any) -> np.ndarray:
        move, cell = sparse.coo_array(around[start]).coords
        _, after, stays = _moved(self.cells[:, cell], start[move], end[move])
        distinct, copy_of = np.unique(cell, return_inverse=True)
        old = quality(self._points[:, self.cells[:, distinct]])[copy_of]
        new = quality(self._points[:, after[:, stays]]) * np.sign(old[stays])
        worst, worst_before = np.full((2, len(start)), 2.0)
        np.minimum.at(worst, move[stays], new)
        np.minimum.at(worst_before, move, abs(old))
        kept = _all_survive(move, self._zones[self._cell_was[cell]], stays, len(start))
        least = np.minimum(_POOR[len(self._points)], 0.9 * worst_before)
        return np.where(kept & (worst >= least), worst, 0)

    def _keeps_shape(self, simplices: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Whether each collapse hardly turns the facets, or the ridges, and loses none whole."""
        move, own = sparse.coo_array(_around(simplices, self._points.shape[1])[start]).coords
        before, after, stays = _moved(simplices[:, own], start[move], end[move])
        is_facet = len(simplices) == len(self._points)
        ways = [self._points[:, part[:, stays]] for part in (before, after)]
        old, new = (normals(x) if is_facet else x[:, 1] - x[:, 0] for x in ways)
        lengths = np.linalg.norm(old, axis=0) * np.linalg.norm(new, axis=0)
        turned = move[stays][~((old * new).sum(axis=0) > _MOST_TURN * lengths)]
        kinds = self._kinds[self._facet_was[own]] if is_facet else 0 * own
        kept = _all_survive(move, kinds, stays, len(start))
        return kept & (np.bincount(turned, minlength=len(start)) == 0)

    def _collapse(self, start: np.ndarray, end: np.ndarray) -> None:
        target = np.arange(self._points.shape[1], dtype=np.int32)
        target[start] = end

        def merged(simplices: np.ndarray) -> tuple[np.ndarray, Any]:
            whole = (np.diff(sorted_columns(new := target[simplices]), axis=0) > 0).all(axis=0)
            return new[:, whole], whole

        (self.cells, cells), (self._facets, facets) = merged(self.cells), merged(self._facets)
        self._cell_was, self._facet_was = self._cell_was[cells], self._facet_was[facets]
        self._ridges = merged(self._ridges)[0]

    def mesh(self) -> Mesh:
        fine, used = self._fine, np.unique(self.cells)
        points, cells = self._points[:, used], np.searchsorted(used, self.cells)
        mesh = straight_kind(fine)(np.ascontiguousarray(points), np.ascontiguousarray(cells))
        facets = np.searchsorted(used, self._facets)
        numbers = locate(facets, with_entities(mesh).facets).astype(np.int32)
        boundaries = {
            name: np.sort(numbers[np.isin(self._facet_was, np.arange(fine.nfacets)[own])])
            for name, own in (fine.boundaries or {}).items()
        }
        subdomains = {
            name: np.flatnonzero(np.isin(self._cell_was, np.arange(fine.nelements)[own]))
            for name, own in (fine.subdomains or {}).items()
        }
        mesh = replace(mesh, _boundaries=boundaries or None, _subdomains=subdomains or None)
        parts, free_form = list[tuple[np.ndarray, Any]](), self._is_curved[self._facet_was]
        for function, was in self._surfaces:
            parts.append((facets[:, own := np.isin(self._facet_was, was)], function))
            free_form &= ~own
        if free_form.any():
            parts += [(patch, None) for patch in smooth_patches(mesh.p, facets[:, free_form])]
        return with_surfaces(with_entities(mesh), parts)[0] if parts else mesh


def _moved(simplices: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[Any, Any, Any]:
    """Before and after, and which of them the collapse does not flatten."""
    return simplices, np.where(simplices == start, end, simplices), (simplices != end).all(axis=0)


def _all_survive(move: np.ndarray, kinds: np.ndarray, stays: np.ndarray, count: int) -> np.ndarray:
    """Whether each move leaves a simplex of every kind that it touches."""
    keys = move.astype(np.int64) * (span := kinds.max(initial=0) + 1) + kinds
    return np.bincount(np.setdiff1d(keys[~stays], keys[stays]) // span, minlength=count) == 0


def _apart(turn: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Marks vertices of which no two are neighbours, by their `turn` (Luby's method)."""
    chosen, turn = np.zeros(len(turn), bool), turn.copy()
    for _ in range(2):
        earliest = np.full(len(turn), np.inf)
        np.minimum.at(earliest, start, turn[end])
        chosen |= turn < earliest
        turn[chosen] = turn[end[chosen[start]]] = np.inf
    return chosen
