"""A field as one input, with the slopes of ln P by its median and its spread."""

import numpy as np
import pytest
import skfem
from scipy import stats

import fem
import mlsus

MESH = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 7)] * 2).with_defaults()


def block(field, above=3.0):
    pressure = {"left": stats.lognorm(0.1), "right": 0}
    flux = fem.Flux("right")
    return fem.darcy(
        MESH, permeability=field, pressure=pressure, quantity=flux, above=above, levels=3
    )


def test_slopes_of_a_field_that_hardly_varies_in_space():
    """The outflow is then log-normal, with a log_std of hypot(0.25, 0.1)."""
    model = block(fem.LogNormalField(1.0, 0.25, length=100.0, covariance="exponential"))
    result = mlsus.estimate(model, seed=1)
    spread = np.hypot(0.25, 0.1)
    index = np.log(3) / spread
    hazard = stats.norm.pdf(index) / stats.norm.sf(index)
    exact = {"median": hazard / spread, "log_std": hazard * index * (0.25 / spread) ** 2}
    for key, found in result.sensitivities["permeability"].items():
        assert abs(found.slope - exact.pop(key)) < 3.5 * found.error < 0.3 * found.slope
    assert not exact and "x[" not in str(result)
    with pytest.warns(mlsus.AccuracyWarning, match="level 0 alone"):
        assert "permeability" in str(mlsus.form(model, level=0))


@pytest.mark.parametrize("readings", [None, ([[0.3, 0.3], [0.7, 0.6]], [0.5, 2.0])])
def test_the_shift_does_what_a_higher_median_would(readings):
    low, high = (
        block(fem.LogNormalField(median, 0.5, length=0.4, measurements=readings))
        for median in (1.0, np.e)
    )
    columns, law = low.named_inputs["permeability"]
    z = np.zeros(low.dim)
    z[columns] = law.shift(1)[0]
    moved, raised = low.solve(z, 1), high.solve(0 * z, 1)
    ratios = moved.coefficients["permeability"] / raised.coefficients["permeability"]
    assert np.sqrt(np.mean(np.log(ratios) ** 2)) < 0.03


def test_equal_fields_share_their_set_up_and_no_others_do():
    def network(model):
        return model._problem.coefficients.fields["permeability"].network

    def trend(x):
        return 1 + x[0]

    medians = [1.0, 1.0, 2.0, trend, trend]
    models = [block(fem.LogNormalField(m, 0.5, length=0.9), above=k) for k, m in enumerate(medians)]
    assert network(models[0]) is network(models[1])
    assert len({id(network(model)) for model in models}) == 4
