"""Finite-element models with random data, for the estimators of `mlsus`."""

from . import _released  # noqa: F401
from .equations._time import Time
from .fields._at_points import FieldAtPoints, field_at
from .fields._correlated import correlated
from .fields._random_fields import GaussianField, LogNormalField
from .mesh._curving import curved
from .mesh._refine import refine
from .mesh.io._read import read_mesh
from .models.kinds._eigen_model import EigenModel
from .models.kinds._function_model import FunctionModel
from .models.kinds._linear_model import LinearModel
from .models.kinds._nonlinear_model import NonlinearModel
from .physics._darcy import darcy, darcy_benchmark
from .physics._elasticity import elasticity
from .physics._transport import transport
from .quantities._combined import Difference, Gradient, Ratio
from .quantities._flux import Flux
from .quantities._kept import Eigenvalue, Peak
from .quantities._linear import Mean, PointValue
from .quantities._solution import Solution
from .quantities._stress import Stress
from .quantities._travel import TravelTime

__all__ = [
    "Difference",
    "EigenModel",
    "Eigenvalue",
    "FieldAtPoints",
    "Flux",
    "FunctionModel",
    "GaussianField",
    "Gradient",
    "LinearModel",
    "LogNormalField",
    "Mean",
    "NonlinearModel",
    "Peak",
    "PointValue",
    "Ratio",
    "Solution",
    "Stress",
    "Time",
    "TravelTime",
    "correlated",
    "curved",
    "darcy",
    "darcy_benchmark",
    "elasticity",
    "field_at",
    "read_mesh",
    "refine",
    "transport",
]
