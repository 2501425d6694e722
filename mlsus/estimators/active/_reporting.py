"""From what a campaign found to the user's result."""

from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...control._outcome import Outcome, Summary, conclude, unbounded_above, with_warnings
from ...control.search._sum import with_ways
from ...execution._run import Run
from ...models._model import show_input, to_physical
from ...results._caveats import SearchCutShort, Unweighed
from ...results._distribution import Curve, Histogram
from ...results._record import Stage, Status, WideSearch
from ...results._result import Result
from ...sampling._pool import NORMAL_95
from ._correction import Correction
from ._surrogate import Surrogate

_SHOWN = 30.0  # the distribution of G reaches this factor above and below P; a free choice


class Account:
    surrogate: Surrogate

    def __init__(self, run: Run) -> None:
        self.run = run
        self.correction: Correction | None = None
        self.log_bias: float | None = None  # None until it is measured
        self.search = WideSearch(skipped="no calls were left" if run.wide_search else "turned off")
        self.search_was_cut = False
        self.search_calls, self.correcting_calls = 0 * run.ledger.calls, 0 * run.ledger.calls
        self.unweighed: Floats | None = None  # a failure in a region that P may lack


def report(account: Account, status: Status) -> Result:
    run, correction = account.run, account.correction
    summary = _summary(account, correction) if correction and len(correction.rows) else None
    level = account.surrogate.level if account.log_bias is None and summary else None
    if summary is None and status != Status.NOT_REACHED:
        status = Status.BUDGET_EXHAUSTED
    result = conclude(
        run,
        Outcome(status, summary, account.log_bias or 0.0),
        level if run.ledger.levels > 1 else None,
    )
    search = replace(account.search, calls=tuple(account.search_calls.tolist()))
    result = with_ways(replace(result, first_level=None, wide_search=search))
    if result.level is not None:
        result = replace(result, discretisation_error=np.nan)
    if status == Status.NOT_REACHED:  # a part of a system that is too small to count
        result = replace(result, interval=(0.0, search.ruled_out))
    return _with_doubts(result, account)


def _summary(account: Account, correction: Correction) -> Summary | None:
    if not (correction.values <= 0).any():  # then nothing but the surrogate speaks for P
        return None
    cloud, probability, cov = correction.cloud, correction.probability, correction.cov
    calls = tuple(account.correcting_calls.tolist())
    return Summary(
        probability,
        cov,
        NORMAL_95 * cov,
        (Stage(0.0, 0.0, len(correction.rows), probability, None, 0.0, calls),),
        correction.failures(account.run.rng),
        np.einsum("n,ni->i", cloud.masses / cloud.probability, cloud.z),
        _tail(account, correction),
        account.surrogate.level,
    )


def _tail(account: Account, correction: Correction) -> Curve | None:
    """The surrogate's distribution of G, drawn through P, and only near where it was checked."""
    cloud, probability = correction.cloud, correction.probability
    if account.surrogate.edges:  # it knows no values of G there
        return None
    values = account.surrogate.unwarped(cloud.prediction.mean)
    histogram = Histogram(values, cloud.weights)
    histogram.add(values, cloud.weights, 0 * values)
    curve, own = histogram.curve(1.0), cloud.weights[values <= 0].sum()
    if curve is None or not 0 < own < 1 or not probability < 1:
        return None
    logs = np.log(curve.probability) * np.log(probability) / np.log(own)
    near = np.abs(logs - np.log(probability)) < np.log(_SHOWN)
    y, logs = curve.y[near], logs[near]
    if len(y) < 2 or logs[0] == logs[-1]:
        return None
    error = (account.log_bias or 0.0) * (y[-1] - y[0]) / (logs[-1] - logs[0])
    return Curve(y, np.exp(logs), np.full(len(y), error))


def _with_doubts(result: Result, account: Account) -> Result:
    search = account.search
    if account.unweighed is not None:
        x = to_physical(account.run.ledger.model, account.unweighed[None])[0]
        return unbounded_above(result, Unweighed(show_input(x)))
    if account.search_was_cut and search.ruled_out > result.probability > 0:
        return with_warnings(result, [SearchCutShort(account.run.call_limit)])
    return result
