"""What a curved mesh holds beyond its straight cells, and the shape that this gives a cell."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from skfem import Mesh

from .._lookup import locate, sides_of


class Surface(NamedTuple):
    """Where `function` of x is zero, and the facets on it, as columns of vertex numbers."""

    function: Callable[[np.ndarray], Any]
    facets: np.ndarray


class Curves(NamedTuple):
    """Edges as columns of vertex numbers, and the step from each one's middle to its mid-node."""

    edges: np.ndarray
    bulges: np.ndarray
    surfaces: tuple[Surface, ...] | None = None  # None until the nodes have been searched for any

    def of(self, simplices: np.ndarray) -> np.ndarray:
        """The bulges of simplices, by axis, edge in the order of `pairs`, and simplex."""
        found = locate(edges_of(simplices), self.edges).reshape(-1, simplices.shape[1])
        return np.pad(self.bulges, ((0, 0), (0, 1)))[:, found]

    def touched(self, simplices: np.ndarray) -> np.ndarray:
        """The numbers of the simplices that have a curved edge."""
        near = np.flatnonzero(np.isin(simplices, self.edges).sum(axis=0) > 1)
        return near[self.of(simplices[:, near]).any(axis=(0, 1))] if len(near) else near


def curves_of(mesh: Mesh) -> Curves | None:
    return getattr(mesh, "curves", None)


def pairs(corners: int) -> list[tuple[int, int]]:
    return list(combinations(range(corners), 2))


def edges_of(simplices: np.ndarray) -> np.ndarray:
    """The first edge of every simplex, then the second, and so on."""
    return sides_of(simplices, 2)


def barycentric(local: np.ndarray) -> np.ndarray:
    return np.concatenate([1 - local.sum(axis=0, keepdims=True), local])


def bubbles(local: np.ndarray) -> np.ndarray:
    """For each edge, the parabola that is 1 at its middle and 0 at all other nodes."""
    shares = barycentric(local)
    return np.array([4 * shares[i] * shares[j] for i, j in pairs(len(shares))])


def bubble_slopes(local: np.ndarray) -> np.ndarray:
    """By edge and local axis."""
    shares, slopes = barycentric(local), np.vstack([-np.ones(len(local)), np.eye(len(local))])
    outer = np.multiply.outer
    return 4 * np.array(
        [outer(slopes[i], shares[j]) + outer(slopes[j], shares[i]) for i, j in pairs(len(shares))]
    )


def cofactors(matrices: np.ndarray) -> np.ndarray:
    """Of matrices on the first two axes; times the matrices, a row sums to the determinant."""
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return np.array([[d, -c], [-b, a]])
    return np.array([np.cross(matrices[k - 2], matrices[k - 1], axis=0) for k in range(3)])


def determinants(matrices: np.ndarray) -> np.ndarray:
    if len(matrices) == 2:
        return matrices[0, 0] * matrices[1, 1] - matrices[0, 1] * matrices[1, 0]
    return (matrices[0] * np.cross(matrices[1], matrices[2], axis=0)).sum(axis=0)


def normals(corners: np.ndarray) -> np.ndarray:
    """Of facets ``(axis, corner, count)``; as long as the facets are large, up to a factor."""
    steps = corners[:, 1:] - corners[:, :1]
    if len(corners) == 2:
        return np.array([steps[1, 0], -steps[0, 0]])
    return np.cross(steps[:, 0], steps[:, 1], axis=0)


def at_right_angles(vectors: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The part of each vector, by the first axis, that is at right angles to `along`."""
    return np.asarray(vectors - along * (vectors * along).sum(axis=0) / (along**2).sum(axis=0))


def outline(mesh: Mesh) -> np.ndarray:
    """The facets that carry the geometry: outer ones, named ones and those between subdomains."""
    first, second = mesh.f2t
    marked = second < 0
    for facets in (mesh.boundaries or {}).values():
        marked[np.asarray(facets)] = True
    for cells in (mesh.subdomains or {}).values():
        inside = np.zeros(mesh.nelements, bool)
        inside[cells] = True
        marked |= inside[first] != inside[second]
    return np.flatnonzero(marked)
