"""The probability of failure given evidence, as the ratio of two expectations."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from ..._errors import AccuracyWarning, warn
from ..._types import Floats
from ...execution._ledger import OutOfCalls
from ...execution._options import DEFAULT_MAX_CALLS, RunOptions
from ...execution._run import open_run
from ...models._model import Model, traits
from ...results._result import Result
from .._estimate import estimate
from ..curves._family import Family
from ._answer import Posterior, changes
from ._integral import Integral
from ._modes import apart
from ._ratio import Ratio
from ._stated import Reading, Survived, occasions, ways_of
from ._term import Part, Term

# Of rel_tol: the sampling errors of the two terms, and the error of the meshes in each. Together
# they make 0.97 of it. E[L] is the cheaper term.
_OF_EVIDENCE, _OF_FAILURE, _OF_MESHES = 0.4, 0.65, 0.3
# For the starts of the search: the spreads of the inputs, and the samples of each. The widest
# reaches a plane at 7 standard deviations with one sample in fifty.
_SPREADS, _WIDE = (1.5, 2.5, 3.5), 100
_STARTS, _STARTS_BY_DIFFERENCES, _MANY_INPUTS = 12, 3, 50  # free choices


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

    A first run finds P without the evidence, and the ways of failing. Importance sampling then
    weighs them by the evidence. See `multilevel_subset_simulation` for the other arguments.

    Args:
        evidence: A `Reading` or a `Survived` for each thing that was seen.
        estimator: The function that makes the first run.
        rel_tol: The relative error wanted in P, both before and after.
        max_calls: A cap on all the work; the first run may take half.
        checkpoint: That of the first run. The rest keeps a file beside it.

    Returns:
        A `Posterior`.

    Example:
        >>> inputs = mlsus.Inputs([stats.norm(6, 1), stats.norm(2, 0.5)], names=["R", "load"])
        >>> model = mlsus.LimitState(lambda x: x[:, 0] - x[:, 1], inputs)
        >>> answer = mlsus.posterior(model, [mlsus.Survived(given={"load": 4.0})], seed=1)
        >>> round(np.log10(answer.before.probability)), round(np.log10(answer.probability))
        (-4, -7)
    """
    options = RunOptions.among(locals())
    if options.rel_tol is None:
        raise ValueError(
            "a posterior needs a rel_tol, by which to share the work between its terms"
        )
    ways = ways_of(model)
    kinds = occasions(model, list(ways.values()), evidence)
    shared = {"workers": workers, "executor": executor, "progress": progress, "seed": seed}
    shared |= {"checkpoint": checkpoint} | ({} if wide_search else {"wide_search": False})
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        half = options.max_calls and max(options.max_calls // 2, 1)
        before = estimator(model, rel_tol=rel_tol, max_calls=half, **shared)
    options = replace(
        options,
        seed=int(np.random.SeedSequence(before.seed).generate_state(1)[0]),
        max_calls=max((options.max_calls or DEFAULT_MAX_CALLS) - sum(before.calls), 1),
        checkpoint=checkpoint and f"{os.fspath(checkpoint)}.evidence",
    )
    # The evidence alone has its own copies, in which the first solve is booked to a piece of it.
    every = [kinds, occasions(model, [], evidence)]
    family = Family([occasion for own in every for kind in own for occasion in kind])
    with open_run("posterior", family, options) as run:
        firsts = iter(family.first_levels)
        parts = [[[Part(own, next(firsts)) for own in kind] for kind in each] for each in every]
        base = max(traits(own.model).resolving_level for kind in kinds for own in kind)
        both, alone = (Integral(Term(run.ledger, *own), base, run.rng) for own in parts)
        for integral, share in ((alone, _OF_EVIDENCE), (both, _OF_FAILURE)):
            integral.ran_out = True
            with suppress(OutOfCalls):
                starts = [_starts(way, base, before, run.rng) for way in integral.term.by_way()]
                integral.solve(starts, share * rel_tol, _OF_MESHES * rel_tol)
        ratio = Ratio(model, before, alone, both, rel_tol, (_OF_EVIDENCE, _OF_FAILURE))
        after = ratio.result(list(ways))
        spent = np.split(run.ledger.calls, family.first_levels[1:-1])
        calls = tuple(int(sum(own)) for own in zip_longest(before.calls, *spent, fillvalue=0))
        failed = before.failed_evaluations + run.ledger.failed_evaluations
        after = replace(
            after, calls=calls, cost=before.cost + run.ledger.cost, failed_evaluations=failed
        )
    for text in after.warnings:
        warn(text)
    found = changes(model, alone.samples)
    return Posterior(
        after=after, before=before, chance=ratio.chance, changes=found, samples=alone.samples
    )


def _starts(term: Term, level: int, before: Result, rng: np.random.Generator) -> Floats:
    """The origin, and failures: of the first run, and far out where it may have seen none."""
    is_dear = not term.has_gradients and term.dim > _MANY_INPUTS
    count = _STARTS_BY_DIFFERENCES if is_dear else _STARTS
    if not term.ways:
        return rng.standard_normal((count // 2, term.dim)) * np.linspace(0, 2, count // 2)[:, None]
    wide = (
        rng.standard_normal((_WIDE * len(_SPREADS), term.dim)) * np.repeat(_SPREADS, _WIDE)[:, None]
    )
    values = term.tried(wide, level)
    fails, survives = values[0] <= 0, (values[1 : term.events] < 0).all(axis=0)
    chosen = [apart(wide[fails & survives], count if survives.all() else 2 * count // 3)]
    chosen.append(apart(wide[fails & ~survives], max(count - len(chosen[0]), 1)))
    known = before.standard_failure_samples
    known = np.empty((0, term.dim)) if known is None else known
    return np.vstack([np.zeros(term.dim), *chosen, apart(known, count // 3)])
