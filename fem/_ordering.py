"""Orders of elimination that keep the factor sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu


def minimum_degree(graph: sparse.csr_array) -> np.ndarray:
    """Each unknown's position in SuperLU's multiple minimum degree order."""
    # SciPy gives the order only with a factorisation, so ask for one that drops everything.
    dominant = sparse.csc_matrix(graph + sparse.diags_array(graph.sum(axis=1) + 1.0))
    options = {"SymmetricMode": True}
    return spilu(
        dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options=options
    ).perm_c.astype(np.int64)
