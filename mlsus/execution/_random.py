"""A run's random numbers. On coarse levels, drawing the normals costs as much as solving."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._types import Floats

# Free choices: 2 MB a block spreads the thread's overhead, and at most 64 MB wait.
_BLOCK, _BLOCKS_AHEAD = 2**18, 32


class _Generator(np.random.Generator):
    """Takes arrays of normals from a stream of their own, so that they can be drawn ahead.

    The stream is the same however it is cut into blocks, so drawing ahead changes no result.
    """

    def __init__(self, seed: int, thread: ThreadPoolExecutor | None) -> None:
        own, normals = map(np.random.SFC64, np.random.SeedSequence(seed).spawn(2))
        super().__init__(own)
        self._normals, self._thread = np.random.Generator(normals), thread
        self._blocks: deque[Future[Floats]] = deque()
        self._block = np.empty(0)

    def standard_normal(self, size: Any = None, *args: Any, **options: Any) -> Any:
        if size is None or args or options:
            return super().standard_normal(size, *args, **options)
        if self._thread is None:
            return self._normals.standard_normal(size)
        normals = np.empty(size)
        unfilled = normals.reshape(-1)
        while len(unfilled):
            if len(self._block) == 0:
                self._block = self._next_block(self._thread)
            count = min(len(unfilled), len(self._block))
            unfilled[:count] = self._block[:count]
            unfilled, self._block = unfilled[count:], self._block[count:]
        return normals

    def _next_block(self, thread: ThreadPoolExecutor) -> Floats:
        # The lead grows with use, so that a short run draws little in vain.
        for _ in range(2 if len(self._blocks) < _BLOCKS_AHEAD else 1):
            self._blocks.append(thread.submit(self._normals.standard_normal, _BLOCK))
        return self._blocks.popleft().result()


def independent_stream(rng: np.random.Generator) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(rng.integers(2**63, size=2)))


@contextmanager
def random_numbers(seed: int, ahead: bool) -> Iterator[np.random.Generator]:
    """With `ahead`, a thread draws the normals while the run does other work."""
    thread = ThreadPoolExecutor(1, "mlsus-normals") if ahead else None
    try:
        yield _Generator(seed, thread)
    finally:
        if thread is not None:
            thread.shutdown(cancel_futures=True)
