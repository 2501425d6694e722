"""Rare failure probabilities of models with random data, with an error bar that holds."""

from . import _released, checks, problems  # noqa: F401
from ._errors import AccuracyWarning, ModelError
from .estimators._active_learning import active_learning
from .estimators._estimate import estimate
from .estimators._importance_sampling import importance_sampling
from .estimators._line_sampling import line_sampling
from .estimators._monte_carlo import monte_carlo
from .estimators._multilevel import multilevel_subset_simulation
from .estimators._subset import subset_simulation
from .estimators.curves._fragility import fragility
from .estimators.curves._limit import limit_for
from .estimators.evidence._answer import Posterior
from .estimators.evidence._posterior import posterior
from .estimators.evidence._stated import Reading, Survived
from .estimators.form._form import form
from .estimators.monotone._bounds import monotone_bounds
from .estimators.multicanonical._multicanonical import multicanonical
from .models._functions import Hierarchy, LimitState
from .models._inputs import Inputs
from .models._model import Model
from .models._systems import all_of, any_of
from .models._umbridge import UMBridgeModel
from .models.command._command_model import CommandModel
from .results._fragility import Fragility
from .results._record import Status
from .results._result import Result, load
from .sampling._kernel import Kernel

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "CommandModel",
    "Fragility",
    "Hierarchy",
    "Inputs",
    "Kernel",
    "LimitState",
    "Model",
    "ModelError",
    "Posterior",
    "Reading",
    "Result",
    "Status",
    "Survived",
    "UMBridgeModel",
    "active_learning",
    "all_of",
    "any_of",
    "checks",
    "estimate",
    "form",
    "fragility",
    "importance_sampling",
    "limit_for",
    "line_sampling",
    "load",
    "monotone_bounds",
    "monte_carlo",
    "multicanonical",
    "multilevel_subset_simulation",
    "posterior",
    "problems",
    "subset_simulation",
]
