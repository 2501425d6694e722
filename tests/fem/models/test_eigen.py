"""Eigenvalues against exact ones, dense solves, differences and exact probabilities."""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special, stats
from skfem.helpers import dd, ddot, dot, grad

import fem
import mlsus
from tests.differences import assert_gradient
from tests.shapes import line
from tests.studies import assert_near

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = skfem.MeshTri.init_sqsymmetric().refined().with_defaults()
FIELD, UNIT = fem.LogNormalField(1.0, 1.0, length=0.3, terms=12), stats.lognorm(0.3)
HELD = dict.fromkeys(["left", "right", "top", "bottom"], 0)


def tension(u, v, w):
    return w.k * dot(grad(u), grad(v))


def bending(u, v, w):
    return w.k * ddot(dd(u), dd(v))


def membrane(mesh=SQUARE, element=None, **changes):
    stated = {"coefficients": {"k": UNIT}, "stiffness": tension, "mass": lambda u, v, w: u * v}
    stated |= {"dirichlet": HELD, "below": 0}
    return fem.EigenModel(mesh, element or mesh.elem(), **stated | changes)


def beam(**changes):
    return membrane(line(), skfem.ElementLineHermite(), **{"stiffness": bending} | changes)


def medians(model):
    found = [model.solve(np.zeros(model.dim), k).quantity for k in range(model.levels)]
    assert not any(model._level(k).guard.with_care for k in range(model.levels))
    return np.array(found)


PINNED = {"u": 0}
EXACT = {
    "membrane": (lambda: membrane(), 2 * np.pi**2, 3.8),
    "repeated": (lambda: membrane(quantity=fem.Eigenvalue(3)), 5 * np.pi**2, 3.8),
    "after a repeated one": (lambda: membrane(quantity=fem.Eigenvalue(4)), 8 * np.pi**2, 3.8),
    "free": (lambda: membrane(dirichlet=None, quantity=fem.Eigenvalue(2)), np.pi**2, 3.8),
    "negative": (
        lambda: membrane(stiffness=lambda u, v, w: tension(u, v, w) - 50 * u * v),
        2 * np.pi**2 - 50,
        3.8,
    ),
    "cantilever": (lambda: beam(dirichlet={"left": 0}), 1.875104068711961**4, 15),
    "free beam": (
        lambda: beam(dirichlet=None, quantity=fem.Eigenvalue(3)),
        4.730040744862704**4,
        15,
    ),
    "column": (
        lambda: beam(
            dirichlet={"left": 0, "right": PINNED}, mass=lambda u, v, w: u.grad[0] * v.grad[0]
        ),
        4.493409457909064**2,
        15,
    ),
    "plate": (
        lambda: membrane(
            element=skfem.ElementTriMorley(),
            stiffness=bending,
            dirichlet=dict.fromkeys(HELD, PINNED),
        ),
        4 * np.pi**4,
        3.6,
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_order_of_convergence(name):
    make, exact, fall = EXACT[name]
    errors = abs(medians(make()) - exact)
    assert errors[-2] > fall * errors[-1] > 0


def dense(model, z, mass):
    solution = model.solve(z, 1)
    basis, k = solution.basis, solution.coefficients["k"][:, None] + 0 * solution.basis.dx
    free = basis.complement_dofs(basis.get_dofs())
    forms = (skfem.BilinearForm(form).assemble(basis, k=k) for form in (mass, tension))
    return 1 / linalg.eigvalsh(*(own[free][:, free].toarray() for own in forms))[::-1]


def shear(u, v, w):
    return u.grad[0] * v.grad[1] + u.grad[1] * v.grad[0] + w.x[0] * u * v


@pytest.mark.parametrize("mass", [lambda u, v, w: u * v, shear])
def test_rough_samples_have_the_eigenvalues_of_a_dense_solve(mass):
    model = membrane(coefficients={"k": FIELD}, mass=mass, quantity=fem.Eigenvalue(2))
    z = 2 * np.random.default_rng(0).standard_normal((6, model.dim))
    expected = [dense(model, own, mass)[1] for own in z]
    np.testing.assert_allclose(model.evaluate(z, 1), expected, rtol=1e-8)


FOUNDATION = beam(
    coefficients={"k": stats.lognorm(2, scale=2000)},
    stiffness=lambda u, v, w: ddot(dd(u), dd(v)) + w.k * u * v,
    mass=lambda u, v, w: u.grad[0] * v.grad[0],
    dirichlet={"left": PINNED, "right": PINNED},
    levels=5,
)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-3, 2.5))
def test_a_mode_that_the_start_lacks_is_not_missed(z):
    """On an elastic bed the number of half waves grows with its stiffness."""
    waves = (np.pi * np.arange(1, 30)) ** 2
    exact = (waves + 2000 * np.exp(2 * z) / waves).min()
    assert FOUNDATION.evaluate([[z]], 4)[0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("quantity", [None, fem.Ratio(fem.Eigenvalue(2), fem.Eigenvalue(1))])
def test_gradients(quantity):
    model = membrane(
        coefficients={"k": FIELD, "t": UNIT},
        stiffness=lambda u, v, w: w.t**3 * tension(u, v, w),
        mass=lambda u, v, w: (w.t + w.k) * u * v,
        dirichlet={"left": 0},
        boundary_forms={"right": lambda u, v, w: w.t * u * v},
        quantity=quantity,
    )
    assert_gradient(model, 1)


def test_the_mode_has_unit_mass_and_care_changes_nothing(monkeypatch):
    model = membrane(element=skfem.ElementTriP2(), quantity=fem.PointValue((0.5, 0.5)))
    assert abs(value := model.evaluate([[1.0]], 1)[0]) == pytest.approx(2, rel=1e-3)
    assert model.gradient is None
    monkeypatch.setattr(model._level(1).guard, "trusted", 0)
    monkeypatch.setattr(model._level(1).guard, "_hopeless", 0)
    assert model.evaluate([[1.0]], 1)[0] == pytest.approx(value, rel=1e-6)


def test_a_bar_in_tension_never_buckles():
    with pytest.warns(mlsus.AccuracyWarning, match="no load of this sign buckles"):
        model = beam(dirichlet={"left": 0}, mass=lambda u, v, w: -u.grad[0] * v.grad[0])
    assert model.evaluate([[0.0]], 1)[0] == np.inf


def test_probability():
    model = membrane(below=2 * np.pi**2 * np.exp(-0.3 * 3.5), levels=5)
    assert_near(mlsus.estimate(model, rel_tol=0.1, seed=1), special.ndtr(-3.5))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mass": lambda u, v, w: u.grad[0] * v}, "symmetric forms"),
        ({"mass": lambda u, v, w: u * u * v}, "mass form is not linear in u"),
        ({"dirichlet": {"left": 1.0}}, "so they are 0"),
        ({"quantity": fem.Flux("left")}, "no Flux"),
        ({"quantity": fem.Eigenvalue(20)}, "more than the 9 free unknowns"),
        ({"element": skfem.ElementTriArgyris(), "stiffness": bending}, "which degrees of freedom"),
    ],
)
def test_a_bad_model_is_refused_when_it_is_made(change, cause):
    with pytest.raises(ValueError, match=cause):
        membrane(**change)
