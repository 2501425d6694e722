"""Arrays of shape (blocks, rows, LANES): sample i is lane i % LANES of block i // LANES."""

import math
import threading
from typing import Any

import numpy as np

from ._jit import inlined
from ._lanes import LANES

_CACHE_LINE = 64  # bytes, on x86 and most other processors
_thread = threading.local()


def count_blocks(samples: int) -> int:
    return -(-samples // LANES)


def vectors(*shape: int) -> np.ndarray:
    """An uninitialised array of vectors, none of which straddles two cache lines."""
    size = math.prod(shape) * LANES
    raw = np.empty(size + _CACHE_LINE // 8)
    start = -raw.ctypes.data % _CACHE_LINE // 8
    return raw[start : start + size].reshape(*shape, LANES)


def scratch(purpose: str, count: int) -> np.ndarray:
    """This thread's reusable vectors for one purpose: fresh pages cost more than a small solve."""
    held = vars(_thread).get(purpose)
    if held is None or len(held) < count:
        held = vars(_thread)[purpose] = vectors(count)
    return held[:count]


def scratch_like(purpose: str, *shape: int) -> np.ndarray:
    return scratch(purpose, math.prod(shape)).reshape(*shape, LANES)


def by_sample(blocks: np.ndarray, samples: int) -> np.ndarray:
    """The same numbers with shape (samples, rows)."""
    return blocks.transpose(0, 2, 1).reshape(len(blocks) * LANES, blocks.shape[1])[:samples]


def some_samples(blocks: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """New blocks that hold just these; the first ones repeat in any lanes left over."""
    out = vectors(count_blocks(len(samples)), blocks.shape[1])
    chosen = np.resize(samples, (len(out), LANES))
    out.transpose(0, 2, 1)[:] = blocks[chosen // LANES, :, chosen % LANES]
    return out


def as_kernel_input(z: np.ndarray) -> np.ndarray:
    """Numba compiles anew for each layout and for read-only arrays, so give it one kind."""
    return z if z.dtype == np.float64 and z.flags.carray else np.array(z, np.float64, order="C")


@inlined
def four_from(start: int, stop: int) -> Any:
    """Four indices in a row. Past the end the last one repeats, so edges need no special code."""
    last = stop - 1
    return start, min(start + 1, last), min(start + 2, last), min(start + 3, last)
