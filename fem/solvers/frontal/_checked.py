"""LDL^T and LU of matrices that need not be definite.

Lanes cannot pivot apart, so the order is fixed and nothing bounds the growth of rounding errors.
Each solve is therefore checked by its residual, corrected if need be, and else made NaN.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...simd._blocks import scratch_like
from ...simd._jit import inlined, kernel
from ...simd._lanes import LANES, add_product, load, splat, store, where_less
from ._substitution import Factor
from ._symbolic import AssemblyMap, analyse

_BACKWARD_ERROR = 1e-14  # some fifty roundings, which a stable elimination stays below
_MOST_CORRECTIONS = 3  # each gains as many digits as the first solve had
_NO_PIVOT = 1e-6  # a diagonal entry over its row's largest, as in a constraint; loses six digits


class Analysis:
    """Of a pattern that is symmetric, sorted and has its diagonal, with a typical matrix on it."""

    def __init__(
        self, typical: sparse.csr_array, points: np.ndarray, places: np.ndarray, symmetric: bool
    ) -> None:
        """`places` has the unknowns' rows in a vector."""
        starts, columns = typical.indptr.astype(np.int64), typical.indices
        rows = np.repeat(np.arange(len(places)), np.diff(starts))
        lower, mirrored = np.flatnonzero(rows >= columns), np.lexsort((rows, columns))
        largest = np.maximum.reduceat(abs(typical.data), starts[:-1]) if len(rows) else 0
        terms = rows[lower], columns[lower], lower, np.ones(len(lower))
        late = abs(typical.diagonal()) < _NO_PIVOT * largest
        self.plan = analyse(
            AssemblyMap(*terms, points, 1, None if symmetric else mirrored[lower], late)
        )
        self.places, self.starts = places, starts
        self.ordered = places[np.argsort(self.plan.position[: len(places)])]
        self.columns = places[columns].astype(np.int32)
        self.slots = np.arange(len(rows), dtype=np.int32), mirrored.astype(np.int32)


class CheckedFactor:
    """`contrast` is the most by which a pivot falls short of its row's largest entry."""

    def __init__(self, analysis: Analysis, entries: np.ndarray) -> None:
        self._analysis, self._entries = analysis, entries
        self._factor = Factor(analysis.plan, analysis.ordered, entries, definite=False)
        self._sizes = scratch_like("row sizes", len(entries), len(analysis.places))
        tables, worst = (analysis.starts, analysis.plan.position), np.empty((len(entries), LANES))
        _row_sizes(*tables, entries, self._factor.factors, self._sizes, worst)
        self.contrast = worst + 0 * self._factor.contrast

    def negatives(self) -> np.ndarray:
        """Of a symmetric matrix's eigenvalues, by Sylvester's law of inertia."""
        return np.count_nonzero(self._factor.inverse_pivots > 0, axis=1)

    def solve_definite(self, b: np.ndarray, out: np.ndarray) -> None:
        self._factor.solve(b, out)

    def solve(self, b: np.ndarray, out: np.ndarray, transposed: bool = False) -> None:
        """Set the unknowns' rows of `out`."""
        own, errors = self._analysis, np.empty((len(out), LANES))
        tables = own.starts, own.columns, own.slots[transposed], own.places
        rest = scratch_like("residuals", *out.shape[:2])
        self._factor.solve(b, out, transposed=transposed)
        for correction in range(_MOST_CORRECTIONS + 1):
            _residuals(*tables, self._entries, self._sizes, b, out, rest, errors)
            if not (wrong := errors[:, None] > _BACKWARD_ERROR).any():
                break
            self._factor.solve(rest, rest, transposed=transposed)
            change = np.nan if correction == _MOST_CORRECTIONS else rest[:, own.places]
            out[:, own.places] += np.where(wrong, change, 0.0)


@inlined
def _larger_size(size: Any, x: Any) -> Any:
    x = where_less(x, splat(0.0), splat(0.0) - x, x)
    return where_less(size, x, x, size)


@kernel
def _row_sizes(
    starts: Any, position: Any, entries: Any, factors: Any, out: Any, worst: Any
) -> None:
    """Each row's largest entry; and the most that one of those is over its pivot."""
    for block in range(len(out)):
        own, sizes, factor, contrast = entries[block], out[block], factors[block, 0], splat(1.0)
        for i in range(len(sizes)):
            size = splat(0.0)
            for k in range(starts[i], starts[i + 1]):
                size = _larger_size(size, load(own, k))
            store(sizes, i, size)
            contrast = _larger_size(contrast, size * load(factor, len(factor) - 1 - position[i]))
        store(worst, block, contrast)


@kernel
def _residuals(
    starts: Any,
    columns: Any,
    slots: Any,
    places: Any,
    entries: Any,
    sizes: Any,
    b: Any,
    x: Any,
    out: Any,
    errors: Any,
) -> None:
    """b - A x, and its largest entry over the row's size and over the largest of x."""
    for block in range(len(x)):
        own, loads, u, rest, size = entries[block], b[block], x[block], out[block], sizes[block]
        error = largest = splat(0.0)
        for i in range(len(places)):
            total = splat(0.0)
            for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                total = add_product(total, load(own, slots[k]), load(u, columns[k]))
            store(rest, places[i], total := load(loads, places[i]) - total)
            error = _larger_size(error, total / load(size, i))
            largest = _larger_size(largest, load(u, places[i]))
        store(errors, block, error / largest)
