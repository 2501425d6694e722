"""One field of a network, as a coefficient."""

import functools
from dataclasses import dataclass

import numpy as np
from skfem import Mesh

from ...mesh._regions import cells_of
from ...simd._blocks import scratch
from ...simd._lanes import LANES
from .._field import Reference, Sampler
from .._moments import Places, moments
from .._random_fields import StationaryField
from .._series import combine
from .._transposes import combine_back
from ._domain import OnLevels
from ._kriging import Rows
from ._loops import from_cells, propagate, propagate_back, to_cells
from ._network import Network


@dataclass(frozen=True, eq=False)
class WholeField:
    """One z is one field on all levels: each adds detail to the nodes of those before it."""

    network: Network
    member: int
    name: str

    retained = 1.0

    @property
    def dim(self) -> int:
        return self.network.dim

    @property
    def caveats(self) -> tuple[str, ...]:
        return self.network.caveats

    @property
    def stated(self) -> StationaryField:
        return self.network.group.fields[self.member]

    @property
    def logarithmic(self) -> bool:
        return self.stated.logarithmic

    def multiply_adds(self, cells: int) -> int:
        """Of a sample on the level whose whole mesh has so many cells; a link counts as two."""
        level = [size.cells for size in self._domain.meshes.sizes].index(cells)
        return 2 * self.network.plan.links[level]

    def sampler(self, mesh: Mesh, cells: np.ndarray) -> Sampler:
        level, own = self._domain.level_of(mesh), cells_of(mesh, self._domain.zone)
        node = self.network.nodes(level, mesh).of_cell[np.searchsorted(own, cells)]
        return self.sampler_at(level, node, Places.of_cells(mesh, cells))

    def reference(self, mesh: Mesh, cells: np.ndarray) -> Reference:
        """The links are the field's definition, so there is no plainer route."""
        sampler = self.sampler(mesh, cells)
        return lambda z: sampler.values(z[None], len(cells))[0]

    def gaussian_moments(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """The mean and deviation of the field, or of its logarithm, by the kriging formulas."""
        mean, rows = self._mean_and_rows(places, self.network.covariance.scaled(places.x))
        return mean, np.sqrt(self.network.kriging.variance(rows))

    def response(self, places: Places, raised: "WholeField") -> np.ndarray:
        """How its Gaussian mean follows the stated one of a field of its group."""
        _, rows = self._mean_and_rows(places, self.network.covariance.scaled(places.x))
        return (raised.member == self.member) - self.network.kriging.mean(rows, raised.member)

    def sampler_at(self, level: int, node: np.ndarray, places: Places) -> Sampler:
        network, leading = self.network, self.network.leading
        links, points = network.links(level), network.nodes(level).nodes.points
        mean, rows = self._mean_and_rows(places, points[node])
        # The shifts of the mean stand in the rows after the nodes.
        shift = len(points) + rows.shift if len(leading.shifts) else node
        to_cell = (node, rows.std, shift, rows.mean_std, self.logarithmic)
        tables = [(leading.nodes[self.member][: len(points)], 0), (leading.shifts, len(points))]
        tables = [(table, row) for table, row in tables if len(table)]
        by_input = functools.cache(lambda: [np.array(table.T, order="C") for table, _ in tables])
        height, alone = len(points) + len(leading.shifts), len(network.group.fields) == 1

        def node_vectors(blocks: int) -> np.ndarray:
            return scratch("nodes", blocks * height).reshape(blocks, height, LANES)

        def sample(z: np.ndarray, out: np.ndarray, first: int) -> None:
            nodes = node_vectors(len(out))
            for table, row in tables:
                combine(z, table, scratch("field", leading.inputs), nodes, row)
            own, offset = (z, leading.inputs) if alone else (self._mixed(z), 0)
            for pool, *linked in links:
                propagate(own, offset + pool.start, scratch("field", len(pool)), *linked, nodes)
            to_cells(nodes, *to_cell, mean, out, first)

        def transpose(values: np.ndarray, slopes: np.ndarray, first: int, count: int) -> np.ndarray:
            nodes, out = node_vectors(len(slopes)), np.zeros((count, self.dim))
            from_cells(nodes, *to_cell, values, slopes, first)
            own, offset = (out, leading.inputs) if alone else (self._mixed(out), 0)
            for pool, *linked in reversed(links):
                work = scratch("field", len(pool))
                propagate_back(own, offset + pool.start, work, *linked, nodes)
            if not alone:
                out[:, leading.inputs :] = np.kron(network.mixing[self.member], own)
            part = np.empty((count, leading.inputs))
            for (_, row), table in zip(tables, by_input(), strict=True):
                combine_back(nodes, row, table, scratch("field", leading.inputs), part)
                out[:, : leading.inputs] += part
            return out

        return Sampler(sample, transpose)

    @property
    def _domain(self) -> OnLevels:
        assert isinstance(self.network.domain, OnLevels)
        return self.network.domain

    def _mean_and_rows(self, places: Places, points: np.ndarray) -> tuple[np.ndarray, Rows]:
        at = moments(self.stated, places, self.name)
        rows = self.network.kriging.rows(self.member, points, at)
        return at.mean + self.network.kriging.mean(rows), rows

    def _mixed(self, z: np.ndarray) -> np.ndarray:
        """The inputs of this field's residuals, which are correlated as the fields are."""
        weights = self.network.mixing[self.member]
        parts = np.split(z[:, self.network.leading.inputs :], len(weights), axis=1)
        return np.ascontiguousarray(sum(w * part for w, part in zip(weights, parts, strict=True)))
