"""Holds the lines against the pilot, the probes and themselves, after every bundle."""

import numpy as np

from ...control._exploring import Exploration
from ._ladder import Ladder
from ._solving import Unsuited
from ._warm_up import MOST_VARIANCE, WarmUp

# Of P, what may lie before the roots; the probes find it with weights too uneven to carry more.
# On a hierarchy they speak for the first level alone, so may change far less. Free choices.
_MOST_FOUND, _MOST_ON_LEVELS = 0.6, 0.1
# In standard errors. A small pilot is far more often low than high, so may be further that way.
_BELOW_PILOT, _ABOVE_PILOT = 3.0, 6.0
_TO_PILOT_ERROR = 0.2  # of the ratio between two levels, from the few lines that chose the first


def check(ladder: Ladder, warm: WarmUp, exploration: Exploration) -> None:
    """Raises Unsuited, or tells the ladder what variance the pilot shows it to lack."""
    mean, probes = ladder.mean, ladder.probes
    if not all(rung.factor > 0 for rung in ladder.rungs):
        raise Unsuited("no line met failure on some level")
    on_pilot_level = mean.factor * warm.to_pilot
    burdens = warm.fan.burdens(exploration.failures, on_pilot_level)
    heavier = burdens > 2 * mean.heaviest / mean.factor
    ladder.unseen_variance = float(np.average(burdens * heavier, weights=exploration.masses))
    if ladder.variances[0] > MOST_VARIANCE:
        if ladder.unseen_variance > mean.variance:
            raise Unsuited("lines do not explain the pilot's failures", warm.centres)
        raise Unsuited("a few lines carry all of P", warm.centres)
    on_pilot_level *= probes.factor
    error = np.hypot(exploration.pool.cov, 2 * ladder.error()[0] + _TO_PILOT_ERROR)
    if not -_BELOW_PILOT < np.log(on_pilot_level / exploration.probability) / error < _ABOVE_PILOT:
        both = f"lines give {on_pilot_level:.2g}, the pilot {exploration.probability:.2g}"
        raise Unsuited(both, warm.centres)
    if probes.variance > MOST_VARIANCE:
        raise Unsuited("failure lies well before the lines' roots", warm.centres)
    if probes.gained > _MOST_FOUND or (ladder.ratios and probes.movement > _MOST_ON_LEVELS):
        raise Unsuited("lines cross the limit state many times", warm.fan.centres)
    if max((rung.variance for rung in ladder.ratios), default=0) > MOST_VARIANCE:
        raise Unsuited("the levels fail in different places")
