"""Solute transport against Ogata and Banks, a well's mass balance, and exact probabilities."""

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
ZONES = {"well": lambda x: (abs(x - [[0.8125], [0.5625]]) < 0.0625).all(axis=0)}
ZONES["spill"] = lambda x: (abs(x - [[0.3125], [0.5625]]) < 0.0625).all(axis=0)
SQUARE = skfem.MeshTri().refined(3).with_defaults().with_subdomains(ZONES)
FIELD, UNIT = fem.LogNormalField(1.0, 1.0, length=0.3, terms=20), stats.lognorm(0.3)


def plume(mesh=SQUARE, **changes):
    stated = {"permeability": UNIT, "pressure": {"left": 1, "right": 0}, "porosity": 0.25}
    stated |= {"dispersivity": 0.02, "concentration": {"left": 1.0}, "below": 0}
    return fem.transport(mesh, **stated | {"quantity": fem.Mean()} | changes)


def medians(model):
    return np.array([model.solve(np.zeros(model.dim), k).quantity for k in range(model.levels)])


def test_a_front_is_that_of_ogata_and_banks():
    time, at = fem.Time(0.2, steps=8), fem.PointValue([0.375])
    model = plume(line(16), retardation=2.0, diffusion=0.04, time=time, quantity=at, levels=5)
    speed, dispersion = 2.0, (0.02 * 4 + 0.04) / 2
    behind, ahead = (0.375 + np.array([-0.2, 0.2]) * speed) / np.sqrt(4 * dispersion * 0.2)
    exact = (special.erfc(behind) + np.exp(speed * 0.375 / dispersion) * special.erfc(ahead)) / 2
    errors = abs(medians(model) - exact)
    assert errors[-2] > 3.5 * errors[-1] and errors[-1] < 1e-4


def test_a_plume_spreads_across_the_flow():
    """Far from its source the profile cos(pi y) decays by the root of a quadratic."""
    inlet = {"left": lambda x: np.cos(np.pi * x[1])}
    model = plume(
        concentration=inlet,
        transverse_dispersivity=0.1,
        quantity=fem.PointValue((0.5, 0)),
        levels=4,
    )
    rate = (1 - np.sqrt(1 + 4 * 0.02 * 0.1 * np.pi**2)) / 0.04
    errors = abs(medians(model) - np.exp(0.5 * rate))
    assert errors[-2] > 3 * errors[-1] and errors[-1] < 1e-3


def test_a_well_that_takes_all_the_water_takes_all_the_solute():
    stated = {"pressure": {"left": 1}, "source": {"well": -64.0}, "release": {"spill": 32.0}}
    model = plume(
        permeability=FIELD, concentration=None, quantity=fem.Mean("well"), levels=4, **stated
    )
    assert model.solve(np.ones(model.dim), 3).quantity == pytest.approx(0.5, rel=0.02)


def test_it_is_stable_without_any_dispersion():
    inlet = {"left": lambda x: 1.0 * (abs(x[1] - 0.5) < 0.2)}
    model = plume(permeability=FIELD, dispersivity=1e-9, concentration=inlet)
    for z in np.random.default_rng(0).standard_normal((3, model.dim)):
        values = model.solve(z, 2).values
        assert values.min() > -0.25 and values.max() < 1.25
    assert model._level(2).guard.with_care == 0


@pytest.mark.parametrize("time", [None, fem.Time(0.3, steps=2)])
def test_gradients(time):
    model = plume(
        permeability=FIELD,
        anisotropy=(2, 1),
        pressure={"left": UNIT, "right": 0},
        inflow={"top": UNIT},
        source={"well": stats.norm(-9, 1), "spill": UNIT},
        release={"spill": UNIT},
        porosity=stats.uniform(0.2, 0.1),
        dispersivity=stats.lognorm(0.3, scale=0.02),
        decay=UNIT,
        concentration={"left": UNIT},
        time=time,
        quantity=fem.Peak(fem.Mean("well")) if time else fem.Mean("well"),
    )
    assert_gradient(model, 1)


def test_probability():
    k = np.exp(0.3 * 3.5)
    limit = np.exp(0.5 * (1 - np.sqrt(1 + 4 * 0.02 * 2 / k)) / 0.04)
    model = plume(
        line(8), decay=8.0, quantity=fem.PointValue([0.5]), below=None, above=limit, levels=5
    )
    assert_near(mlsus.estimate(model, rel_tol=0.1, seed=1), special.ndtr(-3.5))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"quantity": fem.Flux("left")}, "is a concentration"),
        ({"concentration": None}, "no solute"),
        ({"pressure": {}}, "needs a pressure"),
        ({"dispersivity": -1}, "must not be negative"),
        ({"pressure": {"left": lambda x, t: t}}, "flow is steady"),
        ({"refinement": "adaptive"}, "use 'uniform'"),
    ],
)
def test_a_bad_model_is_refused_when_it_is_made(change, cause):
    with pytest.raises(ValueError, match=cause):
        plume(**change)
