"""Bodies of revolution against Thiem's well, Lame's cylinder and a compressed rod."""

import numpy as np
import pytest
import skfem
from scipy import stats

import fem
from tests.shapes import section

UNIT = stats.lognorm(0.1)


def errors(model, exact):
    return np.abs([model.solve([0.0], k).quantity / exact - 1 for k in range(model.levels)])


@pytest.mark.parametrize(("degree", "fall"), [(1, 3.7), (2, 13)])
def test_flow_to_a_well_is_thiems(degree, fall):
    model = fem.darcy(
        section(np.geomspace(0.1, 10, 9), [0, 3]),
        permeability=UNIT,
        pressure={"left": 0, "right": 2},
        quantity=fem.Flux("left"),
        above=99,
        levels=3,
        degree=degree,
        axisymmetric=True,
    )
    found = errors(model, 2 * np.pi * 3 * 2 / np.log(100))
    assert found[-1] < 2e-3 and found[-2] / found[-1] > fall


def test_loads_and_means_count_whole_rings():
    def value(quantity):
        model = fem.darcy(
            section([0, 1, 2], [0, 3]),
            permeability=UNIT,
            pressure={"right": 0},
            source=4.0,
            quantity=quantity,
            above=999,
            levels=1,
            degree=2,
            axisymmetric=True,
        )
        return model.solve([0.0], 0).quantity

    # The pressure is 4 - r^2.
    assert value(fem.Flux("right")) == pytest.approx(4 * np.pi * 2**2 * 3)
    assert value(fem.Mean()) == pytest.approx(2, rel=1e-9)


def test_a_thick_cylinder_is_lames():
    nu, inner, outer = 0.3, 1.0, 2.0
    model = fem.elasticity(
        section([1, 1.4, 2], [0, 0.5]),
        young=UNIT,
        poisson=nu,
        displacement={"top": (None, 0), "bottom": (None, 0)},
        traction={"left": (1.0, 0.0)},
        quantity=fem.PointValue((inner, 0.25), component=0),
        above=99,
        levels=3,
        axisymmetric=True,
    )
    exact = (1 + nu) * inner / (outer**2 - inner**2) * ((1 - 2 * nu) * inner**2 + outer**2)
    found = errors(model, exact)
    assert found[-1] < 1e-4 and found[-2] / found[-1] > 6  # third order, 8, is neared from below


@pytest.mark.parametrize(
    ("quantity", "exact"),
    [
        (fem.PointValue((2, 1), component=0), 0.25 * 2),
        (fem.PointValue((0, 1), component=0), 0),
        (fem.Flux("bottom", component=1), -np.pi * 2**2),
    ],
)
def test_a_solid_rod_under_pressure(quantity, exact):
    model = fem.elasticity(
        section([0, 1, 2], [0, 1]),
        young=UNIT,
        poisson=0.25,
        displacement={"bottom": (None, 0)},
        traction={"top": (0.0, -1.0)},
        quantity=quantity,
        above=99,
        levels=1,
        axisymmetric=True,
    )
    assert model.solve([0.0], 0).quantity == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [(section([-1, 1], [0, 1]), "x is the radius"), (skfem.MeshTet().with_defaults(), "in 2-D")],
)
def test_a_mesh_that_is_no_half_section_is_refused(mesh, cause):
    stated = {"pressure": {"left": 0}, "quantity": fem.Mean(), "above": 1, "levels": 1}
    with pytest.raises(ValueError, match=cause):
        fem.darcy(mesh, permeability=UNIT, axisymmetric=True, **stated)
