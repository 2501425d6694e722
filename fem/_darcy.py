"""Darcy flow through a log-normal medium."""

from typing import Any

import numpy as np
from skfem import Basis, BilinearForm, ElementTriP1, MeshTri
from skfem.helpers import dot, grad

from ._cosine_field import CosineField
from ._model import LinearModel
from ._problem import LinearProblem
from ._quantities import BoxMean


def darcy_benchmark(levels: int = 6) -> LinearModel:
    """-div(a grad u) = 0 on the unit square, with u = 0 on the left and u = 1 on the right.

    Nothing flows through the top and bottom. The permeability a is log-normal, with 255 inputs.
    Failure is a mean pressure of 0.92 or more over [0.4, 0.6] x [0.9, 0.99]. Level l has P1
    elements on 4 * 2**l cells a side; `levels` may be 1 to 9.
    """
    problem = LinearProblem(
        element=ElementTriP1(),
        fields={"permeability": CosineField(tau=0.1, alpha=1.0, waves=16)},
        stiffness=BilinearForm(darcy_form),
        dirichlet=_left_to_right,
        quantity=BoxMean(low=(0.4, 0.9), high=(0.6, 0.99)),
        unknown="pressure",
    )
    ticks = np.linspace(0.0, 1.0, 5)
    return LinearModel(problem, MeshTri.init_tensor(ticks, ticks), levels, threshold=0.92)


def darcy_form(u: Any, v: Any, w: Any) -> np.ndarray:
    return w["permeability"] * dot(grad(u), grad(v))


def _left_to_right(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    x = basis.doflocs[0]
    fixed = np.flatnonzero((x == 0) | (x == 1))
    return fixed, x[fixed]
