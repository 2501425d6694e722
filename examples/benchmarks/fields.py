"""Whole random fields: the answers that they give, and their cost in time and memory.

python examples/benchmarks/fields.py answers              # about six minutes
python examples/benchmarks/fields.py covariances
python examples/benchmarks/fields.py time --released DIR  # a checkout of commit 6726c5b
python examples/benchmarks/fields.py size
python examples/benchmarks/fields.py form
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import skfem
import soils
from study import coverage, print_row, relative_rmse
from threadpoolctl import threadpool_limits

import fem
import mlsus

# By an independent program, with a dense factor of the whole covariance; to 2%, 5% and 7%.
REFERENCES = {"sheet_pile": 1.08e-3, "layered_sheet_pile": 2.1e-4, "boreholes": 1.5e-7}
TIMED = {"sheet_pile": {"terms": 1000}, "dam": {}, "darcy_benchmark": {}}  # as 6726c5b gets them
COVARIANCES = {  # keywords, and the correlation by lags in lengths
    "exponential": ({"covariance": "exponential"}, lambda r, lags: np.exp(-r)),
    "Matérn 1.5": ({}, lambda r, lags: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
    "squared exponential": (
        {"covariance": "squared_exponential"},
        lambda r, lags: np.exp(-(r**2) / 2),
    ),
    "separable exponential": (
        {"covariance": "separable_exponential"},
        lambda r, lags: np.exp(-abs(lags).sum(axis=-1)),
    ),
    "own: `1 / (1 + r**2)`": (
        {"covariance": lambda r: 1 / (1 + r**2)},
        lambda r, lags: 1 / (1 + r**2),
    ),
}
LENGTHS = {2: [100, 1, (2, 0.1), 0.1, 0.01], 3: [100, 1, (1, 1, 0.2), 0.05]}


def in_own_process(root, command, *arguments):
    """What a script prints, with the library that is in `root`."""
    command = [sys.executable, *command, json.dumps(arguments)]
    environment = os.environ | {"PYTHONPATH": str(Path(root).resolve())}
    return json.loads(subprocess.run(command, env=environment, check=True, stdout=-1).stdout)


def holder(mesh, levels, field):
    """A model that serves only to hold a field."""
    return fem.FunctionModel(
        mesh,
        mesh.elem(),
        coefficients={"k": field},
        solve=lambda basis, w: basis.zeros(),
        quantity=fem.Mean(),
        above=1,
        levels=levels,
    )


def answers(options):
    columns = "reference", "mean", "mean / reference", "error", "held", "converged", "seconds"
    print_row("problem", "inputs", *columns, head=True)
    for name in options.only or REFERENCES:
        model, reference, start = getattr(soils, name)(), REFERENCES[name], time.process_time()
        results = [mlsus.estimate(model, rel_tol=0.1, seed=seed) for seed in range(options.seeds)]
        ratios = np.array([result.probability / reference for result in results])
        print_row(
            name.replace("_", " "),
            f"{model.dim:,}",
            f"{reference:.3g}",
            f"{ratios.mean() * reference:.3g}",
            f"{ratios.mean():.3f} ± {ratios.std(ddof=1) / len(ratios) ** 0.5:.3f}",
            f"{relative_rmse(results, reference):.1%}",
            round(coverage(results, reference) * len(results)),
            sum(result.status == "converged" for result in results),
            f"{(time.process_time() - start) / len(results):.1f}",
        )
        for r in results * options.each:
            print(r.method, r.probability, r.interval, r.discretisation_error, r.status, r.calls)


def covariances(options):
    """Errors in variances, exactly: the field is linear in its inputs."""
    columns = "a point, worst", "neighbours' difference, r.m.s.", "a sum, worst", "if warned"
    print_row("covariance", "dimension", *columns, head=True)
    meshes = {2: skfem.MeshTri().refined(2), 3: skfem.MeshTet().refined(1)}
    for name, (keywords, correlation) in COVARIANCES.items():
        for dimension, mesh in meshes.items():
            levels, errors, warned = 6 - dimension, [], []
            for length in LENGTHS[dimension]:
                model = holder(mesh, levels, fem.GaussianField(0, 1, length=length, **keywords))
                at = model.field("k", levels - 1)
                lags = (at.points[:, None] - at.points) / length
                errors.append(errors_against(at, correlation(np.linalg.norm(lags, axis=-1), lags)))
                warned.append(bool(model.caveats))
            points, pairs, sums = np.transpose(errors)
            worst = points.max(), pairs.max(), sums[~np.array(warned)].max(), sums[warned].max()
            print_row(name, dimension, *(f"{error:.1%}" for error in worst))


def errors_against(at, stated):
    from scipy.spatial.distance import cdist

    modes, apart = at.modes(at.dim), cdist(at.points, at.points)
    i, j = np.arange(len(apart)), np.argsort(apart, axis=1)[:, 1]
    pairs = ((modes[:, i] - modes[:, j]) ** 2).sum(axis=0) / (2 - 2 * stated[i, j])
    bumps = np.exp(-((apart[:: len(apart) // 20] / 0.2) ** 2))
    bumps /= bumps.sum(axis=1, keepdims=True)
    weights = np.vstack([bumps, bumps[1:] - bumps[:-1], np.ones(len(apart))])
    sums = ((weights @ modes.T) ** 2).sum(axis=1) / ((weights @ stated) * weights).sum(axis=1)
    points = (modes**2).sum(axis=0)
    return abs(points - 1).max(), np.mean((pairs - 1) ** 2) ** 0.5, abs(sums - 1).max()


def against_the_release(options):
    here, subsets = Path(fem.__file__).parents[1], "multilevel_subset_simulation"
    print_row("problem", "6726c5b", f"`{subsets}`", "`estimate`", head=True)
    for name in options.only or TIMED:
        sides = [(options.released, TIMED[name], subsets), (here, {}, subsets)]
        sides.append((here, {}, "estimate"))
        runs = [
            [in_own_process(root, [soils.__file__], name, *how, seed) for root, *how in sides]
            for seed in range(options.seeds)
        ]
        released, *ours = np.mean(runs, axis=0)[:, 0]
        print_row(name, f"{released:.1f} s", *(f"{t:.1f} s, {t / released:.2f}" for t in ours))
        if options.each:
            print(runs)


def one_size(boxes, levels, covariance):
    mesh = skfem.MeshTet.init_tensor(*(np.linspace(0, 1, count + 1) for count in boxes))
    start = time.process_time()
    field = fem.LogNormalField(1, 1, length=(0.2, 0.2, 0.05), covariance=covariance)
    model = holder(mesh, levels, field)
    at, seconds = model.field("k", levels - 1), []
    set_up = time.process_time() - start
    for z in np.random.default_rng(0).standard_normal((5, 8, model.dim)):
        start = time.process_time()
        at.values(z)
        seconds.append((time.process_time() - start) / len(z))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return model.cells(levels - 1), model.dim, set_up, min(seconds), peak, len(model.caveats)


def size(options):
    columns = "cells", "inputs", "set-up", "a sample", "peak memory", "warnings"
    print_row("covariance", *columns, head=True)
    for covariance in options.only or ("exponential", "matern"):
        for boxes in ((5, 4, 14), (10, 10, 28)):
            cells, dim, set_up, each, peak, warned = in_own_process(
                Path(fem.__file__).parents[1], [__file__, "call", "--call"], boxes, 3, covariance
            )
            times = f"{set_up:.0f} s", f"{1e3 * each:.1f} ms"
            print_row(covariance, f"{cells:,}", f"{dim:,}", *times, f"{peak:.2f} GB", warned)


class WithoutGradient:
    """A model as FORM sees a `FunctionModel`, but quick to solve."""

    def __init__(self, model):
        self.dim, self.levels, self.cost = model.dim, model.levels, model.cost
        self.evaluate = model.evaluate
        self.detail_inputs = model.detail_inputs


def form(options):
    columns = "beta", "second order", "calls"
    print_row("problem", "inputs", *columns, *(f"every input: {c}" for c in columns), head=True)
    for name in options.only or (*REFERENCES, "dam"):
        few = WithoutGradient(model := getattr(soils, name)())
        all_inputs = WithoutGradient(model)
        all_inputs.detail_inputs = ()
        cells = []
        for result in (mlsus.form(own, level=0) for own in (few, all_inputs)):
            cells += f"{result.reliability_index:.3f}", f"{result.second_order_probability:.3g}"
            cells.append(f"{sum(result.calls):,}")
        print_row(name.replace("_", " "), f"{model.dim:,}", *cells)


def call(options):
    print(json.dumps(one_size(*json.loads(options.call))))


def main() -> None:
    parts = {part.__name__: part for part in (answers, covariances, size, form, call)}
    parts["time"] = against_the_release
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--only", nargs="+", help="these problems")
    parser.add_argument("--seeds", type=int, help="by default 20 for answers, and 3 for time")
    parser.add_argument("--each", action="store_true", help="print every run too")
    parser.add_argument("--released", help="a checkout of commit 6726c5b")
    parser.add_argument("--call", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.part == "time" and options.released is None:
        parser.error("time needs --released")
    options.seeds = options.seeds or (3 if options.part == "time" else 20)
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    parts[options.part](options)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
