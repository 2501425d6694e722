"""Models and assertions that several test modules share."""

import numpy as np
from scipy.special import ndtr

import mlsus

P0 = ndtr(-3.5)


def g0(z):
    return 3.5 - z[:, 0]


def small_hierarchy(scale=1.0, **options):
    """Tends to `scale * g0`, with errors that fall by 4 a level."""

    def g(z, level):
        return scale * (g0(z) + 0.3 / 4**level * (1 + z[:, 1]))

    return mlsus.Hierarchy(g, 3, levels=5, **options)


class Recorded:
    """Counts a model's solves from outside, and remembers which samples they were."""

    def __init__(self, model):
        self.model, self.dim, self.levels, self.cost = model, model.dim, model.levels, model.cost
        self.solved = [[] for _ in range(model.levels)]
        if hasattr(model, "error"):
            self.error = model.error

    def evaluate(self, z, level):
        self.solved[level] += [row.tobytes() for row in z]
        return self.model.evaluate(z, level)

    @property
    def calls(self):
        return tuple(map(len, self.solved))


def assert_within_error(result, truth, rel_tol):
    """Four times the promised root mean square error: any seed passes, a real bias does not."""
    assert result.status == "converged"
    assert abs(np.log(result.probability / truth)) < 4 * rel_tol
