"""Features of a function of x that lie between the centroids, where no level sees them.

Levels that all miss a thin seam agree perfectly, so their differences cannot show it. The function
is known, though, and can be tried at many more points than any mesh has.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from skfem import Mesh

from ..equations._problem import Problem
from ..fields._one_number import OneNumber
from ..fields._plain_fields import Known, Zones
from ..fields._random_fields import StationaryField
from ..mesh._hierarchy import MeshHierarchy
from ..mesh._regions import Region, cells_of, centroids, holds_at, values_at
from ..mesh.cells import _geometry
from ..quantities._linear import Mean

# Points on a level, and the most cells that are examined. Free choices, for a fraction of a second.
_POINTS, _MOST_CELLS = 200_000, 300_000
# Of a function's integral. A free choice: where G's inputs vary by a fifth, this moves P by 5%.
_HARMLESS = 3e-3
_LEVELS_COMPARED = 3  # as many as the estimators solve before they trust a difference


class Resolution(NamedTuple):
    level: int  # the first that sees every feature; 0 if the coarsest three do
    caveats: tuple[str, ...]


class _Known(NamedTuple):
    name: str
    function: Callable[[np.ndarray], Any]
    zone: Region | None = None
    is_positive: bool = False  # so that its low values, which resist, matter as its high ones do


def resolution(problem: Problem, meshes: MeshHierarchy) -> Resolution:
    levels = [k for k, size in enumerate(meshes.sizes) if size.cells <= _MOST_CELLS]
    first, pending = min(_LEVELS_COMPARED, len(meshes.sizes)) - 1, list(_functions(problem))
    places, resolving = {}, 0
    for level in levels[max(first, 1) :] if pending else ():
        compared = {k: meshes.mesh(k) for k in range(level + 1)[-_LEVELS_COMPARED:]}
        found = [(known, _hidden_feature(known, meshes, compared)) for known in pending]
        pending = [known for known, place in found if place is not None]
        places = {known.name: place for known, place in found if place is not None}
        resolving = level if level > first else 0
        if not pending:
            break
    caveats = tuple(
        f"The meshes do not resolve {name}: it has a feature near "
        f"({', '.join(f'{x:.4g}' for x in place)}) that lies between the cells' centres, so P may "
        "be far off, whatever the error bar says. Mesh that feature as a subdomain, or refine."
        for name, place in places.items()
    )
    return Resolution(resolving, caveats)


def _functions(problem: Problem) -> Iterator[_Known]:
    coefficients = problem.coefficients
    for name, field in coefficients.fields.items():
        for zone, part in field.parts.items() if isinstance(field, Zones) else [(None, field)]:
            if callable(zone):
                yield _Known(f"a zone of {name}", _indicator(zone))
            if isinstance(part, Known) and callable(part.value):
                yield _Known(name, part.value, zone, name in coefficients.must_be_positive)
            if isinstance(part, OneNumber):
                yield from _centres(part.stated, part.name, zone)
    for entry in coefficients.random_fields():
        yield from _centres(entry.field.stated, entry.name, entry.zone)
    for source in getattr(problem, "sources", ()):
        if callable(source.value):
            yield _Known("the source", source.known)
    for term in problem.quantity.simplest():
        if isinstance(term, Mean) and callable(term.region):
            yield _Known("the region of the mean", _indicator(term.region))


def _centres(field: StationaryField, name: str, own_zone: Any) -> Iterator[_Known]:
    centre = getattr(field, keyword := field.keywords[0])
    for zone, part in centre.items() if isinstance(centre, Mapping) else [(own_zone, centre)]:
        if callable(part):
            yield _Known(f"the {keyword} of {name}", part, zone, field.logarithmic)


def _indicator(predicate: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
    return lambda x: holds_at(predicate, x)


def _hidden_feature(known: _Known, meshes: MeshHierarchy, compared: dict[int, Mesh]) -> Any:
    """A point of what the `compared` meshes all miss, if that outweighs what they disagree on."""
    fine = compared[max(compared)]
    cells = _cells_in(fine, known.zone)
    cells = np.repeat(cells, max(_POINTS // len(cells), 1)) if len(cells) else cells
    corners = _geometry.corners(fine, cells)
    weights = np.random.default_rng(0).dirichlet(np.ones(len(fine.t)), len(cells))
    if len(fine.t) > fine.dim() + 1:
        local = np.random.default_rng(0).uniform(size=(fine.dim(), len(cells)))
        weights = _geometry.corner_shares(fine, local).T
    x = np.einsum("akn,nk->an", corners, weights)
    if callable(known.zone) and len(cells):  # the function need not hold outside it
        inside = holds_at(known.zone, x)
        cells, corners, x = cells[inside], corners[..., inside], x[:, inside]
    if len(cells) == 0:
        return None
    volumes = _geometry.relative_volumes(fine, corners)
    owners = [meshes.ancestors(cells, max(compared), level) for level in compared]
    try:
        with np.errstate(all="ignore"):
            true = values_at(known.function, x)
            seen = np.array(
                [
                    values_at(known.function, centroids(mesh, own))
                    for mesh, own in zip(compared.values(), owners, strict=True)
                ]
            )
    except ValueError:  # it is undefined at some point that no level uses
        return None
    views = [(true, seen)]
    if known.is_positive and min(true.min(), seen.min()) > 0:
        views.append((1 / true, 1 / seen))
    for values in views:
        if (worst := _worst_miss(*values, owners[0], volumes)) is not None:
            return x[:, worst]
    return None


def _cells_in(mesh: Mesh, zone: Region | None) -> np.ndarray:
    cells = np.arange(mesh.nelements)
    return cells[holds_at(zone, centroids(mesh, cells))] if callable(zone) else cells_of(mesh, zone)


def _worst_miss(
    true: np.ndarray, seen: np.ndarray, coarse: np.ndarray, volumes: np.ndarray
) -> int | None:
    """A smooth function stays near the range that the centroids in a coarse cell have seen."""
    low, high = np.full(coarse.max() + 1, np.inf), np.full(coarse.max() + 1, -np.inf)
    np.minimum.at(low, coarse, seen.min(axis=0))
    np.maximum.at(high, coarse, seen.max(axis=0))
    low, high = low[coarse], high[coarse]
    missed = np.maximum(np.maximum(true - high, low - true) - (high - low), 0)
    shown = np.abs(np.bincount(coarse, (seen[-1] - seen[-2]) * volumes)).sum()
    matters = missed @ volumes > max(_HARMLESS * (np.abs(true) @ volumes), shown)
    return int(missed.argmax()) if matters else None
