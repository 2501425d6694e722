"""Coarse meshes of curved bodies, with their nodes on the true surfaces."""

from dataclasses import replace

import numpy as np
import skfem
from scipy.spatial import ConvexHull


def second_order(mesh, radii):
    """Each edge whose ends are at one of the `radii` gets its mid-node there too."""
    kind = skfem.MeshTri2 if mesh.dim() == 2 else skfem.MeshTet2
    nodes, edges = kind.from_mesh(mesh).p.copy(), mesh.facets if mesh.dim() == 2 else mesh.edges
    for radius in radii:
        own = np.isclose(np.linalg.norm(mesh.p[:, edges], axis=0), radius).all(axis=0)
        own = mesh.nvertices + np.flatnonzero(own)
        nodes[:, own] *= radius / np.linalg.norm(nodes[:, own], axis=0)
    return kind(nodes, mesh.t, mesh.boundaries, mesh.subdomains)


def _layers(directions, faces, radii):
    """Prisms between copies of a closed surface, cut into simplices that fit together."""
    count, faces = directions.shape[1], np.sort(faces, axis=0)
    prism = [np.vstack([faces[k:], faces[: k + 1] + count]) for k in range(len(faces))]
    cells = np.hstack([np.hstack(prism) + count * layer for layer in range(len(radii) - 1)])
    kind = skfem.MeshTri if len(directions) == 2 else skfem.MeshTet
    mesh = kind(np.hstack([radius * directions for radius in radii]), np.ascontiguousarray(cells))
    layer = mesh.facets // count
    named = {"well": 0, "far": len(radii) - 1}
    boundaries = {name: np.flatnonzero((layer == k).all(axis=0)) for name, k in named.items()}
    first = mesh.t.min(axis=0) < count
    subdomains = {"near": np.flatnonzero(first), "beyond": np.flatnonzero(~first)}
    return replace(mesh, _boundaries=boundaries, _subdomains=subdomains)


def ring(radii=(1, 2, 4), sides=8, curved=True):
    angles = 2 * np.pi * np.arange(sides) / sides
    faces = np.array([np.arange(sides), np.roll(np.arange(sides), 1)])
    mesh = _layers(np.array([np.cos(angles), np.sin(angles)]), faces, radii)
    return second_order(mesh, radii) if curved else mesh


def shell(radii=(1, 1.6, 2.5), curved=True):
    """On an icosahedron."""
    signs = [(0, a, b * (1 + 5**0.5) / 2) for a in (-1, 1) for b in (-1, 1)]
    points = np.array([np.roll(point, k) for point in signs for k in range(3)])
    mesh = _layers(points.T / np.linalg.norm(points[0]), ConvexHull(points).simplices.T, radii)
    return second_order(mesh, radii) if curved else mesh


def section(*ticks):
    return skfem.MeshTri.init_tensor(*(np.array(own, float) for own in ticks)).with_defaults()


def line(cells=4):
    ends = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1}
    return skfem.MeshLine(np.linspace(0, 1, cells + 1)).with_boundaries(ends)
