"""Multigrid on fixed grids against the factorisation, and the choice between them."""

import numpy as np
import pytest
import skfem
from scipy import stats

import fem
from fem.solvers import _times
from fem.solvers._inverses import Cholesky, Grids
from tests.shapes import shell

FIELD = fem.LogNormalField(1.0, 1.0, length=3.0, terms=12)


def box(cells, sides=(1, 1, 1)):
    return skfem.MeshTet.init_tensor(*(np.linspace(0, s, cells + 1) for s in sides)).with_defaults()


def flow(mesh, quantity=None, **settings):
    first, second = ("far", "well") if "well" in np.ravel(mesh)[0].boundaries else ("left", "right")
    return fem.darcy(
        mesh,
        permeability=FIELD,
        pressure={first: stats.norm(2, 0.2), second: 0},
        quantity=quantity or fem.Flux(second),
        above=9,
        **settings,
    )


def solid(cells, quantity, poisson=0.3, **settings):
    return fem.elasticity(
        box(cells),
        young=FIELD,
        poisson=poisson,
        displacement={"left": 0},
        traction={"right": (1, 0, -1)},
        quantity=quantity,
        above=9,
        **settings,
    )


def inverter(model, level):
    return model._level(level).solver.stepper.equations.inverter


CASES = {
    "nested": lambda: flow(box(2), levels=3),
    "aggregates alone": lambda: flow(box(7), fem.PointValue((0.3, 0.5, 0.5)), levels=1),
    "curved P2": lambda: flow(shell(), levels=2, degree=2),
    "stress": lambda: solid(2, fem.Stress("xx", point=(0.6, 0.4, 0.3)), levels=2, degree=1),
    "transient": lambda: flow(
        box(3), fem.Mean(), levels=2, storage=2.0, time=fem.Time(0.1, steps=1)
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_gradients_are_those_of_the_factor(name, monkeypatch):
    direct = CASES[name]()
    z, level = np.random.default_rng(0).standard_normal((5, direct.dim)), direct.levels - 1
    values, gradients = direct.gradient(z, level)
    monkeypatch.setattr(_times, "MOST_FACTORISED", 0)
    model = CASES[name]()
    found = model.gradient(z, level)
    np.testing.assert_allclose(found[0], values, rtol=1e-8)
    np.testing.assert_allclose(found[1], gradients, atol=1e-7 * abs(gradients).max())
    assert isinstance(inverter(model, level), Grids)
    assert model._level(level).guard.with_care == 0
    assert model.evaluate(z[3:4], level)[0] == model.evaluate(z, level)[3]


def test_iterations_do_not_grow_with_the_mesh(monkeypatch):
    monkeypatch.setattr(_times, "MOST_FACTORISED", 0)
    model = flow(box(3), levels=3)
    coarse, fine = (inverter(model, level).solver.iterations for level in (1, 2))
    assert fine <= coarse + 4 < 24


def test_meshes_that_are_not_nested_serve_as_grids(monkeypatch):
    z = np.random.default_rng(0).standard_normal((2, 13))
    expected = flow([box(4), box(7)]).evaluate(z, 1)
    monkeypatch.setattr(_times, "MOST_FACTORISED", 0)
    np.testing.assert_allclose(flow([box(4), box(7)]).evaluate(z, 1), expected, rtol=1e-8)


@pytest.mark.slow
def test_the_faster_solver_is_chosen():
    model = flow(box(4), levels=3)
    assert [type(inverter(model, level)) for level in (1, 2)] == [Cholesky, Grids]
    assert model.cost(2) < 25 * model.cost(1)  # a factor's would grow by 45
    # Nearly incompressible: the trial takes too many iterations.
    rubber = solid(3, fem.Mean(component=0), poisson=0.4999, levels=2)
    assert type(inverter(rubber, 1)) is Cholesky
