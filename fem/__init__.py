"""Finite-element models with random data, for the estimators of `mlsus`."""

from ._darcy import darcy, darcy_benchmark
from ._elasticity import elasticity
from ._flux import Flux
from ._function_model import FunctionModel
from ._linear_model import LinearModel
from ._mesh import read_mesh
from ._quantities import Mean, PointValue
from ._random_fields import GaussianField, LogNormalField
from ._refine import refine
from ._solution import Solution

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
