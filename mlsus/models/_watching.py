"""Solves that a user's `error` makes by calling the model itself, so that they can be booked.

The function holds the user's own `g`, and no wrapper of ours, so only a profiler can see them.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from types import FrameType
from typing import Any

import numpy as np

_solves: ContextVar[list[tuple[int, int]] | None] = ContextVar("solves", default=None)


@contextmanager
def noted_solves() -> Iterator[list[tuple[int, int]]]:
    """The list gets the number of samples and the level of each call that is seen."""
    token = _solves.set(solves := list[tuple[int, int]]())
    try:
        yield solves
    finally:
        _solves.reset(token)


def watched(error: Callable[..., Any], g: Callable[..., Any], x: Any, level: int) -> Any:
    """`error(x, level)`, with a note of its calls of `g` and of any model's `evaluate`."""
    solves, open_call, outer = _solves.get(), list[FrameType](), sys.getprofile()
    is_profiled = outer is not None and getattr(outer, "__module__", None) != __name__
    if solves is None or is_profiled:  # another's profiler cannot be put back
        return error(x, level)
    own = getattr(g, "func", g)
    code = getattr(own if inspect.isroutine(own) else type(own).__call__, "__code__", None)

    def see(frame: FrameType, event: str, _: Any) -> None:
        if open_call:
            if event == "return" and frame is open_call[0]:
                open_call.clear()
        elif event == "call" and (frame.f_code is code or frame.f_code.co_name == "evaluate"):
            names, _, _, values = inspect.getargvalues(frame)
            given = [values[name] for name in names]
            samples = [k for k, value in enumerate(given) if isinstance(value, np.ndarray)]
            levels = [v for v in given[samples[0] :] if isinstance(v, Integral)] if samples else []
            if levels:
                solves.append((len(np.atleast_2d(given[samples[0]])), int(levels[0])))
                open_call.append(frame)

    sys.setprofile(see)
    try:
        return error(x, level)
    finally:
        sys.setprofile(outer)
