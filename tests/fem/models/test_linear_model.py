"""The solver on problems other than the benchmark."""

import pickle

import cloudpickle
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import Delaunay
from skfem.helpers import ddot, div, dot, grad, sym_grad

import fem
from fem.mesh.elements._kinds import lagrange
from fem.solvers import _times
from fem.solvers._reference import ReferenceSolver
from fem.solvers.frontal import _symbolic
from tests.differences import assert_gradient

Z = np.random.default_rng(0).uniform(-1, 1, (11, 40))
FIELD = fem.LogNormalField(1.0, 0.7, length=0.6, terms=12)
SQUARE = skfem.MeshTri().refined(2).with_defaults()
CUBE = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3)


def left(x):
    return x[0] == 0


def right(x):
    return x[0] == 1


def scalar(mesh, element, **changes):
    settings = {
        "coefficients": {"a": FIELD, "f": fem.GaussianField(0, 1, length=1, terms=6)},
        "stiffness": lambda u, v, w: w.a * dot(grad(u), grad(v)) + u * v,
        "load": skfem.LinearForm(lambda v, w: (w.f + w.x[0]) * v),
        "dirichlet": {left: lambda x: 1 + x[1]},
        "neumann": {right: stats.gumbel_r()},
        "quantity": fem.Mean(lambda x: x[0] > 0.1),
        "above": 0.0,
        "levels": 2,
    }
    return fem.LinearModel(mesh, element, **settings | changes)


def elastic(mesh, element):
    def stiffness(u, v, w):
        return 2 * w.mu * ddot(sym_grad(u), sym_grad(v)) + w.lam * div(u) * div(v)

    rest = [0] * (mesh.dim() - 2)
    return scalar(
        mesh,
        skfem.ElementVector(element),
        coefficients={"mu": FIELD, "lam": stats.uniform(1, 2)},
        stiffness=stiffness,
        load=None,
        source=(0, stats.norm(), *rest),
        dirichlet={left: (stats.norm(), lambda x: x[1], *rest)},
        neumann={right: (None, "lam", *rest)},
        quantity=fem.Flux(left, component=1),
    )


def scattered(count, seed=0):
    points = np.random.default_rng(seed).uniform(0.05, 0.95, (count, 2))
    points = np.vstack([points, [[0, 0], [0, 1], [1, 0], [1, 1]]])
    return skfem.MeshTri(points.T.copy(), Delaunay(points).simplices.T.copy())


def two_strips():
    strip = skfem.MeshTri().refined(2)
    return strip + strip.translated((0, 2))


CASES = {
    "P1": lambda: scalar(scattered(200), skfem.ElementTriP1()),
    "P2": lambda: scalar(scattered(40), skfem.ElementTriP2()),
    "quadrilaterals": lambda: scalar(skfem.MeshQuad().refined(2), skfem.ElementTriP1()),
    "two parts": lambda: scalar(two_strips(), skfem.ElementTriP1()),
    "3-D P1": lambda: scalar(CUBE.refined(), skfem.ElementTetP1(), quantity=fem.Flux(left)),
    "3-D P2": lambda: scalar(CUBE, skfem.ElementTetP2()),
    "elastic": lambda: elastic(scattered(20), skfem.ElementTriP2()),
    "3-D elastic": lambda: elastic(CUBE, skfem.ElementTetP1()),
}


def assert_equals_plain(model, level):
    z, plain = Z[:, : model.dim], ReferenceSolver(model._problem, model.mesh(level))
    expected = plain.solution(z[0])
    assert model.unknowns(level) == len(expected)
    np.testing.assert_allclose(model.solve(z[0], level).dofs, expected, atol=1e-9)
    np.testing.assert_allclose(-model.evaluate(z, level)[-3:], plain.quantities(z[-3:]), atol=1e-8)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("ordering", _symbolic.ORDERINGS)
def test_fast_solver_equals_plain_one_in_each_ordering(case, ordering, monkeypatch):
    monkeypatch.setattr(_symbolic, "ORDERINGS", [ordering])
    model = CASES[case]()
    assert model.releases_gil
    assert_equals_plain(model, level=1)


@settings(max_examples=12)
@given(st.integers(1, 60), st.integers(0, 1000))
def test_fast_solver_equals_plain_one_on_any_mesh(count, seed):
    assert_equals_plain(scalar(scattered(count, seed), skfem.ElementTriP1()), level=0)


@pytest.mark.parametrize("case", ["3-D P2", "3-D elastic"])
def test_multigrid_equals_plain_solver_and_repeats_itself(case, monkeypatch):
    monkeypatch.setattr(_times, "MOST_FACTORISED", 200)
    model = CASES[case]()
    assert_equals_plain(model, level=1)
    assert type(model._level(1).solver.stepper.equations.inverter).__name__ == "Grids"
    z = Z[:2, : model.dim]
    assert np.array_equal(model.evaluate(z, 1), CASES[case]().evaluate(z[::-1], 1)[::-1])


@pytest.mark.parametrize("case", ["P1", "elastic"])
def test_a_value_depends_on_neither_its_batch_nor_a_pickle(case):
    model = CASES[case]()
    z = Z[:, : model.dim]
    values, copy = model.evaluate(z, 1), pickle.loads(cloudpickle.dumps(model))
    assert not copy._built
    assert values.tolist() == [copy.evaluate(row[None], 1)[0] for row in z]


def laplace(u, v):
    return dot(grad(u), grad(v))


def mixed(u, p, v, q, w):
    return 2 * w.a * ddot(sym_grad(u), sym_grad(v)) - div(u) * q - div(v) * p


OTHER_FORMS = [
    {"stiffness": lambda u, v, w: laplace(u, v) + grad(u)[0] * v},
    {"stiffness": lambda u, v, w: laplace(u, v) + 1e-7 * grad(u)[0] * v},
    {"stiffness": lambda u, v, w: 1e-4 * w.a * laplace(u, v) + grad(u)[0] * v},
    {"stiffness": lambda u, v, w: w.a * laplace(u, v) - 70 * u * v},
    {"stiffness": lambda u, v, w: -w.a * laplace(u, v)},
    {"stiffness": lambda u, v, w: w.a**2 * laplace(u, v)},
    {"stiffness": lambda u, v, w: laplace(u, v) / w.a + np.exp(w.f * w.x[0]) * u.grad[1] * v},
    {"stiffness": lambda u, v, w: np.minimum(w.a, 1.2) * laplace(u, v)},
    {"load": lambda v, w: abs(w.f) * v},
    {"load": lambda v, w: w.a * w.f * v},
    {"boundary_forms": {"top": lambda u, v, w: w.a**2 * u * v + dot(grad(u), w.n) * v / 9}},
    {"neumann": {"top": skfem.LinearForm(lambda v, w: w.a * w.f * v)}},
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", OTHER_FORMS)
def test_any_form_is_solved_on_the_lanes(change):
    model = scalar(SQUARE, skfem.ElementTriP1(), quantity=fem.Flux(left), **change)
    assert model.releases_gil
    assert_equals_plain(model, level=1)
    assert_gradient(model, level=1)
    assert model._level(1).guard.with_care == 0


def test_a_saddle_point_needs_no_pivoting():
    element = skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1()
    held = {"left": ((lambda x: x[1] * (1 - x[1]), 0), None), "top": (0, None), "bottom": (0, None)}
    stated = {"stiffness": mixed, "load": None, "neumann": None, "dirichlet": held}
    model = scalar(SQUARE, element, quantity=fem.Mean(field=1), **stated)
    assert_equals_plain(model, level=1)
    assert_gradient(model, level=1)
    assert model._level(1).guard.with_care == 0


def test_a_form_that_cannot_be_followed_is_solved_the_slow_way_and_says_so_once():
    def tabled(u, v, w):
        return np.interp(w.a, [0, 1, 9], [0, 2, 3]) * laplace(u, v)

    with pytest.warns(UserWarning, match="not linear in the coefficients, and it") as said:
        model = scalar(SQUARE, skfem.ElementTriP1(), quantity=fem.Flux(left), stiffness=tabled)
        assert_equals_plain(model, level=1)
    assert len(said) == 1 and not model.releases_gil
    assert_gradient(model, level=1)


@pytest.mark.parametrize("size", [1e-15, 1e12])
def test_linear_form_with_a_constant_part_is_fast_in_any_units(size):
    def model(unit):
        return scalar(
            SQUARE,
            skfem.ElementTriP1(),
            coefficients={"a": fem.LogNormalField(unit, 0.5, length=1, terms=6)},
            stiffness=lambda u, v, w: w.a * dot(grad(u), grad(v)) + unit * u * v,
            load=None,
            neumann=None,
        )

    assert model(size).releases_gil
    np.testing.assert_allclose(*(model(k).evaluate(Z[:, :6], 1) for k in (size, 1)), rtol=1e-11)


def test_function_of_the_solution_and_failure_below():
    point = scalar(SQUARE, skfem.ElementTriP2(), quantity=fem.PointValue((1, 1)), above=2)
    function = scalar(
        SQUARE,
        skfem.ElementTriP2(),
        quantity=lambda s: s.values[(s.mesh.p == 1).all(axis=0)],
        above=None,
        below=2,
    )
    z = Z[:, : point.dim]
    np.testing.assert_allclose(function.evaluate(z, 1), -point.evaluate(z, 1), atol=1e-12)
    assert function.solve(z[0], 1).quantity - 2 == function.evaluate(z, 1)[0]
    with pytest.raises(ValueError, match="NaN for sample 0"):
        scalar(SQUARE, skfem.ElementTriP1(), quantity=lambda s: np.nan).evaluate(z, 0)


def test_mesh_with_every_node_fixed():
    held = {lambda x: x[0] < 2: lambda x: x[0] + x[1]}
    model = scalar(skfem.MeshTri(), skfem.ElementTriP1(), dirichlet=held, neumann=None)
    solution = model.solve(Z[0, : model.dim], 0)
    assert np.array_equal(solution.values, solution.mesh.p.sum(axis=0))
    assert solution.quantity == pytest.approx(1)


@given(st.sampled_from([2, 3]), st.lists(st.integers(0, 50), min_size=6, max_size=6))
def test_box_mean_and_point_value_of_a_quadratic_are_exact(dimension, numbers):
    mesh = scattered(40) if dimension == 2 else CUBE
    low = np.array(numbers[:dimension]) / 100
    high = low + (np.array(numbers[-dimension:]) + 1) / 102
    basis = skfem.Basis(mesh, lagrange(mesh, 2))
    x, middle = basis.doflocs, (low + high) / 2
    u, at_middle = x[0] ** 2 + x[0] * x[-1], middle[0] ** 2 + middle[0] * middle[-1]
    mean = fem.Mean(box=(low, high)).weights(basis) @ u
    assert mean == pytest.approx(at_middle + (high[0] - low[0]) ** 2 / 12, abs=1e-12)
    assert fem.PointValue(middle).weights(basis) @ u == pytest.approx(at_middle, abs=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dirichlet": {}, "stiffness": lambda u, v, w: dot(grad(u), grad(v))}, "no Dirichlet"),
        ({"dirichlet": {"lft": 0}}, "nearest are 'left'"),
        ({"dirichlet": {"left": "a"}}, "is a field"),
        ({"dirichlet": {"left": "b"}}, "no coefficient 'b'"),
        ({"dirichlet": {"left": np.nan}}, "finite"),
        ({"dirichlet": {"left": (0, 0)}}, "must be a number"),
        ({"dirichlet": {"left": lambda x: x}}, "a number for each point"),
        ({"dirichlet": {lambda x: x[0] > 2: 0}}, "no boundary facet"),
        ({"dirichlet": {lambda x: x[0]: 0}}, "True or False"),
        ({"dirichlet": {"right": 0}}, "both Dirichlet and Neumann"),
        ({"quantity": fem.Flux("top")}, "needs Dirichlet"),
        ({"quantity": fem.Mean(box=((2, 2), (3, 3)))}, "no part"),
        ({"quantity": fem.Mean("clay")}, "no subdomain"),
        ({"quantity": fem.Mean(component=0)}, "no component"),
        ({"quantity": fem.Mean}, "quantity must be"),
        ({"quantity": fem.PointValue((1.01, 0))}, "outside"),
        ({"quantity": fem.PointValue((0, 0, 0))}, "2 finite coordinates"),
        ({"coefficients": {"x": 1}}, "cannot be called"),
        ({"below": 1}, "one threshold"),
        ({"above": np.nan}, "finite"),
        ({"levels": 30}, "use levels=9 or fewer"),
    ],
)
def test_bad_model_is_refused_when_it_is_made(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        scalar(SQUARE, skfem.ElementTriP1(), **change)
