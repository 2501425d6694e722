"""Parts that touch are joined and hanging nodes mended; a slit within one body is kept."""

from itertools import pairwise

import numpy as np
from skfem import Mesh

from ..._entities import with_facets
from .._parts import MeshError
from ._assembly import facets_of, named
from ._checks import place
from ._contacts import Contacts, Skin, labels, pairs_within

AS_STORED = "join=False, or join = false under [mesh], takes the cells as the file has them"
_MATCH = "mesh both sides with the same nodes (in Gmsh: Coherence or BooleanFragments)"
_INWARD = 0.005  # of the way to a cell's centre; a free choice, above the largest rounding


def twins_between_bodies(contacts: Contacts) -> np.ndarray:
    """For each vertex, the first one in its place on any body that touches its own."""
    own = contacts.between_bodies & contacts.touch & contacts.over_corner & (contacts.vertices >= 0)
    count = len(contacts.skin.points)
    groups = labels(count, contacts.vertices[own], contacts.nearest[own])
    first = np.empty(count, np.int64)
    first[groups[::-1]] = np.arange(count)[::-1]
    return first[groups]


def loose_nodes(contacts: Contacts, chosen: np.ndarray) -> np.ndarray:
    """Rows of an edge's two ends, and a vertex between them. In 3-D they are refused."""
    if contacts.skin.mesh.dim() == 3 and chosen.any():
        at = np.argmax(chosen * (1 + (contacts.vertices >= 0)))
        raise MeshError(
            f"cells touch near {place(contacts.places[at])} without sharing their faces, as at a "
            f"hanging node, and would act as a crack; {_MATCH}. If the crack is meant: {AS_STORED}"
        )
    chosen = chosen & (contacts.vertices >= 0) & ~contacts.over_corner
    return np.column_stack([contacts.skin.corners[contacts.rows, :2], contacts.vertices])[chosen]


def split_at(mesh: Mesh, loose: np.ndarray) -> Mesh:
    """Cut the triangles from each loose vertex to the opposite corner."""
    chains: dict[tuple[int, int], list[int]] = {}
    ends = np.sort(loose[:, :2], axis=1)
    order = np.argsort(np.linalg.norm(mesh.p[:, loose[:, 2]] - mesh.p[:, ends[:, 0]], axis=0))
    for (a, b), vertex in zip(ends[order].tolist(), loose[order, 2].tolist(), strict=True):
        if vertex not in (chain := chains.setdefault((a, b), [a, b]))[-2:]:
            chain.insert(-1, vertex)
    facets = facets_of(mesh, np.array([*chains]).T)
    links = {
        int(facet): [*pairwise(chain)] for facet, chain in zip(facets, chains.values(), strict=True)
    }
    parents, cells = [*range(mesh.nelements)], mesh.t.T.copy()
    more: list[list[int]] = []
    for cell in np.flatnonzero(np.isin(mesh.t2f, facets).any(axis=0)).tolist():
        cells[cell], *others = _pieces(mesh.p, cells[cell].tolist(), chains)
        more += others
        parents += [cell] * len(others)
    every = np.vstack([cells, np.reshape(more, (-1, 3))]).T
    fine = with_facets(type(mesh)(mesh.p, np.ascontiguousarray(every)))
    boundaries = {}
    for name, own in mesh.boundaries.items():
        parts = [link for facet in own[np.isin(own, facets)].tolist() for link in links[facet]]
        found = facets_of(
            fine, np.hstack([mesh.facets[:, own], np.array(parts, int).reshape(-1, 2).T])
        )
        boundaries[name] = [found[found >= 0]]
    owners = np.array(parents)
    zones = {name: [np.flatnonzero(np.isin(owners, own))] for name, own in mesh.subdomains.items()}
    return named(fine, boundaries, zones)


def _pieces(
    points: np.ndarray, cell: list[int], chains: dict[tuple[int, int], list[int]]
) -> list[list[int]]:
    """The longest edge first, at its middle vertex, which keeps the shapes best."""
    waiting, done = [cell], []
    while waiting:
        a, b, c = sorted(waiting.pop())
        sides = [side for side in [(a, b, c), (a, c, b), (b, c, a)] if side[:2] in chains]
        if not sides:
            done.append([a, b, c])
            continue
        a, b, c = max(
            sides, key=lambda side: np.linalg.norm(points[:, side[0]] - points[:, side[1]])
        )
        chain = chains.pop((a, b))
        middle = len(chain) // 2
        for half in (chain[: middle + 1], chain[middle:]):
            if len(half) > 2:
                chains[min(half[0], half[-1]), max(half[0], half[-1])] = half[
                    :: 1 if half[0] < half[-1] else -1
                ]
            waiting.append([half[0], half[-1], c])
    return done


def check_what_is_left(contacts: Contacts) -> list[str]:
    """Refuse bodies that overlap, and return what deserves a warning."""
    between, inside = contacts.between_bodies, contacts.touch | (contacts.gaps < 0)
    overlap = np.vstack([contacts.places[between & inside], _inside_other_bodies(contacts.skin)])
    if len(overlap):
        raise MeshError(
            f"parts overlap near {place(overlap[0])}, or meet along a curve without sharing "
            f"nodes; {_MATCH}. If that is meant: {AS_STORED}"
        )
    notes = []
    if between.any():
        at = np.flatnonzero(between)[contacts.gaps[between].argmin()]
        notes.append(
            f"two parts are only {contacts.gaps[at]:.3g} apart near {place(contacts.places[at])}, "
            f"and are not joined; unless that is a gap or a wall, {_MATCH}. If it is: {AS_STORED}"
        )
    if (unnamed := ~between & inside & ~_is_named(contacts)).any():
        notes.append(
            f"it has a slit, as at {place(contacts.places[unnamed][0])}, and the cells are not "
            f"joined there; unless that is a crack or a wall, {_MATCH}. If it is, give its sides "
            f"a name of their own; or {AS_STORED}"
        )
    return notes


def _is_named(contacts: Contacts) -> np.ndarray:
    """Whether a boundary that lies within the slits runs along the contact's own."""
    facets = contacts.skin.facets[[contacts.rows, contacts.others]]
    names = [
        own
        for own in contacts.skin.mesh.boundaries.values()
        if facets.size and np.isin(own, facets).all()
    ]
    on_one = np.isin(facets, np.concatenate([[], *names])).any(axis=0)
    return np.bincount(contacts.seams, on_one - 0.5)[contacts.seams] > 0


def _inside_other_bodies(skin: Skin) -> np.ndarray:
    mesh, bodies = skin.mesh, skin.bodies
    if not bodies.any():
        return skin.centres[:0]
    corners = skin.points[mesh.t.T]
    centres = corners.mean(axis=1)
    probes = np.concatenate([skin.points[skin.corners], skin.centres[:, None]], axis=1)
    probes += _INWARD * (centres[skin.cells, None] - probes)
    owners, probes = bodies[skin.cells].repeat(probes.shape[1]), probes.reshape(-1, mesh.dim())
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    for cells, own in pairs_within(probes, centres, radii):
        cells, own = np.array([cells, own])[:, bodies[cells] != owners[own]]
        spans = (corners[cells, 1:] - corners[cells, :1]).swapaxes(1, 2)
        weights = np.linalg.solve(spans, (probes[own] - corners[cells, 0])[..., None])[..., 0]
        if (inside := (weights.min(axis=1) >= 0) & (weights.sum(axis=1) <= 1)).any():
            return probes[own[inside]]
    return probes[:0]
