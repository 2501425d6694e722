"""From the degrees of freedom of one level to those of the next, for any element."""

from typing import Any

import numpy as np
from scipy import sparse
from skfem import Basis

from .._bases import in_parts
from ..cells._geometry import local_coordinates

_NO_SHARE = 1e-9  # of a row's largest: rounding


def prolongation(coarse: Basis, fine: Basis, parents: np.ndarray) -> sparse.csr_array:
    """Each fine cell takes the best fit to the function of its parent, which is exact if nested."""
    columns, shares = (np.empty((fine.N, coarse.Nbfun), kind) for kind in (int, float))
    for own, part in in_parts(fine):
        cells = parents[own]
        local = local_coordinates(coarse, cells, np.asarray(part.global_coordinates()))
        old = _values(
            [coarse.elem.gbasis(coarse.mapping, local, k, cells) for k in range(coarse.Nbfun)]
        )
        new = _values(part.basis)
        fits = np.linalg.solve(*(np.einsum("iacq,jacq->cij", new, other) for other in (new, old)))
        shares[part.element_dofs.T] = fits
        columns[part.element_dofs.T] = coarse.element_dofs.T[cells, None]
    shares[abs(shares) < _NO_SHARE * abs(shares).max(axis=1, keepdims=True)] = 0
    starts = np.arange(0, shares.size + 1, coarse.Nbfun)
    matrix = sparse.csr_array((shares.ravel(), columns.ravel(), starts), (fine.N, coarse.N))
    matrix.eliminate_zeros()
    return matrix


def _values(functions: list[Any]) -> np.ndarray:
    """By function, component of any field, cell and point."""
    return np.array(
        [np.vstack([np.reshape(f, (-1, *f.shape[-2:])) for f in own]) for own in functions]
    )
