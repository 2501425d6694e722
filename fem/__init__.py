"""Finite-element models with random data, for the estimators of `mlsus`."""

from ._darcy import darcy_benchmark
from ._refine import refine

__all__ = ["darcy_benchmark", "refine"]
