"""Finite-element models with random data, for the estimators of `mlsus`."""

from ._darcy import darcy_benchmark
from ._mesh import read_mesh
from ._refine import refine

__all__ = ["darcy_benchmark", "read_mesh", "refine"]
