"""Sums that are linear in a sample's sources and in its solution, for many samples at once.

Stresses, flows, residuals and stored water are all such sums. Arrays are in blocks of lanes, and
a solution has a row of ones, which stands for the parts that do not depend on it.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..simd._blocks import vectors
from ..simd._jit import kernel
from ..simd._lanes import add_product, load, splat, store


class Term(NamedTuple):
    """Cell c adds `sources[source[c]] * values[i, j, c] * u[dofs[j, c]]` to row `rows[i, c]`."""

    source: Any
    rows: Any
    dofs: Any
    values: np.ndarray


class Terms:
    def __init__(self, rows: int, terms: Iterable[Term]) -> None:
        self.rows, self._tables = rows, [_table(term) for term in terms]

    def apply(
        self, sources: np.ndarray, u: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        """The sums, added to `out` if that is given."""
        out = zeros(len(u), self.rows) if out is None else out
        for table in self._tables:
            _apply(*table, sources, u, out)
        return out

    def back(self, sources: np.ndarray, u: np.ndarray, seeds: np.ndarray, slopes: "Slopes") -> None:
        """Add the derivatives of the sums, each times its seed."""
        for table in self._tables:
            _back(*table, sources, u, seeds, *slopes)


class Slopes(NamedTuple):
    by_source: np.ndarray
    by_dof: np.ndarray


def zeros(blocks: int, rows: int) -> np.ndarray:
    out = vectors(blocks, rows)
    out[:] = 0.0
    return out


def _table(term: Term) -> tuple[np.ndarray, ...]:
    """With the cell first, and without the cells that add nothing."""
    rows, dofs, cells = term.values.shape
    used = np.flatnonzero(term.values.any(axis=(0, 1)))
    indices = (term.source, (cells,)), (term.rows, (rows, cells)), (term.dofs, (dofs, cells))
    return (
        *(np.array(np.broadcast_to(a, shape).T[used], np.int32, order="C") for a, shape in indices),
        np.array(term.values.transpose(2, 0, 1)[used], float, order="C"),
    )


@kernel
def _apply(source: Any, rows: Any, dofs: Any, values: Any, sources: Any, u: Any, out: Any) -> None:
    for block in range(len(u)):
        own, x, y = sources[block], u[block], out[block]
        for c in range(len(source)):
            factor = load(own, source[c])
            for i in range(rows.shape[1]):
                total = splat(0.0)
                for j in range(dofs.shape[1]):
                    total = add_product(total, splat(values[c, i, j]), load(x, dofs[c, j]))
                store(y, rows[c, i], add_product(load(y, rows[c, i]), factor, total))


@kernel
def _back(
    source: Any,
    rows: Any,
    dofs: Any,
    values: Any,
    sources: Any,
    u: Any,
    seeds: Any,
    by_source: Any,
    by_dof: Any,
) -> None:
    for block in range(len(u)):
        own, x, y = sources[block], u[block], seeds[block]
        to_source, to_dof = by_source[block], by_dof[block]
        for c in range(len(source)):
            factor, slope = load(own, source[c]), load(to_source, source[c])
            for j in range(dofs.shape[1]):
                total = splat(0.0)
                for i in range(rows.shape[1]):
                    total = add_product(total, splat(values[c, i, j]), load(y, rows[c, i]))
                slope = add_product(slope, total, load(x, dofs[c, j]))
                store(to_dof, dofs[c, j], add_product(load(to_dof, dofs[c, j]), factor, total))
            store(to_source, source[c], slope)
