"""What the stage loop asks of a Markov kernel: to keep the normal law restricted to a set."""

from typing import Protocol

import numpy as np

from .._types import Floats, Ints, Mask
from ..checks import whole_number


class Attempt(Protocol):
    def __call__(self, candidates: Floats, chains: Ints | None = None) -> Mask:
        """Offer one candidate to each of `chains` (by default all); those in the set move."""


class Kernel(Protocol):
    """One move of many chains at once; see `docs/kernels.md` for how to write one."""

    def move(self, z: Floats, attempt: Attempt, step: float, rng: np.random.Generator) -> None:
        """Move the chains at `z` (read-only) by calling `attempt`; `step` is in (0, 1]."""


def calls_per_move(kernel: Kernel | None) -> int:
    """What a kernel says that a move costs; a pilot is sized by it, to fit in the budget."""
    return whole_number("kernel.calls_per_move", getattr(kernel, "calls_per_move", 1), 1)
