"""Gradients, stresses, ratios, travel times and transient flow, against exact solutions."""

import pickle
import warnings

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from skfem.helpers import dot, grad

import fem
import mlsus
from fem.solvers import _times

FIELD = fem.LogNormalField(1.0, 0.6, length=0.5, terms=30)
ENDS = {"left": 1.0, "right": 0.0}


def square(cells=4, dimension=2):
    kind = skfem.MeshTri if dimension == 2 else skfem.MeshTet
    mesh = kind.init_tensor(*[np.linspace(0, 1, cells + 1)] * dimension).with_defaults()
    return mesh.with_subdomains({"near": lambda x: x[0] < 0.5, "far": lambda x: x[0] > 0.5})


def flow(quantity, mesh=None, **keywords):
    stated = {"permeability": FIELD, "pressure": ENDS, "above": 1.0, "levels": 3} | keywords
    return fem.darcy(mesh or square(), quantity=quantity, **stated)


def solid(quantity, mesh=None, **keywords):
    stated = {
        "young": FIELD,
        "poisson": {"near": 0.2, "far": 0.4},
        "displacement": {"left": (0, None), "bottom": (None, 0)},
        "traction": {"right": (stats.norm(2, 0.1), 0)},
        "above": stats.lognorm(0.1, scale=9),
        "levels": 2,
    }
    return fem.elasticity(mesh or square(2), quantity=quantity, **stated | keywords)


def medians(model):
    return np.array([model.solve(np.zeros(model.dim), k).quantity for k in range(model.levels)])


def falls(values, exact):
    errors = abs(values - exact)
    return errors[:-1] / errors[1:]


def test_anisotropy_by_layer_and_the_gradient():
    """In series along x: k of 4 and 1 leave a fifth of the drop to the first layer."""
    stated = {"permeability": 1.0, "anisotropy": {"near": (4, 9)}}
    assert medians(flow(fem.Flux("right"), **stated)) == pytest.approx(1.6)
    assert medians(flow(fem.Gradient((0.1, 0.3), (0.4, 0.7)), **stated)) == pytest.approx(0.24)


def test_a_tensor_turns_the_flow():
    head = dict.fromkeys(["left", "right", "top", "bottom"], lambda x: -x[0])
    model = flow(fem.Flux("top"), permeability=1, pressure=head, anisotropy=[[2, 0.5], [0.5, 1]])
    assert medians(model) == pytest.approx(0.5)


def test_poisson_by_layer():
    """Confined on both sides, each layer has its own lateral stress."""
    held = {"left": 0, "top": (None, 0), "bottom": (None, 0)}
    for zone, nu in [("near", 0.2), ("far", 0.4)]:
        for component in ("yy", "zz"):
            stress = fem.Stress(component, point=(0.5, 0.5), region=zone)
            assert medians(solid(stress, displacement=held)) == pytest.approx(2 * nu / (1 - nu))


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_von_mises_in_tension(plane):
    model = solid(fem.Stress(), poisson=0.3, plane=plane)
    assert medians(model) == pytest.approx(2 * np.sqrt(1 - 0.21 * (plane == "strain")))


@pytest.mark.slow
def test_von_mises_in_shear_in_3d():
    sides = ["left", "right", "top", "bottom", "front", "back"]
    held = dict.fromkeys(sides, lambda x: (0.01 * x[2], 0 * x[0], 0 * x[0]))
    stated = {"young": 260.0, "poisson": 0.3, "displacement": held, "traction": None, "levels": 1}
    for component, exact in [("xz", 1), ("yz", 0), ("von_mises", np.sqrt(3))]:
        model = solid(fem.Stress(component), square(2, 3), **stated)
        assert medians(model) == pytest.approx(exact, abs=1e-9)


def test_lames_cylinder():
    mesh = skfem.MeshTri.init_tensor(np.linspace(1, 2, 5), [0, 0.25]).with_defaults()
    stated = {"displacement": {"top": (None, 0), "bottom": (None, 0)}, "traction": {"left": (3, 0)}}
    stated |= {"young": 1.0, "poisson": 0.3, "axisymmetric": True, "levels": 3}
    assert falls(medians(solid(fem.Stress("zz"), mesh, **stated)), 5).min() > 3
    assert falls(medians(solid(fem.Stress("xx", least=True), mesh, **stated)), -3).min() > 3


def kirsch_displacement(x):
    r, angle, kappa = np.hypot(*x), np.arctan2(x[1], x[0]), 2.7 / 1.3
    c, s, c3, s3 = np.cos(angle), np.sin(angle), np.cos(3 * angle), np.sin(3 * angle)
    along = r * (kappa + 1) * c + 2 / r * ((1 + kappa) * c + c3) - 2 / r**3 * c3
    across = r * (kappa - 3) * s + 2 / r * ((1 - kappa) * s + s3) - 2 / r**3 * s3
    return np.array([along, across]) * 2.6 / 8


def kirsch_plate(**keywords):
    """A quarter of the ring from a hole of radius 1 to 3, where the exact solution holds it."""
    grid = skfem.MeshTri2.from_mesh(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 7)] * 2))
    radius, angle = 3 ** grid.p[0], np.pi / 2 * grid.p[1]
    points = radius * np.array([np.cos(angle), np.sin(angle)])
    mesh = skfem.MeshTri2(points, grid.t)
    held = {
        lambda x: np.hypot(*x) > 2.9: kirsch_displacement,
        lambda x: x[0] < 1e-9: (0, None),
        lambda x: x[1] < 1e-9: (None, 0),
    }
    stated = {"young": 1.0, "poisson": 0.3, "plane": "stress", "traction": None, "levels": 3}
    return solid(fem.Stress(), mesh, displacement=held, **stated | keywords)


def test_kirschs_plate():
    with warnings.catch_warnings(action="error"):
        values = medians(kirsch_plate())
    assert falls(values, 3).min() > 2.8 and values[-1] == pytest.approx(3, rel=0.005)


@pytest.mark.filterwarnings("error")
def test_a_sound_stress_that_grows_on_stiff_cells_is_no_corner():
    beam = skfem.MeshTri.init_tensor(np.linspace(0, 10, 5), np.arange(2.0)).with_defaults()
    stated = {"young": 1.0, "poisson": 0.3, "traction": None, "levels": 3, "degree": 1}
    held = {"left": (0, None), "right": (None, 0)}
    model = solid(fem.Stress(), beam, displacement=held, body_force=(0, -1), **stated)
    assert np.diff(medians(model), 2) > 0 and not model.caveats
    with pytest.warns(mlsus.AccuracyWarning, match="sharp corner"):
        solid(fem.Stress(), square(), displacement={"left": 0}, body_force=(0, -1), **stated)


def test_a_sharp_corner_is_named_when_the_model_is_made():
    clamped = {"displacement": {"left": 0}, "traction": {"right": (0, 1)}, "poisson": 0.3}
    with pytest.warns(mlsus.AccuracyWarning, match=r"stress at \(0, [01]\) grows.*region"):
        model = solid(fem.Stress(), square(), levels=3, **clamped)
    assert any("sharp corner" in caveat for caveat in model.caveats)
    away = solid(fem.Stress(region="far"), square(), levels=3, **clamped)
    assert not any("sharp corner" in caveat for caveat in away.caveats)


@pytest.mark.parametrize(("start", "dimension"), [((0, 0.5), 2), ((0, 0), 2), ((0, 0.5, 0.5), 3)])
def test_travel_time_through_layers(start, dimension):
    """The flux is 1.6 in both layers, and the path runs along edges of the mesh."""
    time = fem.TravelTime(start, {"near": 0.2, "far": 0.4})
    model = flow(time, square(2, dimension), permeability={"near": 4, "far": 1}, levels=2)
    assert medians(model) == pytest.approx(0.5 * (0.2 + 0.4) / 1.6)
    solution = model.solve([], 1)
    assert solution.values == pytest.approx(np.interp(solution.mesh.p[0], [0, 0.5, 1], [1, 0.8, 0]))


def test_travel_time_with_recharge():
    """The velocity is x, so the time is ln(1 / start)."""
    stated = {"permeability": 1, "pressure": {"right": 0}, "source": 1, "levels": 4}
    values = medians(flow(fem.TravelTime((0.5, 0.5)), **stated))
    assert falls(values, np.log(2)).min() > 1.9  # of first order


def test_a_particle_that_never_leaves():
    with pytest.warns(mlsus.AccuracyWarning, match="never leaves"):
        model = flow(fem.TravelTime((0.1, 0.4)), pressure={"left": 0}, source={"far": -1})
    assert np.isinf(model.evaluate(np.ones((2, model.dim)), 1)).all()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_every_cell_conserves_mass_and_agrees_with_its_neighbours(seed):
    level = TRACED._level(1)
    z = np.random.default_rng(seed).standard_normal(TRACED.dim)
    sources, answers = level.one_sample(z)
    flows = level.gauges(sources)[0].flows.apply(sources, answers.u)[0, :, 0].reshape(-1, 3)
    assert abs(flows.sum(axis=1)).max() < 1e-12
    assert (
        abs(np.bincount(level.mesh.t2f.T.ravel(), flows.ravel())[level.mesh.f2t[1] >= 0]).max()
        < 1e-12
    )


TRACED = flow(fem.TravelTime((0, 0.5)))


def terzaghi(time_factor):
    m = np.pi * (np.arange(50) + 0.5)
    return np.exp(-(m**2) * time_factor), m


@pytest.mark.parametrize("degree", [1, 2])
def test_terzaghis_series(degree):
    decay, m = terzaghi(0.3)
    stated = {"permeability": 3.0, "pressure": {"top": 0}, "storage": 2.0, "degree": degree}
    stated |= {"time": fem.Time(0.2, initial=1.0), "levels": 3}
    assert falls(medians(flow(fem.Mean(), **stated)), 2 * decay @ m**-2).min() > 3
    assert falls(medians(flow(fem.Flux("top"), **stated)), 6 * decay.sum()).min() > 3


def test_a_closed_transient_domain_stores_its_source():
    stated = {"pressure": {}, "source": 3.0, "storage": 2.0, "time": fem.Time(4, lambda x: x[0])}
    assert medians(flow(fem.Mean(), **stated)) == pytest.approx(6.5)


RANDOM = {"pressure": {"left": stats.norm(1, 0.1), "right": 0.2}, "source": stats.norm(0.5, 0.1)}
TRANSIENT = {"storage": stats.lognorm(0.2), "time": fem.Time(0.1, stats.norm(2, 0.1), steps=5)}
TIPS = [fem.PointValue((1, y), 0) for y in (0, 1)]
MODELS = {
    "von_mises": lambda: solid(fem.Stress()),
    "least": lambda: solid(fem.Stress("xy", region="far", least=True)),
    "tilt": lambda: solid(fem.Ratio(fem.Difference(*TIPS, absolute=True), 2.0)),
    "linear": lambda: flow(fem.Ratio(fem.Difference(fem.Flux("left"), fem.Mean()), 2), **RANDOM),
    "ratio": lambda: flow(fem.Ratio(fem.Flux("left"), fem.Flux("right")), **RANDOM),
    "travel": lambda: flow(fem.TravelTime((0.1, 0.4)), anisotropy=(2, 1), **RANDOM),
    "transient": lambda: flow(fem.Flux("right"), **RANDOM, **TRANSIENT),
    "known_storage": lambda: flow(fem.Mean(), storage={"near": 1, "far": 2}, time=fem.Time(0.1)),
}


@pytest.mark.parametrize("name", MODELS)
def test_gradients_batches_and_pickles(name):
    model, rng = MODELS[name](), np.random.default_rng(1)
    z, step = rng.standard_normal((11, model.dim)), 1e-6 * rng.standard_normal(model.dim)
    values, gradients = model.gradient(z, 1)
    differences = (model.evaluate(z + step, 1) - model.evaluate(z - step, 1)) / 2
    assert gradients @ step == pytest.approx(differences, rel=1e-4, abs=1e-12)
    np.testing.assert_array_equal(values, model.evaluate(z, 1))
    np.testing.assert_array_equal(
        values[9:10], pickle.loads(pickle.dumps(model)).evaluate(z[9:10], 1)
    )


@pytest.mark.parametrize("name", ["von_mises", "transient", "travel"])
def test_multigrid_agrees_with_the_lanes(name, monkeypatch):
    z = np.random.default_rng(1).standard_normal((2, (model := MODELS[name]()).dim))
    expected = model.gradient(z, 0)
    assert model._level(0).solver.has_lanes
    monkeypatch.setattr(_times, "solve_times", lambda *_: (np.inf, np.inf))
    for found, own in zip(MODELS[name]().gradient(z, 0), expected, strict=True):
        assert found == pytest.approx(own, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("contrast", [1e8, 1e12])
def test_high_contrast_keeps_its_digits(contrast):
    mesh = square().with_subdomains(
        {"lens": lambda x: abs(x[0] - 0.5) < 0.25, "clay": lambda x: abs(x[0] - 0.5) > 0.25}
    )
    ratio = fem.Ratio(fem.Flux("right"), fem.PointValue((0.5, 0.5)))
    model = flow(ratio, mesh, permeability={"lens": contrast, "clay": 1.0})
    assert medians(model) == pytest.approx(4, rel=1e-5)


def test_forms_that_are_assembled_anew_can_be_transient():
    def make(stiffness, k):
        return fem.LinearModel(
            square(),
            skfem.ElementTriP1(),
            coefficients={"k": k},
            stiffness=stiffness,
            dirichlet=ENDS,
            quantity=fem.Ratio(fem.Flux("right"), fem.Mean()),
            above=1,
            levels=2,
            **TRANSIENT,
        )

    with pytest.warns(UserWarning, match="assembled and solved alone"):
        slow = make(
            lambda u, v, w: np.exp2(w.k) * dot(grad(u), grad(v)), stats.norm(0, 1 / np.log(2))
        )
    fast = make(lambda u, v, w: w.k * dot(grad(u), grad(v)), stats.lognorm(1))
    assert slow.evaluate([[0.3, 1, -1]], 1) == pytest.approx(fast.evaluate([[0.3, 1, -1]], 1))


def test_a_function_as_the_quantity_of_a_transient_model():
    highest, at_the_base = (
        flow(quantity, permeability=stats.lognorm(0.3), pressure={"top": 0}, **TRANSIENT)
        for quantity in (lambda s: s.values[s.mesh.p[1] == 0][0], fem.PointValue((0, 0)))
    )
    z = np.random.default_rng(0).standard_normal((3, 3))
    assert highest.evaluate(z, 1) == pytest.approx(at_the_base.evaluate(z, 1))
    assert highest.gradient is None


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: flow(fem.Stress()), "fem.elasticity"),
        (lambda: solid(fem.TravelTime((0, 0))), "fem.darcy"),
        (lambda: solid(fem.Stress("xz")), "in 2-D"),
        (lambda: solid(fem.Stress(point=(0, 0), region="far")), "not in the region"),
        (lambda: solid(fem.Stress(), poisson={"near": 0.3}), "add 'far'"),
        (lambda: flow(fem.TravelTime((2, 0))), "outside the mesh"),
        (lambda: flow(fem.TravelTime((0, 0)), **TRANSIENT), "steady"),
        (lambda: flow(fem.Gradient((0, 0), (0, 0))), "different points"),
        (lambda: flow(fem.Mean(), anisotropy=(1, -1)), "positive"),
        (lambda: flow(fem.Mean(), anisotropy=4), "one an axis"),
        (lambda: flow(fem.Mean(), storage=1.0), "both storage= and time="),
        (lambda: flow(fem.Mean(), storage=0, time=fem.Time(1)), "storage"),
        (lambda: flow(fem.Mean(), storage=1, time=fem.Time(1, steps=90_000)), "finest level"),
        (lambda: fem.Time(-1), "end"),
        (lambda: fem.TravelTime((0, 0), porosity=30), "at most 1"),
        (lambda: fem.Ratio(fem.Mean(), 0), "divisor"),
        (lambda: fem.Difference(fem.Mean(), 3), "quantity must be"),
    ],
)
def test_refusals(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stress", "travel", "criteria"])
def test_adaptive_levels_serve_every_quantity(name):
    adaptive = {"refinement": "adaptive", "levels": 3}
    if name == "stress":
        values, exact = medians(kirsch_plate(**adaptive)), 3
    elif name == "travel":
        stated = {"permeability": 1, "pressure": {"right": 0}, "source": 1, "anisotropy": (2, 1)}
        values, exact = medians(flow(fem.TravelTime((0.2, 0.4)), **stated, **adaptive)), np.log(5)
    else:
        stated = {"permeability": 3.0, "pressure": {"top": 0}, "storage": 2.0}
        stated |= {"time": fem.Time(0.2, initial=1.0), "above": {"a": 1, "b": 1}}
        model = flow({"a": fem.Flux("top"), "b": fem.Mean()}, **stated, **adaptive)
        values, exact = medians(model), 6 * terzaghi(0.3)[0].sum()
    assert abs(values[-1] - exact) < abs(values[0] - exact) / 2
