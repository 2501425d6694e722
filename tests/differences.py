"""A model's gradient against central differences."""

import numpy as np


def assert_gradient(model, level, tolerance=1e-5):
    """Also that a value depends on neither its batch nor on whether its gradient is asked for."""
    random = np.random.default_rng(5)
    z, direction = random.uniform(-1, 1, (2, 3, model.dim))
    values, gradients = model.gradient(z, level)
    assert values.tolist() == model.evaluate(z, level).tolist()
    assert values[1] == model.evaluate(z[1:2], level)[0]
    above, below = (model.evaluate(z + step * direction, level) for step in (1e-4, -1e-4))
    expected = (above - below) / 2e-4
    assert abs(expected).max() > 0
    found = (gradients * direction).sum(axis=1)
    np.testing.assert_allclose(found, expected, atol=tolerance * abs(expected).max(), rtol=0)
