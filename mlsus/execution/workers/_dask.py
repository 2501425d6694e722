"""Workers of a Dask cluster, which repeats the tasks of a worker that it loses."""

import time
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, get_worker

from ...models._model import Model
from .._task import Request
from ._executors import Futures, caused
from ._packing import pack
from ._remote import WORKER_DIED, forget, keep, solve_kept

# Seconds. Free choices: each count asks the scheduler, and workers may be slow to come back.
_RECOUNT, _PATIENCE = 1.0, 30.0
_CLOSED = "the Dask client is closed or has lost its scheduler; connect anew, and run again"


class _Delivery(WorkerPlugin):
    """The scheduler gives a plugin to each worker once, and to those that join later."""

    def __init__(self, token: str, packed: bytes) -> None:
        self.name, self._packed = token, packed

    def setup(self, worker: Any) -> None:
        keep(f"{self.name}-{worker.id}", self._packed)

    def teardown(self, worker: Any) -> None:
        forget(f"{self.name}-{worker.id}")


def evaluate(token: str, z: Any, request: Request) -> Any:
    # By worker, since several may share a process and leave it at different times.
    return solve_kept(f"{token}-{get_worker().id}", z, request)


class _Cluster(Futures):
    task_seconds = 4e-3

    def __init__(self, client: Client, token: str, width: int | None) -> None:
        executor = client.get_executor(pure=False)
        super().__init__(lambda z, request, _: executor.submit(evaluate, token, z, request), 0)
        self._client, self._fixed_width = client, width
        self._counted, self._staffed = -_RECOUNT, time.monotonic()

    @property
    def width(self) -> int:
        self._check_open()
        if time.monotonic() - self._counted >= _RECOUNT:
            self._width, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        # A second piece a thread hides the round trip, and lets an adaptive cluster grow.
        return self._fixed_width or max(2 * self._width, 2)

    def _check_open(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise ConnectionError(_CLOSED)

    def _still_waiting(self) -> None:
        if self.width and self._width:
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > _PATIENCE:
            self._staffed = float("inf")
            warnings.warn("The Dask cluster has no workers; the run waits for one.", stacklevel=1)

    def _explained(self, error: BaseException) -> BaseException:
        if isinstance(error, KilledWorker):
            return caused(RuntimeError(WORKER_DIED), error)
        if isinstance(error, CancelledError):
            return caused(ConnectionError(_CLOSED), error)
        return error


def _register(client: Client, delivery: _Delivery) -> None:
    try:
        client.register_plugin(delivery)
    except Exception as error:
        if "ModuleNotFoundError" not in repr(error):  # Dask may pass on no more than its text
            raise
        raise ValueError(
            f"the Dask cluster cannot import mlsus ({error}); install this release of mlsus for "
            "the scheduler and every worker, and start them again"
        ) from error


@contextmanager
def on_dask(model: Model, client: Client, width: int | None) -> Iterator[Futures]:
    if client.status != "running":
        raise ConnectionError(_CLOSED)
    token = f"mlsus-{uuid.uuid4().hex}"
    workers = _Cluster(client, token, width)
    delivery = _Delivery(token, pack(model))
    try:
        _register(client, delivery)
        yield workers
    finally:
        # A cluster that is gone must not hide the error that ended the run.
        with suppress(Exception):
            workers.cancel()
            if client.status == "running":
                client.unregister_worker_plugin(token)
