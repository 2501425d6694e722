"""Pickles for other processes, lambdas and notebook functions included. None is ever stored."""

import io
import sys
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from ...models._model import Model


class _Pickler(cloudpickle.Pickler):
    """Sends the code, too, of a module that was loaded from a path, which no worker can import."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._seen = set(cloudpickle.list_registry_pickle_by_value())
        self.by_value: list[ModuleType] = []

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type) and (name := obj.__module__) not in self._seen:
            self._seen.add(name)
            if _is_stray(name):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                self.by_value.append(sys.modules[name])
        return super().reducer_override(obj)


def _is_stray(name: str) -> bool:
    module = sys.modules.get(name)
    if not str(getattr(module, "__file__", "")).endswith(".py") or name == "__main__":
        return False
    path = getattr(sys.modules.get(name.rpartition(".")[0]), "__path__", None)
    found = any(finder.find_spec(name, path) for finder in sys.meta_path)
    return not found and getattr(module, "__name__", None) == name


def dumps(obj: object) -> bytes:
    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        pickler.dump(obj)
    finally:
        for module in pickler.by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


def pack(model: Model) -> bytes:
    try:
        return dumps(model)
    except Exception as error:
        raise TypeError(
            f"the model cannot be sent to other processes ({error}); open files, locks and "
            "libraries inside its function, or pass executor=ThreadPoolExecutor(n) to use threads"
        ) from error
