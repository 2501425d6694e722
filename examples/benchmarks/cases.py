"""How often the intervals of the example cases hold values that are known independently.

python examples/benchmarks/cases.py [--seeds 20] [NAME ...]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import skfem

import fem
import mlsus
from fem.case._mesh import case_mesh
from fem.case._model import case_model
from fem.case._table import load_table

EXAMPLES = Path(__file__).parents[1]
CASES = {  # the probability, and the relative error of that value
    "sheetpile": ("site", 1.08e-3, 0.02),  # another program, with a dense factor of the covariance
    "boreholes": ("site", 1.5e-7, 0.07),  # the same
    "plate": ("plate", 7.09e-6, 0.0),  # quadrature, from a concentration factor of 3.1559
    "consolidation": ("seepage", 2.70e-5, 0.0),  # Terzaghi's series
    "either": ("seepage", 2.565e-5, 0.0),  # quadrature
    "pond": ("seepage", 2.64e-4, 0.0),  # the balance of mass
    "flow_cell": (None, 5.5e-7, 0.15),  # subset simulation around a separate solver
}


def flow_cell():
    """A particle crosses the unit square from the middle of its left side within 0.03."""
    field = fem.LogNormalField(1.0, 1.0, length=0.5, covariance="separable_exponential", terms=150)
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 5)] * 2).with_defaults()
    stated = {"pressure": {"left": 1, "right": 0}, "quantity": fem.TravelTime((0, 0.5))}
    return fem.darcy(mesh, permeability=field, **stated, below=0.03, levels=6), 0.1


def load(name):
    if name == "flow_cell":
        return flow_cell()
    folder = EXAMPLES / CASES[name][0]
    case = load_table(folder / f"{name}.toml")
    return case_model(case, case_mesh(case, folder), folder), case.entries["run"]["rel_tol"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.names:
        (model, rel_tol), (_, known, doubt), start = load(name), CASES[name], time.process_time()
        runs = [mlsus.estimate(model, rel_tol=rel_tol, seed=k) for k in range(arguments.seeds)]
        held = sum(low <= known <= high for low, high in (run.interval for run in runs))
        mean = np.mean([run.probability for run in runs])
        print(
            f"{name:<14} known {known:.3g} +- {doubt:.0%}, mean {mean:.3g}; held in {held}, "
            f"converged in {sum(run.status == 'converged' for run in runs)} and warned in "
            f"{sum(bool(run.warnings) for run in runs)} of {len(runs)}; "
            f"{(time.process_time() - start) / len(runs):.2f} s a run",
            flush=True,
        )
