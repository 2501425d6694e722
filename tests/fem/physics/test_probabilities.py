"""Whole runs against probabilities that are known, and what is made of their failures."""

import dataclasses
import pickle

import meshio
import numpy as np
import pytest
import skfem
from scipy import integrate, stats
from skfem.helpers import dot, grad

import fem
import mlsus

SQUARE = skfem.MeshTri().refined(1).with_defaults()
LAYERS = SQUARE.with_subdomains({"clay": lambda x: x[0] < 0.5, "sand": lambda x: x[0] > 0.5})


def outflow(mesh, permeability, above):
    return fem.darcy(
        mesh,
        permeability=permeability,
        pressure={"left": 1.0, "right": 0.0},
        quantity=fem.Flux("right"),
        above=above,
        levels=3,
    )


def assert_estimates(model, exact):
    result = mlsus.multilevel_subset_simulation(model, rel_tol=0.1, seed=1)
    assert result.status == "converged"
    assert abs(np.log(result.probability / exact)) < 3.5 * 0.1


@pytest.mark.parametrize("mesh", [SQUARE, skfem.MeshTet().with_defaults()])
def test_outflow_of_a_uniform_field_is_log_normal(mesh):
    model = outflow(mesh, fem.LogNormalField(1e-9, 0.5, length=1e4), above=1e-9 * np.exp(2))
    assert_estimates(pickle.loads(pickle.dumps(model)), stats.norm.sf(4))


def test_two_layers_in_series_agree_with_quadrature():
    clay, sand, limit = stats.lognorm(0.5, scale=1e-9), stats.lognorm(0.8, scale=4e-9), 7e-9
    fields = {
        "clay": fem.LogNormalField(1e-9, 0.5, length=1e4),
        "sand": fem.LogNormalField(4e-9, 0.8, length=1e4),
    }

    def density(log_clay):  # the outflow is the harmonic mean
        k = np.exp(log_clay)
        return k * clay.pdf(k) * sand.sf(1 / (2 / limit - 1 / k))

    exact = integrate.quad(density, np.log(limit / 2), np.log(limit) + 5)[0]
    assert_estimates(outflow(LAYERS, fields, limit), exact)


def test_failure_fields_are_the_conditional_mean_and_the_design_point(tmp_path):
    # u = head + 2 * rise in the middle, whatever the other inputs do.
    model = fem.LinearModel(
        SQUARE,
        skfem.ElementTriP1(),
        coefficients={
            "head": stats.norm(10, 3),
            "rise <&>": stats.norm(0, 2),
            "idle": fem.GaussianField(0, 1, length=0.5),
        },
        stiffness=lambda u, v, w: dot(grad(u), grad(v)),
        dirichlet={"left": "head"},
        load=lambda v, w: w["rise <&>"] * 16 / 3 * v,
        quantity=fem.PointValue((0.5, 0.5)),
        above=10 + 5 * 3.5,
        levels=3,
    )
    result = mlsus.multilevel_subset_simulation(model, rel_tol=0.1, seed=1)
    assert (result.failure_samples[:, :2] @ [1, 2] > 27).all()
    model.save_failure(result, tmp_path / "failure.vtu", level=2)
    grid, solutions = meshio.read(tmp_path / "failure.vtu"), model.failure_fields(result, level=2)
    assert solutions["most_likely"].quantity == pytest.approx(27.5, abs=0.01)
    assert solutions["mean"].quantity == pytest.approx(
        10 + 5 * stats.truncnorm(3.5, 99).mean(), abs=0.3
    )
    assert grid.cell_data["most_likely_head"][0] == pytest.approx(10 + 3 * 3.5 * 0.6, abs=0.03)
    assert abs(grid.cell_data["most_likely_idle"][0]).max() < 0.01
    assert np.array_equal(grid.point_data["mean_u"], solutions["mean"].values)
    empty = dataclasses.replace(result, standard_failure_samples=np.empty((0, model.dim)))
    with pytest.raises(ValueError, match="no failure sample"):
        model.failure_fields(empty)


def function_model(solve, **changes):
    coefficients = {"k": fem.LogNormalField(1, 0.5, length=0.5), "head": stats.uniform(1, 1)}
    settings = {"quantity": fem.Mean(), "below": 0.25, "levels": 2} | changes
    element = skfem.ElementTriP1()
    return fem.FunctionModel(SQUARE, element, coefficients=coefficients, solve=solve, **settings)


def plain_darcy(basis, w):
    if w["head"] > 1.99:
        raise RuntimeError("diverged")
    matrix = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v))).assemble(basis, **w)
    u = w["head"] * (basis.doflocs[0] == 0)
    return skfem.solve(*skfem.condense(matrix, x=u, D=basis.get_dofs(["left", "right"])))


def test_function_model_equals_the_linear_one():
    slow = function_model(plain_darcy)
    fast = fem.darcy(
        SQUARE,
        permeability=fem.LogNormalField(1, 0.5, length=0.5),
        pressure={"left": stats.uniform(1, 1), "right": 0},
        quantity=fem.Mean(),
        below=0.25,
        levels=2,
    )
    z = np.random.default_rng(0).uniform(-2, 2, (5, fast.dim))
    np.testing.assert_allclose(slow.evaluate(z, 1), fast.evaluate(z, 1), atol=1e-12)
    assert not getattr(slow, "releases_gil", False)


def test_failed_solve_means_what_on_error_says():
    z = np.zeros((2, function_model(plain_darcy).dim))
    z[1, -1] = 4
    with pytest.raises(mlsus.ModelError, match="diverged"):
        function_model(plain_darcy).evaluate(z, 0)
    for on_error, fails in [("failure", True), ("safe", False)]:
        values = function_model(plain_darcy, on_error=on_error).evaluate(z, 0)
        assert (values <= 0).tolist() == [False, fails]
    with pytest.raises(mlsus.ModelError, match="solve must return 9 real numbers"):
        function_model(lambda basis, w: 1.0).evaluate(z, 0)
    with pytest.raises(TypeError, match=r"Flux.* needs the forms"):
        function_model(plain_darcy, quantity=fem.Flux("left"))
