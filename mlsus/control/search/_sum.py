"""One result from those of parts of the failure set that were sampled apart."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._errors import AccuracyWarning, warn
from ..._types import Floats
from ...execution._run import Run
from ...models._model import to_physical, traits
from ...results._caveats import CannotBuy, LacksCalls
from ...results._distribution import Curve
from ...results._record import Status, WayOfFailing, WideSearch
from ...results._result import Result
from ...sampling._pool import NORMAL_95
from .._error_budget import LARGEST_COV
from ._regions import separate_regions

_MOST_NAMED = 3  # inputs, to tell one way of failing from another
_LEAST_SHIFT, _NOISE = 0.5, 4.0  # in standard deviations, and in standard errors
_MOST_OF_P = 0.98  # the parts that have slopes must hold so much; a free choice
_STREAM = 0x5D4  # for the choice among the parts' failure samples
_WORST_FIRST = (Status.NOT_CONVERGED, Status.BUDGET_EXHAUSTED, Status.LEVELS_EXHAUSTED)


@dataclass(frozen=True)
class Part:
    result: Result
    weight: float = 1.0  # the share of it that no other part counts
    weight_cov: float = 0.0
    name: str | None = None  # of a system's criterion


@contextmanager
def quietly() -> Iterator[None]:
    """A part's warnings stay in its result, until it is known whether the part matters."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?!{CannotBuy.pattern})", AccuracyWarning)
        yield


def aloud(result: Result) -> Result:
    for message in result.warnings:
        if not isinstance(message, CannotBuy):  # that one has been said
            warn(message)
    return result


def in_plain_words(result: Result) -> Result:
    """Users get strings, which any format can hold."""
    return replace(result, warnings=tuple(map(str, result.warnings)))


def as_hidden(result: Result, **changes: Any) -> Result:
    """For a part that the wide search found, which saw nothing of the law of G."""
    return replace(with_ways(result, hidden=True), _curve=None, **changes)


def with_ways(result: Result, hidden: bool = False) -> Result:
    """List the separate regions that the result's failure samples lie in."""
    z = result.standard_failure_samples
    if z is None or len(z) == 0 or not result.probability > 0:
        return result
    worth, ways = min(2 / max(result.cov, 1e-3) ** 2, len(z)), []
    for region in separate_regions(z, max(worth, 1)):
        share, mean = len(region) / len(z), region.mean(axis=0)
        least = max(_LEAST_SHIFT, _NOISE / np.sqrt(max(worth * share, 1)))
        order = np.argsort(-np.abs(mean), kind="stable")[:_MOST_NAMED]
        inputs = order[np.abs(mean[order]) > min(least, 2.5)]
        shifts = tuple(mean[inputs].tolist())
        ways.append(WayOfFailing(share, tuple(inputs.tolist()), shifts, hidden))
    return replace(result, ways_of_failing=tuple(sorted(ways, key=lambda way: -way.share)))


def is_unbounded(result: Result) -> bool:
    """As where the levels do not converge."""
    is_anywhere = result.status == Status.LEVELS_EXHAUSTED and result.interval == (0, 1)
    return bool(np.isnan(result.probability) or is_anywhere)


def without_sum(parts: list[Part]) -> Result:
    """A part that has no probability leaves the whole with none."""
    unknown = [part for part in parts if is_unbounded(part.result)]
    said = (_in_its_name(part, text, ()) for part in unknown for text in part.result.warnings)
    return replace(unknown[0].result, probability=np.nan, warnings=tuple(said))


def sum_of_parts(run: Run, parts: list[Part]) -> Result:
    """Its calls are those of `run`, and its stages those of the largest part that has any."""
    if any(is_unbounded(part.result) for part in parts):
        return without_sum(parts)
    sizes = np.array([part.weight * part.result.probability for part in parts])
    total, results = float(sizes.sum()), [part.result for part in parts]
    shares = sizes / total if total else sizes
    counted = [(share, part) for share, part in zip(shares, parts, strict=True) if share > 0]
    bias = sum(share * part.result.discretisation_error for share, part in counted)
    variance = sum(s**2 * (p.result.cov**2 + p.weight_cov**2) for s, p in counted)
    below, above = np.array([_deviations(part, total) for part in parts]).T
    # The parts' sampling errors are independent, but their meshes may well err the same way.
    biases = np.nan_to_num(
        [size * r.discretisation_error for size, r in zip(sizes, results, strict=True)]
    )
    alike = NORMAL_95**2 * (biases.sum() ** 2 - biases @ biases)
    low, high = total - np.sqrt(below @ below + alike), total + np.sqrt(above @ above + alike)
    # A part that fell short is no concern if all of its interval is small beside P.
    small = (run.rel_tol or LARGEST_COV) * total
    heard = [p for p, wide in zip(parts, above, strict=True) if not wide <= small or _is_sound(p)]
    if run.rel_tol and max(total - low, high - total) <= NORMAL_95 * run.rel_tol * total:
        # Nor is one that ran out of calls with an error bar, if the whole meets the tolerance.
        heard = [p for p in heard if not _only_lacks_calls(p)]
    statuses = {part.result.status for part in heard}
    fine = Status.CONVERGED if total else Status.NOT_REACHED
    led = [r for r in results if not all(way.hidden for way in r.ways_of_failing)]
    main = max(led or results, key=lambda result: result.probability)
    z = _failure_samples(run, counted)
    caveats = traits(run.system or run.ledger.model).caveats
    said = [_in_its_name(p, text, caveats) for p in heard for text in p.result.warnings]
    return replace(
        main,
        probability=min(total, 1.0),
        cov=float(np.sqrt(variance)) if total else np.inf,
        discretisation_error=float(bias)
        if total and main.level is None
        else main.discretisation_error,
        interval=(float(max(low, 0)), float(high) if high < 1 else 1.0),
        status=next((status for status in _WORST_FIRST if status in statuses), fine),
        calls=tuple(run.ledger.calls.tolist()),
        cost=run.ledger.cost,
        failure_samples=to_physical(run.ledger.model, z),
        standard_failure_samples=z,
        failed_evaluations=max(result.failed_evaluations for result in results)
        if run.system is None
        else sum(result.failed_evaluations for result in results),
        input_shifts=_input_shifts(counted),
        _slopes=_slopes(counted),
        rel_tol=run.rel_tol,
        warnings=tuple(dict.fromkeys([*said, *caveats])),
        ways_of_failing=_ways(counted),
        wide_search=_weakest([result.wide_search for result in results]),
        _curve=raised_curve(main._curve, main.probability, total) if run.system is None else None,
    )


def _only_lacks_calls(part: Part) -> bool:
    result = part.result
    has_error_bar = result.cov <= LARGEST_COV and np.isfinite(result.discretisation_error)
    return has_error_bar and [type(text) for text in result.warnings] == [LacksCalls]


def _is_sound(part: Part) -> bool:
    return part.result.status == Status.CONVERGED


def _deviations(part: Part, total: float) -> tuple[float, float]:
    """From the part's probability to the ends of its interval."""
    result, search = part.result, part.result.wide_search
    if total and result.status == Status.NOT_REACHED and search and search.samples:
        return 0.0, 0.0  # the search has said what may be left there
    of_weight = NORMAL_95 * part.weight_cov * result.probability
    ends = np.abs(np.array(result.interval) - result.probability)
    below, above = part.weight * np.hypot(np.nan_to_num(ends, nan=1.0), of_weight)
    return float(below), float(above)


def _in_its_name(part: Part, text: str, caveats: Sequence[str]) -> str:
    return text if part.name is None or text in caveats else f"For {part.name}: {text}"


def _failure_samples(run: Run, counted: list[tuple[float, Part]]) -> Floats:
    """From each part by its share, as many as the part with the fewest for its share allows."""
    samples = [(share, part.result.standard_failure_samples) for share, part in counted]
    own = [(share, z) for share, z in samples if z is not None and len(z)]
    if not own:
        return np.empty((0, run.ledger.dim))
    rng, most = np.random.default_rng([run.seed, _STREAM]), max(len(z) for _, z in own)
    count = min(most, *(len(z) / share for share, z in own))
    return np.vstack([rng.permutation(z)[: round(count * share)] for share, z in own])


def _input_shifts(counted: list[tuple[float, Part]]) -> Floats | None:
    shifts = [s * p.result.input_shifts for s, p in counted if p.result.input_shifts is not None]
    return np.sum(shifts, axis=0) if shifts else None


def _slopes(counted: list[tuple[float, Part]]) -> Floats | None:
    """The parts' slopes of ln P by their shares, whose own errors count too."""
    known = [
        (s, p.result._slopes, p.result.cov) for s, p in counted if p.result._slopes is not None
    ]
    if sum(share for share, *_ in known) < _MOST_OF_P:
        return None
    table = np.sum([share * own for share, own, _ in known], axis=0)
    errors = [s * np.hypot(own[..., 1], cov * (own - table)[..., 0]) for s, own, cov in known]
    table[..., 1], table[..., 2] = np.linalg.norm(errors, axis=0), known[0][1][..., 2]
    return table


def _ways(counted: list[tuple[float, Part]]) -> tuple[WayOfFailing, ...]:
    ways = [
        replace(way, share=float(share * way.share), criterion=part.name)
        for share, part in counted
        for way in part.result.ways_of_failing
    ]
    named = sum(way.share for way in ways)  # a small remainder names none
    ways = [replace(way, share=way.share / named) for way in ways]
    return tuple(sorted(ways, key=lambda way: -way.share))


def _weakest(searches: list[WideSearch | None]) -> WideSearch | None:
    """What all the parts' searches ruled out, with the calls of them all."""
    made = [search for search in searches if search and search.samples]
    if not made:
        return next((search for search in searches if search), None)
    calls = np.zeros(max(len(search.calls) for search in made), dtype=int)
    for search in made:
        calls[: len(search.calls)] += np.array(search.calls, dtype=int)
    weakest = max(made, key=lambda search: search.ruled_out)
    return replace(weakest, samples=sum(s.samples for s in made), calls=tuple(calls.tolist()))


def raised_curve(curve: Curve | None, own: float, total: float) -> Curve | None:
    """Hidden failures lie below every y >= 0; how far below 0, the run did not resolve."""
    if curve is None or not own:
        return None
    kept = (curve.y >= 0) | (own > _MOST_OF_P * total)
    raised = np.minimum(
        curve.probability + (total - own) * (curve.probability / own).clip(max=1), 1
    )
    return Curve(curve.y[kept], raised[kept], curve.level_error[kept]) if kept.sum() > 1 else None
