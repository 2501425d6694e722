"""Nonlinear models against exact solutions, differences and exact probabilities."""

import pickle

import cloudpickle
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from skfem.helpers import ddot, div, dot, grad, mul

import fem
import mlsus
from tests.differences import assert_gradient
from tests.shapes import line
from tests.studies import assert_near

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = skfem.MeshTri().refined(2).with_defaults()
LINE = line()
FIELD, UNIT = fem.LogNormalField(1.0, 0.5, length=0.6, terms=8), stats.lognorm(0.3)
MIDDLE = fem.PointValue((0.5, 0.5))


def diffusion(u, v, w):
    return w.k * (1 + u**2) * dot(grad(u), grad(v))


def model_of(mesh=SQUARE, element=None, **changes):
    stated = {"coefficients": {"k": UNIT}, "residual": diffusion, "quantity": MIDDLE, "below": 0}
    stated["dirichlet"] = {"left": 2.0, "right": 0.0}
    return fem.NonlinearModel(mesh, element or mesh.elem(), **stated | changes)


def medians(model):
    return np.array([model.solve(np.zeros(model.dim), k).quantity for k in range(model.levels)])


def rod(residual, **changes):
    stated = {"quantity": fem.PointValue([0.5]), "dirichlet": {"left": 0, "right": 0}}
    return model_of(LINE, skfem.ElementLineP2(), residual=residual, **stated | changes)


@pytest.mark.parametrize(("element", "fall"), [(skfem.ElementTriP1, 3.5), (skfem.ElementTriP2, 11)])
def test_order_of_convergence(element, fall):
    """Kirchhoff's transform, u + u**3 / 3, is linear in x."""
    values = medians(model_of(element=element(), quantity=fem.Mean(), levels=4))
    errors = abs(values - (2 + 4) / (2 + 8 / 3))
    assert errors[-2] > fall * errors[-1] > 0


def test_a_flux_where_boundaries_of_all_kinds_meet_balances_the_source():
    forms = {"top": lambda u, v, w: (u**4 - 1) * v}
    held, sides = {"left": 2.0, "bottom": 2.0}, ("left", "bottom", "top")
    stated = {"dirichlet": held, "boundary_forms": forms, "source": 3.0, "neumann": {"right": 1.5}}
    model = model_of(
        quantity={k: fem.Flux(k) for k in sides}, below=dict.fromkeys(sides, 0), **stated
    )
    assert sum(own.solve([0.4], 1).quantity for own in model.criteria.values()) == pytest.approx(
        4.5
    )


def test_radiation_alone_holds_the_solution():
    forms = {"right": lambda u, v, w: 5.67e-8 * u**4 * v}
    stated = {"dirichlet": None, "neumann": {"left": 2e4}, "boundary_forms": forms}
    model = rod(lambda u, v, w: 50 * w.k * dot(grad(u), grad(v)), **stated)
    assert medians(model) == pytest.approx((2e4 / 5.67e-8) ** 0.25 + 200)


def test_a_jacobian_that_vanishes_where_the_solution_is_flat():
    model = rod(lambda u, v, w: np.sqrt(dot(grad(u), grad(u))) * dot(grad(u), grad(v)), source=1)
    assert medians(model)[-1] == pytest.approx(0.5**1.5 * 2 / 3, rel=2e-3)


def bratu(u, v, w):
    return dot(grad(u), grad(v)) - w.k * np.exp(u) * v


def test_a_sample_beyond_the_fold_is_a_failed_solve():
    """Bratu's problem has no solution for k above 3.513831."""
    z = np.log([[3.5], [3.53], [1.0], [9.0]]) / 0.3
    with pytest.raises(FloatingPointError, match=r"sample 1 .*Newton's method found no solution"):
        rod(bratu).evaluate(z, 2)
    model = rod(bratu, on_error="failure")
    values, gradients = model.gradient(z, 2)
    assert (values < -1e300).tolist() == [False, True, False, True] and not gradients[1].any()
    assert values[2] == pytest.approx(0.1405392, rel=1e-5)


def test_a_guess_chooses_among_solutions():
    upper = rod(bratu, guess=lambda x: 16 * x[0] * (1 - x[0]))
    assert medians(upper)[-1] == pytest.approx(4.0914672, rel=1e-4)


def navier_stokes(u, p, v, q, w):
    return w.k * ddot(grad(u), grad(v)) / 20 + dot(mul(grad(u), u), v) - p * div(v) - q * div(u)


def tabled(u, v, w):
    return w.k * (1 + special.i0(u)) * dot(grad(u), grad(v))


RANDOM = {"coefficients": {"k": FIELD, "a": UNIT}, "dirichlet": {"left": UNIT, "bottom": 0.0}}
MODELS = {
    "flux": lambda: model_of(**RANDOM, quantity=fem.Flux("left"), source="a"),
    "surface": lambda: model_of(
        **RANDOM,
        boundary_forms={"top": lambda u, v, w: w.a * abs(u) ** 1.5 * u * v},
        load=lambda v, w: w.a * w.k * v,
        quantity=fem.Ratio(fem.Flux("top"), fem.Mean()),
    ),
    "transient": lambda: model_of(
        **RANDOM | {"dirichlet": {"left": lambda x, t, w: w.a * np.sin(4 * t) + 0 * x[0]}},
        residual=lambda u, v, w: diffusion(u, v, w) + w.t * np.where(u > 0, u**3, 0) * v,
        storage=UNIT,
        time=fem.Time(1.0, initial=stats.norm(0, 0.1), steps=2),
        quantity=fem.Peak(fem.Flux("left")),
    ),
    "flow": lambda: model_of(
        element=skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1(),
        coefficients={"k": FIELD},
        residual=navier_stokes,
        dirichlet={"left": ((1, 0), None), "top": (0, None), "bottom": (0, None)},
        quantity=fem.Mean(field=1),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_gradients_batches_and_pickles(name):
    model = pickle.loads(cloudpickle.dumps(MODELS[name]()))
    assert_gradient(model, 1)
    assert model._level(1).guard.with_care == 0


def test_a_residual_that_cannot_be_followed_says_so_once():
    with pytest.warns(UserWarning, match="differences, which is slower, since it calls i0") as said:
        model = model_of(**RANDOM, residual=tabled)
        assert_gradient(model, 1)
    assert len(said) == 1


def test_the_careful_factor_agrees_with_the_lanes(monkeypatch):
    z = np.random.default_rng(0).standard_normal((2, (model := MODELS["flux"]()).dim))
    expected = model.gradient(z, 1)
    monkeypatch.setattr(model._level(1).guard, "trusted", 0)
    monkeypatch.setattr(model._level(1).guard, "_hopeless", 0)
    for found, own in zip(model.gradient(z, 1), expected, strict=True):
        np.testing.assert_allclose(found, own, rtol=1e-8, atol=1e-10)
    assert model._level(1).guard.with_care == 2


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(-9, 9), st.integers(-6, 6))
def test_units_change_nothing(of_k, of_u):
    def residual(u, v, w):
        return 10.0**of_k * diffusion(u, v, w) * (1 + (u / 10.0**of_u) ** 2) / (1 + u**2)

    held = {"left": 2 * 10.0**of_u, "right": 0}
    scaled = model_of(residual=residual, dirichlet=held).evaluate([[0.0]], 1)
    assert scaled / 10.0**of_u == pytest.approx(model_of().evaluate([[0.0]], 1), rel=1e-8)


def test_probability(tmp_path):
    """The flux is k (2 + 8 / 3). Workers and a checkpoint change nothing."""
    limit = 14 / 3 * np.exp(0.3 * 3.5)
    model = model_of(quantity=fem.Flux("right"), below=None, above=limit, levels=4)
    result = mlsus.estimate(model, rel_tol=0.1, seed=1)
    assert_near(result, special.ndtr(-3.5))
    again = mlsus.estimate(model, rel_tol=0.1, seed=1, workers=2, checkpoint=tmp_path / "run.db")
    assert again.probability == result.probability


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"residual": lambda u, v, w: u * v * v}, "not linear in v"),
        ({"residual": lambda u, v, w: np.mean(np.array(u)) * u * v}, "depends on other points"),
        ({"residual": lambda u, v, w: grad(u) * grad(v)}, "2 numbers at each point"),
        ({"refinement": "adaptive"}, "needs the forms of a linear model"),
        ({"quantity": fem.Peak(MIDDLE)}, "needs a transient problem"),
        ({"quantity": fem.Eigenvalue()}, "needs a fem.EigenModel"),
        ({"on_error": "skip"}, "on_error"),
    ],
)
def test_a_bad_model_is_refused_when_it_is_made(change, cause):
    with pytest.raises(ValueError, match=cause):
        model_of(**change)
