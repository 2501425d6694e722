"""How to cut a batch into pieces, from how long earlier pieces took.

Short pieces balance the workers and leave little to lose in a crash. But a vectorised function may
have a large cost a call, and may round differently in another batch. So it is cut only where that
pays, and then at rows where BLAS starts a new block anyway.
"""

import math
from collections import deque
from statistics import median_low

from ..models._model import Model, traits

# Free choices, all in seconds: short pieces balance the workers and lose little in a kill, and long
# ones spread the cost of handing them out.
SLOW = 1e-3  # seconds a sample, from which each is handed out and stored alone
_PIECE = 0.1  # seconds a piece of quicker samples
_WORTH_CUTTING = 0.01  # seconds a piece, for a vectorised function
_SOLVER_BLOCK, _BLAS_BLOCK = 8, 16  # multiples of the 8 doubles in the widest vector register
# Sizes of the first pieces, which time the model; free choices that add up to one block.
_OPENING = (1, 1, 2, 12)
# The weight of earlier timings. A free choice: it remembers about five pieces.
_MEMORY = 0.8


def own_block(model: Model) -> int | None:
    """How many samples the model solves at once, if no value depends on the batch around it."""
    known = traits(model)
    return known.samples_at_once or (_SOLVER_BLOCK if known.releases_gil else None)


class Pace:
    """The speed of one level."""

    def __init__(self, block: int | None) -> None:
        self._block = block
        self._opening = [] if block else list(_OPENING)
        self._singles: deque[float] = deque(maxlen=5)
        self._seconds = self._samples = self._per_call = 0.0

    @property
    def ready(self) -> bool:
        """Whether several pieces may be out at once."""
        return bool(self._block or self._samples)

    def segments(self, count: int) -> list[int]:
        """Where a batch is cut whatever the timings: the end of each part.

        A vectorised function is timed on its first few samples. Every run cuts them alike, even
        one that has no use for the timings, so that all runs round alike.
        """
        ends = [0]
        while self._opening and count - ends[-1] >= min(self._opening[0], 2):
            ends.append(min(ends[-1] + self._opening.pop(0), count))
        return ends[1:] if ends[-1] == count else [*ends[1:], count]

    def record(self, samples: int, seconds: float) -> None:
        if self._block:
            samples = _round_up(samples, self._block)
        elif samples == 1:
            self._singles.append(seconds)
            if self._per_call or not self._samples:
                return
        else:
            each_more = (seconds - self._single) / (samples - 1)
            self._per_call = self._single if each_more < self._single / 2 else 0.0
        self._seconds = _MEMORY * self._seconds + max(seconds - self._per_call, 0.0)
        self._samples = _MEMORY * self._samples + samples

    def seconds(self, samples: int) -> float:
        """The likely time of a piece."""
        return self._per_call + samples * self._each if self._samples else math.inf

    def piece(self, batch: int, width: int, task_seconds: float) -> int:
        """The size of the next piece, for `width` workers and a given cost of handing one out."""
        if not self._samples:
            return self._block or batch
        slow = self._each >= SLOW and (self._block or self._single >= SLOW or self._each > _PIECE)
        longest = task_seconds * max(4, width) if slow else max(_PIECE, task_seconds * width)
        largest = max(int(max(longest, 10 * self._per_call) / self._each), 1)
        shortest = 2 * task_seconds if self._block or slow else max(_WORTH_CUTTING, task_seconds)
        busy = max(min(width, int(batch * self._each / shortest)), 1)
        pieces = _round_up(math.ceil(batch / largest), busy)
        return _round_up(math.ceil(batch / pieces), self._block or (1 if slow else _BLAS_BLOCK))

    @property
    def _each(self) -> float:
        return max(self._seconds / self._samples, 1e-10)

    @property
    def _single(self) -> float:
        return median_low(self._singles) if self._singles else 0.0


def _round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
