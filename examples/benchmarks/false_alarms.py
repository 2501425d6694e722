"""How often a sound problem is warned of: each row is the share of runs with any warning."""

import sys
import warnings
from collections import Counter
from pathlib import Path

from hard_hierarchies import HARD
from study import case_file_model

import fem
import mlsus
from mlsus import problems

SEEDS, REL_TOL = 40, 0.25

SOUND = {
    **{name: make for name, make in HARD.items() if name != "two poor levels"},
    "toy": problems.toy,
    "Brownian minimum": problems.brownian_minimum,
    "Darcy": fem.darcy_benchmark,
    "dam": lambda: case_file_model(Path(__file__).parents[1] / "dam" / "dam.toml"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    for name in sys.argv[1:] or SOUND:
        model, said = SOUND[name](), Counter()
        for seed in range(SEEDS):
            result = mlsus.multilevel_subset_simulation(model, rel_tol=REL_TOL, seed=seed)
            said.update(warning[:40] for warning in result.warnings[:1])
        print(f"{name:20}{said.total():3} of {SEEDS}", *said.items(), flush=True)
