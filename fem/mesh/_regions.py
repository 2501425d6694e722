"""Parts of a mesh, by name or by a predicate on coordinates."""

import difflib
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
from skfem import Mesh

from .cells._geometry import corners, facet_corners, is_periodic

Region = str | Callable[[np.ndarray], Any]


def facets_of(mesh: Mesh, boundary: Region) -> np.ndarray:
    """A predicate is put to the midpoints of the facets on the outside."""
    if not callable(boundary):
        return _named("boundary", boundary, mesh.boundaries)
    outside = mesh.boundary_facets()
    middles, own = facet_corners(mesh, outside).mean(axis=1), mesh.facets[:, outside]
    if (curves := getattr(mesh, "curves", None)) is not None:
        middles = middles + curves.of(own).sum(axis=1) * 4 / len(own) ** 2
    return _chosen("boundary facet", boundary, outside, middles)


def cells_of(mesh: Mesh, region: Region | None) -> np.ndarray:
    """A predicate is put to the centroids, and None is the whole mesh."""
    cells = np.arange(mesh.nelements)
    if region is None:
        return cells
    if not callable(region):
        return _named("subdomain", region, mesh.subdomains)
    return _chosen("cell", region, cells, centroids(mesh, cells))


def zone_numbers(
    mesh: Mesh, cells: np.ndarray, zones: Iterable[Region], what: str, cover: bool = True
) -> np.ndarray:
    """The place in `zones` of each cell's subdomain, or -1 if it need not have one."""
    zones, number = list(zones), np.full(mesh.nelements, -1)
    for index, zone in enumerate(zones):
        own = cells_of(mesh, zone)
        if (earlier := number[own].max()) >= 0:
            raise ValueError(f"{what} is given twice where {zones[earlier]!r} overlaps {zone!r}")
        number[own] = index
    bare = cells[number[cells] < 0]
    if cover and len(bare):
        names = [name for name, own in (mesh.subdomains or {}).items() if np.isin(own, bare).any()]
        remedy = f"add {', '.join(map(repr, names))}" if names else "they are in no subdomain"
        raise ValueError(f"{what} has no value on {len(bare):,} cells; {remedy}")
    return number[cells]


def unknown_name(kind: str, name: object, names: Collection[str]) -> ValueError:
    nearest = difflib.get_close_matches(str(name), list(names), n=12, cutoff=0)
    known = f"the nearest are {', '.join(map(repr, nearest))}" if nearest else "none has a name"
    return ValueError(f"there is no {kind} {name!r:.80}; {known}")


def values_at(function: Callable[..., Any], x: np.ndarray, component: int | None = None) -> Any:
    """A user's function of coordinates, or one component of it, as a finite number a point."""
    returned = function(x)
    try:
        if component is not None and np.shape(returned[component]) not in ((), x.shape[1:]):
            raise ValueError("wrong shape")
        own = returned if component is None else returned[component]
        own = np.ma.filled(1.0 * own, np.nan) if np.ma.is_masked(own) else own
        if np.iscomplexobj(own) and np.imag(own).any():
            raise ValueError("complex")
        values = np.broadcast_to(np.asarray(np.real(own), float), x.shape[1:])
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"{function!r:.80} must return a number for each point, as x[0] + x[1] does, and a "
            "real one"
        ) from error
    if not np.isfinite(values).all():
        raise ValueError(
            f"{function!r:.80} is not finite at x = {x[:, ~np.isfinite(values)][:, 0]}"
        )
    return values


def _named(kind: str, name: object, parts: dict[str, np.ndarray] | None) -> np.ndarray:
    if not isinstance(name, str) or not parts or name not in parts:
        raise unknown_name(kind, name, parts or ())
    if len(parts[name]) == 0:
        raise ValueError(f"the {kind} {name!r} is empty")
    return np.unique(np.array(parts[name]))


def holds_at(predicate: Any, x: np.ndarray) -> np.ndarray:
    chosen = np.asarray(predicate(x))
    if chosen.dtype != bool or chosen.shape != x.shape[1:]:
        raise ValueError(f"{predicate!r:.80} must return True or False for each point: x[0] < 1")
    return chosen


def _chosen(kind: str, predicate: Any, candidates: np.ndarray, x: np.ndarray) -> np.ndarray:
    if not (chosen := holds_at(predicate, x)).any():
        raise ValueError(f"{predicate!r:.80} holds at the centre of no {kind}")
    return candidates[chosen]


def centroids(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    if is_periodic(mesh):
        return np.asarray(corners(mesh, cells).mean(axis=1))
    total = np.zeros((mesh.dim(), len(cells)))
    for corner in mesh.t:  # all corners at once would take longer to allocate
        total += mesh.p.take(corner[cells], axis=1)
    return total / len(mesh.t)
