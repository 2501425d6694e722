"""When active learning applies, and who finishes where it does not."""

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec

from ..._errors import warn
from ...control._outcome import with_warnings
from ...control.search._systems import estimate_system
from ...execution._run import Run
from ...results._result import Result
from ._campaign import CALLS_OF_OTHERS, LEAST_CALLS, Campaign, Unlearnable

NAME = "active learning"
INSTALL = "scikit-learn: pip install 'mlsus[active]'"
BATCH = 8  # a free choice: a workstation's cores, and few enough that little is solved in vain
MOST_INPUTS = 20  # a free choice: with more, few surfaces are learnt from hundreds of points


def is_installed() -> bool:
    return find_spec("sklearn") is not None


def needs_a_surrogate(run: Run) -> bool:
    """Whether `max_calls` is too small for the other methods, and not for this one."""
    return LEAST_CALLS <= run.call_limit < CALLS_OF_OTHERS and run.ledger.dim <= MOST_INPUTS


def on_a_small_budget(run: Run, otherwise: Callable[[Run], Result]) -> Result:
    """For `estimate`, which must also work without the extra."""
    if is_installed():
        result = by_learning(run, BATCH, otherwise, warns=False)
        return replace(result, reason=result.reason or "max_calls is too small for the others")
    result = otherwise(run)
    fell_short = result.status == "budget_exhausted" and run.rel_tol
    advice = f"So few calls go further by active learning, which needs {INSTALL}."
    return with_warnings(result, [advice if fell_short else None])


def by_learning(run: Run, batch: int, otherwise: Callable[[Run], Result], warns: bool) -> Result:
    """With `warns`, a user who asked for few calls hears at once that there will be many."""

    def hand_over(part: Run, cause: str) -> Result:
        reason = f"{NAME} handed over, since {cause}"
        message = f"A{reason[1:]}. Another method goes on, and may take thousands of calls."
        if warns:
            warn(message)
        result = otherwise(part)
        reason += f"; {result.reason}" if result.reason else ""
        return replace(result, reason=reason, warnings=(message,) * warns + result.warnings)

    def learn(part: Run) -> Result:
        part.progress.method = NAME
        try:
            return Campaign(replace(part, method=NAME), batch).estimate()
        except Unlearnable as refusal:
            cause = str(refusal)
        return hand_over(part, cause)

    if run.ledger.dim > MOST_INPUTS:
        return hand_over(run, f"it takes up to {MOST_INPUTS} inputs, not {run.ledger.dim:,}")
    return estimate_system(run, learn, None, is_dear=False) if run.system else learn(run)
