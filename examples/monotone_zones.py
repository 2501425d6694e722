"""Certain bounds on the chance that the outflow through four random zones passes a limit.

python examples/monotone_zones.py [--calls 150] [--seed 1] [--out DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import stats
from skfem import MeshTri

import fem
import mlsus

ZONES = {
    "upstream": lambda x: x[0] < 0.25,
    "lower": lambda x: (abs(x[0] - 0.5) < 0.25) & (x[1] < 0.5),
    "upper": lambda x: (abs(x[0] - 0.5) < 0.25) & (x[1] > 0.5),
    "downstream": lambda x: x[0] > 0.75,
}
MEDIANS = {"upstream": 2.0, "lower": 0.2, "upper": 1.0, "downstream": 1.5}


def aquifer():
    ticks = np.linspace(0, 1, 9)
    mesh = MeshTri.init_tensor(ticks, ticks).with_subdomains(ZONES).with_defaults()
    return fem.darcy(
        mesh,
        permeability={zone: stats.lognorm(0.5, scale=median) for zone, median in MEDIANS.items()},
        pressure={"left": 1.0, "right": 0.0},
        quantity=fem.Flux("right"),
        above=2.5,
        levels=3,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calls", type=int, default=150, help="solves to spend (default 150)")
    parser.add_argument("--seed", type=int, default=1, help="random seed (default 1)")
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder (default out)")
    options = parser.parse_args()

    # Between two fixed pressures the outflow grows with the permeability of any zone, on every
    # mesh. So G, the limit less the outflow, falls with each input.
    directions = [-1] * len(ZONES)
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        result = mlsus.monotone_bounds(
            aquifer(), directions, max_calls=options.calls, seed=options.seed
        )
    except (ValueError, OSError, ImportError) as error:
        parser.error(str(error))
    print(result)
    result.plot().savefig(options.out / "monotone_zones.png", dpi=120)
    print(f"\nWrote {options.out / 'monotone_zones.png'}")


if __name__ == "__main__":
    main()
