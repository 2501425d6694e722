"""How the levels differ about failure, by where they place it along rays from the origin.

That needs no units, so it holds each way of failing to its own error, and also one that G hides.
"""

import numpy as np

from ..._types import Floats
from ...levels._convergence import ASSUMED_RATE, level_errors
from ...levels._roots import Start, find_roots
from ._stretching import Stretched

_SCALE = 4.0  # from ln s to standard deviations, at a usual distance of failure
_FURTHEST = 1.5  # in ln s either way; a level that places failure further off shows nothing of it


def crossings(
    evaluator: Stretched, x: Floats, level: int, start: Floats, highest: float, accuracy: float
) -> Floats:
    """The ln s at which each ray starts to fail or enters the cover; at most `highest`."""

    def sign(t: Floats, rows: np.ndarray) -> Floats:
        return np.where(evaluator.hits(x[rows], np.exp(t / _SCALE), level), -1.0, 1.0)

    unknown, each = np.full(len(x), np.nan), np.full(len(x), _SCALE)
    ends = np.log(evaluator.stops(x).clip(1, np.exp(highest)))
    limits = -_FURTHEST * each, _SCALE * ends
    first = Start(_SCALE * start, unknown, unknown)
    roots = find_roots(sign, first, limits, lambda t, rows: accuracy * each[rows], bisect=True)[0]
    return np.minimum(roots / _SCALE, ends)


def wide_survey(
    evaluator: Stretched, x: Floats, spread: float, slack: float, finer: int
) -> tuple[bool, Floats]:
    """Whether the `finer` level shows failure that the fixed one lacks; and each ray's reach.

    That is so if it fails sooner by `slack` in ln s on any ray, or by half of it on three.
    """
    highest = float(np.log(spread)) + slack / 2
    start = np.full(len(x), highest)
    own = crossings(evaluator, x, evaluator.fixed_level, start, highest, slack / 8)
    reaches = np.exp(own - slack / 2)
    if (sooner := evaluator.hits(x, reaches, finer)).sum() >= 3:
        return True, reaches
    return bool(evaluator.hits(x[sooner], np.exp(own[sooner] - slack), finer).any()), reaches


def misplaces(
    evaluator: Stretched, x: Floats, spread: float, slack: float, finer: int, both_ways: bool
) -> bool:
    """Whether any of these members of the set at `spread` fails, and over `slack` sooner in ln s.

    The `finer` level may still have a quarter of the error. With `both_ways`, also whether many of
    the fixed level's failures come so much later there.
    """
    highest = float(np.log(spread))
    own = crossings(
        evaluator, x, evaluator.fixed_level, np.full(len(x), highest), highest, slack / 4
    )
    if evaluator.hits(x, np.exp(np.minimum(own - slack, own / 4)), finer).any():
        return True
    x, own = x[own < 0], own[own < 0]
    if not both_ways or len(x) == 0:
        return False
    return bool(evaluator.hits(x, np.exp(own + slack), finer).mean() < 0.75)


def refinement(
    evaluator: Stretched, failures: Floats, slack: float, wanted: float
) -> tuple[tuple[float, ...], Floats]:
    """Margins up to the first level whose likely error in ln s is as `wanted`.

    Also gives the errors, from the fixed level on. That is known to be within `slack`.
    """
    fixed, levels = evaluator.fixed_level, evaluator.ledger.levels
    first = max(min(fixed, levels - 3), 0)  # three levels are the fewest that show a rate
    roots, start = np.full((len(failures), levels - first), np.nan), np.zeros(len(failures))
    for column, level in enumerate(range(first, levels)):
        roots[:, column] = start = crossings(
            evaluator, failures, level, start, _FURTHEST, wanted / 8
        )
        errors = level_errors(roots, evaluator.ledger.unrelated_step).errors
        if column >= 2 and level >= fixed and errors[column] <= wanted:
            break
    last = max(int(np.argmax(np.r_[errors[:column], 0] <= wanted)), fixed - first)
    seen = np.abs(roots[:, :last] - roots[:, last, None]).max(axis=0)[fixed - first :]
    # A way of failing that these rays lack may be as far off as the slack, and converge slowly.
    margins = np.clip(1.5 * seen, slack / ASSUMED_RATE ** np.arange(len(seen)), 4 * slack)
    return tuple(margins.tolist()), errors[fixed - first :]
