"""Rare failure probabilities of models with random data, with an error bar that holds."""

from . import problems
from ._functions import Hierarchy, LimitState
from ._inputs import Inputs
from ._model import Model, ModelError
from ._result import AccuracyWarning, Result
from ._storage import load
from .estimators._form import form
from .estimators._importance import importance_sampling
from .estimators._monotone_bounds import monotone_bounds
from .estimators._monte_carlo import monte_carlo
from .estimators._multicanonical import multicanonical
from .estimators._multilevel import multilevel_subset_simulation
from .estimators._subset import subset_simulation
from .execution._umbridge import UMBridgeModel

__all__ = [
    "AccuracyWarning",
    "Hierarchy",
    "Inputs",
    "LimitState",
    "Model",
    "ModelError",
    "Result",
    "UMBridgeModel",
    "form",
    "importance_sampling",
    "load",
    "monotone_bounds",
    "monte_carlo",
    "multicanonical",
    "multilevel_subset_simulation",
    "problems",
    "subset_simulation",
]
