"""Each field's transpose is that of the derivative of its plain route."""

import numpy as np
import pytest
from scipy import stats
from skfem import MeshTet, MeshTri

import fem
from fem.fields._coefficients import Coefficients
from fem.fields._cosine_field import CosineField
from fem.mesh._hierarchy import MeshHierarchy
from fem.simd._blocks import by_sample, count_blocks, vectors

HALVES = {"west": lambda x: x[0] < 0.5, "east": lambda x: x[0] > 0.5}
SQUARE = MeshTri().refined(4).with_subdomains(HALVES)
SMOOTH = {"length": 0.7, "terms": 61}
TILTED = fem.GaussianField(1.0, 0.3, length=(2, 0.5), angle=20, mean_std=0.2)
MEASURED = fem.LogNormalField(
    2.0,
    0.5,
    length=(2, 0.5),
    angle=20,
    median_log_std={"west": 0.3, "east": 0.1},
    measurements=([[0.2, 0.3], [0.7, 0.6]], [1.5, 2.5]),
    measurement_std=[0, 0.1],
)
CASES = {
    "cosine": (SQUARE, CosineField(0.1, 1.0, 11)),
    "few modes": (SQUARE, fem.GaussianField(1.0, {"west": 0.2, "east": 2.0}, length=2.0, terms=5)),
    "splines": (MeshTri().refined(6), fem.LogNormalField(2.0, 0.5, **SMOOTH)),
    "3-D": (MeshTet().refined(1), fem.LogNormalField(2.0, 0.5, length=2.0, terms=9)),
    "whole": (MeshTri().refined(5), fem.LogNormalField(2.0, 0.5, length=0.3)),
    "whole in 3-D": (MeshTet().refined(2), fem.GaussianField(2.0, 0.5, length=2.0)),
    "measured": (SQUARE, MEASURED),
    "correlated": (SQUARE, fem.correlated(MEASURED, TILTED, correlation=-0.6)[1]),
    "no length": (SQUARE, fem.LogNormalField(2.0, 0.5, median_log_std={"west": 0.3, "east": 0.1})),
    "scalar": (SQUARE, stats.norm()),
    "known": (SQUARE, 2.0),
    "zones": (SQUARE, {"west": stats.norm(), "east": fem.LogNormalField(2.0, 0.5, **SMOOTH)}),
}


@pytest.mark.parametrize(("mesh", "stated"), CASES.values(), ids=CASES)
def test_the_transpose_gives_the_slope_of_a_weighted_sum(mesh, stated):
    meshes = MeshHierarchy.uniform(mesh, mesh.elem(), 1)
    field, cells = Coefficients(meshes, {"k": stated}).fields["k"], np.arange(mesh.nelements)
    sampler, plain = field.sampler(mesh, cells), field.reference(mesh, cells)
    rng, count, first = np.random.default_rng(0), 11, 3
    x, direction = rng.standard_normal((2, count, field.dim))
    values, slopes = (vectors(count_blocks(count), first + len(cells) + 1) for _ in range(2))
    slopes[:] = rng.standard_normal(slopes.shape)
    before = by_sample(slopes, count).copy()
    sampler.sample(x, values, first)
    gradients = sampler.transpose(values, slopes, first, count)
    changes = [plain(a + 1e-5 * d) - plain(a - 1e-5 * d) for a, d in zip(x, direction, strict=True)]
    expected = (before[:, first:-1] * changes).sum(axis=1) / 2e-5
    assert (gradients * direction).sum(axis=1) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert np.array_equal(by_sample(slopes, count)[:, [0, 1, 2, -1]], before[:, [0, 1, 2, -1]])
