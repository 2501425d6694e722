"""How many neighbours and inputs the nodes need, judged from a few of them at each spacing.

The errors below are relative ones in the variance of a weighted sum of the field. An error e
moves ln P by about e beta^2 / 2, so 0.002 is 2% of a probability of 3e-6.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._covariance import Covariance

# Added to each node's unit variance. Rounding is then far from making a matrix indefinite.
FLOOR = 1e-11
MOST_LEADING = 512  # nodes; a sample costs their square
MOST_INPUTS = 20_000  # of a field; a free choice, a fifth of what a model may have
_LEAST_LEADING = 32  # a free choice, for a handful of modes that are true ones
_PROBES = 16  # nodes a generation; a free choice
# Neighbours. The last is only the yardstick of the others.
_WIDTHS = (8, 12, 16, 24, 32, 48, 64, 96, 128)
# Of a generation: links (12 bytes each), and the arithmetic of its kriging (nodes x width^2).
_MOST_LINKS, _MOST_KRIGING, _ALWAYS_AFFORDED = 32e6, 4e8, 32
# The variance that more neighbours would explain, over that of a difference between neighbours.
# Measured: it leaves errors near 0.002 in sums over a few spacings, and less in wider ones.
_UNEXPLAINED = 1e-5
# Above so many nodes, a sum over a few spacings is one that the mesh does not resolve either,
# and the demands ease in proportion.
_FINE = 500
# Readings take away the wide patterns, and what is left feels each error more. Measured between
# boreholes: on 10,000 cells this cuts an error of 0.005 to under 0.001.
_FINE_IF_MEASURED = 16 * _FINE
_NEGLIGIBLE = (1e-3, 0.02)  # a residual, over that difference: at first, and eased to the full
_SHARING_ERROR = 2e-3
WARNED_OF = 0.01  # an error; 10% of that probability
_WARNED_UNEXPLAINED = 2e-3  # of the field's variance; measured to leave errors near that one


class Generation(NamedTuple):
    """Nodes of about one spacing, whose residuals share a pool of inputs."""

    level: int
    end: float  # as a share of the level's new nodes
    width: int  # neighbours a node
    inputs: int  # 0 if the residuals are negligible
    first_input: int = 0


class Plan(NamedTuple):
    leading: int  # nodes, with the sites
    least_variance: float  # that counts at a leading node
    generations: list[Generation]
    links: list[int]  # up to each level, about
    is_rough: bool  # whether a limit of size leaves an error worth a warning

    @property
    def inputs(self) -> int:
        return sum(generation.inputs for generation in self.generations)


class _Needs(NamedTuple):
    width: int
    inputs: int
    wants_more: bool  # neighbours
    unexplained: float
    contrast: float  # the variance of a difference between neighbours


class Planner:
    """`points` are the nodes of the first levels, after any sites; finer ones are taken alike."""

    def __init__(
        self, points: np.ndarray, covariance: Covariance, spread: float, is_measured: bool
    ) -> None:
        self._fine = _FINE_IF_MEASURED if is_measured else _FINE
        self._points, self._covariance, self._spread = points, covariance, spread
        sample = points[:MOST_LEADING]
        pairs = covariance.between(sample, sample)[np.triu_indices(len(sample), 1)]
        self._mean_correlation = max(float(pairs.mean()), 0.0) if len(pairs) else 1.0

    def plan(self, sites: int, totals: list[int], shared: bool) -> Plan:
        """`totals` count the nodes up to each level. Unless `shared`, each has its own input."""
        leading, contrast = self._leading()
        spans = self._spans(leading, totals)
        needs = [self._needs(start, stop) for _, start, stop in spans]
        sizes = np.array([stop - start for _, start, stop in spans], int)
        wanted = np.array([need.inputs for need in needs], int) if shared else sizes
        pools = np.where(1.5 * wanted >= sizes, sizes, wanted)  # sharing would save little
        while shared and leading + pools.sum() > MOST_INPUTS:
            pools = np.minimum(pools, int(0.95 * pools.max()))
        starved = (pools < sizes) & (_SHARING_ERROR**2 * wanted > WARNED_OF**2 * pools)
        generations: list[Generation] = []
        links = [min(total, leading) * leading // 2 for total in totals]
        for (level, start, stop), need, pool in zip(spans, needs, pools.tolist(), strict=True):
            before = totals[level - 1] if level else 0
            end, first = (stop - before) / (totals[level] - before), pools[: len(generations)].sum()
            generations.append(Generation(level, end, need.width, pool, int(first)))
            links[level:] = [count + (stop - start) * need.width for count in links[level:]]
        rough = starved.any() or any(need.unexplained > _WARNED_UNEXPLAINED for need in needs)
        return Plan(sites + leading, 1e-4 * contrast, generations, links, bool(rough))

    def _leading(self) -> tuple[int, float]:
        """Double them while nodes would gain nothing from being kriged."""
        count, contrast = min(_LEAST_LEADING, len(self._points)), 0.0
        while count < len(self._points):
            stop = min(2 * count, len(self._points))
            need = self._needs(count, stop)
            contrast = need.contrast
            if count == MOST_LEADING or not (need.wants_more or 1.5 * need.inputs >= stop - count):
                break
            count = stop
        return count, contrast

    def _spans(self, leading: int, totals: list[int]) -> list[tuple[int, int, int]]:
        """Each generation's level and nodes; it halves the spacing, or less."""
        spans, growth = [], 2 ** self._points.shape[1]
        for level, (before, total) in enumerate(pairwise([0, *totals])):
            if (start := max(before, leading)) < total:
                count = max(math.ceil(math.log(total / start, growth) - 0.25), 1)
                edges = np.geomspace(start, total, count + 1).round().astype(int).tolist()
                spans += [(level, *span) for span in pairwise(edges)]
        return spans

    def _needs(self, start: int, stop: int) -> _Needs:
        distances, dimension = self._neighbourhoods(start, stop), self._points.shape[1]
        matrices = self._covariance.correlation(distances)
        factors = np.linalg.cholesky(matrices + FLOOR * np.eye(matrices.shape[1]))
        left = 1 + FLOOR - np.cumsum(factors[:, -1, :-1] ** 2, axis=1)  # by count of neighbours
        # Far above the floor, which would else pass for a residual.
        contrast = 2 * (1 - matrices[:, -1, 0]).clip(0) + 1e4 * FLOOR
        residual, count = left[:, -1].clip(0), stop - start
        # Where the residuals are much of the field, wide sums feel their errors too.
        ease = max(min(count / self._fine, (0.5 / (residual.mean() + FLOOR)) ** 2), 1)
        most = max(min(_MOST_LINKS / count, (_MOST_KRIGING / count) ** 0.5), _ALWAYS_AFFORDED)
        for width in (w for w in _WIDTHS[:-1] if w <= most):
            unexplained = left[:, min(width, left.shape[1]) - 1] - left[:, -1]
            # The separable covariance has nodes far along the axes that tell more than these show.
            enough = (unexplained / contrast).mean() <= _UNEXPLAINED * ease
            if enough and (self._covariance.norm == 2 or stop > 4 * _FINE * 2**dimension):
                break
        roughness, inputs = residual / contrast, 0
        # Without residuals, all are kriged from coarser nodes alone, as the first few are.
        if max(roughness[:3].mean(), roughness.mean()) > min(_NEGLIGIBLE[0] * ease, _NEGLIGIBLE[1]):
            volumes = distances[:, -1, min(8, left.shape[1] - 1)] ** dimension
            # Two nodes with one input are then 4 spacings apart if the field is smooth, and 8 to
            # 11 if it is rough; sums that reach both hardly feel either.
            apart = (16 + 160 * roughness.mean()) * 4.0 ** (dimension - 2)
            # Most quantities feel the coarse generations most. A residual of the separable
            # covariance reaches far along the axes.
            apart *= (1.5 if stop <= 4 * _FINE else 1) * (8 if self._covariance.norm == 1 else 1)
            inputs = math.ceil(max(apart, self._inputs_for_means(residual, volumes, stop)))
        return _Needs(width, inputs, not enough, unexplained.mean(), contrast.min())

    def _inputs_for_means(self, residual: np.ndarray, volumes: np.ndarray, nodes: int) -> float:
        """With K inputs, the variance that residuals add to a sum is off by sqrt(2 / K) of it."""
        of_mean = self._mean_correlation + 1 / nodes  # the variance of the domain's mean
        share = np.mean(residual * volumes**2) / np.mean(volumes) ** 2 / (nodes * of_mean)
        # A mean of exp(spread * g) also moves with the mean square of the residuals.
        squares = (self._spread * residual.mean() / 2) ** 2 / of_mean
        return float(2 * max((share / _SHARING_ERROR) ** 2, squares / _SHARING_ERROR))

    def _neighbourhoods(self, start: int, stop: int) -> np.ndarray:
        """For some nodes, the distances among their neighbours, nearest first, and themselves."""
        points, covariance = self._points, self._covariance
        scale = min(len(points) / stop, 1.0)  # nodes not yet made are like the last that are
        first, last = max(round(start * scale), 1), round(stop * scale) - 1
        count, found = min(_WIDTHS[-1], first), []
        for row in np.unique(np.linspace(first, last, _PROBES).astype(int)):
            distance = covariance.distances(points[[row]], points[:row])[0]
            near = np.argpartition(distance, count - 1)[:count]
            cloud = points[np.r_[near[np.argsort(distance[near])], row]]
            found.append(covariance.distances(cloud, cloud))
        return np.array(found) * scale ** (1 / points.shape[1])
