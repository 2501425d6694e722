"""Finite-element models with random data, for the estimators of `mlsus`."""

from ._darcy import darcy_benchmark

__all__ = ["darcy_benchmark"]
