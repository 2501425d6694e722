"""The quick numbering of facets and edges is scikit-fem's own."""

import numpy as np
import pytest
from skfem import MeshTet, MeshTri

import fem
from fem.mesh._lookup import locate


@pytest.mark.parametrize("coarse", [MeshTri.init_circle(1), MeshTet.init_ball(1)])
def test_a_refined_mesh_has_the_tables_that_scikit_fem_would_make(coarse):
    fine = fem.refine(coarse)
    plain = type(fine)(fine.p, fine.t)
    for name in ["facets", "t2f", "f2t", *["edges", "t2e", "f2e"] * (fine.dim() == 3)]:
        assert np.array_equal(getattr(fine, name), getattr(plain, name)), name


def test_columns_are_found_whatever_their_order_and_size():
    large = 2**31 - 1
    among = np.array([[5, 1, large], [2, 0, 1], [1, 0, 2], [large, large - 1, 7]], np.int32).T
    wanted = np.array([[7, large - 1, large], [0, 1, 2], [-1, 1, 2], [1, 5, large]], np.int32).T
    assert locate(wanted, among).tolist() == [3, 1, -1, 0]
