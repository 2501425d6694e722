"""Which workers evaluate a model. Each kind is imported only when it is used."""

import sys
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from typing import Any

from ...models._model import Model, traits
from .._task import Workers
from ._threads import threads

_CAN_FORK = sys.platform == "linux"


def count_workers(workers: int) -> int:
    if workers != -1:
        return workers
    from loky import cpu_count  # heeds affinity and a container's quota

    return cpu_count()


def start_workers(model: Model, count: int, executor: Any) -> AbstractContextManager[Workers]:
    """With an executor, a `count` above one is the number of tasks to keep on it."""
    if executor is None:
        if count == 1 or traits(model).releases_gil:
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
