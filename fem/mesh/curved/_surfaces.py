"""Recognising circles, spheres, cylinders and other quadrics, and moving points onto surfaces.

A parabola through three nodes of a circle is not the circle, and levels would converge to it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import Mesh

from .._lookup import locate
from .._regions import values_at
from ._curves import Curves, Surface, bubbles, edges_of, normals, outline, pairs

# Of a facet's size: how far a node may lie from a surface that it is on. Files keep 7 digits.
ON_SURFACE = 2e-5
_BETWEEN_NODES = 0.2  # of the bulge; an arc of 120 degrees is 0.06 of it from its parabola
_MOST_MISSES = 30  # seeds that give no surface, before the rest is left to its parabolas
_STEP = 1e-4  # of a facet's size, for central differences


@dataclass(frozen=True, eq=False)
class Quadric:
    centre: np.ndarray
    size: float
    weights: np.ndarray
    is_round: bool

    @classmethod
    def through(cls, x: np.ndarray, is_round: bool) -> "Quadric | None":
        """The nearest circle or sphere, or any quadric; None unless the points overdetermine it."""
        centre = x.mean(axis=1)
        size = float(np.ptp(x, axis=1).max())
        terms = _terms((x - centre[:, None]) / size, is_round).T
        if len(terms) <= terms.shape[1]:
            return None
        return cls(centre, size, np.linalg.svd(terms, full_matrices=False)[2][-1], is_round)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.weights @ _terms((x - self.centre[:, None]) / self.size, self.is_round)


def _terms(x: np.ndarray, is_round: bool) -> np.ndarray:
    squares = (
        [(x**2).sum(axis=0)] if is_round else [*x**2, *(x[i] * x[j] for i, j in pairs(len(x)))]
    )
    return np.array([np.ones(x.shape[1]), *x, *squares])


def heights(
    function: Callable[[np.ndarray], Any], x: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far points are from a surface, to first order, and its unit normals there."""
    steps = _STEP * sizes * np.eye(len(x))[..., None]
    slopes = np.array([values_at(function, x + s) - values_at(function, x - s) for s in steps])
    lengths = np.linalg.norm(slopes, axis=0)
    with np.errstate(all="ignore"):
        above = values_at(function, x) * 2 * _STEP * sizes / lengths
        return np.where(lengths > 0, above, np.inf), np.nan_to_num(slopes / lengths)


def diameters(corners: np.ndarray) -> np.ndarray:
    sides = [corners[:, i] - corners[:, j] for i, j in pairs(corners.shape[1])]
    return np.asarray(np.linalg.norm(sides, axis=1).max(axis=0))


def distances(function: Callable[[np.ndarray], Any], x: np.ndarray, sizes: np.ndarray) -> Any:
    """The furthest of each facet's points ``(axis, point, facet)`` from a surface."""
    above, _ = heights(function, x.reshape(len(x), -1), np.tile(sizes, x.shape[1]))
    return abs(above).reshape(x.shape[1:]).max(axis=0)


def recognised(mesh: Mesh, curves: Curves) -> tuple[Surface, ...]:
    """The quadrics that the nodes of curved facets lie on."""
    facets = mesh.facets[:, outline(mesh)]
    corners, bulges = mesh.p[:, facets], curves.of(facets)
    sizes, across = diameters(corners), normals(corners)
    rises = abs((bulges * across[:, None]).sum(axis=0)).max(axis=0) / np.linalg.norm(across, axis=0)
    middles = mesh.p[:, edges_of(facets)].mean(axis=1).reshape(bulges.shape)
    nodes = np.concatenate([corners, middles + bulges], axis=1)
    local = np.array([[0.25, 0.75]] if mesh.dim() == 2 else [[0.2, 0.6, 0.2], [0.2, 0.2, 0.6]])
    between = corners[:, :1] + np.einsum("akc,kq->aqc", corners[:, 1:] - corners[:, :1], local)
    between += np.einsum("aec,eq->aqc", bulges, bubbles(local))

    def holds(quadric: Quadric, own: np.ndarray) -> np.ndarray:
        at_nodes = distances(quadric, nodes[..., own], sizes[own]) < ON_SURFACE * sizes[own]
        gaps = distances(quadric, between[..., own], sizes[own])
        return np.asarray(at_nodes & (gaps < _BETWEEN_NODES * rises[own]))

    def fits(patch: np.ndarray) -> Iterator[Quadric]:
        x = np.unique(nodes[..., patch].reshape(mesh.dim(), -1), axis=1)
        quadrics = (Quadric.through(x, is_round) for is_round in (True, False))
        return (quadric for quadric in quadrics if quadric and holds(quadric, patch).all())

    left, found, misses = np.flatnonzero(rises > ON_SURFACE * sizes), [], 0
    for seed in np.random.default_rng(0).permutation(left):
        if misses < _MOST_MISSES and seed in left:
            quadric = next((q for patch in _patches(facets, left, seed) for q in fits(patch)), None)
            if quadric is None:
                misses += 1
                continue
            for _ in range(2):  # a fit to all that it holds reaches further
                quadric = next(fits(left[holds(quadric, left)]), quadric)
            own = holds(quadric, left)
            found.append(Surface(quadric, facets[:, left[own]]))
            left = left[~own]
    return tuple(found)


def _patches(facets: np.ndarray, among: np.ndarray, seed: int) -> Iterator[np.ndarray]:
    """Around a facet, from the widest, since a neighbour may lie on another surface."""
    shared = np.isin(facets[:, among], facets[:, seed]).sum(axis=0)
    yield among[shared > 0]
    beside = among[shared == len(facets) - 1]
    yield np.r_[seed, beside]
    yield from (np.array([seed, other]) for other in beside)
    yield np.array([seed])


def projected(
    points: np.ndarray, parts: np.ndarray, x: np.ndarray, surfaces: tuple[Surface, ...], rest: Any
) -> np.ndarray:
    """A point for each of the vertices or edges `parts`, moved onto the surfaces that they lie in.

    Where one also belongs to the facets `rest`, its point moves only along those.
    """

    def owners(facets: np.ndarray) -> np.ndarray:
        """Each facet's vertices or edges, as places in `parts`."""
        own = edges_of(facets) if len(parts) == 2 else facets.reshape(1, -1)
        return locate(own, parts).reshape(-1, facets.shape[1])

    sizes, start, members = np.zeros(x.shape[1] + 1), x, []
    for surface in surfaces:
        sizes[own := owners(surface.facets)] = diameters(points[:, surface.facets])
        members.append(np.unique(own[own >= 0]))
    planes = np.zeros((x.shape[1], len(x), len(x)))
    if rest.size:
        across = normals(points[:, rest])
        across = (across / np.linalg.norm(across, axis=0)).T
        for own in owners(rest):
            np.add.at(planes, own[own >= 0], (across[:, :, None] * across[:, None])[own >= 0])
    moving = np.unique(np.concatenate([np.empty(0, int), *members]))
    x = x.copy()
    for _ in range(20):  # Newton's method
        matrices, pulls = planes.copy(), np.einsum("nij,jn->ni", planes, start - x)
        for surface, own in zip(surfaces, members, strict=True):
            above, unit = heights(surface.function, x[:, own], sizes[own])
            matrices[own] += unit.T[:, :, None] * unit.T[:, None]
            pulls[own] -= (np.clip(above, -sizes[own], sizes[own]) * unit).T
        # Surfaces that meet at under 4 degrees count as tangent, and fix one direction only.
        inverses = np.linalg.pinv(matrices[moving], 1e-3, hermitian=True)
        steps = np.einsum("nij,nj->in", inverses, pulls[moving])
        x[:, moving] += steps
        if np.all(abs(steps) <= 1e-8 * sizes[moving]):
            break
    return x
