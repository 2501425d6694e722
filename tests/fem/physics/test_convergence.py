"""Each ready-made model against a manufactured or textbook solution."""

import numpy as np
import pytest
import skfem
from scipy import stats

import fem

E = np.e


def box(dimension, cells, size=(1, 1, 1)):
    kind = skfem.MeshTri if dimension == 2 else skfem.MeshTet
    return kind.init_tensor(*(np.linspace(0, s, cells + 1) for s in size[:dimension]))


def side(axis, at):
    return lambda x: x[axis] == at


def last_order(model, error):
    solutions = [model.solve(np.zeros(model.dim), model.levels - k) for k in (2, 1)]
    return np.log2(error(solutions[0]) / error(solutions[1]))


def l2_error(exact):
    def error(solution):
        basis = skfem.Basis(solution.mesh, solution.basis.elem, intorder=6)
        difference = basis.interpolate(solution.dofs) - exact(basis.global_coordinates())
        return np.sqrt(np.sum(difference**2 * basis.dx))

    return error


def pressure(x):
    return np.sin(2 * x[0]) * np.exp(x[1]) + x[-1] * (len(x) == 3)


def manufactured_darcy(dimension, quantity):
    """k = exp(x - y). The held sides meet at corners, and the top has an inflow."""
    return fem.darcy(
        box(dimension, 8 if dimension == 2 else 4),
        permeability=lambda x: np.exp(x[0] - x[1]),
        pressure={lambda x: x[1] < 1: pressure},
        inflow={side(1, 1): lambda x: np.exp(x[0]) * np.sin(2 * x[0])},
        source=lambda x: np.exp(x[0]) * (4 * np.sin(2 * x[0]) - 2 * np.cos(2 * x[0])),
        quantity=quantity,
        above=0,
        levels=4 if dimension == 2 else 3,
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_darcy_pressure_and_flux_converge_at_second_order(dimension):
    model = manufactured_darcy(dimension, fem.Flux(side(0, 0)))
    assert last_order(model, l2_error(pressure)) == pytest.approx(2, abs=0.15)
    assert last_order(model, lambda s: s.quantity - 2) == pytest.approx(2, abs=0.25)


def test_darcy_mean_and_point_value_converge_at_second_order():
    mean = 2 * (np.cos(0.5) - np.cos(1.5)) * (E - np.exp(0.5))
    cases = {fem.Mean(box=((0.25, 0.5), (0.75, 1))): mean, fem.PointValue((0.5, 1)): np.sin(1) * E}
    for quantity, exact in cases.items():
        order = last_order(manufactured_darcy(2, quantity), lambda s, q=exact: s.quantity - q)
        assert order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("dimension", [2, 3])
def test_darcy_of_degree_two_converges_at_third_order(dimension):
    model = fem.darcy(
        box(dimension, 3),
        permeability=1.0,
        pressure={lambda x: x[0] < 2: pressure},
        source=lambda x: 3 * np.sin(2 * x[0]) * np.exp(x[1]),
        quantity=fem.Mean(),
        above=0,
        levels=2,
        degree=2,
    )
    assert last_order(model, l2_error(pressure)) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(
    ("dimension", "degree", "cells"), [(2, 1, 16), (2, 2, 4), (3, 1, 5), (3, 2, 2)]
)
def test_elasticity_converges_at_one_more_than_the_degree(dimension, degree, cells):
    # Both of Lame's parameters are 1. A wave of shear and one of pressure lie along x + y (+ z).
    shear, along = np.array([1, -1, 0][:dimension]), np.ones(dimension)

    def wave(direction):
        return lambda x: np.multiply.outer(direction, np.sin(np.sum(np.asarray(x), axis=0)))

    model = fem.elasticity(
        box(dimension, cells),
        young=2.5,
        poisson=0.25,
        displacement={lambda x: x[0] < 2: wave(shear + along)},
        body_force=wave(dimension * (shear + 3 * along)),
        quantity=fem.Mean(component=0),
        above=0,
        levels=2,
        degree=degree,
    )
    assert last_order(model, l2_error(wave(shear + along))) == pytest.approx(degree + 1, abs=0.15)


def cantilever(quantity):
    return fem.elasticity(
        skfem.MeshTri.init_tensor(np.linspace(0, 20, 21), np.linspace(0, 1, 2)),
        young=2e11,
        poisson=0.3,
        plane="stress",
        displacement={side(0, 0): 0},
        traction={side(0, 20): (0, stats.norm(-1e4, 1e3))},
        quantity=quantity,
        below=0,
        levels=3,
    )


def test_cantilever_bends_as_timoshenko_says_and_its_support_bears_the_load():
    load, rigidity, shear_rigidity = -1.2e4, 2e11 / 12, 2e11 / 2.6 * 5 / 6
    deflection = load * (20**3 / (3 * rigidity) + 20 / shear_rigidity)
    tip, support = cantilever(fem.PointValue((20, 0.5), 1)), cantilever(fem.Flux(side(0, 0), 1))
    assert tip.evaluate([[-2]], 2) == pytest.approx(deflection, rel=2e-3)
    assert support.evaluate([[-2]], 1) == pytest.approx(load, rel=1e-6)
    assert tip.to_physical([[-2]]) == pytest.approx(load)
