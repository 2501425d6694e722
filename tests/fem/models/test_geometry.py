"""Models on curved, adapted, listed and coarsened meshes, against exact flows."""

import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fem
import mlsus
from fem.mesh import _sizes
from fem.mesh._bisection import bisected
from fem.mesh.coarser._coarsening import coarsened
from fem.mesh.coarser._improving import quality
from tests.shapes import ring, section, shell

K = stats.lognorm(0.3)
RING, SHELL = 2 * np.pi / np.log(4), 4 * np.pi / (1 - 1 / 2.5)


def well(mesh, exact=RING, permeability=K, **settings):
    """P is Phi(-3.5)."""
    stated = {"pressure": {"well": 0, "far": 1}, "quantity": fem.Flux("well")} | settings
    return fem.darcy(mesh, permeability=permeability, above=exact * np.exp(1.05), **stated)


def half_sealed(cells=4, **settings):
    """Heads around two opposite corners of a square, whose flux is 1."""
    ticks = np.linspace(0, 1, cells + 1)
    # Turned by a right angle, the held and the sealed parts change places.
    ends = {
        "well": lambda x: ((x[0] == 0) & (x[1] < 0.5)) | ((x[1] == 0) & (x[0] < 0.5)),
        "far": lambda x: ((x[0] == 1) & (x[1] > 0.5)) | ((x[1] == 1) & (x[0] > 0.5)),
    }
    return well(section(ticks, ticks).with_boundaries(ends), 1.0, **settings)


def errors(model, exact):
    z = np.zeros(model.dim)
    return np.abs([model.solve(z, k).quantity / exact - 1 for k in range(model.levels)])


def assert_holds_the_truth(model, rel_tol=0.1):
    result = mlsus.estimate(model, rel_tol=rel_tol, seed=1)
    assert result.status == "converged" and not result.warnings
    assert result.interval[0] < stats.norm.sf(3.5) < result.interval[1]


@pytest.mark.parametrize(("degree", "fall"), [(1, 3.8), (2, 15)])
def test_flow_to_a_well_converges_at_the_elements_order(degree, fall):
    model = well(ring(), levels=4, degree=degree)
    found = errors(model, RING)
    assert found[-2] / found[-1] > fall
    assert_holds_the_truth(model)


@pytest.mark.slow
def test_flow_in_a_spherical_shell():
    model = well(shell(), SHELL, levels=4)
    found = errors(model, SHELL)
    assert found[-2] / found[-1] > 3.5
    assert_holds_the_truth(model)


def test_a_polygon_warns_if_the_quantity_feels_it():
    (caveat,) = well(ring(sides=12, curved=False), levels=3).caveats
    assert "'well' looks like a polygon" in caveat and "fem.curved(mesh, 'well')" in caveat
    assert not well(ring(sides=96, curved=False), levels=3).caveats
    assert not well(ring(sides=12), levels=3).caveats


def lobe(x):
    """The radius of a hole that is no conic, or in 3-D no quadric, in the direction of `x`."""
    unit = x / np.linalg.norm(x, axis=0)
    return 1 + 0.2 * unit[0] ** 3 - 0.45 * unit[0] * unit[1] ** 2


def lobed(mesh):
    """With its well in that shape: as the nodes show it, and with the surface stated."""
    radii = np.linalg.norm(mesh.p, axis=0)
    moves = (lobe(mesh.p) - 1) * (radii.max() - radii) / (radii.max() - 1)
    drawn = replace(mesh, doflocs=mesh.p * (1 + moves / radii))
    return drawn, fem.curved(drawn, "well", lambda x: np.linalg.norm(x, axis=0) - lobe(x))


@pytest.mark.parametrize("mesh", [ring(sides=8), pytest.param(shell(), marks=pytest.mark.slow)])
def test_a_free_shape_warns_by_about_what_the_true_surface_would_change(mesh):
    spread = 0.1 if mesh.dim() == 3 else 0.03
    settings = {"permeability": stats.lognorm(spread), "levels": 3, "degree": 2}
    drawn, true = (well(own, **settings) for own in lobed(mesh))
    change = 4 * abs(drawn.solve([0], 2).quantity / true.solve([0], 2).quantity - 1) / spread
    (caveat,) = drawn.caveats
    said = re.search(r"'well' is a free shape.*about (\d+)%", caveat)[1]
    assert 1 / 3 < np.log1p(int(said) / 100) / change < 3
    assert not true.caveats


def test_a_stress_feels_a_free_shape_where_a_flux_does_not():
    drawn, true = lobed(ring(radii=(1, 1.4, 2, 2.8, 4), sides=24))
    scatter, settings = stats.lognorm(0.1), {"levels": 3, "degree": 2}
    settings |= {"young": scatter, "poisson": 0.3, "above": 1}
    settings["displacement"] = {"far": [lambda x: x[0] / 100, lambda x: x[1] / 100]}
    (caveat,) = fem.elasticity(drawn, quantity=fem.Stress(), **settings).caveats
    assert "'well' is a free shape" in caveat
    assert not fem.elasticity(true, quantity=fem.Stress(), **settings).caveats
    assert not fem.elasticity(drawn, quantity=fem.Stress(point=(2.5, 0.3)), **settings).caveats
    assert not well(drawn, permeability=scatter, levels=3).caveats


@pytest.mark.parametrize(("degree", "sides"), [(1, 16), (2, 20)])
def test_the_warning_on_a_stress_has_the_size_of_the_true_change(degree, sides):
    drawn, true = lobed(ring(radii=(1, 1.4, 2, 2.8, 4), sides=sides))
    settings = {"young": stats.lognorm(0.2), "poisson": 0.3, "above": 1, "levels": 3}
    settings |= {"displacement": {"far": [lambda x: x[0] / 100, lambda x: x[1] / 200]}}
    settings["quantity"] = fem.Stress(point=(1.2, 0))
    on_parabolas, exact = (fem.elasticity(m, **settings).solve([0], 2) for m in (drawn, true))
    change = 4 * abs(on_parabolas.quantity / exact.quantity - 1) / 0.2
    caveat = fem.elasticity(drawn, degree=degree, **settings).caveats[-1]
    said = re.search(r"'well' is a free shape.*about (\d+)%", caveat)[1]
    assert 1 / 1.5 < np.log1p(int(said) / 100) / change < 1.5


@pytest.mark.parametrize(("degree", "error"), [(1, 1e-2), (2, 2e-4)])
def test_a_point_on_the_true_curve_is_in_the_mesh(degree, error):
    stated = {"pressure": {"well": 0}, "inflow": {"far": 1}, "levels": 3, "degree": degree}
    direction = np.array([np.cos(0.3), np.sin(0.3)])
    model = well(ring(), quantity=fem.PointValue(4 * direction), **stated)
    assert errors(model, 4 * np.log(4))[-1] < error
    with pytest.raises(ValueError, match="outside the mesh"):
        well(ring(), quantity=fem.PointValue(4.2 * direction), **stated)


@pytest.mark.parametrize("method", [mlsus.estimate, mlsus.importance_sampling])
def test_steady_levels_are_extrapolated(method):
    model = half_sealed(2, levels=5)
    finest = stats.norm.sf(3.5 - np.log(model.solve([0], 4).quantity) / 0.3)
    result = method(model, rel_tol=0.25, seed=1)
    assert finest > 1.35 * stats.norm.sf(3.5) and result.status == "converged"
    assert result.probability == pytest.approx(stats.norm.sf(3.5), rel=2 * result.cov + 0.05)
    assert result.interval[0] < stats.norm.sf(3.5) < finest < result.interval[1]


def test_a_range_is_cut_on_the_curve():
    def upper(x):
        return (np.hypot(*x) > 3) & (x[1] > 1)

    model = well(ring(), levels=2, degree=2, pressure={"well": 0}, inflow={upper: 1.0})
    arc = 4 * (np.pi - 2 * np.arcsin(0.25))
    assert model.solve([0], 1).quantity == pytest.approx(arc, rel=1e-4)


def test_a_checkpoint_of_the_straightened_mesh_is_kept(tmp_path):
    def run(mesh):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mlsus.AccuracyWarning)
            return mlsus.form(well(mesh, levels=2), starts=1, checkpoint=tmp_path / "run.db")

    run(ring(curved=False))
    assert any("curved=False" in warning for warning in run(ring()).warnings)


def test_adaptive_levels_restore_the_order_at_a_singularity():
    uniform, adaptive = half_sealed(levels=5), half_sealed(levels=4, refinement="adaptive")
    slow, fast = errors(uniform, 1.0), errors(adaptive, 1.0)
    assert slow[-2] / slow[-1] < 2.1 and fast[-2] / fast[-1] > 3
    assert fast[2] < slow[4] and 4 * adaptive.unknowns(2) < uniform.unknowns(4)
    assert_holds_the_truth(adaptive)


def test_adaptive_levels_of_transient_flow_reach_terzaghis_series():
    model = fem.darcy(
        section([0, 0.5, 1], np.linspace(0, 1, 5)),
        permeability=K,
        pressure={"top": 0},
        storage=1.0,
        time=fem.Time(0.3, steps=4, initial=1.0),
        quantity=fem.Mean(),
        above=0.9,
        levels=4,
        refinement="adaptive",
    )
    waves = np.pi * (np.arange(9) + 0.5)
    found = errors(model, (2 / waves**2 * np.exp(-0.3 * waves**2)).sum())
    assert found[-1] < found[0] / 16  # uniform levels, at second order, would give 64


@pytest.mark.parametrize("dimension", [2, 3])
def test_an_exact_solution_on_equal_cells_grows_as_planned(dimension):
    mesh = (skfem.MeshTri, skfem.MeshTet)[dimension - 2].init_tensor(*[np.arange(4.0)] * dimension)
    mesh = mesh.with_boundaries({"well": lambda x: x[0] == 0, "far": lambda x: x[0] == 3})
    model = well(mesh, levels=3, refinement="adaptive")
    assert model.unknowns(2) / model.unknowns(0) == pytest.approx((6 - dimension) ** 2, rel=0.1)
    assert errors(model, 3.0 ** (dimension - 2)) == pytest.approx(0, abs=1e-9)


def test_slow_uniform_levels_advise_adaptive_ones():
    with pytest.warns(mlsus.AccuracyWarning, match="refinement='adaptive'"):
        assert mlsus.estimate(half_sealed(levels=3), seed=1).status == "levels_exhausted"


@pytest.mark.slow
def test_adaptive_levels_repeat_themselves_and_travel(tmp_path):
    field = fem.LogNormalField(1.0, 0.5, length=0.5)
    model, again = (half_sealed(permeability=field, levels=4, refinement="adaptive") for _ in "ab")
    z = np.random.default_rng(0).standard_normal((3, model.dim))
    assert np.array_equal(pickle.loads(pickle.dumps(model.mesh(3))).t, again.mesh(3).t)
    assert np.array_equal(model.evaluate(z, 3), again.evaluate(z, 3))
    options = {"rel_tol": 0.3, "seed": 1, "checkpoint": tmp_path / "run.db"}
    first = mlsus.estimate(model, workers=2, **options)
    assert mlsus.estimate(again, **options).probability == first.probability


@settings(max_examples=8)
@given(st.sampled_from([ring, shell]), st.integers(0, 1000), st.floats(1.05, 2))
def test_bisection_keeps_names_and_leaves_no_hanging_vertex(shape, seed, growth):
    mesh = coarse = shape(curved=False)
    for _ in range(3):
        urgency = np.random.default_rng(seed).random(mesh.nelements) ** 8
        mesh = bisected(mesh, urgency, growth).mesh
    assert measures(mesh) == pytest.approx(measures(coarse))
    worst = [abs(quality(own.p[:, own.t])).min() for own in (coarse, mesh)]
    assert mesh.nelements > coarse.nelements and worst[1] > worst[0] / 5


def measures(mesh):
    parts = [skfem.Basis(mesh, mesh.elem(), elements=own) for own in mesh.subdomains.values()]
    for own in [None, *mesh.boundaries.values()]:  # a hanging vertex would add to the outside
        parts.append(skfem.FacetBasis(mesh, mesh.elem(), facets=own))
    return [part.dx.sum() for part in parts]


@pytest.mark.parametrize("dimension", [2, 3])
def test_coarsening_keeps_flat_boundaries_and_layers(dimension):
    ticks = [np.linspace(0, 1, 25 if dimension == 2 else 9)] * dimension
    mesh = (skfem.MeshTri if dimension == 2 else skfem.MeshTet).init_tensor(*ticks)
    mesh = mesh.with_subdomains({"low": lambda x: x[1] < 0.25, "high": lambda x: x[1] > 0.25})
    mesh = mesh.with_boundaries({"patch": lambda x: (x[1] == 1) & (x[0] < 0.5)})
    levels = coarsened(mesh, 3, [], [])
    assert levels[-1] is mesh and 9 * levels[0].nelements < mesh.nelements
    for own in levels:
        assert measures(own) == pytest.approx(measures(mesh))


def test_the_users_mesh_is_the_finest_level():
    mesh = fem.refine(ring(), 3)
    model = well(mesh, refinement="coarsen")
    assert np.array_equal(model.mesh(model.levels - 1).p, mesh.p)
    assert model.levels > 2 and (np.diff(errors(model, RING)) < 0).all()
    assert_holds_the_truth(model)


def test_coarser_levels_keep_a_point_beside_a_curve():
    mesh, radius = fem.refine(ring(), 3), 3.99
    model = well(mesh, refinement="coarsen", quantity=fem.PointValue(radius * np.array([0.8, 0.6])))
    assert errors(model, np.log(radius) / np.log(4)).max() < 0.01


def test_only_meshes_that_do_not_refine_one_another_are_unrelated():
    assert well(ring(), levels=3).unrelated_step is None
    adaptive = half_sealed(levels=3, refinement="adaptive")
    assert adaptive.unrelated_step is None
    assert well([adaptive.mesh(k) for k in range(3)]).unrelated_step is None
    assert well(fem.refine(ring(), 3), refinement="coarsen").unrelated_step == pytest.approx(
        2, 0.05
    )
    meshes = [ring(np.geomspace(1, 4, n + 1), 4 * n) for n in (4, 6)]
    assert well(meshes).unrelated_step == pytest.approx(1.5)


def test_a_list_of_meshes_that_are_not_nested():
    meshes = [ring(np.geomspace(1, 4, n + 1), 4 * n) for n in (3, 7, 15)]
    model = well(meshes)
    assert [model.cells(k) for k in range(model.levels)] == [mesh.nelements for mesh in meshes]
    assert well(meshes, levels=4).cells(3) == 4 * meshes[-1].nelements
    assert_holds_the_truth(model)
    assert "too alike" in well([ring(sides=8), ring(sides=9)]).caveats[0]


@pytest.mark.parametrize(
    ("mesh", "settings", "cause"),
    [
        ([ring(sides=9), ring()], {}, "from coarse to fine"),
        ([ring(), ring(sides=20).scaled([1000, 1000])], {}, "same units"),
        ([ring(), section(*[np.linspace(-4, 4, 9)] * 2)], {}, "in mesh 1 .* no boundary 'well'"),
        ([ring(), ring(sides=20)], {"refinement": "adaptive"}, "not from a list"),
        ([ring(), ring(sides=20)], {"levels": 1}, "fewer than the 2 meshes"),
        ([], {}, "empty"),
        (ring(), {"refinement": "adaptive", "levels": 12}, "use levels=8"),
        (ring(), {"refinement": "coarsen", "levels": 5}, "no mesh much coarser"),
        (ring(), {"refinement": "local"}, "adaptive"),
    ],
)
def test_levels_that_cannot_be_made_are_refused(mesh, settings, cause):
    with pytest.raises(ValueError, match=cause):
        well(mesh, **settings)


def test_levels_beyond_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr(_sizes, "machine_memory", lambda: 3e8)
    with pytest.raises(ValueError, match=r"would need about .* has 0.3 GB; use levels=4"):
        well(shell(), levels=5)


@given(st.lists(st.integers(1, 4), min_size=2, max_size=3))
@settings(max_examples=10)
def test_the_size_of_a_box_is_known_without_it(counts):
    mesh = (skfem.MeshTri, skfem.MeshTet)[len(counts) - 2]
    mesh = mesh.init_tensor(*(np.arange(count + 1.0) for count in counts))
    assert _sizes.Entities.of_box(tuple(counts)) == _sizes.Entities.of(mesh)
