"""How likely is the heated face of a radiating block to pass 700 K? This is the tutorial's model.

python examples/own_pde.py
"""

from scipy import stats
from skfem import ElementTriP1, MeshTri
from skfem.helpers import dot, grad

import fem

model = fem.NonlinearModel(
    MeshTri().refined(2).with_defaults(),
    ElementTriP1(),
    coefficients={
        "k": fem.LogNormalField(median=50.0, log_std=0.3, length=0.3),
        "emissivity": stats.uniform(0.6, 0.3),
    },
    residual=lambda u, v, w: w.k * 300 / u * dot(grad(u), grad(v)),
    boundary_forms={"top": lambda u, v, w: w.emissivity * 5.67e-8 * (u**4 - 300**4) * v},
    dirichlet={"left": 300.0},
    neumann={"right": stats.gumbel_r(6000, 600)},
    quantity=fem.PointValue((1.0, 0.5)),
    above=700.0,
    levels=6,
    unknown="temperature",
)

if __name__ == "__main__":
    import mlsus

    print(model)
    result = mlsus.estimate(model, rel_tol=0.1, seed=1)
    print(result)
