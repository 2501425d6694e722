"""Data that vary in time, and the largest value over time."""

import numpy as np
import pytest
import skfem
from scipy import special, stats

import fem
import mlsus
from tests.differences import assert_gradient
from tests.shapes import line
from tests.studies import assert_near

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = skfem.MeshTri().refined(2).with_defaults()
LINE = line()
UNIT = stats.lognorm(0.3)


def flow(mesh=LINE, **changes):
    stated = {"permeability": 1.0, "storage": 1.0, "time": fem.Time(1.0), "below": 0, "levels": 5}
    return fem.darcy(mesh, **stated | changes)


def medians(model):
    return np.array([model.solve(np.zeros(model.dim), k).quantity for k in range(model.levels)])


def wave(x, t):
    return np.sin(3 * t) * np.cos(x[0])


def its_source(x, t):
    return (3 * np.cos(3 * t) + np.sin(3 * t)) * np.cos(x[0])


@pytest.mark.parametrize(
    ("quantity", "exact", "fall"),
    [
        (fem.Mean(), np.sin(3) * np.sin(1), 3.5),
        (fem.Peak(fem.PointValue([0.5])), np.cos(0.5), 3.5),
        (fem.Peak(fem.PointValue([0.5]), least=True), 0, 0),
        (fem.Flux("right"), np.sin(3) * np.sin(1), 2.5),
    ],
)
def test_order_of_convergence(quantity, exact, fall):
    errors = abs(
        medians(flow(pressure={"right": wave}, source=its_source, quantity=quantity)) - exact
    )
    assert errors[-2] >= fall * errors[-1] and errors[-1] < 2e-3


def test_an_inflow_that_varies_is_all_stored():
    model = flow(SQUARE, inflow={"top": lambda x, t: 4 * x[0] * t}, quantity=fem.Mean(), levels=2)
    assert medians(model) == pytest.approx(1.0)


def flood(x, t, w):
    return w.crest * np.exp(-(((t - w.when) / 0.2) ** 2)) * (1 + x[-1])


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "quantity",
    [
        fem.Flux("left"),
        fem.Difference(fem.Peak(fem.Flux("left")), fem.Peak(fem.Mean(), least=True)),
    ],
)
def test_gradients(quantity, degree):
    model = flow(
        SQUARE,
        permeability=fem.LogNormalField(1.0, 0.5, length=0.5, terms=6),
        coefficients={"crest": UNIT, "when": stats.norm(0.5, 0.05)},
        storage=UNIT,
        time=fem.Time(1.0, initial=stats.norm(0, 0.1), steps=5),
        pressure={"left": flood, "bottom": UNIT},
        inflow={"top": flood},
        source=flood,
        quantity=quantity,
        degree=degree,
        levels=2,
    )
    assert_gradient(model, 1)


def test_probability_of_a_peak():
    model = flow(
        coefficients={"crest": UNIT},
        pressure={"right": lambda x, t, w: w.crest * wave(x, t)},
        source=lambda x, t, w: w.crest * its_source(x, t),
        quantity=fem.Peak(fem.PointValue([0.5])),
        below=None,
        above=np.cos(0.5) * np.exp(0.3 * 3.5),
    )
    assert_near(mlsus.estimate(model, rel_tol=0.1, seed=1), special.ndtr(-3.5))


@pytest.mark.parametrize(("levels", "resolving"), [(7, 4), (3, None)])
def test_a_pulse_between_the_steps_is_sought_on_finer_levels(levels, resolving):
    def pulse(x, t):
        return np.interp(t, [0.43, 0.44, 0.45], [0, 1, 0])

    model = flow(inflow={"left": pulse}, permeability=UNIT, quantity=fem.Mean(), levels=levels)
    assert medians(model)[:2].tolist() == [0, 0]
    assert model.resolving_level == (resolving or levels - 1)
    assert ["time steps" in own for own in model.caveats] == [True] * (resolving is None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"storage": None, "time": None}, "needs a transient problem"),
        ({"source": lambda x, t, w: w.crust}, r"an array for each of \['permeability', 'crest'"),
        ({"source": lambda x, t, w: 1 if t < w.crest else 0}, "np.where"),
        ({"source": lambda x, t: np.nan * t}, "at t = .* is not finite"),
        ({"time": fem.Time(1.0, initial=wave)}, "initial value may be"),
    ],
)
def test_bad_data_are_refused_when_the_model_is_made(change, cause):
    stated = {"coefficients": {"crest": UNIT}, "pressure": {"left": wave}, "quantity": fem.Mean()}
    with pytest.raises(ValueError, match=cause):
        flow(**stated | change)
