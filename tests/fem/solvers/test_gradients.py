"""Adjoint gradients equal differences of G, and their values equal `evaluate`'s bit for bit."""

import pickle

import numpy as np
import pytest
import skfem
from scipy import stats
from skfem.helpers import dot, grad

import fem
from fem.solvers import _times

FIELD = {"length": 2.0, "terms": 4}
WEST, EAST, SOUTH = (lambda x: x[0] == 0), (lambda x: x[0] == 1), (lambda x: x[1] == 0)


def box(dimension):
    ticks = [np.linspace(0, 1, 3), *[np.linspace(0, 1, 3) ** 1.3] * (dimension - 1)]
    mesh = (skfem.MeshTri if dimension == 2 else skfem.MeshTet).init_tensor(*ticks)
    return mesh.with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})


def quantity_of(kind, dimension, component=None):
    if kind == "point":
        return fem.PointValue((0.8, 0.1, 0.3)[:dimension], component)
    return fem.Mean("b", component) if kind == "mean" else fem.Flux(WEST, component)


def darcy(dimension, degree, kind):
    return fem.darcy(
        box(dimension),
        permeability={"a": fem.LogNormalField(2.0, 1.0, **FIELD), "b": stats.gamma(4)},
        pressure={WEST: stats.norm(1, 0.3), SOUTH: stats.uniform(2, 1)},
        inflow={EAST: stats.gumbel_r(1, 0.5)},
        source=fem.GaussianField(1.0, 2.0, **FIELD),
        quantity=quantity_of(kind, dimension),
        above=3,
        levels=2,
        degree=degree,
    )


def elasticity(dimension, degree, kind):
    rest = (0.0,) * (dimension - 2)
    return fem.elasticity(
        box(dimension),
        young=fem.LogNormalField(20.0, 0.5, **FIELD),
        poisson=0.3,
        displacement={WEST: (stats.norm(0, 0.05), 0.0, *rest), SOUTH: (0.0, None, *rest)},
        traction={EAST: (stats.lognorm(0.3), 1.0, *rest)},
        body_force=(fem.GaussianField(0.0, 1.0, **FIELD), stats.norm(-1, 0.2), *rest),
        quantity=quantity_of(kind, dimension, 0),
        below=-3,
        levels=2,
        degree=degree,
    )


def assert_equals_differences(model, level, count=5, directions=2):
    rng = np.random.default_rng(0)
    z = rng.standard_normal((count, model.dim))
    values, gradients = model.gradient(z, level)
    assert np.array_equal(values, model.evaluate(z, level))
    assert np.array_equal(model.gradient(z[-1:], level)[1], gradients[-1:])
    for step in 1e-4 * rng.standard_normal((directions, count, model.dim)):
        change = (model.evaluate(z + step, level) - model.evaluate(z - step, level)) / 2e-4
        error = (gradients * step).sum(axis=1) / 1e-4 - change
        assert (abs(error) < 1e-6 * np.linalg.norm(gradients, axis=1)).all()


@pytest.mark.parametrize("kind", ["mean", "point", "flux"])
@pytest.mark.parametrize(
    ("dimension", "degree"),
    [(2, 1), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(2, 2), (3, 1), (3, 2)])],
)
@pytest.mark.parametrize("physics", [darcy, elasticity])
def test_each_physics_and_quantity(physics, dimension, degree, kind):
    assert_equals_differences(physics(dimension, degree, kind), level=3 - dimension)


@pytest.mark.parametrize("level", [0, 3])
def test_benchmark_over_several_chunks(level):
    assert_equals_differences(fem.darcy_benchmark(4), level, count=1100 if level == 0 else 19)


@pytest.mark.slow
@pytest.mark.parametrize(("physics", "kind"), [(darcy, "flux"), (elasticity, "point")])
def test_multigrid_levels(physics, kind, monkeypatch):
    monkeypatch.setattr(_times, "MOST_FACTORISED", 0)
    assert_equals_differences(physics(3, 1, kind), level=1, count=2, directions=1)


def slow_model(stiffness, kind):
    with pytest.warns(UserWarning, match="solved alone"):
        return fem.LinearModel(
            box(2),
            skfem.ElementTriP1(),
            coefficients={"k": fem.LogNormalField(2.0, 0.5, **FIELD), "c": stats.norm(0, 2)},
            stiffness=stiffness,
            load=lambda v, w: w["c"] ** 2 * v,
            dirichlet={WEST: stats.norm(1, 0.3), SOUTH: 0.0},
            neumann={EAST: "k"},
            quantity=quantity_of(kind, 2),
            above=3,
            levels=2,
        )


@pytest.mark.parametrize("kind", ["mean", "flux"])
def test_forms_that_are_neither_symmetric_nor_linear(kind):
    def advection(u, v, w):
        return (
            np.interp(w["k"], [0, 99], [1, 30]) * dot(grad(u), grad(v))
            + w["c"] * w["k"] * grad(u)[0] * v
        )

    assert_equals_differences(slow_model(advection, kind), level=1, count=2)


def test_models_without_an_adjoint_offer_none():
    coupled = slow_model(lambda u, v, w: np.mean(np.array(w["k"])) * dot(grad(u), grad(v)), "mean")
    function = fem.darcy(
        box(2),
        permeability=stats.lognorm(0.3),
        pressure={WEST: 0, EAST: 1},
        quantity=lambda solution: solution.values.max(),
        above=2,
        levels=1,
    )
    assert coupled.gradient is None
    assert function.gradient is None


@pytest.mark.parametrize("base", [0.0, 1e7])
@pytest.mark.parametrize("power", [0, 6, 9, 12])
def test_high_contrast_keeps_its_digits(power, base):
    """Two bands in series: the flux is the drop in pressure over the sum of the resistances."""
    model = fem.darcy(
        box(2),
        permeability={"a": stats.lognorm(1, scale=10.0**power), "b": stats.lognorm(1)},
        pressure={WEST: stats.norm(base, 0.1), EAST: base + 1},
        quantity=fem.Flux(WEST),
        below=0,
        levels=3,
    )
    z = np.random.default_rng(power).standard_normal((5, 3))
    x = model.to_physical(z)
    resistances, drop = 0.5 / x[:, :2], base + 1 - x[:, 2:]
    total = resistances.sum(axis=1, keepdims=True)
    values, gradients = model.gradient(z, 2)
    assert np.array_equal(values, model.evaluate(z, 2))
    exact = np.hstack([drop * resistances / total**2, -0.1 / total])
    assert (np.linalg.norm(gradients - exact, axis=1) < 2e-4 * np.linalg.norm(exact, axis=1)).all()


def test_bad_input_and_pickles():
    model = fem.darcy_benchmark(1)
    z = np.zeros((6, model.dim))
    again = pickle.loads(pickle.dumps(model))
    assert np.array_equal(again.gradient(z, 0)[1], model.gradient(z, 0)[1])
    assert model.gradient(z[:0], 0)[1].shape == (0, model.dim)
    with pytest.raises(ValueError, match="must have shape"):
        model.gradient(z[0], 0)
    z[5, 0] = 1e5
    with pytest.raises(FloatingPointError, match=r"sample 5 .*not finite"):
        model.gradient(z, 0)
