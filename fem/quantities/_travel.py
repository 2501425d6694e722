"""The time that water takes from a point to where it leaves the mesh.

With Crouzeix and Raviart's elements, what a cell's equations leave over is the flow through each
of its facets, and is the same seen from both sides (Marini, 1985). The velocity with those flows
runs along straight lines within a cell, so a particle is followed exactly.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from skfem import Mesh

from ..mesh._bases import RingBasis
from ..mesh._regions import cells_of, zone_numbers
from ..mesh.cells._geometry import is_simplicial
from ..mesh.elements._kinds import CONSERVING
from ..simd._jit import inlined, kernel
from ._linear import cells_around
from ._quantity import Quantity, Setting
from ._terms import Slopes, Terms, zeros

# Of the way to the first cell's centroid, so that no path runs exactly through a vertex.
_NUDGE = 1e-8
_SMALL = 1e-6  # below it, a series takes the place of a logarithm


@dataclass(frozen=True)
class TravelTime(Quantity):
    """The time that a particle takes from a point to where it leaves the mesh, in steady `darcy`.

    The model then uses elements whose flow conserves mass in every cell. The time is infinite
    for a particle that never leaves, as one that a sink takes up.

    Args:
        start: Its coordinates, inside the mesh or on its edge.
        porosity: The share of the volume that the water moves in; a number, or a dict of
            numbers by subdomain.

    Example:
        >>> from_the_landfill = fem.TravelTime((0.0, 0.5), porosity=0.3)
    """

    start: Sequence[float]
    porosity: float | Mapping[str, float] = 1.0
    needs_gauge = True
    needs_forms = True

    def __post_init__(self) -> None:
        stated = self.porosity
        for own in stated.values() if isinstance(stated, Mapping) else [stated]:
            if isinstance(own, bool) or not isinstance(own, int | float) or not 0 < own <= 1:
                raise ValueError(f"porosity must be above 0 and at most 1, not {own!r:.80}")

    def gauge(self, setting: Setting) -> "_Particle":
        basis, mesh = setting.basis, setting.basis.mesh
        if (
            type(basis.elem) is not CONSERVING.get(mesh.dim())
            or isinstance(basis, RingBasis)
            or not is_simplicial(mesh)
        ):
            raise ValueError(
                "a TravelTime needs Crouzeix-Raviart elements in 2-D or 3-D, with no axis of "
                "symmetry; fem.darcy chooses them, if `degree` is 1"
            )
        is_open = (mesh.f2t[1] >= 0) | np.isin(np.arange(mesh.nfacets), setting.open_facets())
        balances = [
            term._replace(values=term.values * is_open[mesh.t2f][:, None])
            for term in setting.cell_balances()
        ]
        opposite = mesh.t.sum(axis=0) - mesh.facets[:, mesh.t2f].sum(axis=0)
        (cell, *_), local = cells_around(basis, self.start)
        shares = np.r_[1 - local[:, 0].sum(), local[:, 0]].clip(0) + _NUDGE
        shares = shares[(mesh.t[:, cell] == opposite[:, [cell]]).argmax(axis=1)] / shares.sum()
        rates = 1 / (mesh.dim() * basis.dx.sum(axis=1) * self._porosities(mesh))
        tables = *_crossings(mesh, opposite), rates, int(cell), shares
        return _Particle(Terms(mesh.t2f.size, balances), tables)

    def _porosities(self, mesh: Mesh) -> Any:
        if not isinstance(self.porosity, Mapping):
            return self.porosity
        zones = zone_numbers(mesh, cells_of(mesh, None), self.porosity, "porosity")
        return np.array(list(self.porosity.values()))[zones]


def _crossings(mesh: Mesh, opposite: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By cell and facet: the next cell, or -1; and there, the place of each barycentric share."""
    sides = mesh.f2t[:, mesh.t2f]
    beyond = np.where(sides[0] == np.arange(mesh.nelements), sides[1], sides[0])
    places = np.empty((mesh.nelements, len(opposite), len(opposite)), np.int8)
    for facet, cells in enumerate(beyond):
        places[:, facet] = (opposite.T[:, :, None] == opposite.T[cells, None, :]).argmax(axis=2)
        places[:, facet, facet] = (mesh.t2f[:, cells] == mesh.t2f[facet]).argmax(axis=0)
    return np.array(beyond.T, np.int64, order="C"), places


class _Particle(NamedTuple):
    flows: Terms  # out of each cell, through each of its facets
    tables: tuple[Any, ...]

    def read(self, sources: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self._follow(sources, u, zeros(0, 0))

    def back(self, sources: np.ndarray, u: np.ndarray, seed: np.ndarray, slopes: Slopes) -> None:
        self._follow(sources, u, by_flow := zeros(len(u), self.flows.rows))
        by_flow *= seed[:, None]
        self.flows.back(sources, u, by_flow, slopes)

    def _follow(self, sources: np.ndarray, u: np.ndarray, by_flow: np.ndarray) -> np.ndarray:
        times, (cells, facets) = np.empty(u[:, 0].shape), self.tables[0].shape
        # A path that is longer than this goes round in a circle.
        path, shares = np.empty((cells + 1, 2), np.int64), np.empty((cells + 2, facets))
        work = np.empty((3, facets))
        _track(*self.tables, self.flows.apply(sources, u), path, shares, work, times, by_flow)
        return times


@inlined
def _speeds(flows: Any, cell: int, rate: float, shares: Any, speeds: Any) -> float:
    """Of the barycentric shares; returns the rate at which a source stretches the path."""
    growth = 0.0
    for j in range(len(shares)):
        growth += rate * flows[cell * len(shares) + j]
    for j in range(len(shares)):
        speeds[j] = growth * shares[j] - rate * flows[cell * len(shares) + j]
    return growth


@inlined
def _duration(way: float, growth: float) -> tuple[float, float]:
    """The time for a `way`, measured in time at the first speed; and its slope by the growth."""
    if abs(growth * way) < _SMALL:
        return way * (1 - growth * way / 2), -way * way / 2
    time = math.log1p(growth * way) / growth
    return time, (way / (1 + growth * way) - time) / growth


@inlined
def _forward(tables: Any, flows: Any, path: Any, shares: Any, speeds: Any) -> tuple[float, int]:
    """The time and the number of cells; `path` gets each cell and the facet that it is left by."""
    beyond, places, rates, cell = tables
    total, entry = 0.0, np.intp(-1)
    for step in range(len(path)):
        own = shares[step]
        growth, way, leaves = _speeds(flows, cell, rates[cell], own, speeds), math.inf, -1
        for j in range(len(own)):
            if (
                j != entry
                and flows[cell * len(own) + j] > 0 > speeds[j]
                and -own[j] / speeds[j] < way
            ):
                way, leaves = -own[j] / speeds[j], j
        if leaves < 0 or growth * way <= -1:
            break
        total += _duration(way, growth)[0]
        path[step, 0], path[step, 1] = cell, leaves
        if beyond[cell, leaves] < 0:
            return total, step + 1
        for j in range(len(own)):
            reached = 0.0 if j == leaves else max(own[j] + way * speeds[j], 0.0)
            shares[step + 1, places[cell, leaves, j]] = reached
        cell, entry = beyond[cell, leaves], np.intp(places[cell, leaves, leaves])
    return math.inf, 0


@inlined
def _backward(tables: Any, flows: Any, path: Any, shares: Any, work: Any, by_flow: Any) -> None:
    """The chain rule along the path, from its end."""
    _, places, rates, _ = tables
    speeds, later, by_share = work[0], work[1], work[2]
    for j in range(len(speeds)):
        by_share[j] = 0.0
    for step in range(len(path) - 1, -1, -1):
        cell, leaves, own = path[step, 0], path[step, 1], shares[step]
        growth = _speeds(flows, cell, rates[cell], own, speeds)
        way = -own[leaves] / speeds[leaves]
        by_way, by_growth = 1 / (1 + growth * way), _duration(way, growth)[1]
        for j in range(len(own)):
            later[j] = 0.0 if j == leaves else by_share[places[cell, leaves, j]]
            by_way += later[j] * speeds[j]
        later[leaves] = -by_way / speeds[leaves]
        for j in range(len(own)):
            by_share[j] = later[j] * (1 + growth * way)
            by_growth += later[j] * way * own[j]
        for j in range(len(own)):
            by_flow[cell * len(own) + j] += rates[cell] * (by_growth - later[j] * way)


@kernel
def _track(
    beyond: Any,
    places: Any,
    rates: Any,
    cell: int,
    start: Any,
    flows: Any,
    path: Any,
    shares: Any,
    work: Any,
    times: Any,
    by_flow: Any,
) -> None:
    tables = (beyond, places, rates, cell)
    for j in range(len(start)):
        shares[0, j] = start[j]
    for block in range(times.shape[0]):
        for lane in range(times.shape[1]):
            own = flows[block, :, lane]
            times[block, lane], steps = _forward(tables, own, path, shares, work[0])
            if len(by_flow):
                _backward(tables, own, path[:steps], shares, work, by_flow[block, :, lane])
