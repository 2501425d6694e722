"""A group of fields on a domain's levels: its inputs, its leading modes, and each level's links."""

from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from skfem import Mesh
from threadpoolctl import threadpool_limits

from .._correlated import Group
from .._covariance import OwnCorrelation, not_positive_definite
from .._moments import moments
from .._random_fields import unit_covariance
from ._domain import Domain
from ._kriging import Kriging
from ._leading import Leading, leading_modes
from ._links import Links, link
from ._nodes import Nodes, scrambled, search_tree
from ._plan import FLOOR, MOST_LEADING, WARNED_OF, Plan, Planner

# The correlation from a cell's centroid to its farthest corner. A free choice: below it, cells
# are about as long as the correlation length, or longer.
_RESOLVED = 0.5
# Cells of the level on which a covariance is checked, and those of them in the sum. Free
# choices, which take about a second.
_CHECKED_CELLS, _SUMMED = 12_000, 1500
_KNOWN = 1e-4  # the variance of a mean that readings have all but fixed; a free choice
_MAIN_MODES = 12  # a free choice: in 2-D, all patterns of up to three half-waves each way, or so


class LevelNodes(NamedTuple):
    nodes: Nodes
    of_cell: np.ndarray  # for the domain's cells, in order


class Network:
    """The inputs are those of `leading`, and then those of `plan` for each field in turn."""

    def __init__(self, group: Group, domain: Domain, name: str) -> None:
        self.group, self.domain, self.name = group, domain, name
        self._nodes: dict[int, LevelNodes] = {}
        self._links: dict[int, list[Links]] = {}
        places, first = domain.places(0), group.fields[0]
        self.covariance = unit_covariance(first, places.x.min(axis=1), name)
        with threadpool_limits(1):  # so that the bits do not depend on the number of cores
            self.kriging = Kriging(group, self.covariance, places.mesh, domain.zone, name)
            # Enough levels are made now to hold the leading nodes, and to judge the rest by.
            enough = (k for k, cells in enumerate(domain.counts) if cells >= 2 * MOST_LEADING)
            known = next(enough, len(domain.counts) - 1)
            self.plan = self._planned(known)
            self.leading = self._leading(known)
        # Cholesky's factor, which a correlation of 1 must not break.
        self.mixing = np.linalg.cholesky(group.correlations + FLOOR * np.eye(len(group.fields)))
        self.dim = self.leading.inputs + len(group.fields) * self.plan.inputs
        self.caveats = (*self.kriging.caveats, *self._doubts())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_nodes": {}, "_links": {}}

    def nodes(self, level: int, mesh: Mesh | None = None) -> LevelNodes:
        """The level's `mesh`, if at hand, need not be made again."""
        if level not in self._nodes:
            points = self.covariance.scaled(self.domain.places(level, mesh).x)
            if level:
                before = self.nodes(level - 1).nodes
            else:
                # With the separable covariance, rows screen a node far better than a cloud does.
                sites, extent = self.kriging.sites, float(np.ptp(points, axis=0).max()) or 1
                rows_from = len(sites) + MOST_LEADING if self.covariance.norm == 1 else None
                before = Nodes.start(sites, extent, rows_from)
            self._nodes[level] = LevelNodes(*before.extended(points))
        return self._nodes[level]

    def links(self, level: int) -> list[Links]:
        """Those of all nodes up to a level."""
        if level not in self._links:
            links, sites = list(self.links(level - 1)) if level else [], len(self.kriging.sites)
            nodes, before = (
                self.nodes(level).nodes,
                len(self.nodes(level - 1).nodes) if level else sites,
            )
            start = max(before, self.plan.leading)
            for generation in (g for g in self.plan.generations if g.level == level):
                stop = before + round(generation.end * (len(nodes) - before))
                if start < stop:
                    own, start = range(start, stop), stop
                    links.append(link(nodes, sites, own, generation, self.covariance, self.name))
            self._links[level] = links
        return self._links[level]

    def detail_inputs(self) -> list[int]:
        """All but the shifts and each field's first modes."""
        modes = [column for own in self.leading.modes for column in own[_MAIN_MODES:]]
        return [*modes, *range(self.leading.inputs, self.dim)]

    def _planned(self, known: int) -> Plan:
        sites, counts = len(self.kriging.sites), self.domain.counts
        totals = [len(self.nodes(level).nodes) - sites for level in range(known + 1)]
        points = self.nodes(known).nodes.points[sites:]
        # A triangle's middle child has its parent's centroid; no child of a tetrahedron has.
        repeated = [0, *counts] if points.shape[1] == 2 else [0] * (len(counts) + 1)
        for level in range(known + 1, len(counts)):
            totals.append(totals[-1] + max(counts[level] - repeated[level], 1))
        if isinstance(self.covariance.correlation, OwnCorrelation):
            self.covariance.require_positive_definite(points[:MOST_LEADING], self.name)
        at = [moments(field, self.domain.places(0), self.name) for field in self.group.fields]
        spreads = (m.std.max() for m, f in zip(at, self.group.fields, strict=True) if f.logarithmic)
        try:
            planner = Planner(points, self.covariance, max([1.0, *spreads]), sites > 0)
            return planner.plan(sites, totals, self.domain.shares_inputs)
        except LinAlgError:
            raise not_positive_definite(self.name, points.shape[1]) from None

    def _leading(self, known: int) -> Leading:
        nodes, of_cell = self.nodes(known)
        _, nearest = search_tree(nodes.jittered[: self.plan.leading]).query(nodes.jittered[of_cell])
        volumes = np.bincount(nearest, self.domain.volumes(known), self.plan.leading)
        joint = self.kriging.joint_covariance(nodes.points[: self.plan.leading])
        return leading_modes(joint, self.kriging.shifts, volumes, self.plan.least_variance)

    def _doubts(self) -> list[str]:
        doubts, own = [], self.covariance.correlation
        nugget = own.nugget / own.variance if isinstance(own, OwnCorrelation) else 0.0
        if nugget > 0.01:  # a fit often leaves a trace of one
            doubts.append(
                f"The nugget of {self.name}, {nugget:.0%} of its variance, scatters from cell to "
                "cell, so its effect depends on the mesh and is not all in the error bar. If it "
                "is the error of the readings, set nugget=0 and give measurement_std."
            )
        reach = self.domain.finest_reach(self.covariance)
        if self.covariance.correlation(np.array([reach]))[0] < _RESOLVED * (1 - nugget):
            doubts.append(
                f"Even the finest cells are too large for {self.name}: about {1.5 * reach:.2g} "
                "correlation lengths across. The error bar may miss what finer ones would show; "
                "raise `levels`, or use a finer mesh."
            )
        elif self.plan.is_rough and nugget <= 0.01:
            doubts.append(
                f"{self.name} varies over too many correlation lengths to be drawn exactly: the "
                "variance of a mean of it may be off by over 1%, and a small probability by over "
                "10%, which is not in the error bar. Model a smaller domain, or check the length."
            )
        elif nugget <= 0.01 and self._needs_check() and (error := self._mean_error()) > WARNED_OF:
            doubts.append(
                f"The covariance of {self.name} cannot be drawn exactly: the variance of the "
                f"field's mean is off by {error:.0%}, and a small probability may be off by "
                f"{10 * error:.0%}, which is not in the error bar. Use covariance='exponential' or "
                "'matern', and state any much longer part as an uncertain median or mean."
            )
        return doubts

    def _needs_check(self) -> bool:
        """The plan looks no farther than the neighbours, which misses a kink or a long tail."""
        own = self.covariance.correlation
        is_usual = (
            not isinstance(own, OwnCorrelation) and self.group.fields[0].covariance != "spherical"
        )
        return self.domain.shares_inputs and not is_usual

    def _mean_error(self) -> float:
        """Relative, in the variance of the mean over cells chosen at random."""
        level = max((k for k, n in enumerate(self.domain.counts) if n <= _CHECKED_CELLS), default=0)
        nodes, of_cell = self.nodes(level)
        summed = of_cell[np.argsort(scrambled(len(of_cell), 3))[:_SUMMED]]
        slopes, variance = np.bincount(summed, minlength=len(nodes)).astype(float), 0.0
        for links in reversed(self.links(level)):
            for row in reversed(range(len(links.weights))):
                handed_on = links.weights[row] * slopes[links.first + row]
                np.add.at(slopes, links.neighbours[row], handed_on)
            own = slopes[links.first :][: len(links.weights)] * links.residuals
            variance += (np.bincount(links.inputs, own) ** 2).sum()
        modes = self.leading.nodes[0][: len(nodes)]
        variance += ((slopes[: len(modes)] @ modes) ** 2).sum()
        first = slice(self.kriging.shifts, self.kriging.shifts + len(summed))
        stated = self.kriging.joint_covariance(nodes.points[summed])[first, first].sum()
        return float(abs(variance - stated) / max(stated, _KNOWN * len(summed) ** 2))
