"""Solves that a user's `error` makes are booked like any other."""

import numpy as np
import pytest

import mlsus


@pytest.mark.parametrize("kind", ["batches", "one by one", "class"])
def test_the_calls_are_those_that_the_model_saw(kind):
    seen = np.zeros(5, int)

    def g(x, level):
        seen[level] += len(np.atleast_2d(x))
        return 2 - x[..., 0] + 0.3 * np.sin(x[..., 1]) / 4**level

    class Own:
        dim, levels = 2, 5

        def evaluate(self, z, level):
            return g(z, level)

        def cost(self, level):
            return 4.0**level

        def error(self, z, level):
            return 2 * abs(self.evaluate(z, level) - self.evaluate(z, abs(level - 1)))

    def error(x, level):
        return 2 * abs(g(x, level) - g(x, abs(level - 1)))

    model = mlsus.Hierarchy(g, 2, levels=5, error=error, vectorized=kind == "batches")
    result = mlsus.subset_simulation(Own() if kind == "class" else model, rel_tol=0.5, seed=1)
    assert list(result.calls) == seen.tolist()[: len(result.calls)]
