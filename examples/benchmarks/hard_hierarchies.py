"""Hierarchies that behave badly. Each tends to G = 3.5 - z_1, so P is known exactly."""

import numpy as np
from scipy.special import ndtr

from mlsus.problems import Problem


def _hierarchy(offset, levels: int, **options) -> Problem:
    return Problem(
        lambda z, level: 3.5 - z[:, 0] + offset(z, level), 12, ndtr(-3.5), levels, **options
    )


def _sized(sizes: list[float]) -> Problem:
    """Errors of the given sizes, mostly of one sign, so that they bias P."""
    return _hierarchy(lambda z, level: sizes[level] * (1 + 0.5 * z[:, 1]), len(sizes))


def first_order() -> Problem:
    return _sized([0.5 / 2**level for level in range(9)])


def uneven() -> Problem:
    """Levels 1 and 2 agree, though both are far off."""
    return _sized([0.5, 0.12, 0.119, 0.03, 0.02, 0.004, 0.001, 0.0003])


def non_monotone() -> Problem:
    """The error changes sign, and grows again twice."""
    return _sized([0.3, -0.05, 0.15, -0.02, 0.04, -0.005, 0.002, -0.0004])


def noisy() -> Problem:
    """Each level has noise of its own, so levels often agree by chance."""
    return _hierarchy(lambda z, level: 0.8 / 3**level * z[:, 1 + level], 7)


def heavy_tailed() -> Problem:
    return _hierarchy(lambda z, level: 0.15 / 4**level * np.exp(z[:, 1]), 6)


def only_near_failure() -> Problem:
    """The levels agree on ordinary samples, and differ on extreme ones."""
    return _hierarchy(lambda z, level: 0.8 / 4**level * np.maximum(z[:, 0] - 2, 0) / 1.5, 6)


def unrelated_level_0() -> Problem:
    return _hierarchy(lambda z, level: 0.4 / 4**level if level else z[:, 0] - z[:, 1], 6)


def constant_level_0() -> Problem:
    return _hierarchy(lambda z, level: 0.4 / 4**level if level else z[:, 0] - 2.5, 6)


def two_levels() -> Problem:
    return _sized([0.02, 0.005])


def two_poor_levels() -> Problem:
    """The finer level is still 30% low, which no tolerance under that can hide."""
    return _sized([0.3, 0.1])


def optimistic_bound() -> Problem:
    """The model's own `error` is a fifth of the truth."""
    return _hierarchy(
        lambda z, level: 0.5 / 3**level * (1 + 0.5 * z[:, 1]),
        7,
        error=lambda z, level: 0.1 / 3**level,
    )


HARD = {
    make.__name__.replace("_", " "): make
    for make in (
        *(first_order, uneven, non_monotone, noisy, heavy_tailed, only_near_failure),
        *(unrelated_level_0, constant_level_0, two_levels, two_poor_levels, optimistic_bound),
    )
}
