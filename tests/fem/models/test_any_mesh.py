"""Lines, boxes and periodic meshes; Robin's condition; elements that are not Lagrange's."""

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from skfem.helpers import dd, ddot, div, dot, grad

import fem
import mlsus
from fem.solvers import _times
from tests.differences import assert_gradient
from tests.studies import assert_near

pytestmark = pytest.mark.filterwarnings("error")
TICKS, UNIT = np.linspace(0, 1, 4), stats.lognorm(0.3)
LEFT, RIGHT = (lambda x: x[0] == 0), (lambda x: x[0] == 1)


def distorted(kind, dimension):
    mesh = kind.init_tensor(*[TICKS] * dimension)
    bump = 0.06 * np.prod(np.sin(np.pi * mesh.p).round(12), axis=0)
    return kind(mesh.p + bump * np.cos(5 * mesh.p[::-1]), mesh.t)


MESHES = {
    "line": (lambda: skfem.MeshLine(TICKS**1.2), skfem.ElementLineP1),
    "quadrilaterals": (lambda: distorted(skfem.MeshQuad, 2), skfem.ElementQuad1),
    "hexahedra": (lambda: distorted(skfem.MeshHex, 3), skfem.ElementHex1),
    "periodic triangles": (
        lambda: skfem.MeshTri1DG.init_tensor(TICKS, TICKS, periodic=[1]),
        skfem.ElementTriP1,
    ),
    "periodic quadrilaterals": (
        lambda: skfem.MeshQuad1DG.init_tensor(TICKS, TICKS, periodic=[1]),
        skfem.ElementQuad1,
    ),
}


def diffusion(u, v, w):
    return w.k * dot(grad(u), grad(v))


def cooled(name, **changes):
    """For k = 1 the solution is 1 + x - x**2."""
    mesh, element = MESHES[name]
    stated = {"coefficients": {"k": UNIT}, "stiffness": diffusion, "source": 2.0, "below": 0}
    stated |= {"dirichlet": {LEFT: 1.0}, "neumann": {RIGHT: 2.0}, "quantity": fem.Mean()}
    stated["boundary_forms"] = {RIGHT: lambda u, v, w: 3 * u * v}
    return fem.LinearModel(mesh(), element(), **stated | changes)


def medians(model):
    return np.array([model.solve(np.zeros(model.dim), k).quantity for k in range(model.levels)])


@pytest.mark.parametrize("name", MESHES)
def test_order_of_convergence_and_fluxes(name):
    dimension = MESHES[name][0]().dim()
    box = [0.1] * dimension, [0.7] * dimension
    point = fem.PointValue([0.5, 0.97, 0.1][:dimension])
    quantities = {"mean": fem.Mean(), "box": fem.Mean(box=box), "point": point}
    quantities |= {"left": fem.Flux(LEFT), "right": fem.Flux(RIGHT)}
    model = cooled(name, quantity=quantities, below=dict.fromkeys(quantities, 0))
    found = {key: medians(own) for key, own in model.criteria.items()}
    errors = abs(found["mean"] - 7 / 6)
    assert errors[1] > 3.7 * errors[2] > 0
    last = [own[-1] for own in found.values()]
    assert last == pytest.approx([7 / 6, 1.21, 1.25, 1, 1], abs=3e-3)
    assert model.unknowns(2) == len(model.solve([0], 2).dofs) and not model.caveats


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of old versions of matplotlib
def test_fields_gradients_pictures_and_files(name, tmp_path):
    model = cooled(name, coefficients={"k": fem.LogNormalField(1.0, 0.5, length=1.0)}, levels=2)
    assert_gradient(model, 1)
    plt.close(model.plot())
    (solution := model.solve(np.ones(model.dim), 1)).save(tmp_path / "u.vtu")
    saved = meshio.read(tmp_path / "u.vtu")
    assert saved.point_data["u"][saved.points[:, 0] == 0] == pytest.approx(1)
    assert len(saved.cells[0]) == solution.mesh.nelements


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sampled_from(["line", "quadrilaterals", "hexahedra"]), st.integers(0, 2))
def test_refinement_keeps_names(name, third):
    zones = {"band": lambda x: np.floor(3 * x[0]) == third}
    coarse = MESHES[name][0]().with_boundaries({"end": RIGHT}).with_subdomains(zones)
    fine = fem.refine(coarse)
    assert fine.boundaries["end"].tolist() == fine.facets_satisfying(RIGHT).tolist()
    sizes = [skfem.Basis(own, own.elem(), elements="band").dx.sum() for own in (coarse, fine)]
    assert sizes[0] == pytest.approx(sizes[1])


def test_what_leaves_one_side_of_a_periodic_mesh_enters_the_other():
    model = fem.LinearModel(
        skfem.MeshLine1DG.init_tensor(np.linspace(0, 1, 9), periodic=[0]),
        skfem.ElementLineP2(),
        coefficients={"k": UNIT},
        stiffness=lambda u, v, w: diffusion(u, v, w) / 10 + u.grad[0] * v + u * v,
        source=lambda x: np.cos(2 * np.pi * x[0]),
        quantity=fem.PointValue([1.0]),
        below=0,
    )
    assert medians(model)[-1] == pytest.approx((1 / (0.4 * np.pi**2 + 2j * np.pi + 1)).real, 1e-5)


def test_multigrid_on_hexahedra(monkeypatch):
    expected = cooled("hexahedra").gradient([[0.5]], 2)
    monkeypatch.setattr(_times, "MOST_FACTORISED", 100)
    np.testing.assert_allclose(
        np.hstack([*map(np.ravel, cooled("hexahedra").gradient([[0.5]], 2))]),
        np.hstack([*map(np.ravel, expected)]),
        1e-7,
    )


def test_a_large_unsymmetric_level_in_3d_says_why_it_is_slow(monkeypatch):
    def advection(u, v, w):
        return diffusion(u, v, w) + 3 * u.grad[0] * v

    expected = cooled("hexahedra", stiffness=advection).gradient([[0.5]], 1)[1]
    monkeypatch.setattr(_times, "MOST_FACTORISED", 100)
    with pytest.warns(UserWarning, match="too large to factorise"):
        found = cooled("hexahedra", stiffness=advection).gradient([[0.5]], 1)[1]
    assert found == pytest.approx(expected)


def test_probability_without_dirichlet_data():
    """All of the source leaves on the right, so u is 4 / 3 + (1 - x**2) / k there."""
    limit = 4 / 3 + 2 / 3 * np.exp(0.3 * 3.5)
    model = cooled("quadrilaterals", dirichlet=None, below=None, above=limit, levels=4)
    assert_near(mlsus.estimate(model, rel_tol=0.1, seed=1), special.ndtr(-3.5))


def test_a_resonant_sample_or_a_negative_conductivity_is_no_value():
    def helmholtz(u, v, w):
        return diffusion(u, v, w) - w.c * u * v

    line, sides = skfem.MeshLine(np.linspace(0, 1, 5)), {LEFT: 0, RIGHT: 0}
    stated = {"coefficients": {"k": stats.norm(1, 0.2), "c": stats.norm(20, 1)}, "dirichlet": sides}
    stated |= {"stiffness": helmholtz, "source": 1, "quantity": fem.Mean(), "below": 0}
    model, resonance = (
        fem.LinearModel(line, line.elem(), **stated),
        96 * (2 - 2**0.5) / (4 + 2**0.5),
    )
    assert np.diff(np.sign(model.evaluate([[0, resonance - 20 + k] for k in (-0.1, 0.1)], 0))) == -2
    for z in ([0, resonance - 20], [-6, 0]):
        with pytest.raises(FloatingPointError, match=r"sample 1 .*singular"):
            model.evaluate([[0, 0], z], 0)


def test_a_lane_with_a_zero_pivot_is_solved_with_pivoting():
    """With c = 48 the diagonal is 0, and yet the matrix is regular."""
    line = skfem.MeshLine(np.linspace(0, 1.25, 6))
    model = fem.LinearModel(
        line,
        line.elem(),
        coefficients={"c": stats.norm(40, 1)},
        stiffness=lambda u, v, w: dot(grad(u), grad(v)) - w.c * u * v,
        dirichlet={LEFT: 1, lambda x: x[0] > 1.2: 0},
        quantity=fem.PointValue([1.0]),
        below=0,
    )
    values = model.evaluate([[8 - 1e-5], [8 - 1e-11], [8]], 0)
    assert values == pytest.approx(values[0], abs=1e-5) and abs(values[0]) > 0.5


PLATES = {
    "Morley": (skfem.ElementTriMorley, ["u", "u_n"], 3e-2),
    "Argyris": (skfem.ElementTriArgyris, ["u", "u_x", "u_y", "u_n"], 2e-2),
}


@pytest.mark.parametrize("name", PLATES)
def test_a_function_model_with_a_plate_element(name):
    element, clamped, tolerance = PLATES[name]

    def solve(basis, w):
        matrix = skfem.BilinearForm(lambda u, v, w: w.k * ddot(dd(u), dd(v))).assemble(basis, **w)
        load = skfem.LinearForm(lambda v, w: 1.0 * v).assemble(basis)
        return skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs().all(clamped)))

    mesh, middle = skfem.MeshTri().refined(3 if name == "Morley" else 1), fem.PointValue((0.5, 0.5))
    stated = {"coefficients": {"k": UNIT}, "solve": solve, "quantity": middle, "above": 1}
    model = fem.FunctionModel(mesh, element(), **stated)
    assert medians(model)[-1] == pytest.approx(0.00126532, rel=tolerance)
    assert model.solve([0], 0).values.shape == (mesh.nvertices,)


def test_mixed_darcy_flow():
    def mixed(q, p, r, s, w):
        return dot(q, r) / w.k - p * div(r) - s * div(q)

    model = fem.LinearModel(
        skfem.MeshTri().refined(2).with_defaults(),
        skfem.ElementTriRT0() * skfem.ElementTriP0(),
        coefficients={"k": UNIT},
        stiffness=mixed,
        dirichlet={"top": (0, None), "bottom": (0, None)},
        neumann={"left": skfem.LinearForm(lambda r, s, w: -dot(r, w.n))},
        quantity=fem.Mean(field=0, component=0),
        below=0,
    )
    assert model.evaluate([[1.0]], 1) == pytest.approx(np.exp(0.3))
    assert model._level(1).guard.with_care == 0


def test_a_function_model_integrates_over_the_boundary_of_a_periodic_mesh():
    def solve(basis, w):
        lengths = (basis.boundary(*own).dx.sum() for own in [(), (RIGHT, 2)])
        return np.full(basis.N, np.dot([10, 1], list(lengths)))

    mesh, element = MESHES["periodic triangles"]
    stated = {"coefficients": {"k": UNIT}, "solve": solve, "quantity": fem.Mean(), "above": 1}
    assert medians(fem.FunctionModel(mesh(), element(), **stated)) == pytest.approx(21)
