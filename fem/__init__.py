"""Finite-element models with random data, for the estimators of `mlsus`."""

from . import _released  # noqa: F401
from .fields._random_fields import GaussianField, LogNormalField
from .mesh._refine import refine
from .mesh.io._read import read_mesh
from .models._function_model import FunctionModel
from .models._linear_model import LinearModel
from .physics._darcy import darcy, darcy_benchmark
from .physics._elasticity import elasticity
from .quantities._flux import Flux
from .quantities._linear import Mean, PointValue
from .quantities._solution import Solution

__all__ = [
    "Flux",
    "FunctionModel",
    "GaussianField",
    "LinearModel",
    "LogNormalField",
    "Mean",
    "PointValue",
    "Solution",
    "darcy",
    "darcy_benchmark",
    "elasticity",
    "read_mesh",
    "refine",
]
