"""How well a mixture covers the failure set, judged on failures that it did not draw.

A failure's weight over P is the number of draws that it takes to meet its like. A part of the
failure set where that passes a run's draws is met in few runs. The others come out low by its
share, with a small error bar, and the few that meet it sample on until it is diluted.
"""

import numpy as np
from scipy.special import logsumexp

from ..._types import Floats
from ...sampling._mixture import Mixture

# Times the median weight. A free choice: one centre on a flat surface leaves at most 2.
_POORLY_COVERED = 10.0
_MOST_CENTRES = 16  # a free choice
# With more inputs than this for each sample that it rests on, a centre is mostly noise: it would
# cover those very samples and nothing else. A free choice.
FEW_INPUTS = 12
# Of the variance that the failures show, the share that is insisted on. A free choice: they are
# few, so all of it would often exceed the truth.
_SURE_SHARE = 0.5


def with_centres_for(mixture: Mixture, failures: Floats, worth: float) -> Mixture:
    """Add a centre for each group of `failures` that is drawn far more rarely than the rest.

    The failures are `worth` so many independent ones. With nothing to add, `mixture` is returned.
    """
    log_weights = mixture.log_weights(failures)
    left = log_weights > np.median(log_weights) + np.log(_POORLY_COVERED)
    means: list[Floats] = []
    shares: list[float] = []
    while left.any() and len(mixture.means) + len(means) < _MOST_CENTRES:
        rarest = failures[np.where(left, log_weights, -np.inf).argmax()]
        # Those that a centre at the rarest would draw at least as often.
        group = left & (np.einsum("ni,i->n", rarest / 2 - failures, rarest) <= log_weights + 1e-9)
        left &= ~group
        if failures.shape[1] <= FEW_INPUTS * max(worth * group.mean(), 1):
            means.append(failures[group].mean(axis=0))
            shares.append(group.mean())
    if not means:
        return mixture
    masses = mixture.masses / mixture.masses.sum() * (1 - sum(shares))
    return Mixture(
        np.vstack([mixture.means, *means]),
        np.r_[mixture.worth, np.maximum(worth * np.array(shares), 1)],
        np.r_[masses, shares],
    )


def least_variance(mixture: Mixture, failures: Floats, probability: float) -> float:
    """The relative variance of one draw, which is the failures' mean weight over P, less one."""
    log_mean = logsumexp(mixture.log_weights(failures)) - np.log(len(failures) * probability)
    return max(_SURE_SHARE * float(np.exp(min(log_mean, 50))) - 1, 0.0)


def share_missed(mixture: Mixture, failures: Floats, probability: float, tolerance: float) -> float:
    """Of the failures, those that the mixture would hardly draw; 0 if that is harmless."""
    rarity = mixture.log_weights(failures) - np.log(probability)
    missed = float(np.mean(rarity > np.log(100 / tolerance**2)))
    # One failure far out of reach shows a part of the set whose size the pilot cannot tell.
    matters = missed > tolerance / 4 or rarity.max() > np.log(1e6 / tolerance**2)
    return missed if matters else 0.0
