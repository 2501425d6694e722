"""Rare failure probabilities of models with random data, with an error bar that holds."""

from . import problems
from ._functions import Hierarchy, LimitState
from ._inputs import Inputs
from ._model import Model, ModelError
from ._result import AccuracyWarning, Result
from ._storage import load
from .estimators._monte_carlo import monte_carlo
from .estimators._multilevel import multilevel_subset_simulation
from .estimators._subset import subset_simulation

__all__ = [
    "AccuracyWarning",
    "Hierarchy",
    "Inputs",
    "LimitState",
    "Model",
    "ModelError",
    "Result",
    "load",
    "monte_carlo",
    "multilevel_subset_simulation",
    "problems",
    "subset_simulation",
]
