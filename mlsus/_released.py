"""The modules that released pickles name, such as ``mlsus._result``, with their classes."""

import sys
from types import ModuleType

from ._errors import AccuracyWarning, ModelError
from .models._functions import Hierarchy, LimitState
from .models._http import Server
from .models._inputs import Inputs, _StandardNormals
from .models._marginals import Marginal
from .models._model import Model
from .models._umbridge import UMBridgeModel
from .results._distribution import Curve
from .results._record import Audit, Stage, Status
from .results._result import Result

_CLASSES: dict[str, list[type]] = {
    "_audit": [Audit],
    "_distribution": [Curve],
    "_functions": [Hierarchy, LimitState],
    "_inputs": [Inputs, _StandardNormals],
    "_marginals": [Marginal],
    "_model": [Model, ModelError],
    "_result": [AccuracyWarning, Result, Stage, Status],
    "execution._http": [Server],
    "execution._umbridge": [UMBridgeModel],
}

for _name, _classes in _CLASSES.items():
    _module = sys.modules[f"mlsus.{_name}"] = ModuleType(f"mlsus.{_name}")
    vars(_module).update({each.__name__: each for each in _classes})
