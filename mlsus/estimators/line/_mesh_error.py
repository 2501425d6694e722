"""What the levels beyond the last one solved would still change in ln P."""

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ...levels._convergence import ASSUMED_RATE, SLOWEST_RATE, Convergence, can_show_a_stall
from ._batch import LineBatch
from ._product import Term, typical_factors
from ._warm_up import mean_beyond

_MOST_FOR_A_RATE = 100  # lines; a free choice, as they are solved on the finest levels
# Lines for each unit of a ratio's unevenness: these tell the size of its change to within a fifth,
# and those see it at all, were it to come from few lines alone.
_TO_MEASURE, _TO_SEE = 25, 7
_IF_NONE_MOVED = 3.0  # the unevenness that is assumed then; a free choice
_BOTH_WAYS = 0.5  # of the movement: with a smaller ratio, a quarter of it goes the other way
_MOST_IN_DOUBT = 250  # lines on the finest level, if the status hangs on them; a free choice
_FEW_CARRY_IT = _TO_MEASURE**-0.5  # the relative error of a movement that is not yet measured


class MeshError(NamedTuple):
    correction: float  # to add to ln P
    doubt: float  # what may be left after that
    rate: float  # by which a level more would divide it
    stalls: bool = False  # the last change was hardly smaller than the one before


def from_ratios(ratios: list[Term], unrelated_step: float | None = None) -> MeshError:
    logs = np.log([term.factor for term in ratios])
    errors = np.sqrt([term.variance / len(term) for term in ratios])
    # Lines that move both ways may cancel on one level by chance, so their movement has a say.
    sizes = np.maximum(np.hypot(logs, errors), [term.movement / 2 for term in ratios])
    typical = typical_factors(ratios)
    sizes, logs, errors = sizes * typical, logs * typical, errors * typical
    if len(ratios) < 2:
        beyond = Convergence.of(sizes, unrelated_step)
        return MeshError(0.0, beyond.doubt, beyond.rate)
    # Where few lines carry a change, its size is uncertain, and most often too small.
    noise = np.maximum(_unevenness(ratios) - 1, 0) / [len(term) for term in ratios]
    least_rate = _rate_beneath_noise(ratios, logs, errors)
    beyond = Convergence.of(sizes, unrelated_step, np.sqrt(noise[-2:].sum()), least_rate)
    beyond = beyond.extrapolated(logs, errors, sizes)
    stalls = can_show_a_stall(len(ratios), unrelated_step) and sizes[-2] < SLOWEST_RATE * sizes[-1]
    stalls = stalls and not (beyond.correction or _move_less(ratios))
    return MeshError(beyond.correction, beyond.doubt, beyond.rate, bool(stalls))


def _rate_beneath_noise(ratios: list[Term], logs: Floats, errors: Floats) -> float:
    """Lines that move both ways drown a ratio in noise, and then only their movement shows a rate.

    That is believed as far as the ratios leave room for it, and up to the rate that is assumed.
    """
    before, last, _ = _last_movements(ratios)
    if not 0 < last < before or abs(logs[-2]) > _BOTH_WAYS * before:
        return SLOWEST_RATE
    room = (abs(logs[-2]) + 2 * errors[-2]) / max(abs(logs[-1]) - 2 * errors[-1], 1e-300)
    return float(np.clip(min(before / last, room), SLOWEST_RATE, ASSUMED_RATE))


def is_in_doubt_by_noise(ratios: list[Term], error: MeshError, allowed: float) -> bool:
    """Whether more lines may well show that the mesh error is within what is `allowed`."""
    if len(ratios) < 2 or len(last := ratios[-1]) >= _MOST_IN_DOUBT:
        return False
    if error.stalls:  # one line that moves far can feign that, and handing over is costly
        before, after, noise = _last_movements(ratios)
        return bool(noise > _FEW_CARRY_IT and before * np.exp(2 * noise) > SLOWEST_RATE * after)
    least = max(
        abs(np.log(last.factor)) - 2 * np.sqrt(last.variance / len(last)), last.movement / 2
    )
    is_noisy = abs(np.log(ratios[-2].factor)) < _BOTH_WAYS * ratios[-2].movement
    return bool(is_noisy and least / (ASSUMED_RATE - 1) < allowed)


def _move_less(ratios: list[Term]) -> bool:
    """Whether the lines' own changes fall, but for the noise where few lines carry them."""
    before, last, noise = _last_movements(ratios)
    return bool(before > last and before * np.exp(noise) > SLOWEST_RATE * last)


def _last_movements(ratios: list[Term]) -> tuple[float, float, float]:
    """Those of the last two ratios, and the relative error of the second."""
    typical = typical_factors(ratios)
    before, last = (typical[k] * ratios[k].movement for k in (-2, -1))
    return before, last, np.sqrt(max(_unevenness(ratios)[-1] - 1, 0) / len(ratios[-1]))


def lines_for_a_rate(ratios: list[Term], matters: bool) -> Floats:
    """The least lines for each ratio; more for the last three, if the mesh error `matters`."""
    each = np.full(len(ratios), _TO_SEE)
    each[-3:] = _TO_MEASURE if matters else _TO_SEE
    return np.floor(np.minimum(each * _unevenness(ratios), _MOST_FOR_A_RATE))


def _unevenness(ratios: list[Term]) -> Floats:
    """For each ratio, a line's variance over its squared movement: n, if one line in n moves.

    A few lines may all miss such a change, so the ratio before has a say.
    """
    own = [r.variance / r.movement**2 if r.movement > 1e-9 else _IF_NONE_MOVED for r in ratios]
    return np.maximum(own, [0, *own[:-1]][: len(own)])


def from_bounds(batch: LineBatch, bounds: dict[int, np.ndarray]) -> MeshError | None:
    """By the model's own `bounds` on G at the roots; None if the roots' moves contradict them."""
    in_roots = {}
    for level, bound in bounds.items():
        slopes = np.abs(batch.slopes[level])
        if not np.isfinite(slopes).any():
            return None
        in_roots[level] = bound / np.where(np.isfinite(slopes), slopes, np.nanmedian(slopes))
        if level - 1 in in_roots:
            count = len(bound)
            with np.errstate(invalid="ignore"):
                moves = np.abs(batch.roots[level] - batch.roots[level - 1][:count])
            # The slack is for the roots' own error, and the change of slope between them.
            allowed = 1.2 * (in_roots[level] + in_roots[level - 1][:count])
            if (moves > allowed)[np.isfinite(moves)].any():
                return None
    level = batch.deepest
    changes = in_roots[level] * mean_beyond(batch.roots[level])
    return MeshError(0.0, float(np.average(changes, weights=batch.masses(level))), ASSUMED_RATE)
