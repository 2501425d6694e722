"""Ways to end a run that began by exploring, which rest on subset simulation alone."""

from dataclasses import replace

from ..control._driver import estimate_probability
from ..control._exploring import Exploration
from ..control._method import Method
from ..control._outcome import Outcome, conclude
from ..execution._run import Run
from ..levels._thresholds import accuracies, nested_sets
from ..results._record import Status
from ..results._result import Result
from ..sampling._shaking import Shaking

SUBSETS = Method(lambda e, finest: nested_sets(accuracies(e, finest, None), True), Shaking())


def by_subsets(run: Run, exploration: Exploration | None) -> Result:
    """Multilevel subset simulation, which takes the exploration for its scout."""
    scouted = exploration.scouted(run.rng) if exploration else None
    return estimate_probability(run, SUBSETS, scouted)


def is_all_counted(run: Run, exploration: Exploration) -> bool:
    """Whether other parts of the run have found failure, and neither pilot nor search any more."""
    searched = exploration.leads.hits is not None
    return bool(run.known_probability and searched and not exploration.probability)


def nothing_more(run: Run, exploration: Exploration) -> Result:
    return conclude(run, Outcome(Status.NOT_REACHED, exploration.pool), None)


def rough_result(run: Run, exploration: Exploration) -> Result:
    """The pilot's own estimate, for a budget that ended before anything better."""
    run = replace(run, method=f"the pilot of {run.method}")
    return conclude(run, Outcome(Status.BUDGET_EXHAUSTED, exploration.pool), exploration.level)
