"""The solver on problems other than the benchmark."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from skfem.helpers import ddot, div, dot, grad, sym_grad

from fem import _symbolic
from fem._darcy import darcy_form
from fem._lanes import LANES
from fem._model import LinearModel
from fem._problem import LinearProblem
from fem._quantities import BoxMean
from fem._reference import ReferenceSolver

Z = np.random.default_rng(0).uniform(-1, 1, (11, 4))


@dataclass
class Ramp:
    """exp(z_0 x + z_1 y), less an offset."""

    offset: float = 0.0
    dim = 2

    def reference(self, mesh):
        x, y = mesh.p[:2, mesh.t].mean(axis=1)
        return lambda z: np.exp(z[0] * x + z[1] * y) - self.offset

    def sampler(self, mesh):
        values = self.reference(mesh)

        def sample(z, out, first):
            for i, row in enumerate(z):
                out[i // LANES, first : first + mesh.nelements, i % LANES] = values(row)

        return sample


def left_side(basis):
    fixed = np.flatnonzero(basis.doflocs[0] == 0)
    return fixed, 1 + basis.doflocs[1, fixed]


def any_weights(basis):
    return np.cos(np.arange(basis.N))


def scalar(element):
    return LinearProblem(
        element,
        {"a": Ramp(), "f": Ramp()},
        skfem.BilinearForm(lambda u, v, w: w["a"] * dot(grad(u), grad(v)) + u * v),
        left_side,
        any_weights,
        skfem.LinearForm(lambda v, w: (w["f"] + w.x[0]) * v),
    )


def elastic(element):
    def stiffness(u, v, w):
        return 2 * w["mu"] * ddot(sym_grad(u), sym_grad(v)) + w["lam"] * div(u) * div(v)

    return replace(
        scalar(skfem.ElementVector(element)),
        fields={"mu": Ramp(), "lam": Ramp()},
        stiffness=skfem.BilinearForm(stiffness),
        load=skfem.LinearForm(lambda v, w: -v[1]),
    )


def scattered(count, seed=0):
    points = np.random.default_rng(seed).uniform(0.05, 0.95, (count, 2))
    points = np.vstack([points, [[0, 0], [0, 1], [1, 0], [1, 1]]])
    return skfem.MeshTri(points.T.copy(), Delaunay(points).simplices.T.copy())


def two_strips():
    strip = skfem.MeshTri().refined(2)
    return strip + strip.translated((0, 2))


CUBE = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 3)] * 3)
CASES = {
    "P1": (scalar(skfem.ElementTriP1()), scattered(200)),
    "P2": (scalar(skfem.ElementTriP2()), scattered(40)),
    "two parts": (scalar(skfem.ElementTriP1()), two_strips()),
    "3-D P1": (scalar(skfem.ElementTetP1()), CUBE.refined()),
    "3-D P2": (scalar(skfem.ElementTetP2()), CUBE),
    "elastic": (elastic(skfem.ElementTriP2()), scattered(20)),
    "3-D elastic": (elastic(skfem.ElementTetP1()), CUBE),
}


def assert_equals_plain(problem, mesh, level):
    model = LinearModel(problem, mesh, level + 1, threshold=0.0)
    plain = ReferenceSolver(problem, mesh.refined(level))
    expected = np.array([plain.solution(z) for z in Z[-3:]])
    assert model.unknowns(level) == expected.shape[1]
    np.testing.assert_allclose(model._level(level).solutions(Z)[1][-3:], expected, atol=1e-9)
    np.testing.assert_allclose(-model.evaluate(Z, level)[-3:], expected @ plain._weights, atol=1e-8)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("ordering", _symbolic.ORDERINGS)
def test_fast_solver_equals_plain_one_in_each_ordering(case, ordering, monkeypatch):
    monkeypatch.setattr(_symbolic, "ORDERINGS", [ordering])
    assert_equals_plain(*CASES[case], level=1)


@given(st.integers(0, 60), st.integers(0, 1000))
def test_fast_solver_equals_plain_one_on_any_mesh(count, seed):
    assert_equals_plain(scalar(skfem.ElementTriP1()), scattered(count, seed), level=0)


def exact(x):
    return np.sin(2 * x[0]) * np.exp(x[1])


def on_boundary(basis):
    fixed = basis.get_dofs().all()
    return fixed, exact(basis.doflocs[:, fixed])


def manufactured_load(v, w):
    """-div(exp(x - y) grad exact)"""
    x = w.x[0]
    return np.exp(x) * (4 * np.sin(2 * x) - 2 * np.cos(2 * x)) * v


MANUFACTURED = LinearProblem(
    skfem.ElementTriP1(),
    {"permeability": Ramp()},
    skfem.BilinearForm(darcy_form),
    on_boundary,
    BoxMean((0.25, 0.5), (0.75, 1.0)),
    skfem.LinearForm(manufactured_load),
)


def test_mesh_error_falls_at_second_order():
    model = LinearModel(MANUFACTURED, skfem.MeshTri().refined(3), 4, threshold=0.0)
    mean = 2 * (np.cos(0.5) - np.cos(1.5)) * (np.e - np.exp(0.5))
    solutions = [model.solve([1.0, -1.0], level) for level in range(4)]
    errors = [(abs(s.quantity - mean), abs(s.values - exact(s.mesh.p)).max()) for s in solutions]
    np.testing.assert_allclose(-np.diff(np.log2(errors), axis=0), 2, atol=0.1)


def test_mesh_with_every_node_fixed():
    model = LinearModel(MANUFACTURED, skfem.MeshTri(), 1, threshold=0.0)
    solution = model.solve([1.0, -1.0], 0)
    assert np.array_equal(solution.values, exact(solution.mesh.p))
    weights = MANUFACTURED.quantity(skfem.Basis(solution.mesh, skfem.ElementTriP1()))
    assert solution.quantity == pytest.approx(weights @ solution.values)


def test_negative_coefficient_names_its_sample():
    problem = replace(MANUFACTURED, fields={"permeability": Ramp(offset=0.5)})
    model, z = LinearModel(problem, scattered(50), 1, threshold=0.0), np.zeros((20, 2))
    z[13] = -5
    with pytest.raises(FloatingPointError, match=r"sample 13 .*pivot"):
        model.evaluate(z, 0)


def test_part_without_dirichlet_data_is_an_error():
    problem = replace(MANUFACTURED, dirichlet=lambda basis: (np.array([0]), np.array([1.0])))
    model = LinearModel(problem, two_strips(), 1, threshold=0.0)
    for z in Z:
        with pytest.raises(FloatingPointError, match="Dirichlet"):
            model.evaluate(z[None, :2], 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stiffness": skfem.BilinearForm(lambda u, v, w: grad(u)[0] * v)}, "symmetric"),
        ({"stiffness": skfem.BilinearForm(lambda u, v, w: w.permeability**2 * u * v)}, "linear"),
        ({"dirichlet": lambda basis: (np.empty(0, int), np.empty(0))}, "dirichlet"),
        ({"quantity": BoxMean((2, 2), (3, 3))}, "box"),
    ],
)
def test_unsuitable_problem_is_refused(change, cause):
    model = LinearModel(replace(MANUFACTURED, **change), scattered(9), 1, threshold=0.0)
    with pytest.raises(ValueError, match=cause):
        model.evaluate(Z[:, :2], 0)


@given(st.sampled_from(["P2", "3-D P2"]), st.lists(st.integers(0, 50), min_size=6, max_size=6))
def test_box_mean_of_a_quadratic_is_exact(case, numbers):
    problem, mesh = CASES[case]
    low = np.array(numbers[: mesh.dim()]) / 100
    high = low + (np.array(numbers[-mesh.dim() :]) + 1) / 102
    basis = skfem.Basis(mesh, problem.element)
    x, middle = basis.doflocs, (low + high) / 2
    expected = middle[0] ** 2 + (high[0] - low[0]) ** 2 / 12 + middle[0] * middle[-1]
    mean = BoxMean(tuple(low), tuple(high))(basis) @ (x[0] ** 2 + x[0] * x[-1])
    assert mean == pytest.approx(expected, abs=1e-12)
