"""Readings on a mesh: the cell of each, and whether they lie where the mesh does."""

import numpy as np
from scipy.spatial import KDTree
from skfem import Mesh

from ...mesh._regions import centroids
from ._readings import Readings

_CANDIDATES = 32  # nearest centroids; a free choice, and enough on any mesh fit to solve on
_ON_THE_EDGE = 1e-6  # in barycentric coordinates
# Readings farther than this from the mesh, in correlation lengths, tell next to nothing of it.
_OUT_OF_REACH = 3.0
# Of the mesh's size, and of a length. Free choices: a few thousandths, and next to one place.
_HUDDLED, _AS_ONE = 0.005, 0.05


def coordinates(readings: Readings, dimension: int, name: str) -> np.ndarray:
    """As `(dimension, n)`. In 2-D, a z that is the same for all is dropped."""
    x = readings.points.T
    if len(x) < dimension or np.ptp(x[dimension:], axis=1).any():
        raise ValueError(
            f"the measurements of {name} have {len(x)} coordinates, but its domain {dimension}; "
            f"give {', '.join('xyz'[:dimension])} and the value"
        )
    return x[:dimension]


def containing_cells(mesh: Mesh, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's cell, or else the nearest; and whether the point is inside it."""
    count = min(_CANDIDATES, mesh.nelements)
    tree = KDTree(centroids(mesh, np.arange(mesh.nelements)).T)
    near = np.reshape(tree.query(x.T, count)[1], (-1, count))
    corners = mesh.p.T[mesh.t.T[near]]  # point, candidate, corner, axis
    edges = (corners[:, :, 1:] - corners[:, :, :1]).swapaxes(2, 3)
    local = np.linalg.solve(edges, (x.T[:, None] - corners[:, :, 0])[..., None])[..., 0]
    holds = np.minimum(local.min(axis=2), 1 - local.sum(axis=2)) >= -_ON_THE_EDGE
    return near[np.arange(len(near)), holds.argmax(axis=1)], holds.any(axis=1)


def require_nearby(x: np.ndarray, mesh: Mesh, axes: np.ndarray, name: str) -> None:
    """`axes` turn a lag into correlation lengths."""
    low, high = mesh.p.min(axis=1), mesh.p.max(axis=1)
    gaps = x.T - x.T.clip(low, high)
    far = np.linalg.norm(gaps, axis=1) > np.linalg.norm(high - low)
    if (far | (np.linalg.norm(gaps @ axes.T, axis=1) > _OUT_OF_REACH)).all():
        raise ValueError(
            f"the measurements of {name} all lie far outside the mesh: {spans(x, mesh)}. Give "
            "them in the mesh's units and from its origin"
        )


def are_huddled(x: np.ndarray, mesh: Mesh, axes: np.ndarray) -> bool:
    """Whether they lie as readings in metres do on a mesh in millimetres."""
    at_origin = abs(x).max() < _HUDDLED * np.ptp(mesh.p, axis=1).max()
    return bool(at_origin and 0 < np.ptp(axes @ x, axis=1).max() < _AS_ONE)


def spans(x: np.ndarray, mesh: Mesh) -> str:
    def span(points: np.ndarray) -> str:
        axes = zip("xyz", points, strict=False)
        return ", ".join(f"{name} from {axis.min():g} to {axis.max():g}" for name, axis in axes)

    return f"they have {span(x)}, and the mesh {span(mesh.p)}"
