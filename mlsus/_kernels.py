"""Markov kernels that keep the standard normal law restricted to a set."""

from typing import Protocol

import numpy as np

from ._checks import one_of, whole_number
from ._modified_metropolis import ModifiedMetropolis
from ._spherical import Spherical
from ._types import Floats, Ints, Mask

_LEAST_CENTRED = 10  # with fewer chains, any two would be too closely tied


class Attempt(Protocol):
    def __call__(self, candidates: Floats, chains: Ints | None = None) -> Mask:
        """Offer one candidate to each of `chains` (by default all); those in the set move."""


class Kernel(Protocol):
    """One move of many chains at once; see `docs/kernels.md` for how to write one."""

    def move(self, z: Floats, attempt: Attempt, step: float, rng: np.random.Generator) -> None:
        """Move the chains at `z` (read-only) by calling `attempt`; `step` is in (0, 1]."""


class Shaking:
    """Mix each state with fresh noise, which keeps the normal law in any dimension.

    The noise is centred over the chains and rescaled. Each chain's own is still standard normal,
    but they no longer drift one way together by chance, which is up to a fifth of P's variance.
    """

    def move(self, z: Floats, attempt: Attempt, step: float, rng: np.random.Generator) -> None:
        candidates, chains = rng.standard_normal(z.shape), len(z)
        if chains < _LEAST_CENTRED:
            candidates *= step
        else:
            candidates -= candidates.sum(axis=0) / chains
            candidates *= step * np.sqrt(chains / (chains - 1))
        candidates += np.sqrt(1 - step * step) * z
        attempt(candidates)


_KERNELS: dict[str, Kernel] = {
    "shaking": Shaking(),
    "modified_metropolis": ModifiedMetropolis(),
    "spherical": Spherical(),
}


def is_built_in(kernel: Kernel) -> bool:
    return type(kernel) in map(type, _KERNELS.values())


def calls_per_move(kernel: Kernel | None) -> int:
    """What a kernel says that a move costs; a pilot is sized by it, to fit in the budget."""
    return whole_number("kernel.calls_per_move", getattr(kernel, "calls_per_move", 1), 1)


def as_kernel(kernel: str | Kernel) -> Kernel:
    if not isinstance(kernel, str) and callable(getattr(kernel, "move", None)):
        return kernel
    return _KERNELS[one_of("kernel", kernel, _KERNELS)]
