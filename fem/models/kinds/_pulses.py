"""Pulses in data that vary in time, which fall between the steps of a level.

Levels that all miss a short flood agree perfectly, so their differences cannot show it.
"""

from typing import NamedTuple

import numpy as np
from skfem import Mesh

from ...equations._problem import FormProblem
from ...equations._space import Space
from ...equations._time import GAMMA
from ...equations._varying import Datum, varying_loads, varying_values

_TIMES = 2048  # at which the data are tried; a free choice, for some 0.05 s
_SEEN = 0.5  # a level that has this much of the data's variation differs from one that has none
_LEVELS_COMPARED = 3  # as many as the estimators solve before they trust a difference


class Pulses(NamedTuple):
    level: int  # the first that sees them; 0 if the coarsest three do
    caveats: tuple[str, ...]


def pulses(problem: FormProblem, coarsest: Mesh, levels: int) -> Pulses:
    """At the median."""
    if not (time := problem.time) or not problem.data_in_time:
        return Pulses(0, ())
    space, times = Space(problem, coarsest), (np.arange(_TIMES) + 0.5) / _TIMES * time.end
    numbers = zip(problem.coefficients.fields, space.typical_values[:, None], strict=True)
    typical = {name: own for name, own in numbers if problem.coefficients.is_uniform(name)}

    def first_to_see(datum: Datum) -> int:
        true = np.array([abs(datum.values(typical, own)).sum() for own in times.tolist()])
        variation = abs(true - np.median(true)).sum() + 1e-9 * true.sum()
        for level in range(levels):
            if (steps := time.steps_on(level)) >= _TIMES:
                return level
            stages = (np.arange(steps)[:, None] + [GAMMA, 1]).ravel() / steps * time.end
            seen = [abs(datum.values(typical, own)).sum() for own in stages.tolist()]
            if abs(np.interp(times, stages, seen) - true).sum() <= _SEEN * variation:
                return level
        return levels

    first = max(map(first_to_see, [*varying_values(space), *varying_loads(space)]), default=0)
    if first < levels:
        return Pulses(first if first >= _LEVELS_COMPARED else 0, ())
    caveat = (
        f"The data change faster than the {time.steps_on(levels - 1):,} time steps of the finest "
        "level can follow, so P may be far off, whatever the error bar says. Raise `steps`."
    )
    return Pulses(levels - 1, (caveat,))
