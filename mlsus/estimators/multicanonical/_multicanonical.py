"""Multicanonical Monte Carlo, plain and subset (after Chen and Li).

Chains sample ``phi(z) w(G(z))``, with a weight for each bin of G that makes the rare bins as
common as the rest. Dividing the visits by w gives the distribution of G, and with it better
weights. The plain form does this over the whole range at once. The subset form works on one part
at a time, and multiplies the probabilities of the parts.
"""

import os
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks import flag
from ...control._exploring import Exploration
from ...control._outcome import Outcome, conclude
from ...execution._options import RunOptions
from ...execution._run import Run, open_run
from ...models._model import Model, chosen_level
from ...results._record import Status
from ...results._result import Result
from ...sampling._pool import Pool
from .._every_way import descending
from ._bins import BinChoice, Bins
from ._pilot import pilot_below, run_pilot
from ._sweeper import Sweeper
from ._sweeps import SweepPool, weighted_values
from ._walks import Walker

# A range this deep in ln P has about a sixth of its visits below its cut.
_RANGE_DEPTH = 7.0


def multicanonical(
    model: Model,
    *,
    rel_tol: float | None = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    wide_search: bool = True,
    subset: bool = True,
    bins: int | ArrayLike | None = None,
    value_range: tuple[float, float] | None = None,
    level: int | None = None,
) -> Result:
    """Estimate ``P(G <= 0)``, and the distribution of G, from chains that flatten its histogram.

    See `multilevel_subset_simulation` for the arguments that all estimators share.

    Args:
        subset: Work on a shrinking range of G, in place of the whole range at once.
        bins: A count, or the edges. A count divides `value_range` evenly if that is given, and
            otherwise ln P. By default a bin spans 0.5 in ln P. There is always an edge at 0.
        value_range: ``(low, high)``, the values of G to flatten. A `low` below 0 extends `cdf`
            and `quantile` down to it.
        level: The level to solve on, by default the finest. The result is that level's
            probability, without its discretisation error.

    Returns:
        A `Result`, whose `cdf` and `quantile` cover the range that was flattened.

    Example:
        >>> result = mlsus.multicanonical(mlsus.LimitState(lambda z: 3.1 - z[:, 0], 2), seed=1)
        >>> round(result.probability, 3), round(result.quantile(0.5))
        (0.001, 3)
    """
    depth = _RANGE_DEPTH if flag("subset", subset) else np.inf
    # Over the whole range the errors of the first weights add up, so they need a larger pilot.
    share = 0.01 if subset else 0.025
    choice = BinChoice.read(bins, value_range)
    level = chosen_level(model, level)
    name = "subset multicanonical Monte Carlo" if subset else "multicanonical Monte Carlo"
    with open_run(name, model, RunOptions.among(locals())) as run:
        estimator = partial(_estimate, level=level, share=share, choice=choice, depth=depth)
        return descending(run, estimator, level)


def _estimate(
    run: Run, _: Exploration | None, level: int, share: float, choice: BinChoice, depth: float
) -> Result:
    pilot, proposals = run_pilot(run, level, share)
    if pilot.out_of_calls or pilot.probability == 0:
        status = Status.BUDGET_EXHAUSTED if pilot.out_of_calls else Status.NOT_REACHED
        seen = Pool(pilot, run.rng) if pilot.tallies else None
        return conclude(run, Outcome(status, seen), level)
    guide = weighted_values(pilot)
    if choice.low < 0:
        guide, proposals = pilot_below(run, level, share, choice.low) or (guide, proposals)
    walker = Walker(run.ledger, level, Bins(choice, *guide), proposals, run.rng)
    pool = SweepPool(pilot, guide, run.rng)
    return Sweeper(run, walker, pool, depth).result()
