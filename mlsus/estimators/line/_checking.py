"""Holds the lines against the pilot's failures, the probes and themselves, after every batch."""

import numpy as np

from ...control._exploring import Exploration
from ._product import Product
from ._solving import Unsuited
from ._warm_up import MOST_VARIANCE, WarmUp

# Of P, what may lie before the roots; the probes find it with weights too uneven to carry more.
# On a hierarchy they speak for the first level alone, so may change far less. Free choices.
_MOST_FOUND, _MOST_ON_LEVELS = 0.6, 0.2


def check(product: Product, warm: WarmUp, exploration: Exploration) -> None:
    """Raises Unsuited, or tells the product what variance the pilot shows it to lack."""
    mean, probes = product.mean, product.probes
    if not all(term.factor > 0 for term in product.terms):
        raise Unsuited("no line met failure on some level")
    on_pilot_level = mean.factor * warm.to_pilot
    burdens = warm.partition.burdens(exploration.failures, on_pilot_level)
    heavier = burdens > 2 * mean.heaviest / mean.factor
    product.unseen_variance = float(np.average(burdens * heavier, weights=exploration.masses))
    if product.variances[0] > MOST_VARIANCE:
        if product.unseen_variance > mean.variance:
            raise Unsuited("lines do not explain the pilot's failures", warm.centres)
        raise Unsuited("a few lines carry all of P", warm.centres)
    if probes.variance > MOST_VARIANCE:
        raise Unsuited("failure lies well before the lines' roots", warm.centres)
    if probes.gained > _MOST_FOUND or (product.ratios and probes.movement > _MOST_ON_LEVELS):
        raise Unsuited("lines cross the limit state many times", warm.partition.centres)
    if max((term.variance for term in product.ratios), default=0) > MOST_VARIANCE:
        raise Unsuited("the levels fail in different places")
