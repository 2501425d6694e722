"""The derivatives of Q with respect to the coefficients, from the factor that gave Q.

With the bordered matrix M of `_multifrontal`, Q = y' M x, where x = (-u, 1, 0) holds the solution
and y = (a, 0, 1) the adjoint. Q is stationary in both, so its derivative is y' dM x: a sum over
the terms of the assembly.
"""

from typing import Any

import numpy as np

from ...simd._blocks import scratch
from ...simd._jit import kernel
from ...simd._lanes import LANES, add_product, load, splat, store
from ._multifrontal import factorise, substitute_back
from ._symbolic import Plan

# Small factors are made several blocks a call, up to this size: a free choice, within the cache.
_CACHED_VECTORS = 16_384
_TERM = np.dtype(
    [("row", np.uint32), ("column", np.uint32), ("source", np.uint32), ("weight", float)],
    align=True,
)


class Adjoint:
    def __init__(self, plan: Plan, wanted: np.ndarray) -> None:
        """`wanted` says for each coefficient whether its derivative is of any use."""
        self._plan, terms = plan, np.empty(len(plan.terms), _TERM)
        self._terms = terms[: _list_terms(plan.fronts, plan.rows, plan.terms, wanted, terms)]

    def slopes(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `functional` returns, and the derivatives, laid out like the coefficients.

        Those are in scratch space that the next call overwrites.
        """
        plan, (blocks, rows, _) = self._plan, coefficients.shape
        values = np.empty((blocks, 2, LANES))
        slopes = scratch("slopes", blocks * rows).reshape(coefficients.shape)
        together = max(1, min(blocks, _CACHED_VECTORS // max(plan.factor_size, 1)))
        for start in range(0, blocks, together):
            own = slice(start, start + together)
            values[own], factors = factorise(plan, coefficients[own], keep=True)
            both = substitute_back(plan, factors)
            _sum_terms(self._terms, both, slopes[own])
        return values, slopes


@kernel
def _list_terms(fronts: Any, rows: Any, terms: Any, wanted: Any, out: Any) -> int:
    """Give each wanted term its row and column; return how many there are."""
    count = 0
    for index in range(len(fronts)):
        f = fronts[index]
        for k in range(f.first_term, f.end_term):
            if wanted[terms[k].source]:
                i, j = divmod(terms[k].target - f.origin, f.stride)
                term = out[count]
                term.row, term.column = 2 * rows[f.first_row + i], 2 * rows[f.first_row + j]
                term.source = terms[k].source
                term.weight = terms[k].weight / (2 if i == j else 1)
                count += 1
    return count


@kernel
def _sum_terms(terms: Any, both: Any, slopes: Any) -> None:
    for block in range(len(slopes)):
        xy, out = both[block], slopes[block]
        for source in range(len(out)):
            store(out, source, splat(0.0))
        for k in range(len(terms)):
            term = terms[k]
            i, j = np.intp(term.row), np.intp(term.column)
            pair = add_product(load(xy, i) * load(xy, j + 1), load(xy, j), load(xy, i + 1))
            store(out, term.source, add_product(load(out, term.source), splat(term.weight), pair))
