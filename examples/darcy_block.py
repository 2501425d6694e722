"""How likely is a layered block of soil to let through five times the flow of a uniform one?

python examples/darcy_block.py
"""

import numpy as np
from skfem import MeshTet

import fem
import mlsus

block = MeshTet.init_tensor(np.linspace(0, 20, 5), np.linspace(0, 10, 3), np.linspace(0, 5, 4))
model = fem.darcy(
    block.with_defaults(),
    permeability=fem.LogNormalField(median=1e-6, log_std=0.5, smoothness=2.5, length=(15, 15, 4)),
    pressure={"left": 2.0, "right": 0.0},
    quantity=fem.Flux("right"),
    above=5 * 1e-6 * (2.0 / 20) * (10 * 5),
    levels=5,  # the finest has 105,105 unknowns, and is solved by multigrid
)

if __name__ == "__main__":
    print(model)
    result = mlsus.estimate(model, rel_tol=0.1, seed=1)
    print(result)
    model.save_failure(result, "darcy_block.vtu")
    print("Wrote darcy_block.vtu")
