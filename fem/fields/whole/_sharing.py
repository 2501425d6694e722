"""Models with the same field on the same meshes share its network, as along a fragility curve."""

import hashlib
import io
import pickle
from typing import Any
from weakref import WeakValueDictionary

from .._correlated import Group
from ._domain import OnLevels
from ._network import Network

_KNOWN = ("builtins", "copyreg", "fem", "numpy", "skfem")
_in_use: WeakValueDictionary[bytes, Network] = WeakValueDictionary()


class _PlainData(pickle.Pickler):
    """Refuses a user's function, whose name does not say what it will return."""

    def reducer_override(self, obj: Any) -> Any:
        if callable(obj) and str(getattr(obj, "__module__", None)).split(".")[0] not in _KNOWN:
            raise pickle.PicklingError
        return NotImplemented


def shared_network(group: Group, domain: OnLevels, name: str) -> Network:
    """Correlated fields are tied by the identity of their group, and so are never shared."""
    try:
        _PlainData(contents := io.BytesIO()).dump((group.fields, domain, name))
    except (pickle.PicklingError, TypeError, AttributeError):
        return Network(group, domain, name)
    if len(group.fields) > 1:
        return Network(group, domain, name)
    key = hashlib.sha256(contents.getbuffer()).digest()
    return _in_use.get(key) or _in_use.setdefault(key, Network(group, domain, name))
