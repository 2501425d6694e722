"""Parts of the boundary that are given by coordinates, and end inside a facet.

A level takes whole facets, so such a part would have another size on each level, and the right
one on none. Where it ends at a point, or in 3-D along planes across the axes, the coarsest mesh is
cut there, and every level has it exactly.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from skfem import Mesh

from ._cutting import NEAR_VERTEX, Cut, cut_along
from ._regions import holds_at
from .curved._curves import normals

# Points at which a predicate is tried: in all, and the fewest and most on a facet. Free choices.
_POINTS, _FEWEST, _MOST = 200_000, 8, 512
_BISECTIONS = 45  # to the rounding of a coordinate
_MOST_CROSSINGS = 4000  # a free choice; they are bisected together
_MOST_CUTS = 64  # a free choice; more ends than this are noise, as from == on a slanted side
_SAME_PLACE = 1e-9  # of the mesh's size: far above rounding, and far below any cell
_PARALLEL = 0.7  # the cosine of 45 degrees
_MOST_PARTS = 500_000  # of the facets, when their area is measured; a free choice


class Coverage:
    """Where on some facets, by default all outer ones, a predicate holds.

    A predicate such as ``x[1] > 0.99`` means the top, and not a strip of each side as well. So a
    facet across those that it covers is ignored, unless more than `least_share` of it is covered.
    """

    def __init__(
        self,
        mesh: Mesh,
        predicate: Callable[[np.ndarray], Any],
        least_share: float,
        facets: np.ndarray | None = None,
    ) -> None:
        self._mesh, self._predicate = mesh, predicate
        self._facets = mesh.boundary_facets() if facets is None else facets
        self._corners = mesh.p[:, mesh.facets[:, self._facets]]
        self._points = points_in(self._corners)
        self._inside = self._holds(self._points)
        shares = self._inside[:, mesh.dim() :].mean(axis=1)
        self._partly = np.asarray(self._inside.any(axis=1) & ~self._inside.all(axis=1))
        if (covered := shares > 0.5).any():
            across = normals(self._corners)
            across /= np.linalg.norm(across, axis=0)
            slight = np.flatnonzero(self._partly & (shares <= least_share))
            cosines = np.abs(across[:, slight].T @ across[:, covered])
            self._partly[slight] = cosines.max(axis=1) > _PARALLEL

    def fitted_mesh(self) -> Mesh:
        """The mesh with vertices and edges where the part ends; the same one if it has them."""
        if not self._partly.any():
            return self._mesh
        mesh, cuts = self._mesh, []
        rows, crossings, steps = self._crossings()
        size = np.ptp(mesh.p, axis=1).max()
        for axis, places in enumerate(crossings):
            # In 2-D any crossing is an end; in 3-D only a plane gives several the same coordinate.
            usable = np.flatnonzero(np.abs(steps[axis]) > 0.5 * np.abs(steps).max(axis=0))
            usable = usable[np.argsort(places[usable])]
            gaps = np.flatnonzero(np.diff(places[usable]) > _SAME_PLACE * size)
            for group in np.split(usable, gaps + 1):
                if len(group) >= (1 if mesh.dim() == 2 else 4):
                    corners = mesh.facets[:, self._facets[rows[group]]]
                    around = np.isin(mesh.facets[:, self._facets], corners).sum(axis=0)
                    near = self._facets[around >= (2 if mesh.dim() == 2 else 1)]
                    cuts.append(Cut(axis, float(np.median(places[group])), near))
        return cut_along(mesh, cuts) if len(cuts) <= _MOST_CUTS else mesh

    def error_in_size(self, refinements: int) -> float:
        """Of the facets that a finer mesh takes by their midpoints, relative to the part's own."""
        if not self._partly.any():
            return 0.0
        areas = np.linalg.norm(normals(self._corners), axis=0)
        whole = areas[self._inside.all(axis=1)].sum()
        sizes: list[float] = []  # after each halving; the last stands for the true one
        corners, areas = self._corners[..., self._partly], areas[self._partly]
        while not sizes or corners.shape[-1] < _MOST_PARTS:
            chosen = self._holds(corners.mean(axis=1)).reshape(-1, len(areas))
            sizes.append(whole + chosen.mean(axis=0) @ areas)
            corners = _halved(corners)
        return float(sizes[min(refinements, len(sizes) - 1)] / sizes[-1] - 1) if sizes[-1] else 0.0

    def _holds(self, x: np.ndarray) -> np.ndarray:
        return holds_at(self._predicate, x.reshape(len(x), -1)).reshape(x.shape[1:])

    def _crossings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Between a facet's points and its corners: the facet, the place, and the way across."""
        inside, corners = self._inside[self._partly], self._mesh.dim()
        found = np.argwhere(inside[:, :, None] != inside[:, None, :corners])
        found = np.random.default_rng(0).permutation(found)[:_MOST_CROSSINGS]
        rows, point, corner = np.flatnonzero(self._partly)[found[:, 0]], *found.T[1:]
        start = self._points[:, rows, point]
        steps, side = self._points[:, rows, corner] - start, self._inside[rows, point]
        low, high = np.zeros(len(rows)), np.ones(len(rows))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            same = self._holds(start + middle * steps) == side
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return rows, start + high * steps, steps


def points_in(corners: np.ndarray) -> np.ndarray:
    """For simplices ``(axis, corner, count)``: a point by each corner, and then random ones."""
    number, count = corners.shape[1:]
    each = int(np.clip(_POINTS // count, _FEWEST, _MOST))
    weights = np.random.default_rng(0).dirichlet(np.ones(number), (count, number + each))
    weights[:, :number] = np.eye(number) * (1 - 2 * number * NEAR_VERTEX) + 2 * NEAR_VERTEX
    # As steps from one corner, so that a coordinate which all corners share stays exact.
    steps = corners[:, 1:] - corners[:, :1]
    return corners[:, 0, :, None] + np.einsum("akn,npk->anp", steps, weights[..., 1:])


def _halved(corners: np.ndarray) -> np.ndarray:
    """Each facet's children, as refinement makes them."""
    number = corners.shape[1]
    children = [(corners + corners[:, [k]]) / 2 for k in range(number)]
    if number == 3:
        children.append((corners + np.roll(corners, 1, axis=1)) / 2)
    return np.concatenate(children, axis=-1)
