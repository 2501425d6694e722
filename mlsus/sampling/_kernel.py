"""What the stage loop asks of a Markov kernel: to keep the normal law restricted to a set."""

from typing import Protocol

import numpy as np

from .._types import Floats, Ints, Mask
from ..checks import whole_number


class Attempt(Protocol):
    def __call__(self, candidates: Floats, chains: Ints | None = None) -> Mask:
        """Offer one candidate to each of `chains` (by default all); those in the set move."""


class Kernel(Protocol):
    """One move of many chains at once; the manual's page on kernels says how to write one.

    The move must leave the standard normal law unchanged, and no run can check that it does.

    Example:
        >>> class Shake:
        ...     def move(self, z, attempt, step, rng):
        ...         attempt(np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape))
        >>> model = mlsus.problems.linear(2, beta=3.1)
        >>> round(mlsus.subset_simulation(model, kernel=Shake(), seed=1).probability, 3)
        0.001
    """

    def move(self, z: Floats, attempt: Attempt, step: float, rng: np.random.Generator) -> None:
        """Move the chains by calling `attempt`, once or more.

        Args:
            z: The states, ``(chains, dim)``. It is read-only, and follows accepted attempts.
            attempt: ``attempt(candidates, chains=None)`` offers one row to each chain, or to those
                listed. Candidates in the set become the new states; the mask returned says which.
            step: A size in (0, 1], tuned between moves.
            rng: The only source of randomness to use, so that a seed repeats the run.
        """


def calls_per_move(kernel: Kernel | None) -> int:
    """What a kernel says that a move costs; a pilot is sized by it, to fit in the budget."""
    return whole_number("kernel.calls_per_move", getattr(kernel, "calls_per_move", 1), 1)
