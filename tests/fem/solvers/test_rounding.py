"""A value is right to about six digits, or refused, whatever the contrast and the units."""

import numpy as np
import pytest
import skfem
from scipy import stats

import fem
from fem.solvers import _times


def bands(values, quantity, dimension=2, base=0.0, unit=1.0):
    """Three bands in series, on a mesh whose sizes are no round numbers."""
    ticks = [unit * np.linspace(0, 3, 7), *[unit * np.linspace(0, 1, 4) ** 1.3] * (dimension - 1)]
    mesh = (skfem.MeshTri if dimension == 2 else skfem.MeshTet).init_tensor(*ticks)
    zones = {str(k): lambda x, k=k: np.floor(x[0] / unit) == k for k in range(3)}
    return fem.darcy(
        mesh.with_subdomains(zones),
        permeability={str(k): stats.lognorm(0.3, scale=value) for k, value in enumerate(values)},
        pressure={lambda x: x[0] == 0: base, lambda x: x[0] == 3 * unit: base + 1},
        quantity=quantity,
        below=0,
        levels=3 if dimension == 2 else 2,
    )


def solved_up_to(values_of, quantity, exact, **settings):
    """The first power of ten that is refused; every value before it is checked."""
    for power in range(0, 31, 3):
        model = bands(values_of(10.0**power), quantity, **settings)
        z = np.random.default_rng(power).standard_normal((3, 3))
        try:
            values = model.evaluate(z, model.levels - 1)
        except FloatingPointError:
            return power
        np.testing.assert_allclose(values, exact(1 / model.to_physical(z)), rtol=1e-5)
        if model.releases_gil:
            assert model.evaluate(z[1:2], model.levels - 1)[0] == values[1]
    return np.inf


@pytest.fixture(params=["lanes", "multigrid"])
def dimension(request, monkeypatch):
    monkeypatch.setattr(_times, "MOST_FACTORISED", 0)
    return 2 if request.param == "lanes" else 3


def test_permeable_band_between_tight_ones(dimension):
    def middle(r):
        return (r[:, 0] + r[:, 1] / 2) / r.sum(axis=1)

    assert solved_up_to(lambda c: (1, c, 1), fem.Mean("1"), middle, dimension=dimension) > 10


@pytest.mark.slow
def test_small_flux_through_a_permeable_band(dimension):
    inlet = fem.Flux(lambda x: x[0] == 3)
    limit = solved_up_to(lambda c: (1, 1, c), inlet, lambda r: -1 / r.sum(1), dimension=dimension)
    assert limit > 12


def test_flux_under_a_high_base_pressure():
    inlet = fem.Flux(lambda x: x[0] == 3)
    assert solved_up_to(lambda c: (1, 1, c), inlet, lambda r: -1 / r.sum(1), base=1e7) > 10


def test_function_of_the_solution_is_guarded_too():
    def middle(solution):
        return solution.values[solution.mesh.p[0] == 1.5].mean()

    assert solved_up_to(lambda c: (1, c, 1), middle, lambda r: (r @ [1, 0.5, 0]) / r.sum(1)) > 10


def test_units_change_nothing(dimension):
    z, outlet = np.random.default_rng(0).standard_normal((2, 3)), fem.Flux(lambda x: x[0] == 0)
    plain = bands((1, 1e4, 10), outlet, dimension).evaluate(z, 1)
    scaled = bands((1e-18, 1e-14, 1e-17), outlet, dimension, unit=1e3).evaluate(z, 1)
    np.testing.assert_allclose(scaled, plain * 1e-18 * 1e3 ** (dimension - 2), rtol=1e-8)


def test_body_that_is_free_to_slide_is_refused(dimension):
    model = fem.elasticity(
        (skfem.MeshTri() if dimension == 2 else skfem.MeshTet()).refined(4 - dimension),
        young=stats.lognorm(0.1),
        poisson=0.3,
        displacement={lambda x: x[0] == 0: (1, None, None)[:dimension]},
        quantity=fem.Mean(component=1),
        above=1,
        levels=1,
        degree=1,
    )
    for z in range(2):
        with pytest.raises(FloatingPointError, match="Dirichlet data must hold"):
            model.evaluate([[z]], 0)


def test_negative_permeability_names_its_sample():
    model = fem.darcy(
        skfem.MeshTri().refined(2).with_defaults(),
        permeability=fem.GaussianField(1, 0.3, length=1),
        pressure={"left": 0, "right": 1},
        quantity=fem.Mean(),
        above=1,
        levels=1,
    )
    z = np.zeros((20, model.dim))
    z[13, 1] = 8
    with pytest.raises(FloatingPointError, match=r"sample 13 .*permeability falls to -"):
        model.evaluate(z, 0)
