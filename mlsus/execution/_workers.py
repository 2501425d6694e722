"""Which workers evaluate a model. Each kind is imported only when it is used."""

import sys
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from numbers import Real
from typing import Any

from .._checks import whole_number
from .._model import Model
from ._task import Workers
from ._threads import threads

MAX_WORKERS = 4096
_CAN_FORK = sys.platform == "linux"


def count_workers(workers: object) -> int:
    if isinstance(workers, Real) and workers == -1:
        from loky import cpu_count  # heeds affinity and a container's quota

        return cpu_count()
    try:
        return whole_number("workers", workers, 1, MAX_WORKERS)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error}; -1 uses all cores") from None


def hire(model: Model, count: int, executor: Any) -> AbstractContextManager[Workers]:
    """With an executor, a `count` above one is the number of tasks to keep on it."""
    if executor is None:
        if count == 1 or getattr(model, "releases_gil", False):
            return threads(model, count)
        if _CAN_FORK:
            from ._forked import forked

            return forked(model, count)
        from ._processes import processes

        return processes(model, count)
    width = count if count > 1 else None
    if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        from ._dask import on_dask

        return on_dask(model, executor, width)
    if isinstance(executor, Executor):
        from ._executors import on_executor

        return on_executor(model, executor, width)
    raise TypeError(
        f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r:.80}; "
        "for a Dask cluster or an address, pass distributed.Client(it)"
    )
