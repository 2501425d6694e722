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


def assert_within_error(run, truth, rel_tol):
    """`run` takes a seed. So many are pooled that a bias of a sixth is four standard errors.

    Gives the first result.
    """
    results = [run(seed) for seed in range(1, 1 + int(np.ceil((rel_tol / 0.04) ** 2)))]
    assert all(result.status == "converged" for result in results)
    mean = np.mean([result.probability for result in results])
    assert abs(np.log(mean / truth)) < 4 * rel_tol / np.sqrt(len(results))
    return results[0]


def assert_interval_holds(result, truth):
    """For a test that is about something else: one run, within twice its own 95% interval."""
    assert result.status == "converged"
    low, high = np.log(np.array(result.interval) / result.probability)
    assert 2 * low <= np.log(truth / result.probability) <= 2 * high
