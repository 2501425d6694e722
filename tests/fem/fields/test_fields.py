import itertools

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fem
import mlsus
from fem.simd._blocks import by_sample

ZONES = {"clay": lambda x: x[0] < 1, "sand": lambda x: x[0] > 1}
PLANE = skfem.MeshTri.init_tensor(np.linspace(0, 2, 7), np.linspace(0, 1, 4)).with_subdomains(ZONES)
SOLID = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3)


def model_of(field, mesh=PLANE, levels=1):
    return fem.FunctionModel(
        mesh,
        mesh.elem(),
        coefficients={"a": field},
        solve=lambda basis, w: basis.zeros(),
        quantity=fem.Mean(),
        above=1,
        levels=levels,
    )


def sample(model, z, level=0):
    return by_sample(model._level(level).sources.of(model.to_physical(z)), len(z))[:, :-1].copy()


def centres(mesh):
    return mesh.p[:, mesh.t].mean(axis=1).T


@pytest.mark.parametrize(
    ("mesh", "settings", "correlation"),
    [
        (PLANE, {"length": (0.8, 0.3)}, lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
        (
            PLANE,
            {"length": 0.5, "smoothness": 2.5, "variance": 0.995},
            lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
        ),
        (PLANE, {"length": 1.5, "covariance": "exponential"}, lambda r: np.exp(-r)),
        (
            SOLID,
            {"length": (1, 0.5, 2), "covariance": "squared_exponential", "variance": 0.999},
            lambda r: np.exp(-(r**2) / 2),
        ),
    ],
)
def test_covariance_is_the_stated_one_within_the_truncation(mesh, settings, correlation):
    model = model_of(fem.GaussianField(3.0, 2.0, **{"variance": 0.95} | settings), mesh, levels=2)
    modes = (sample(model, np.eye(model.dim), 1) - 3) / 2  # the field is linear in z
    x = centres(model.mesh(1)) / settings["length"]
    lost = correlation(np.linalg.norm(x[:, None] - x, axis=-1)) - modes.T @ modes
    share, wanted = model.retained_variance["a"], settings.get("variance", 0.95)
    assert wanted <= share < wanted + 0.3 * (1 - wanted)
    assert lost.diagonal().mean() == pytest.approx(1 - share, rel=0.25)
    assert abs(lost).max() < 3 * (1 - share)


def test_samples_have_the_median_and_spread_of_their_subdomain():
    medians, spreads = {"clay": 1e-9, "sand": 1e-5}, {"clay": 0.3, "sand": 1.0}
    model = model_of(fem.LogNormalField(medians, spreads, length=1, variance=0.999))
    logs = np.log(sample(model, np.random.default_rng(0).standard_normal((4000, model.dim))))
    for name, cells in PLANE.subdomains.items():
        standard = (logs[:, cells] - np.log(medians[name])) / spreads[name]
        assert abs(standard.mean(axis=0)).max() < 4.5 / np.sqrt(4000)
        assert abs(standard.std(axis=0) - 1).max() < 4.5 / np.sqrt(8000)


@pytest.mark.slow
@pytest.mark.parametrize(("mesh", "fine", "terms"), [(PLANE, 4, 60), (SOLID, 3, 300)])
def test_one_z_is_one_field_on_every_level(mesh, fine, terms):
    model = model_of(fem.GaussianField(0, 1, length=0.7, terms=terms), mesh, fine + 1)
    field, z = (
        model._problem.coefficients.fields["a"],
        np.random.default_rng(1).normal(size=(9, terms)),
    )
    cells = model.mesh(fine).nelements
    assert field.multiply_adds(cells) < cells * terms  # so this level takes the spline's route
    for level in (0, fine):
        x = centres(model.mesh(level)) / mesh.p.max(axis=1)
        values = sample(model, z, level)
        np.testing.assert_allclose(values[8], field._expansion.at(x.T, z[8]), atol=1e-12)
        assert np.array_equal(values[3], sample(model, z[3:4], level)[0])


@given(st.floats(-6, 6), st.floats(-1e3, 1e3))
def test_field_depends_on_neither_units_nor_origin(exponent, origin):
    unit, square = 10**exponent, skfem.MeshTri().refined(2)
    moved = square.translated((origin, 0)).scaled((unit, unit))
    models = [
        model_of(fem.GaussianField(0, 1, length=0.4 * k), m)
        for k, m in [(1, square), (unit, moved)]
    ]
    z = np.ones((1, models[0].dim))
    np.testing.assert_allclose(sample(models[0], z), sample(models[1], z), atol=1e-9)


def test_zones_take_their_own_inputs():
    sand = fem.LogNormalField(5.0, 1.0, length=1, terms=4)
    model = model_of({"clay": stats.uniform(2, 1), "sand": sand})
    values = sample(model, np.eye(5)[:2])
    assert model.inputs == {"a": slice(0, 5)}
    for row, (clay, is_median) in enumerate([(2 + stats.norm.cdf(1), True), (2.5, False)]):
        assert values[row, PLANE.subdomains["clay"]] == pytest.approx(clay)
        assert np.allclose(values[row, PLANE.subdomains["sand"]], 5) == is_median


def test_share_grows_with_the_terms_and_a_low_one_is_warned_of():
    with pytest.warns(mlsus.AccuracyWarning, match="terms of a retain only"):
        models = [model_of(fem.GaussianField(0, 1, length=0.4, terms=k)) for k in (1, 4, 30)]
    assert [model.dim for model in models] == [1, 4, 30]
    shares = [0, *(model.retained_variance["a"] for model in models), 1]
    assert all(low < high for low, high in itertools.pairwise(shares))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"median": 0}, "median must be positive"),
        ({"median": {"clay": 1}}, "add 'sand'"),
        ({"median": {"clay": 1, "snad": 1}}, "nearest are 'sand'"),
        ({"log_std": -1}, "negative"),
        ({"length": 0}, "length must be positive"),
        ({"length": "1"}, "length must be a number"),
        ({"length": (1, 1, 1)}, "2 by axis"),
        ({"covariance": "gauss"}, "squared_exponential"),
        ({"variance": 95}, "between 0 and 1"),
        ({"terms": 10**6}, "1 to 1000"),
        ({"terms": 5, "variance": 0.9}, "not by both"),
    ],
)
def test_bad_field_is_refused(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        model_of(fem.LogNormalField(**{"median": 1, "log_std": 1, "length": 1} | change))
