"""The symbolic phase: all that a level's solves share, worked out once as flat tables."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ._ordering import ORDERINGS
from ._tree import ColumnTree, FrontTree, column_tree, front_rows, front_tree, lower_pattern

BORDER = 2  # rows after the unknowns that give a sum of them: its load, then its weights


@dataclass(frozen=True)
class AssemblyMap:
    """Terms `M[row, column] += weight * coefficients[source]` of a lower triangle.

    The last `border` rows are not eliminated.
    """

    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    points: np.ndarray  # of the unknowns
    border: int = BORDER
    mirrored: np.ndarray | None = None  # unless M is symmetric, the sources of M[column, row]
    late: np.ndarray | None = None  # marks unknowns that have no pivot before their neighbours

    @property
    def unknowns(self) -> int:
        return self.points.shape[1]


@dataclass(frozen=True)
class Plan:
    """Addresses and sizes count vectors of lanes."""

    position: np.ndarray  # of each row of the bordered matrix in the order of elimination
    fronts: np.ndarray  # a record for each front, children first
    children: np.ndarray  # a record for each front's update, grouped by parent
    rows: np.ndarray  # the rows of each front
    places: np.ndarray  # for each of those past the pivots, its index in the parent
    terms: np.ndarray  # records for work[target] += weight * coefficients[source], by front
    work_size: int
    factor_size: int
    widest: int  # the most pivots in one front
    flops: int  # of one factorisation, without the zeros that fronts are filled up with
    sides: int  # 2 if the upper triangle is kept too, as a second lower one with terms of its own

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.fronts, self.children, self.places, self.terms


def analyse(system: AssemblyMap) -> Plan:
    position, columns = _best_order(system)
    tree = front_tree(columns, system.border)
    position = np.argsort(np.argsort(tree.front_of, kind="stable"))[position]
    i, j = position[system.rows], position[system.columns]
    sources = [system.sources]
    if system.mirrored is not None:
        pair = system.sources, system.mirrored
        sources = [np.where(i >= j, *pair), np.where(i < j, *pair)]
    i, j = np.maximum(i, j), np.minimum(i, j)
    layout = _Layout(tree, front_rows(tree, *lower_pattern(i, j, len(position))))
    children, places, child_bounds = layout.updates()
    terms, term_bounds = layout.terms(i, j, sources, system.weights)
    panels = tree.size * tree.pivots - tree.pivots * (tree.pivots + 1) // 2
    panels[-1] = 0  # the border is not eliminated
    fronts = _records(
        origin=layout.origin,
        stride=layout.stride,
        size=tree.size,
        pivots=tree.pivots,
        first_row=layout.first_row,
        factor=np.cumsum(panels) - panels,
        first_child=child_bounds[:-1],
        end_child=child_bounds[1:],
        first_term=term_bounds[:-1],
        end_term=term_bounds[1:],
    )
    work_size = (layout.origin + tree.size * layout.stride).max()
    sizes = map(int, (work_size, panels.sum(), tree.pivots.max(), _flops(columns), len(sources)))
    return Plan(position, fronts, children, layout.rows, places, terms, *sizes)


def _best_order(system: AssemblyMap) -> tuple[np.ndarray, ColumnTree]:
    n = system.unknowns
    # Most entries have several terms; the orders need each only once.
    starts, columns = lower_pattern(system.rows, system.columns, n + system.border)
    rows = np.repeat(np.arange(n + system.border), np.diff(starts))
    inner = (rows < n) & (rows != columns)
    lower = sparse.csr_array((np.ones(inner.sum(), bool), (rows[inner], columns[inner])), (n, n))
    graph = (lower + lower.T).astype(float)
    candidates = []
    for ordering in ORDERINGS:
        order = ordering(graph, system.points) if n else np.arange(0)
        if system.late is not None and system.late.any():
            order = _delayed(order, graph, system.late)
        position = np.concatenate([order, n + np.arange(system.border)])
        pattern = lower_pattern(position[rows], position[columns], n + system.border)
        candidates.append((position, column_tree(*pattern)))
    return min(candidates, key=lambda candidate: _flops(candidate[1]))


def _delayed(order: np.ndarray, graph: sparse.csr_array, late: np.ndarray) -> np.ndarray:
    last = (graph @ sparse.diags_array(np.where(late, 0.0, order))).max(axis=1).toarray().ravel()
    return np.argsort(np.argsort(np.where(late, np.maximum(order, last + 0.5), order), stable=True))


def _flops(columns: ColumnTree) -> int:
    return int(np.sum(columns.below * (columns.below + 2)))


def _records(**fields: np.ndarray) -> np.ndarray:
    kind = np.dtype([(name, values.dtype) for name, values in fields.items()], align=True)
    records = np.empty(len(next(iter(fields.values()))), kind)
    for name, values in fields.items():
        records[name] = values
    return records


class _Layout:
    """Where each entry of each front lies in the work array."""

    def __init__(self, tree: FrontTree, rows: np.ndarray) -> None:
        self.tree, self.rows = tree, rows
        self.first_row = np.cumsum(tree.size) - tree.size
        self.stride = tree.size | 1  # odd, so that a column spreads over the cache's sets
        self.origin = _stack(tree.parent.tolist(), (tree.size * self.stride).tolist())
        self._owner = np.repeat(np.arange(len(tree.size)), tree.size)
        self._keys = self._owner * len(tree.front_of) + rows

    def updates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        tree, parent = self.tree, self.tree.parent[self._owner]
        places = self._index(parent, self.rows)
        passed_on = np.arange(len(self.rows)) >= (self.first_row + tree.pivots)[self._owner]
        to_pivots = passed_on & (places < tree.pivots[parent])
        children = _records(
            corner=self.origin + tree.pivots * (self.stride + 1),
            stride=self.stride,
            size=tree.size - tree.pivots,
            split=np.bincount(self._owner[to_pivots], minlength=len(tree.size)),
            first_place=self.first_row + tree.pivots,
        )
        order, bounds = self._group(tree.parent[:-1])
        return children[order], places.astype(np.int32), bounds

    def terms(
        self, i: np.ndarray, j: np.ndarray, sources: list[np.ndarray], weights: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        front = np.sort(self.tree.front_of)[j]
        order, bounds = self._group(front)  # first, since a search in that order stays in the cache
        front, i, j = front[order], i[order], j[order]
        column = j - self.rows[self.first_row[front]]
        target = self.origin[front] + self._index(front, i) * self.stride[front] + column
        terms = _records(
            target=np.tile(target.astype(np.int32), len(sources)),
            source=np.concatenate([own[order] for own in sources]).astype(np.int32),
            weight=np.tile(weights[order], len(sources)),
        )
        return terms, bounds

    def _index(self, front: np.ndarray, row: np.ndarray) -> np.ndarray:
        keys = front * len(self.tree.front_of) + row
        return np.searchsorted(self._keys, keys) - self.first_row[front]

    def _group(self, front: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        small = front.astype(np.min_scalar_type(len(self.tree.size)))  # 16 bits get a radix sort
        order = np.argsort(small, kind="stable")
        return order, np.searchsorted(front[order], np.arange(len(self.tree.size) + 1))


def _stack(parent: list[int], areas: list[int]) -> np.ndarray:
    """Origins on two stacks that generations take in turn, so that no update is ever moved."""
    side, origin, of_children = ([0] * len(areas) for _ in range(3))
    for front in reversed(range(len(areas) - 1)):
        side[front] = 1 - side[parent[front]]
    top = [0, 0]
    for front, area in enumerate(areas):
        origin[front] = top[side[front]]
        top[side[front]] += area
        top[1 - side[front]] -= of_children[front]
        of_children[parent[front]] += area
    first_height = np.max(np.add(origin, areas)[np.equal(side, 0)])
    return np.add(origin, np.multiply(side, first_height))
