"""How many samples each stage of the next batch gets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._types import Floats
from ..execution._ledger import Ledger
from ..levels._refinement import Evaluator
from ..sampling._pool import NORMAL_95, Pool, StageTotals
from ..sampling._schedules import Frozen

# Of each stage, to seed the next. A free choice: with fewer, batches die out; more cost calls.
_LEAST_SURVIVORS = 10
# As shares of the work done. Free choices: small batches add overhead, large ones overshoot.
_LEAST_GROWTH, _MOST_GROWTH = 0.1, 4.0
# Batches are planned ahead for this share of the need, while the budget is so many times theirs.
# Free choices: planning further ahead keeps more threads busy, and wastes more calls.
_SURE_SHARE, _AMPLE = 0.75, 16
# A run this loose judges its need from too few samples: planning ahead overshoots by a tenth.
_LOOSE_COV = 0.1
# Batches are capped, so that memory does not grow with the run. Where the costly stages are far
# smaller than the cheap ones, the cap gives way until they too fill a useful batch. Free choices:
# larger batches spread the overhead, and take memory (2**23 entries are 64 MB).
_USUAL_CAP, _USEFUL_BATCH, _MOST_ENTRIES = 4096, 128, 2**23


def largest_batch(ledger: Ledger) -> int:
    return max(_MOST_ENTRIES // (ledger.dim + 2 * ledger.levels), 200)


def next_sizes(pool: Pool, ledger: Ledger, target_cov: float) -> list[int] | None:
    """Sizes that bring the pool to `target_cov` at least cost; None if no batch is affordable."""
    stages = pool.stages
    shape = cheapest_shape(stages, ledger)
    unit_precision = 1 / float((np.array([s.unit_variance for s in stages]) / shape).sum())
    growth = max(_growth(pool, target_cov), _LEAST_GROWTH)
    usual = max(_USUAL_CAP / shape.max(), _USEFUL_BATCH / shape.min())
    cap = min(usual, largest_batch(ledger) / shape.max())
    scale = growth / pool.stage_variance / unit_precision
    spare = _usable_share(stages, ledger)
    affordable = spare * (ledger.remaining - len(stages)) / _calls(stages, shape)
    # So small a batch has tails so heavy that it would do more harm than good.
    if len(stages) > 1 and affordable * unit_precision < min(1, 0.25 / pool.stage_variance):
        return None
    scale = min(scale, affordable)
    if scale <= 0:
        return _last_samples(stages, ledger)
    scale /= np.ceil(scale / cap)
    # A lone stage has no later one to seed, so any size will do.
    least = [_LEAST_SURVIVORS / s.share if len(stages) > 1 else 1 for s in stages]
    sizes = np.maximum(shape * scale, np.minimum(least, largest_batch(ledger)))
    if _calls(stages, sizes) > spare * ledger.remaining:
        return _last_samples(stages, ledger)
    return [round(size) for size in sizes]


def batches_in_sight(pool: Pool, sizes: list[int], ledger: Ledger, target_cov: float) -> int:
    """How many batches of these sizes may be begun now, with little risk that one is in vain."""
    if target_cov >= _LOOSE_COV:
        return 1
    stages = pool.stages
    variance = sum(stage.unit_variance / size for stage, size in zip(stages, sizes, strict=True))
    needed = _growth(pool, target_cov) * variance / pool.stage_variance
    affordable = ledger.remaining / (_AMPLE * _calls(stages, np.array(sizes, dtype=float)))
    return int(max(min(_SURE_SHARE * needed + 0.5, affordable), 1))


def _growth(pool: Pool, target_cov: float) -> float:
    """The precision to add next, as a multiple of the pool's."""
    if not target_cov:
        return np.inf
    shortfall = (pool.half_width / NORMAL_95 / target_cov) ** 2 - 1
    return min(1.03 * shortfall, _MOST_GROWTH)


def frozen_schedule(evaluator: Evaluator, pool: Pool, sizes: Sequence[int]) -> Frozen:
    """Another pass through the pool's sets."""
    stages = [replace(stage) for stage in pool.stages]  # the pool may grow while the batch runs
    size = partial(_affordable_size, stages, sizes, ledger=evaluator.ledger)
    return Frozen(evaluator, [s.subset for s in stages], size, [s.step for s in stages])


def _affordable_size(
    stages: Sequence[StageTotals], sizes: Sequence[int], stage: int, ledger: Ledger
) -> int:
    """A stage's size, cut if the rest of its batch would no longer fit in the budget.

    A batch with few survivors takes more calls, so dropping those that run out would bias P up.
    """
    needed = _calls(stages, np.array(sizes, dtype=float), stage)
    available = _usable_share(stages, ledger) * ledger.remaining
    return sizes[stage] if needed <= available else max(int(sizes[stage] * available / needed), 1)


def _usable_share(stages: Sequence[StageTotals], ledger: Ledger) -> float:
    """Refinement makes the calls a sample uncertain, and so do some kernels."""
    certain = ledger.levels == 1 and all(s.move_calls.sum() == s.moves for s in stages)
    return 1.0 if certain else 0.9


def _last_samples(stages: Sequence[StageTotals], ledger: Ledger) -> list[int] | None:
    return [1] if len(stages) == ledger.levels == 1 and ledger.remaining else None


def cheapest_shape(stages: Sequence[StageTotals], ledger: Ledger) -> Floats:
    """Relative sizes: each in proportion to the root of its variance over its cost."""
    shape, at_hand = np.empty(len(stages)), 0.0
    for index, (stage, (move, judge)) in enumerate(zip(stages, _rates(stages), strict=True)):
        move_cost, judge_cost = ledger.price(move), ledger.price(judge)
        shape[index] = np.sqrt(stage.unit_variance / (move_cost + judge_cost))
        if shape[index] < at_hand:
            # No chain runs, so a sample costs its judging alone.
            thinned = np.sqrt(stage.unit_variance / judge_cost) if judge_cost else np.inf
            shape[index] = min(at_hand, thinned)
        at_hand = shape[index] * stage.share
    # A stage that keeps nearly all has little variance, yet must not starve the next of seeds.
    for index in reversed(range(len(stages) - 1)):
        shape[index] = max(shape[index], stages[index].share * shape[index + 1])
    return shape


def _rates(stages: Sequence[StageTotals]) -> list[tuple[Floats, Floats]]:
    """For each stage, the calls by level for a move and for judging a sample."""
    rates, fresh = [], np.zeros(len(stages[0].judge_calls))
    for stage in stages:
        # Where no chain has run yet, a move costs about what a new sample did a stage before.
        move = stage.move_calls / stage.moves if stage.moves else fresh
        judge = stage.judge_calls / stage.samples
        rates.append((move, judge))
        fresh = move + judge
    return rates


def _calls(stages: Sequence[StageTotals], sizes: Floats, first: int = 0) -> float:
    total, at_hand = 0.0, 0.0
    for stage, size, (move, judge) in list(zip(stages, sizes, _rates(stages), strict=True))[first:]:
        # Seeds are free, but their number is random: count on no more than 80% of them.
        total += max(size - 0.8 * at_hand, 0) * move.sum() + size * judge.sum()
        at_hand = size * stage.share
    return float(total)
