"""The probability of failure given evidence, as the ratio of two estimates."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from ..._errors import AccuracyWarning, warn
from ...execution._options import RunOptions
from ...models._inputs import input_columns
from ...models._model import Model, check_model
from ...models._systems import alternatives, input_difference
from ...results._record import Status
from ...results._result import Result
from .._estimate import estimate
from ._answer import Posterior, changes
from ._joint import Joint, Part, Seen
from ._pilot import Pilot, chance_of, spread
from ._stated import Occasion, Reading, Survived

# Of rel_tol. P(evidence) is mostly common, and so cheap; this leaves 0.92 of it to the other term.
_FOR_EVIDENCE = 0.4
_UNLIKELY = 1e-3  # a chance; a free choice, so that one sound case in a thousand is warned of
_MOST_EVIDENCE = 100  # a free choice; each may take a solve for every sample


def posterior(
    model: Model,
    evidence: Sequence[Reading | Survived],
    *,
    estimator: Callable[..., Result] = estimate,
    rel_tol: float = 0.1,
    max_calls: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    wide_search: bool = True,
) -> Posterior:
    """The probability of failure of a system that has been measured, or has survived some loads.

    It takes three runs: one without the evidence, one for the evidence alone, and one for failure
    with it. See `multilevel_subset_simulation` for the other arguments.

    Args:
        evidence: A `Reading` or a `Survived` for each thing that was seen.
        estimator: The function that makes each run.
        rel_tol: The relative error wanted in P, both before and after.
        max_calls: A cap on the three runs together.
        checkpoint: That of the first run. The others keep files beside it.

    Returns:
        A `Posterior`.

    Example:
        >>> inputs = mlsus.Inputs([stats.norm(6, 1), stats.norm(2, 0.5)], names=["R", "load"])
        >>> model = mlsus.LimitState(lambda x: x[:, 0] - x[:, 1], inputs)
        >>> answer = mlsus.posterior(model, [mlsus.Survived(given={"load": 4.0})], seed=1)
        >>> round(np.log10(answer.before.probability)), round(np.log10(answer.probability))
        (-4, -7)
    """
    RunOptions.among(locals())
    if rel_tol is None:
        raise ValueError("a posterior needs a rel_tol, by which to share the work between its runs")
    shared = {"workers": workers, "executor": executor, "progress": progress}
    shared |= {} if wide_search else {"wide_search": False}
    readings, survivals = _sorted(model, evidence)
    pilot, done = Pilot(model), list[Result]()

    def run(own: Model, suffix: str, tolerance: float, own_seed: int | None) -> Result:
        left = max_calls and max(max_calls - pilot.calls - sum(sum(r.calls) for r in done), 1)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            done.append(
                estimator(
                    own,
                    rel_tol=tolerance,
                    max_calls=left and max(left // (3 - len(done)), 1),
                    seed=own_seed,
                    checkpoint=checkpoint and f"{os.fspath(checkpoint)}{suffix}",
                    **shared,
                )
            )
        return done[-1]

    read = [Occasion(own.model, own.given, is_read=True) for own in readings]
    survived = [Occasion(own.model or model, own.given, is_read=False) for own in survivals]
    foretold = np.array([pilot.values(occasion) for occasion in read])
    parts = [Part(then, own.value, own.std) for then, own in zip(read, readings, strict=True)]
    sharpness = [spread(row) / own.std for row, own in zip(foretold, readings, strict=True)]
    misfit_unit = float(np.hypot(1, max(sharpness, default=0)))
    seen = Seen([pilot.event(occasion, -1.0) for occasion in survived], parts, misfit_unit)
    with_failure = _failing(model, model, seen, pilot)

    before = run(model, "", rel_tol, seed)
    seeds = np.random.SeedSequence(before.seed).generate_state(2).tolist()
    alone = run(Joint(model, seen, None), ".evidence", _FOR_EVIDENCE * rel_tol, seeds[0])
    spent = min(np.hypot(alone.cov, np.nan_to_num(alone.discretisation_error)), 0.7 * rel_tol)
    both = run(
        with_failure, ".both", float(np.sqrt(rel_tol**2 - np.nan_to_num(spent) ** 2)), seeds[1]
    )

    found = alone.probability if alone.probability > 0 else alone.interval[1]
    chance = chance_of(found, readings, foretold, bool(survivals))
    after = replace(
        _without_noise(_ratio(both, alone, rel_tol), model),
        seed=before.seed,
        calls=tuple(map(sum, zip_longest([pilot.calls], *(r.calls for r in done), fillvalue=0))),
        cost=pilot.cost + sum(own.cost for own in done),
        warnings=_warnings(with_failure.caveats, before, alone, both, chance),
    )
    for text in after.warnings:
        warn(text)
    z = alone.standard_failure_samples
    samples = np.empty((0, model.dim)) if z is None else z[:, : model.dim]
    return Posterior(
        after=after, before=before, chance=chance, changes=changes(model, samples), samples=samples
    )


def _sorted(model: Model, evidence: Any) -> tuple[list[Reading], list[Survived]]:
    check_model(model)
    listed = [evidence] if isinstance(evidence, Reading | Survived) else evidence
    is_list = isinstance(listed, Sequence) and 0 < len(listed) <= _MOST_EVIDENCE
    if not is_list or not all(isinstance(own, Reading | Survived) for own in listed):
        raise TypeError(
            f"evidence must list 1 to {_MOST_EVIDENCE} of mlsus.Reading and mlsus.Survived, not "
            f"{evidence!r:.80}"
        )
    for place, own in enumerate(listed, start=1):
        if difference := input_difference(model, own.model or model):
            raise ValueError(
                f"the model and that of evidence {place} have {difference}; give each all of the "
                "inputs, in the same order, and fix those that were known then by given="
            )
    return [e for e in listed if isinstance(e, Reading)], [
        e for e in listed if isinstance(e, Survived)
    ]


def _failing(model: Model, way: Model, seen: Seen, pilot: Pilot) -> Joint:
    """Each way of failing stays a criterion of its own."""
    joint = Joint(model, seen, pilot.event(Occasion(way, None, is_read=False), 1.0))
    ways = alternatives(way)
    joint.criteria = {name: _failing(model, own, seen, pilot) for name, own in ways.items()} or None
    return joint


def _ratio(both: Result, alone: Result, rel_tol: float) -> Result:
    both = replace(both, rel_tol=rel_tol, _curve=None)
    status = both.status if both.status != Status.CONVERGED else alone.status
    if not alone.probability > 0:
        return replace(both, probability=np.nan, interval=(0.0, 1.0), status=status, criteria=None)
    # The same meshes leave both errors, so these may add up in full.
    cross = 2 * np.nan_to_num(both.discretisation_error * alone.discretisation_error) * 1.96**2

    def divided(probability: float, interval: tuple[float, float]) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            ratio, ends = probability / alone.probability, np.divide(interval, alone.interval[::-1])
            own = np.log(np.divide(interval, probability))
            other = np.log(np.divide(alone.interval, alone.probability))[::-1]
            widths = np.sqrt(own**2 + other**2 + cross)
            ends = np.where(np.isfinite(widths), ratio * np.exp([-1, 1] * widths), ends)
        low, high = np.nan_to_num(ends, nan=1.0).clip(0, 1).tolist()
        return {"probability": min(ratio, 1.0), "interval": (low, high)}

    criteria = (both.criteria or {}).items()
    slopes = both._slopes
    if slopes is not None and alone._slopes is not None:
        slopes = np.array(slopes)
        slopes[..., 0] -= alone._slopes[..., 0]
        slopes[..., 1] = np.hypot(slopes[..., 1], alone._slopes[..., 1])
    return replace(
        both,
        **divided(both.probability, both.interval),
        status=status,
        cov=float(np.hypot(both.cov, alone.cov)),
        discretisation_error=both.discretisation_error + alone.discretisation_error,
        criteria={k: replace(c, **divided(c.probability, c.interval)) for k, c in criteria} or None,
        _slopes=slopes if alone._slopes is not None or alone.probability == 1 else None,
    )


def _without_noise(result: Result, model: Model) -> Result:
    """In the model's own inputs."""
    columns, dim = input_columns(model), model.dim
    by_column = ("failure_samples", "standard_failure_samples", "input_shifts")
    arrays: dict[str, Any] = {name: getattr(result, name) for name in by_column}
    ways = []
    for way in result.ways_of_failing:
        kept = [pair for pair in zip(way.inputs, way.shifts, strict=True) if pair[0] < dim]
        ways.append(
            replace(way, inputs=tuple(k for k, _ in kept), shifts=tuple(s for _, s in kept))
        )
    return replace(
        result,
        **{name: own[..., :dim] for name, own in arrays.items() if own is not None},
        input_columns=columns,
        ways_of_failing=tuple(ways),
        _slopes=None if result._slopes is None else result._slopes[: len(columns or ()) or dim],
    )


def _warnings(
    caveats: Sequence[str], before: Result, alone: Result, both: Result, chance: float
) -> tuple[str, ...]:
    said = []
    if chance < _UNLIKELY or not alone.probability > 0:
        size = f"has a chance of about {chance:.0e}" if alone.probability > 0 else "was never found"
        said.append(
            f"The model finds the evidence very unlikely: anything as surprising {size}. So the "
            "model or the evidence is probably wrong, and P after it with them. Check the values "
            "and the loads of each occasion, and whether the readings' errors allow for the "
 "model's."
        )
    runs = {"failure with the evidence": both, "the evidence alone": alone, "P before": before}
    for name, own in runs.items():
        said += [t if t in caveats else f"In the run for {name}: {t}" for t in own.warnings]
    return tuple(dict.fromkeys(said))
