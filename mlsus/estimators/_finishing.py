"""What a finisher gives back, and those that rest on subset simulation alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .._types import Floats
from ..control._driver import estimate_probability
from ..control._exploring import Exploration
from ..control._method import Method
from ..control._outcome import Outcome, conclude
from ..control.search._cover import Cover
from ..execution._run import Run
from ..levels._refinement import Subset
from ..levels._thresholds import accuracies, nested_sets
from ..results._caveats import FellBack
from ..results._record import Status
from ..results._result import Result
from ..sampling._shaking import Shaking

SUBSETS = Method(lambda e, finest: nested_sets(accuracies(e, finest, None), True), Shaking())

# Follows G down to failure, and so answers for all that G leads to. It cannot decline.
Descent = Callable[[Run, Exploration | None], Result]


@dataclass(frozen=True)
class Estimate:
    result: Result
    cover: Cover | None = None  # what it answers for; None for everything
    beyond: float = 0.0  # the share of its P that lies outside the cover
    lines: Any = None  # as line sampling tuned them, for a curve to share

    @property
    def is_scattered(self) -> bool:
        """Whether so much lies outside the cover that failure has no few directions."""
        return self.beyond > 1 / 4


@dataclass(frozen=True)
class Declined:
    reason: str
    centres: Floats | None = None  # of the regions, if shifted normals may do where lines did not


def by_subsets(run: Run, exploration: Exploration | None) -> Result:
    return estimate_probability(run, exploration, SUBSETS)


def by_counting(run: Run, exploration: Exploration | None, level: int | None = None) -> Result:
    method = Method(lambda estimate, finest: [Subset(0.0, finest, level is None)], None, level)
    return estimate_probability(run, exploration, method)


def named(run: Run, method: str) -> Run:
    run.progress.method = method
    return replace(run, method=method)


def out_of_calls(run: Run, exploration: Exploration | None = None) -> Result:
    """The exploration's own estimate, if any, for a budget that ended before anything better."""
    if exploration is None:
        return conclude(run, Outcome(Status.BUDGET_EXHAUSTED), None)
    run = replace(run, method=f"the pilot of {run.method}")
    return conclude(run, Outcome(Status.BUDGET_EXHAUSTED, exploration.pool), exploration.level)


def fell_back(run: Run, result: Result, method: str, reason: str) -> FellBack | None:
    """A part of P that is small beside the others needs few samples, by whatever method."""
    own = result.probability * (1 - sum(way.share for way in result.ways_of_failing if way.hidden))
    is_small = 4 * own < run.known_probability + result.probability - own
    return None if is_small or result.method != run.method else FellBack(method, reason)
