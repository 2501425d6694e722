"""How often a sound problem is warned of: each row is the share of runs with any warning."""

import sys
import warnings
from collections import Counter
from pathlib import Path

from hard_hierarchies import HARD

import fem
import mlsus
from fem.case._mesh import case_mesh
from fem.case._model import case_model
from fem.case._table import load_table
from mlsus import problems

SEEDS, REL_TOL = 40, 0.25


def dam() -> mlsus.Model:
    folder = Path(__file__).parents[1] / "dam"
    case = load_table(folder / "dam.toml")
    return case_model(case, case_mesh(case, folder))


SOUND = {
    **{name: make for name, make in HARD.items() if name != "two poor levels"},
    "toy": problems.toy,
    "Brownian minimum": problems.brownian_minimum,
    "Darcy": fem.darcy_benchmark,
    "dam": dam,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    for name in sys.argv[1:] or SOUND:
        model, said = SOUND[name](), Counter()
        for seed in range(SEEDS):
            result = mlsus.multilevel_subset_simulation(model, rel_tol=REL_TOL, seed=seed)
            said.update(warning[:40] for warning in result.warnings[:1])
        print(f"{name:20}{said.total():3} of {SEEDS}", *said.items(), flush=True)
