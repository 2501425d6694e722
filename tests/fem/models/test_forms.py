"""The model that runs is the one that was stated, or it is refused."""

import os
import subprocess
import sys

import numpy as np
import pytest
import skfem
from scipy import stats
from skfem.helpers import dot, grad

import fem

SQUARE = skfem.MeshTri().refined(2).with_defaults()
P1, UNIT = skfem.ElementTriP1(), stats.lognorm(0.1)


def diffusion(u, v, w):
    return w.k * dot(grad(u), grad(v))


def linear(**changes):
    stated = {"coefficients": {"k": UNIT}, "stiffness": diffusion, "dirichlet": {"left": 0}}
    stated |= {"source": 1.0, "quantity": fem.Mean(), "above": 1}
    return fem.LinearModel(SQUARE, P1, **stated | changes)


def flow(**changes):
    stated = {"permeability": UNIT, "quantity": fem.Mean(), "above": 9}
    return fem.darcy(SQUARE, **stated | changes)


@pytest.mark.parametrize(
    "term",
    [
        lambda u, v, w: u**2 * diffusion(u, v, w),
        lambda u, v, w: 1e-12 * u**4 * v,
        lambda u, v, w: np.maximum(u, 0) * v,
        lambda u, v, w: np.where(u > 500, 2, 1) * u * v,
        lambda u, v, w: np.sqrt(dot(grad(u), grad(u))) * v,
        lambda u, v, w: np.sqrt(u) * v,
        lambda u, v, w: (u - 20) * v,
        lambda u, v, w: u * v * v,
    ],
)
def test_a_form_that_is_not_bilinear_is_refused(term):
    with pytest.raises(ValueError, match=r"stiffness form is not linear in [uv]"):
        linear(stiffness=lambda u, v, w: diffusion(u, v, w) + term(u, v, w))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"load": lambda v, w: w.k + 0 * v}, "load form is not linear in v"),
        ({"load": lambda v, w: 1j * v}, "load form is complex"),
        ({"stiffness": lambda u, v, w: diffusion(u, v, w) + 1e-9j * u * v}, "is complex"),
        ({"source": lambda x: np.exp(1j * x[0])}, "real"),
        ({"dirichlet": {"left": lambda x: 1j + x[0]}}, "real"),
        ({"coefficients": {"k": 1j}}, "must be a number"),
        ({"coefficients": {"k": 1, "n": 2}}, "'x', 'n', 'idx', 'k' are taken"),
    ],
)
def test_other_data_that_would_be_misread_are_refused(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        linear(**change)


def test_a_coefficient_may_be_called_h():
    own = linear(coefficients={"h": UNIT}, stiffness=lambda u, v, w: w.h * dot(grad(u), grad(v)))
    assert own.evaluate([[1.0]], 2) == linear().evaluate([[1.0]], 2)


def test_a_closed_basin_stores_what_flows_in():
    model = flow(inflow={"left": 3.0}, storage=2.0, time=fem.Time(0.5, initial=1.0))
    assert model.levels == 3
    assert model.solve([0.3], 1).quantity == pytest.approx(1 + 3 * 0.5 / 2)


def test_data_on_the_axis():
    rings = {"axisymmetric": True, "pressure": {"right": 0}}
    with pytest.raises(ValueError, match="is the axis and has no area"):
        flow(inflow={"left": 1.0}, **rings)
    assert not flow(inflow={"left": 0, "top": 1.0}, **rings).caveats
    assert "on the axis" in flow(**rings | {"pressure": {"left": 1, "right": 0}}).caveats[0]


@pytest.mark.parametrize("is_own", [False, True])
def test_a_basis_without_rings_draws_a_warning(is_own):
    def solve(basis, w):
        wall = skfem.FacetBasis(basis.mesh, P1, facets="top") if is_own else basis.boundary("top")
        matrix = skfem.BilinearForm(diffusion).assemble(basis, **w)
        load = skfem.LinearForm(lambda v, w: 1.0 * v).assemble(wall)
        return skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs("bottom")))

    stated = {"coefficients": {"k": UNIT}, "quantity": fem.Mean(), "above": 1}
    model = fem.FunctionModel(SQUARE, P1, solve=solve, axisymmetric=True, **stated)
    assert ["own FacetBasis" in caveat for caveat in model.caveats] == [True] * is_own
    assert (model.solve([0.0], 0).quantity == pytest.approx(0.5)) != is_own


def test_a_quantity_on_a_product_names_its_field():
    def measured(quantity):
        def solve(basis, w):
            dofs, (velocity, pressure) = basis.zeros(), basis.split_indices()
            dofs[velocity[1::2]], dofs[pressure] = 2.0, 7 * basis.doflocs[0, pressure]
            return dofs

        element = skfem.ElementVector(skfem.ElementTriP2()) * P1
        stated = {"coefficients": {"k": UNIT}, "solve": solve, "above": 1}
        return (
            fem.FunctionModel(SQUARE, element, quantity=quantity, **stated).solve([0], 1).quantity
        )

    assert measured(fem.Mean(field=1)) == pytest.approx(3.5)
    assert measured(fem.PointValue((0.3, 0.3), 1, field=0)) == pytest.approx(2)
    assert measured(fem.Gradient((1, 0), (0, 0), field=1)) == pytest.approx(7)
    with pytest.raises(ValueError, match=r"field=0 \(ElementVector\), field=1"):
        measured(fem.Mean())


def test_without_the_compiler_a_solve_says_why_it_cannot_run():
    program = "import fem; fem.darcy_benchmark(1).evaluate([[0.0] * 255], 0)"
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", program], env=settings, capture_output=True)
    assert b"RuntimeError: NUMBA_DISABLE_JIT is set" in run.stderr
