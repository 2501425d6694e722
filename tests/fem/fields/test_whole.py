"""The default field against a dense factor of its covariance, and against the kriging formulas."""

from dataclasses import replace

import cloudpickle as pickle
import numpy as np
import pytest
import skfem
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

import fem
import mlsus
from examples.benchmarks.soils import boreholes

ZONES = {"clay": lambda x: x[0] < 1, "sand": lambda x: x[0] > 1}
PLANE = skfem.MeshTri.init_tensor(np.linspace(0, 2, 9), np.linspace(0, 1, 5)).with_subdomains(ZONES)
SOLID = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 4)] * 3)
SITES = np.array([[0.3, 0.2], [0.3, 0.5], [0.3, 0.8], [1.5, 0.4], [2.2, 0.9]])
READINGS = np.array([2.0, 2.6, 3.0, 1.4, 2.2])


def model_of(mesh=PLANE, levels=3, **fields):
    return fem.FunctionModel(
        mesh,
        mesh.elem(),
        coefficients=fields,
        solve=lambda basis, w: basis.zeros() + np.mean(w["a"]),
        quantity=fem.Mean(),
        above=4,
        levels=levels,
    )


def factor(at):
    """The field is linear in its inputs, so this times its transpose is its covariance."""
    return at.modes(at.dim).T


def distance(lags):
    return np.linalg.norm(lags, axis=-1)


def matern(nu):
    def correlation(lags):
        r = np.sqrt(2 * nu) * distance(lags) + 1e-12
        return 2 ** (1 - nu) / gamma(nu) * r**nu * kv(nu, r)

    return correlation


def exponential(lags):
    return np.exp(-distance(lags))


def spherical(r):
    return np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0)


def tilted(lags):
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    along, across = lags @ [cos, sin], lags @ [-sin, cos]
    return np.exp(-np.hypot(along / 2, across / 0.3))


def assert_has_covariance(at, stated, pairs=0.03, sums=0.01):
    """To relative errors, in the variance of differences between neighbours, and of sums."""
    made = factor(at) @ factor(at).T
    apart = distance(at.points[:, None] - at.points)
    i, j = np.arange(len(apart))[:, None], np.argsort(apart, axis=1)[:, 1:5]
    ratios = (made[i, i] + made[j, j] - 2 * made[i, j]) / (
        stated[i, i] + stated[j, j] - 2 * stated[i, j]
    )
    assert abs(ratios.mean() - 1) < pairs / 2 and ratios.std() < pairs
    assert made.diagonal() == pytest.approx(stated.diagonal(), rel=pairs)
    bumps = np.exp(-((apart[:: len(apart) // 10] / 0.3) ** 2))
    bumps /= bumps.sum(axis=1, keepdims=True)
    weights = np.vstack([bumps, bumps[1:] - bumps[:-1], np.ones(len(apart))])
    variances = [np.einsum("ij,ij->i", weights @ matrix, weights) for matrix in (made, stated)]
    assert variances[0] == pytest.approx(variances[1], rel=sums)


EXPONENTIAL = {"covariance": "exponential"}
COVARIANCES = {
    "exponential": (PLANE, EXPONENTIAL | {"length": 0.6}, exponential),
    "layered": (PLANE, EXPONENTIAL | {"length": (4, 0.15)}, exponential),
    "far above the domain": (PLANE, EXPONENTIAL | {"length": 1e4}, exponential),
    "below a cell": (PLANE, EXPONENTIAL | {"length": 0.02}, exponential),
    "Matern": (PLANE, {"length": (0.8, 0.3)}, matern(1.5)),
    "long Matern": (PLANE, {"length": 50}, matern(1.5)),
    "smooth Matern": (PLANE, {"length": 0.5, "smoothness": 2.5}, matern(2.5)),
    "rough Matern": (PLANE, {"length": 0.5, "smoothness": 0.8}, matern(0.8)),
    "squared": (
        PLANE,
        {"length": 0.2, "covariance": "squared_exponential"},
        lambda lags: np.exp(-(distance(lags) ** 2) / 2),
    ),
    "separable": (
        PLANE,
        {"length": (1, 0.4), "covariance": "separable_exponential"},
        lambda lags: np.exp(-abs(lags).sum(axis=-1)),
    ),
    "own": (
        PLANE,
        {"length": 1.2, "covariance": spherical},
        lambda lags: spherical(distance(lags)),
    ),
    "spherical": (
        PLANE,
        {"length": (3, 0.4), "covariance": "spherical"},
        lambda lags: spherical(distance(lags)),
    ),
    "3-D": (SOLID, EXPONENTIAL | {"length": (1, 1, 0.3)}, exponential),
}


@pytest.mark.parametrize(("mesh", "settings", "correlation"), COVARIANCES.values(), ids=COVARIANCES)
def test_differences_and_sums_have_the_variance_of_the_whole_covariance(
    mesh, settings, correlation
):
    levels = 5 - mesh.dim()
    at = model_of(mesh, levels, a=fem.GaussianField(3, 2, **settings)).field("a", levels - 1)
    x = at.points / settings["length"]
    assert_has_covariance(at, 4 * correlation(x[:, None] - x))


@pytest.mark.slow
def test_separable_covariance_holds_beyond_the_nodes_that_are_drawn_together():
    field = fem.GaussianField(0, 1, length=0.5, covariance="separable_exponential")
    at = model_of(skfem.MeshTri().refined(2), 4, a=field).field("a", 3)
    stated = np.exp(-abs(at.points[:, None] - at.points).sum(axis=-1) / 0.5)
    assert_has_covariance(at, stated)


def test_the_check_above_fails_for_a_field_that_is_cut_off():
    at = model_of(levels=2, a=fem.GaussianField(0, 1, length=0.8, variance=0.99)).field("a", 1)
    with pytest.raises(AssertionError):
        assert_has_covariance(at, matern(1.5)((at.points[:, None] - at.points) / 0.8))


def test_bedding_rises_at_its_angle():
    at = model_of(a=fem.GaussianField(0, 1, length=(2, 0.3), angle=30, **EXPONENTIAL)).field("a", 2)
    assert_has_covariance(at, tilted(at.points[:, None] - at.points))
    field = fem.GaussianField(0, 1, length=(5, 2, 0.1), angle=(90, 30), **EXPONENTIAL)
    up = [0, np.cos(np.pi / 6), 0.5]
    modes = factor(fem.field_at(field, [[0, 0, 0], up, [1, 0, 0], np.cross(up, [1, 0, 0])]))
    assert modes @ modes[0] == pytest.approx(np.exp([0, -1 / 5, -1 / 2, -10]), abs=1e-3)


@pytest.mark.parametrize("nugget", [0, 0.2])
def test_a_gstools_model_is_taken_as_it_is(nugget):
    gs = pytest.importorskip("gstools")
    fitted = gs.Stable(dim=2, var=0.5, len_scale=[1.0, 0.3], angles=0.4, alpha=1.3, nugget=nugget)
    model = model_of(levels=2, a=fem.LogNormalField(2.0, covariance=fitted))
    at = model.field("a", 1)
    lags = (at.points[:, None] - at.points).reshape(-1, 2).T
    stated = fitted.cov_spatial(lags).reshape(len(at.points), -1) + nugget * np.eye(len(at.points))
    fitted.var = 9.0  # a later fit leaves the field alone
    assert_has_covariance(pickle.loads(pickle.dumps(model)).field("a", 1), stated)
    assert ["nugget" in caveat for caveat in model.caveats] == [True] * bool(nugget)
    with pytest.raises(ValueError, match="leave log_std out"):
        fem.LogNormalField(2.0, 0.5, covariance=fitted)
    with pytest.raises(ValueError, match="must have dim=3"):
        model_of(SOLID, 1, a=fem.LogNormalField(2.0, covariance=fitted))


def test_inputs_do_not_grow_with_the_cells_and_each_level_refines_one_field():
    model = model_of(levels=5, a=fem.GaussianField(0, 1, length=1, **EXPONENTIAL))
    assert model.dim < 800 < model.cells(4) / 20 and model.caveats == ()
    z = np.random.default_rng(0).standard_normal((5, model.dim))
    coarse, fine = (model.field("a", level).values(z) for level in (2, 3))
    children = fine.reshape(5, 4, -1)
    assert np.array_equal(children[:, 3], coarse)  # the middle child has its parent's centroid
    assert np.std(children.mean(axis=1) - coarse) < 0.2
    assert np.array_equal(model.field("a", 3).values(z[3:4])[0], fine[3])
    assert np.array_equal(pickle.loads(pickle.dumps(model)).field("a", 3).values(z), fine)
    assert np.array_equal(model.solve(z[0], 3).coefficients["a"], fine[0])


def test_field_is_the_same_in_map_coordinates_and_other_units():
    moved = PLANE.scaled((1e3, 1e3)).translated((5e8, 4e9))
    fields = [
        model_of(mesh, a=fem.GaussianField(0, 1, length=unit, **EXPONENTIAL)).field("a", 2)
        for mesh, unit in [(PLANE, 1), (moved, 1e3)]
    ]
    assert fields[0].draw(2, seed=1) == pytest.approx(fields[1].draw(2, seed=1), abs=1e-4)


def test_the_first_inputs_are_the_karhunen_loeve_modes():
    at = model_of(a=fem.GaussianField(0, 1, length=0.8)).field("a", 2)
    values, vectors = np.linalg.eigh(matern(1.5)((at.points[:, None] - at.points) / 0.8))
    modes = at.modes(3)
    assert (modes**2).sum(axis=1) == pytest.approx(values[:-4:-1], rel=0.05)
    assert abs(modes @ vectors[:, :-4:-1]).diagonal() == pytest.approx(values[:-4:-1] ** 0.5, 0.03)


def kriged(covariance, x, misfits, errors):
    """The mean's change and the covariance at `x`, given readings at `SITES`."""
    between = covariance(x, SITES)
    weights = np.linalg.solve(covariance(SITES, SITES) + np.diag(errors**2), between.T).T
    return weights @ misfits, covariance(x, x) - weights @ between.T


@pytest.mark.parametrize("error", [None, 0.2, [0, 0.1, 0, 0.3, 0]])
@pytest.mark.parametrize("doubt", [None, {"clay": 0.4, "sand": 0.7}])
def test_measured_field_has_the_mean_and_covariance_of_kriging(error, doubt):
    def median(x):
        return 1 + x[1]

    def covariance(a, b):
        spread = [np.where(x[:, 0] < 1, 0.5, 0.8) for x in (a, b)]
        shifts = np.where(a[:, :1] < 1, 0.4**2, 0.7**2) * ((a[:, :1] < 1) == (b[:, 0] < 1))
        return np.outer(*spread) * exponential((a[:, None] - b) / (1.5, 0.5)) + shifts * bool(doubt)

    field = fem.LogNormalField(
        median,
        {"clay": 0.5, "sand": 0.8},
        median_log_std=doubt,
        length=(1.5, 0.5),
        measurements=(SITES, READINGS),
        measurement_std=error,
        **EXPONENTIAL,
    )
    model = model_of(a=field)
    at, errors = model.field("a", 2), np.broadcast_to(error or 0.0, 5)
    change, stated = kriged(covariance, at.points, np.log(READINGS / median(SITES.T)), errors)
    assert at.median == pytest.approx(median(at.points.T) * np.exp(change), rel=1e-8)
    assert at.values(np.zeros((1, at.dim)))[0] == pytest.approx(at.median, rel=1e-8)
    assert at.log_std**2 == pytest.approx(stated.diagonal(), abs=1e-8)
    assert_has_covariance(at, stated)
    assert model.caveats == ()


@pytest.mark.slow
def test_a_mean_between_boreholes_keeps_its_small_variance_on_fine_levels():
    at = boreholes().field("young", 3)
    x, sites = at.points / (20, 3), np.array([[x, y + 0.5] for x in (7, 13) for y in range(10)])
    sites = sites / (20, 3)
    weights = np.exp(-((distance(at.points - (10, 10)) / 2) ** 2))
    weights[weights < 1e-3] = 0
    x, own = x[weights > 0], weights[weights > 0]
    told = np.exp(-cdist(sites, x)) @ own
    told = told @ np.linalg.solve(np.exp(-cdist(sites, sites)), told)
    stated = 0.8326**2 * (own @ np.exp(-cdist(x, x)) @ own - told)
    assert ((at.modes(at.dim) @ weights) ** 2).sum() == pytest.approx(stated, rel=0.002)


def test_samples_at_any_points_pass_through_exact_readings_and_have_their_moments():
    field = fem.LogNormalField(2.0, 0.4, length=0.6, measurements=(SITES, READINGS))
    at = fem.field_at(field, np.vstack([SITES, [[1, 0.5], [9, 9], [1, 0.5]]]))
    samples = at.draw(20_000, seed=0)
    assert abs(samples[:, :5] / READINGS - 1).max() < 1e-4
    assert np.array_equal(samples[:, 5], samples[:, 7])
    assert (abs(samples.mean(axis=0) - at.mean)[5:] < 4.5 * at.std[5:] / 20_000**0.5).all()
    assert samples.std(axis=0)[5:] == pytest.approx(at.std[5:], rel=0.04)
    assert (at.median[6], at.log_std[6]) == pytest.approx((2.0, 0.4))


def test_independent_layers_take_only_their_own_readings():
    field = fem.GaussianField(2.0, 0.5, length=1, measurements=(SITES[:4], READINGS[:4]))
    at = model_of(levels=1, a={"clay": field, "sand": field}).field("a in sand")
    alone = fem.field_at(replace(field, measurements=(SITES[3:4], READINGS[3:4])), at.points)
    assert at.mean == pytest.approx(alone.mean) and at.std == pytest.approx(alone.std)


def test_correlated_fields_have_their_cross_covariance_and_learn_from_each_other():
    shared = EXPONENTIAL | {"length": 1.0}
    a = fem.GaussianField(2.0, 0.5, measurements=(SITES, READINGS), **shared)
    a, b = fem.correlated(a, fem.LogNormalField(3.0, 0.2, **shared), correlation=-0.6)
    model = model_of(b=b, c=fem.GaussianField(0, 1, length=9), a=a)
    first, second = model.field("a", 2), model.field("b", 2)
    x, own = first.points, model.inputs["a"]
    assert own == model.inputs["b"] and model.dim == model.inputs["c"].stop

    def correlation(a, b):
        return exponential(a[:, None] - b)

    change, left = kriged(correlation, x, (READINGS - 2) / 0.5, np.zeros(5))
    assert np.log(second.median / 3) == pytest.approx(-0.6 * 0.2 * change, abs=1e-8)
    g_a, g_b = first.modes(own.stop) / 0.5, second.modes(own.stop) / 0.2
    # Far apart, two cells may share an input, so the largest errors are a residual's variance.
    for made, stated in [
        (g_a.T @ g_b, -0.6 * left),
        (g_b.T @ g_b, 0.36 * left + 0.64 * correlation(x, x)),
    ]:
        assert made.diagonal() == pytest.approx(stated.diagonal(), abs=0.005)
        assert np.std(made - stated) < 0.005


def test_cells_larger_than_the_length_are_warned_of_until_levels_resolve_it():
    field = fem.GaussianField(0, 1, length=(5, 0.05), **EXPONENTIAL)
    assert "finest cells are too large" in model_of(levels=2, a=field).caveats[0]
    assert model_of(levels=4, a=field).caveats == ()


@pytest.mark.slow
def test_a_covariance_whose_long_part_is_partly_lost_says_by_how_much():
    def nested(r):
        return 0.1 * np.exp(-r) + 0.9 * np.exp(-r / 0.04)

    square = skfem.MeshTri().refined(2)
    (caveat,) = model_of(square, 5, a=fem.GaussianField(0, 1, length=1, covariance=nested)).caveats
    assert "mean is off by 3%" in caveat  # the flow through the square has 3.5%
    assert (
        model_of(square, 5, a=fem.GaussianField(0, 1, length=1, covariance=spherical)).caveats == ()
    )


@pytest.mark.filterwarnings("ignore:This is the probability on level 0")
def test_form_on_a_function_model_needs_few_calls():
    model = model_of(levels=2, a=fem.GaussianField(2, 1, length=0.8))
    x = model.field("a").points / 0.8
    result = mlsus.form(model, level=0, starts=1, second_order=False)
    assert result.reliability_index == pytest.approx(
        2 / matern(1.5)(x[:, None] - x).mean() ** 0.5, 1e-3
    )
    assert sum(result.calls) < 600


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"covariance": lambda r: (r < 1) * 1.0}, "not positive definite"),
        ({"covariance": lambda r: (1 - r).clip(0)}, "not positive definite in 2-D"),
        ({"covariance": lambda r: np.exp(-(r**2.2))}, "not positive definite"),
        ({"covariance": lambda r: 1 - np.exp(-r)}, "variogram"),
        ({"covariance": lambda r: np.sin(r) / r}, "not finite at distance 0"),
        ({"covariance": lambda r: 1.0}, "a number for each"),
        ({"measurements": ([[1, 0.5], [1, 0.5]], [2, 3])}, "two exact measurements at"),
        ({"measurements": ([[1, 0.5], [1, 0.5 + 1e-9]], [2, 3])}, "give measurement_std"),
        ({"measurements": (SITES, READINGS - 2)}, "reading 0 is 0, but a log-normal"),
        ({"measurements": (1000 * SITES, READINGS)}, "far outside the mesh.*mesh's units"),
        ({"measurements": (SITES, READINGS[:3])}, "a row of coordinates for each value"),
        ({"measurements": (SITES, READINGS * np.nan)}, "must be finite"),
        ({"measurements": (np.eye(4, 3), READINGS[:4])}, "have 3 coordinates"),
        ({"measurements": (np.ones((5001, 2)), np.ones(5001))}, "at most 5,000"),
        ({"measurements": (SITES, READINGS), "terms": 5}, "must be whole"),
        ({"measurements": (SITES, READINGS), "measurement_std": -1}, "not negative"),
        ({"measurement_std": 0.1}, "no measurements"),
        ({"median": lambda x: 1 - x[0]}, "median of a must be positive"),
        ({"angle": (10, 20)}, "one number in 2-D"),
        ({"length": None, "covariance": "exponential"}, "length is missing"),
    ],
)
def test_bad_site_data_are_refused_before_any_solve(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        model_of(
            levels=1, a=fem.LogNormalField(**{"median": 2, "log_std": 1, "length": 1} | change)
        )


@pytest.mark.parametrize(
    ("measurements", "doubt"),
    [
        ((SITES, 1000 * READINGS), "Check their units"),
        ((SITES * [1, -1], READINGS), "sign of depth"),
        ((SITES[[0, 4]] / 1000, [2, 2.001]), "next to the origin"),
    ],
)
def test_doubtful_readings_are_warned_of(measurements, doubt):
    field = fem.LogNormalField(2, 0.5, length=1, measurements=measurements)
    (caveat,) = model_of(levels=2, a=field).caveats
    assert doubt in caveat


@pytest.mark.parametrize(
    ("other", "correlation", "cause"),
    [
        ({"length": 2}, 0.5, "same length"),
        ({"terms": 3}, 0.5, "must be whole"),
        ({}, 1.2, "between -1 and 1"),
        ({}, -0.9, "not positive definite"),
    ],
)
def test_impossible_correlations_are_refused(other, correlation, cause):
    field = fem.GaussianField(0, 1, length=1)
    with pytest.raises(ValueError, match=cause):
        fem.correlated(field, field, replace(field, **other), correlation=correlation)
