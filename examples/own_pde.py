"""How likely is the edge of a cooled plate to pass 140 K? This is the tutorial's model.

python examples/own_pde.py
"""

from scipy import stats
from skfem import ElementTriP1, MeshTri
from skfem.helpers import dot, grad

import fem

model = fem.LinearModel(
    MeshTri().refined(2).with_defaults(),
    ElementTriP1(),
    coefficients={
        "conductivity": fem.LogNormalField(median=50.0, log_std=0.3, length=0.3),
        "cooling": stats.uniform(20, 20),
    },
    stiffness=lambda u, v, w: w.conductivity * dot(grad(u), grad(v)) + w.cooling * u * v,
    dirichlet={"left": 0.0},
    neumann={"right": stats.gumbel_r(3000, 300)},
    quantity=fem.PointValue((1.0, 0.5)),
    above=140.0,
    levels=6,
    unknown="temperature",
)

if __name__ == "__main__":
    import mlsus

    print(model)
    result = mlsus.estimate(model, rel_tol=0.1, seed=1)
    print(result)
