"""The soil problems of the benchmarks on random fields. 6726c5b runs all but the boreholes."""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import skfem
from scipy import stats
from threadpoolctl import threadpool_limits

import fem
import mlsus

EXAMPLES = Path(__file__).parents[1]


def bedded_flow(u, v, w):
    return w["permeability"] * (4 * u.grad[0] * v.grad[0] + u.grad[1] * v.grad[1])


class ExitGradient(fem.PointValue):
    """The drop in head from a point to the ground above it, for each metre."""

    def weights(self, basis):
        x, y = self.point
        return (super().weights(basis) - fem.PointValue((x, 0.0)).weights(basis)) / -y


def sheet_pile(length=(50.0, 20.0), above=0.4, **cut):
    """Piping beside a pile 5 m deep, in soil four times as permeable across as down."""
    field = fem.LogNormalField(1e-5, 1.0, covariance="exponential", length=length, **cut)
    return fem.LinearModel(
        fem.read_mesh(EXAMPLES / "site/sheetpile.msh"),
        skfem.ElementTriP1(),
        coefficients={"permeability": field},
        stiffness=bedded_flow,
        dirichlet={"upstream": 2.0, "downstream": 0.0},
        quantity=ExitGradient((0.05, -0.5)),
        above=above,
        levels=4,
    )


def layered_sheet_pile():
    return sheet_pile(length=(20.0, 1.0), above=1.0)


def boreholes():
    """As examples/site/boreholes.toml."""
    measured = EXAMPLES / "site/boreholes.csv"
    return fem.elasticity(
        fem.read_mesh(EXAMPLES / "site/footings.msh"),
        young=fem.LogNormalField(
            28284.0, 0.8326, covariance="exponential", length=(20.0, 3.0), measurements=measured
        ),
        poisson=0.25,
        displacement={"rock": 0, "left": (0, None), "right": (0, None)},
        traction={"footing_a": (0, -500.0), "footing_b": (0, -500.0)},
        quantity=fem.PointValue((10.0, 10.0), component=1),
        below=-0.11,
        levels=4,
    )


def dam(**cut):
    """As examples/dam/dam.toml."""
    scale = 0.5 * np.sqrt(6) / np.pi
    return fem.darcy(
        fem.read_mesh(EXAMPLES / "dam/dam.msh"),
        permeability={
            "silt": fem.LogNormalField(2e-6, 0.8, length=(25.0, 6.0), **cut),
            "sand": fem.LogNormalField(2e-5, 0.5, length=(25.0, 6.0), **cut),
        },
        pressure={"reservoir": stats.gumbel_r(8 - np.euler_gamma * scale, scale), "tailwater": 0.0},
        quantity=fem.Flux("tailwater"),
        above=1.2e-4,
        levels=5,
    )


def one_run(name, keywords, method, seed):
    """Seconds from the mesh file to the answer, once compiled code is loaded; and the answer."""
    build = {"sheet_pile": sheet_pile, "dam": dam, "darcy_benchmark": fem.darcy_benchmark}[name]
    for model in (dam(terms=9), dam()):
        model.evaluate(np.zeros((9, model.dim)), 1)
    start = time.process_time()
    result = getattr(mlsus, method)(build(**keywords), rel_tol=0.1, seed=seed)
    return time.process_time() - start, result.probability


if __name__ == "__main__":  # for fields.py, which runs this with either version of the library
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    with threadpool_limits(1):
        print(json.dumps(one_run(*json.loads(sys.argv[1]))))
