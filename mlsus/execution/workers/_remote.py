"""What runs in another process: it keeps the model, and sends errors back whole."""

import pickle
import threading
import traceback
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from ..._types import Floats
from ...models._model import Model, traits
from .._task import Request, Solved, solve

WORKER_DIED = (
    "a worker died while it evaluated the model, which may have crashed or run out of memory; "
    "run with one worker and no executor to see why, or use fewer workers"
)
ONE_THREAD = {"VECLIB_MAXIMUM_THREADS": "1"} | {
    f"{library}_NUM_THREADS": "1"
    for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
}
# An executor's worker never hears that a run has ended. A free choice: each takes memory.
_MOST_MODELS = 8
_models: dict[str, Model | bytes] = {}
_loading = threading.Lock()


def keep(token: str, packed: bytes) -> None:
    _models.setdefault(token, packed)


def forget(token: str) -> None:
    model = _models.pop(token, b"")
    if not isinstance(model, bytes) and (abandon := traits(model).abandon):
        abandon()


def solve_kept(
    token: str, z: Floats, request: Request, one_thread: bool = False
) -> "Solved | Raised":
    try:
        with _loading:
            model = _models[token]
            if isinstance(model, bytes):
                model = _models[token] = pickle.loads(model)
        with blas(token).limit(limits=1) if one_thread else nullcontext():
            return solve(model, z, request)
    except BaseException as error:
        return Raised.of(error)


def solve_or_ask(
    token: str, packed: bytes | None, z: Floats, request: Request
) -> "Solved | Raised | None":
    """None asks for the same task again, with the model."""
    if token not in _models:
        if packed is None:
            return None
        for old in list(_models)[: 1 - _MOST_MODELS]:
            _models.pop(old, None)  # its run may still go on
        keep(token, packed)
    return solve_kept(token, z, request, one_thread=True)


@cache
def blas(token: str) -> ThreadpoolController:
    """Looked up anew for each model, which may have loaded more libraries."""
    return ThreadpoolController()


class WorkerTraceback(Exception):
    """Where in the worker an error arose."""


@dataclass(frozen=True)
class Raised:
    """An exception and its causes, which pickle alone would drop or fail to rebuild."""

    chain: list[bytes]
    text: str

    @classmethod
    def of(cls, error: BaseException) -> "Raised":
        chain = [error]
        while chain[-1].__cause__ is not None and chain[-1].__cause__ not in chain:
            chain.append(chain[-1].__cause__)
        return cls(list(map(_packed_error, chain)), "".join(traceback.format_exception(error)))

    def error(self) -> BaseException:
        cause: BaseException = WorkerTraceback(f"\n{self.text}")
        for packed in reversed(self.chain):
            # A class that only the worker can import is still named in the traceback.
            with suppress(Exception):
                error = pickle.loads(packed)
                error.__cause__, cause = cause, error
        return cause


class _Bare:
    """Pickles as an exception made without its __init__, whose arguments need not be `args`."""

    def __init__(self, kind: type[BaseException], args: tuple[Any, ...], state: Any) -> None:
        self._recipe = kind.__new__, (kind, *args), state

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


def _packed_error(error: BaseException) -> bytes:
    kind = type(error)
    for form in (error, _Bare(kind, error.args, vars(error)), _Bare(kind, (str(error),), None)):
        with suppress(Exception):
            packed = cloudpickle.dumps(form)
            if str(pickle.loads(packed)) == str(error):
                return packed
    return pickle.dumps(RuntimeError(f"{kind.__name__}: {error}"))
