"""How likely is a heated plate, whose conductivity grows with the temperature, to overheat?

-div(k (1 + u) grad u) = q, with u = 0 on the edge. This shows how to bring a solver of your own,
here Newton's method; `fem.NonlinearModel` would be far faster. With a smooth response, FORM to
second order needs only a few hundred solves, but gives no error bar. For that, spend some thousand
on `mlsus.estimate(model, rel_tol=0.3, workers=-1, checkpoint="plate.db")`.

python examples/nonlinear.py
"""

import numpy as np
from scipy import stats
from skfem import BilinearForm, ElementTriP2, LinearForm, MeshTri, condense, solve
from skfem.helpers import dot, grad

import fem
import mlsus


@LinearForm
def residual(v, w):
    return w.k * (1 + w.u) * dot(grad(w.u), grad(v)) - w.q * v


@BilinearForm
def tangent(du, v, w):
    return w.k * dot((1 + w.u) * grad(du) + du * grad(w.u), grad(v))


def newton(basis, w):
    u, edge = basis.zeros(), basis.get_dofs()
    for _ in range(30):
        now = w | {"u": basis.interpolate(u)}
        system = tangent.assemble(basis, **now), residual.assemble(basis, **now)
        step = solve(*condense(*system, D=edge))
        u -= step
        if np.abs(step).max() < 1e-6:  # leaves about its square, too little to disturb a gradient
            return u
    raise RuntimeError("Newton's method did not converge")


model = fem.FunctionModel(
    MeshTri().refined(2),
    ElementTriP2(),
    coefficients={"k": fem.LogNormalField(1.0, 0.3, length=0.8), "q": stats.gamma(25, scale=0.4)},
    solve=newton,
    quantity=fem.PointValue((0.5, 0.5)),
    above=1.2,
    levels=4,
    unknown="temperature",
)

if __name__ == "__main__":
    print(model)
    result = mlsus.form(model, level=1, starts=2)
    print(result)
