"""Sparse matrices times blocks of lanes."""

from typing import Any

import numpy as np
from scipy import sparse

from ._blocks import scratch_like
from ._jit import kernel
from ._lanes import add_product, load, splat, store


class SharedMatrix:
    """The same in every lane."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._rows = matrix.shape[0]
        self._tables = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data

    def times(self, x: np.ndarray, purpose: str = "entries") -> np.ndarray:
        """In the scratch space for that purpose."""
        _map(*self._tables, x, out := scratch_like(purpose, len(x), self._rows))
        return out


@kernel
def _map(starts: Any, columns: Any, weights: Any, x: Any, out: Any) -> None:
    for block in range(len(x)):
        own, y = x[block], out[block]
        for i in range(len(y)):
            total = splat(0.0)
            for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                total = add_product(total, splat(weights[k]), load(own, columns[k]))
            store(y, i, total)


@kernel
def multiply(starts: Any, columns: Any, entries: Any, x: Any, out: Any) -> None:
    """With `entries` that differ from lane to lane."""
    for block in range(len(x)):
        values, own, y = entries[block], x[block], out[block]
        for i in range(len(y)):
            total = splat(0.0)
            for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                total = add_product(total, load(values, k), load(own, columns[k]))
            store(y, i, total)
