"""How likely is the tip of a concrete cantilever to sag by more than 7 mm?

python examples/cantilever.py
"""

import numpy as np
from scipy import stats
from skfem import MeshTri

import fem
import mlsus

beam = MeshTri.init_tensor(np.linspace(0, 4, 9), np.linspace(0, 0.5, 2)).with_defaults()
model = fem.elasticity(
    beam,
    young=fem.LogNormalField(median=30e9, log_std=0.15, length=(1.0, 0.3)),
    poisson=0.2,
    plane="stress",
    displacement={"left": 0},
    traction={"right": (0, stats.gumbel_l(-60e3, 8e3))},
    body_force=(0, -9.81 * 2400),
    quantity=fem.PointValue((4, 0.25), component=1),
    below=-0.007,
    levels=5,
)

if __name__ == "__main__":
    print(model)
    result = mlsus.estimate(model, rel_tol=0.1, seed=1)
    print(result)
    model.save_failure(result, "cantilever.vtu")
    print("Wrote cantilever.vtu")
