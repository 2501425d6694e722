"""What the meshes do not resolve is cut into them, or the result says so."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr
from skfem import MeshTet, MeshTri

import fem
import mlsus
from fem.case._mesh import case_mesh
from fem.case._model import case_model
from fem.case._table import load_table
from fem.mesh._cutting import Cut, cut_along

K = stats.lognorm(0.2)
POND = """
[mesh]
box = {box}
cells = {cells}
levels = {levels}
[physics]
kind = "darcy"
[boundary.right]
pressure = 0.0
[boundary.pond]
where = {where}
inflow = {{ distribution = "lognormal", median = 1.0, log_std = 0.2 }}
[field]
median = 1.0
log_std = 0.5
length = 0.5
terms = 12
[failure]
quantity = "outflow"
boundary = "right"
above = 0.6
"""


def box(dimension=2, cells=4):
    ticks = [np.linspace(0, 1, cells + 1)] * dimension
    return (MeshTri if dimension == 2 else MeshTet).init_tensor(*ticks).with_defaults()


def outflows(model):
    return [model.solve(np.zeros(model.dim), level).quantity for level in range(model.levels)]


def ponded(inflow, dimension=2, levels=3, **options):
    """All that enters leaves on the right."""
    return fem.darcy(
        box(dimension, 4 if dimension == 2 else 3),
        permeability=K,
        pressure={"right": 0},
        inflow=inflow,
        quantity=fem.Flux("right"),
        above=1,
        levels=levels,
        **options,
    )


def pond_case(folder, where, box="[1.0, 1.0]", cells=8, levels=3):
    (folder / "pond.toml").write_text(POND.format(**locals()))
    case = load_table(folder / "pond.toml")
    return case_model(case, case_mesh(case, folder))


def test_pond_has_the_probability_of_its_mass_balance(tmp_path):
    model = pond_case(tmp_path, '{ x = [0.3, 0.6], y = "max" }')
    assert outflows(model) == pytest.approx([0.3] * 3, rel=1e-9)
    result = mlsus.multilevel_subset_simulation(model, rel_tol=0.15, seed=1)
    assert result.status == "converged"
    assert abs(np.log(result.probability / ndtr(-np.log(2) / 0.2))) < 4 * 0.15


@pytest.mark.parametrize(
    ("where", "size", "area"),
    [
        ('{ x = [0.41, 0.42], y = "max" }', "[1.0, 1.0]", 0.01),  # inside one facet
        ('{ x = [0.33334, 0.6], y = "max" }', "[1.0, 1.0]", 0.26667),  # all but at a vertex
        ("{ x = [0, 0.5], y = [0.99, 1.01] }", "[1.0, 1.0]", 0.5),  # an allowance, and no strip
        ("{ x = [0, 0.5], y = [0.8, 1] }", "[1.0, 1.0]", 0.7),  # around the corner
        ('{ x = [0.3, 0.6], y = [0.1, 0.45], z = "max" }', "[1.0, 1.0, 1.0]", 0.105),
        ('{ x = [0.4, 0.45], y = [0.5, 0.6], z = "max" }', "[1.0, 1.0, 1.0]", 0.005),
    ],
)
def test_range_of_a_case_file_is_exact(tmp_path, where, size, area):
    model = pond_case(tmp_path, where, size, cells=3, levels=2)
    assert outflows(model) == pytest.approx([area] * 2, rel=1e-4)


@settings(max_examples=8)
@given(st.floats(0.01, 0.5), st.floats(0.01, 0.45))
def test_load_on_a_predicate_is_exact_on_every_level(start, width):
    model = ponded({lambda x: (x[1] == 1) & (x[0] > start) & (x[0] < start + width): 1}, levels=2)
    assert outflows(model) == pytest.approx([width] * 2, abs=1e-4) and not model.caveats


@pytest.mark.parametrize(
    ("inflow", "dimension", "total"),
    [
        ({"top": lambda x: np.where(x[0] < 0.3, 2.0, 0.5)}, 2, 0.95),
        ({lambda x: x[1] > 0.99: 1}, 2, 1.0),
        ({lambda x: (x[2] == 1) & (abs(x[0] - 0.4) < 0.15) & (x[1] < 0.2): 1}, 3, 0.06),
    ],
)
def test_steps_allowances_and_rectangles(inflow, dimension, total):
    model = ponded(inflow, dimension, levels=2)
    assert outflows(model) == pytest.approx([total] * 2) and not model.caveats


def test_held_range_and_its_flux_are_the_same_on_every_level():
    def drain(x):
        return (x[0] == 1) & (x[1] < 0.3)

    model = fem.darcy(
        box(),
        permeability=K,
        pressure={"left": 1, drain: 0},
        quantity=fem.Flux(drain),
        above=1,
        levels=2,
    )
    for mesh in map(model.mesh, range(2)):
        held = mesh.p[1, mesh.facets[:, mesh.facets_satisfying(drain, boundaries_only=True)]]
        assert held.max() == pytest.approx(0.3)


def test_outline_that_cannot_be_cut_is_warned_of_with_its_error():
    model = ponded({lambda x: (x[2] == 1) & (np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.2): 1}, 3, 2)
    error = outflows(model)[-1] / (np.pi * 0.04) - 1
    (caveat,) = model.caveats
    assert float(caveat.split("%")[0].split()[-1]) == pytest.approx(100 * abs(error), abs=0.2)


def test_mesh_may_be_left_as_it_is():
    model = ponded({lambda x: (x[1] == 1) & (x[0] < 0.3): 1}, fit_mesh=False)
    assert outflows(model) == pytest.approx([0.25, 0.25, 0.3125])
    assert "4.2% too large" in model.caveats[0]


@pytest.mark.parametrize("dimension", [2, 3])
def test_cutting_keeps_the_domain_and_its_names(dimension):
    def measure(mesh, cells):
        corners = mesh.p[:, mesh.t[:, cells]]
        return np.abs(np.linalg.det((corners[:, 1:] - corners[:, :1]).T)).sum()

    old = box(dimension, 2).with_subdomains({"west": lambda x: x[0] < 0.5})
    old = old.with_boundaries(
        {"wall": old.facets_satisfying(lambda x: x[0] == 0.5, normal=np.eye(dimension)[0])}
    )
    outer = old.boundary_facets()
    new = cut_along(old, [Cut(0, 0.3, outer), Cut(1, 0.7, outer)])
    assert new.nelements > old.nelements
    assert measure(new, new.subdomains["west"]) == pytest.approx(
        measure(old, old.subdomains["west"])
    )
    on_a_side = np.isin(new.p[:, new.facets[:, new.boundary_facets()]].mean(axis=1), (0, 1))
    assert on_a_side.any(axis=0).all()  # so no facet within has lost its neighbour
    assert np.array_equal(new.boundaries["left"], new.facets_satisfying(lambda x: x[0] == 0))
    sides = [m.f2t[m.boundaries["wall"].ori, m.boundaries["wall"]] for m in (old, new)]
    west = [np.isin(s, m.subdomains["west"]) for s, m in zip(sides, (old, new), strict=True)]
    assert set(west[0]) == set(west[1]) and len(set(west[1])) == 1


def layered(permeability, levels=3, **options):
    options = {"quantity": fem.Flux("right"), "above": 2} | options
    pressure = {"left": K, "right": 0}
    return fem.darcy(box(), permeability=permeability, pressure=pressure, levels=levels, **options)


def seam(x, inside=20.0):
    """Between the centroids of 4, 8 and 16 cells a side."""
    return np.where(abs(x[1] - 0.5) < 0.01, inside, 1.0)


def test_seam_between_all_centroids_is_warned_of():
    with pytest.warns(mlsus.AccuracyWarning, match="do not resolve permeability"):
        result = mlsus.multilevel_subset_simulation(layered(seam), rel_tol=0.3, seed=1)
    assert len(result.warnings) == 1


@pytest.mark.parametrize(
    ("permeability", "options", "name"),
    [
        (lambda x: seam(x[::-1], 1e-3), {}, "permeability"),  # a thin wall
        (lambda x: seam(x) * (1 + x[0]), {}, "permeability"),
        (lambda x: np.where(x[1] < 0.515, 10.0, 1.0), {}, "permeability"),
        ({lambda x: x[1] < 0.515: 10.0, lambda x: x[1] >= 0.515: 1.0}, {}, "a zone of"),
        (1.0, {"source": lambda x: seam(x) - 1}, "the source"),
        (1.0, {"quantity": fem.Mean(lambda x: x[0] < 0.265)}, "the region of the mean"),
    ],
)
def test_other_features_that_no_level_sees(permeability, options, name):
    assert f"do not resolve {name}" in layered(permeability, **options).caveats[0]


@pytest.mark.parametrize(
    "permeability",
    [
        lambda x: np.exp(5 * x[0] * x[1]),
        lambda x: 2 + np.sin(9 * x[0]) * np.cos(7 * x[1]),
        lambda x: 1 + 30 * np.exp(-40 * ((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2)),
        lambda x: np.where(x[1] < 0.5, 100.0, 1.0),
        lambda x: np.where(x[1] < 0.37, 100.0, 1.0),
        lambda x: np.where(x[1] < 0.2 + 0.43 * x[0], 100.0, 1.0),
        lambda x: np.where(np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.3, 0.1, 1.0),
    ],
)
def test_coefficient_that_the_levels_see_gains_no_warning(permeability):
    assert layered(permeability).caveats == ()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mlsus.AccuracyWarning")
def test_seam_that_only_finer_levels_see_is_not_missed():
    """Its flux is 1.38 times the head, though the coarsest three levels agree on 1."""
    result = mlsus.multilevel_subset_simulation(layered(seam, 6), rel_tol=0.3, seed=1)
    assert result.interval[0] < ndtr(-np.log(2 / 1.38) / 0.2) < result.interval[1]


def test_locking_cantilever_has_no_bound():
    model = fem.elasticity(
        MeshTri.init_tensor(np.linspace(0, 4, 9), np.linspace(0, 1, 3)).with_defaults(),
        young=stats.lognorm(0.15, scale=1000),
        poisson=0.499,
        displacement={"left": 0},
        traction={"right": (0, -1)},
        quantity=fem.PointValue((4, 0.5), 1),
        below=-0.3,
        levels=3,
        degree=1,
    )
    with pytest.warns(mlsus.AccuracyWarning, match="do not converge.*degree=2"):
        result = mlsus.multilevel_subset_simulation(model, seed=1)
    assert result.interval == (0, 1) and sum(result.calls) < 200


def test_form_steps_back_from_a_negative_permeability_and_warns_of_a_lone_mesh():
    pressure, flux = {"left": 1, "right": 0}, fem.Flux("right")
    model = fem.darcy(
        box(),
        permeability=stats.norm(1, 0.25),
        pressure=pressure,
        quantity=flux,
        above=1.75,
        levels=1,
    )
    with pytest.warns(mlsus.AccuracyWarning, match="leaves out the mesh's error"):
        result = mlsus.form(model)
    assert result.probability == pytest.approx(ndtr(-3), rel=1e-4)
    assert np.isnan(result.discretisation_error)


def test_warning_of_the_mesh_reader_reaches_the_result(tmp_path):
    corners = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]])
    meshio.write_points_cells(
        tmp_path / "curved.vtu", np.c_[corners, np.zeros(6)], [("triangle6", [np.arange(6)])]
    )
    with pytest.warns(UserWarning, match="straightened"):
        mesh = fem.read_mesh(tmp_path / "curved.vtu", curved=False)
    mesh = fem.refine(mesh).with_boundaries({"left": lambda x: x[0] == 0})
    model = fem.darcy(
        mesh, permeability=K, source=1, pressure={"left": 0}, quantity=fem.Mean(), above=1, levels=2
    )
    with pytest.warns(mlsus.AccuracyWarning):
        assert any("straightened" in warning for warning in mlsus.form(model).warnings)


@pytest.mark.parametrize("in_a_file", [False, True])
def test_checkpoint_of_the_uncut_mesh_is_kept_and_its_setting_named(tmp_path, in_a_file):
    def run(fit):
        if in_a_file:
            levels = f"2\nfit = {str(fit).lower()}"
            model = pond_case(tmp_path, '{ x = [0.3, 0.6], y = "max" }', levels=levels)
        else:
            model = ponded({lambda x: (x[1] == 1) & (x[0] < 0.3): K}, levels=2, fit_mesh=fit)
        with pytest.warns(mlsus.AccuracyWarning):
            return mlsus.form(model, starts=1, second_order=False, checkpoint=tmp_path / "run.db")

    old, new = run(fit=False), run(fit=True)
    assert new.probability > 2 * old.probability
    assert any("fit_mesh=False" in warning for warning in new.warnings)
    assert run(fit=False) == old
