"""The levee with and without its evidence: intervals and cost, and the time beside OpenTURNS.

python examples/benchmarks/evidence.py seeds [--seeds 20]
python examples/benchmarks/evidence.py peer       # needs openturns
"""

import argparse
import copy
import time
from pathlib import Path

import numpy as np
import skfem
from scipy import stats
from scipy.special import log_ndtr
from skfem.helpers import dot, grad
from study import print_row

import mlsus
from fem.case._study import Study
from fem.case._table import Table, load_table

LEVEE = Path(__file__).parents[1] / "seepage/levee.toml"
UPLIFT = "water * head > (weight - water) * cover"
# The evidence that is kept, any other `when`, and P by an independent program.
VARIANTS = {
    "uplift alone": ([], UPLIFT, 4.66e-4),
    "no evidence": ([], None, 2.89e-4),
    "the reading": ([0], None, 6.5e-4),
    "the flood": ([1], None, 4.36e-5),
    "both": ([0, 1], None, 8.9e-5),
}
PEER_LEVEL = 1  # 759 cells; it flatters the peer, whose error bar leaves the mesh out


def levee(kept: list[int], when: str | None = None) -> Study:
    entries = copy.deepcopy(load_table(LEVEE).entries)
    entries["evidence"] = [entries["evidence"][k] for k in kept]
    entries["failure"][0]["when"] = when or entries["failure"][0]["when"]
    return Study(Table("", entries), LEVEE.parent)


def timed(model: mlsus.Model, evidence: list, seed: int) -> tuple[mlsus.Result, float]:
    start = time.process_time()
    if evidence:
        return mlsus.posterior(model, evidence, seed=seed).after, time.process_time() - start
    return mlsus.estimate(model, seed=seed), time.process_time() - start


def seeds(count: int) -> None:
    columns = "reference", "mean P", "converged", "intervals that hold", "mean cost", "seconds"
    print_row("case", *columns, head=True)
    inputs = mlsus.Inputs([stats.norm(6, 1), stats.norm(2, 0.5)], names=["strength", "load"])
    margin = mlsus.LimitState(lambda x: x[:, 0] - x[:, 1], inputs)
    cases = {"proof load": (margin, [mlsus.Survived(given={"load": 4})], 2.4703e-7)}
    for name, (kept, when, reference) in VARIANTS.items():
        cases[f"levee, {name}"] = (study := levee(kept, when)).model, study.evidence(), reference
    for name, (model, evidence, reference) in cases.items():
        results, times = zip(*(timed(model, evidence, seed) for seed in range(count)), strict=True)
        cells = [
            f"{reference:.3g}",
            f"{np.mean([own.probability for own in results]):.3g}",
            sum(own.status == "converged" and not own.warnings for own in results),
            sum(own.interval[0] <= reference <= own.interval[1] for own in results),
            f"{np.mean([own.cost for own in results]):,.0f}",
            f"{np.mean(times):.2f}",
        ]
        print_row(name, *cells)


def plain_solve_time(mesh: skfem.Mesh) -> float:
    """Of one sample as scikit-fem's examples would solve it; one solve serves all occasions."""
    basis, rng = skfem.Basis(mesh, skfem.ElementTriP1()), np.random.default_rng(0)
    form = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    river, held = basis.get_dofs(["left", "bed"]), basis.get_dofs(["left", "bed", "right"])
    start = time.process_time()
    for _ in range(200):
        k = np.exp(0.6 * rng.standard_normal((mesh.nelements, 1))) + 0 * basis.dx
        head = basis.zeros()
        head[river] = 1
        skfem.solve(*skfem.condense(form.assemble(basis, k=k), x=head, D=held))
    return (time.process_time() - start) / 200


def peer(samples: int = 2000) -> None:
    """Subset sampling of both terms, with the reading as an event (Straub and Papaioannou, 2015).

    Its calls are counted around this package's solver, and priced as plain scikit-fem solves.
    """
    import openturns as ot
    from peer import _failure

    model, (reading, survived) = (study := levee([0, 1])).model, study.evidence()

    def seen(z: np.ndarray) -> np.ndarray:
        misfit = (reading.model.evaluate(z[:, :-1], PEER_LEVEL) - reading.value) / reading.std
        fits = (abs(misfit) - np.sqrt(-2 * log_ndtr(z[:, -1]))) / 3
        return np.maximum(fits, -survived.model.evaluate(z[:, :-1], PEER_LEVEL))

    def both(z: np.ndarray) -> np.ndarray:
        return np.maximum(seen(z), model.evaluate(z[:, :-1], PEER_LEVEL))

    ot.RandomGenerator.SetSeed(1)
    found, work = [], []
    for g in (both, seen):
        event, calls = _failure(g, model.dim + 1)
        algorithm = ot.SubsetSampling(event)
        algorithm.setConditionalProbability(0.1)
        algorithm.setBlockSize(samples // 10)
        algorithm.setMaximumOuterSampling(10)
        algorithm.run()
        found.append((result := algorithm.getResult()).getProbabilityEstimate())
        work.append(result.getCoefficientOfVariation() * np.sqrt(sum(calls)))
    needed = (sum(work) / 0.1) ** 2  # shared between the terms at its best
    each = plain_solve_time(model.mesh(PEER_LEVEL))
    timed(model, [reading, survived], 0)
    own = np.mean([timed(model, [reading, survived], seed)[1] for seed in range(1, 6)])
    print(f"OpenTURNS: P {found[0] / found[1]:.2g}; {needed:,.0f} solves for 10%, at {each:.2g} s")
    print(f"that is {needed * each:.0f} s, against {own:.2f} s: {needed * each / own:.0f} times")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["seeds", "peer"])
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    seeds(arguments.seeds) if arguments.part == "seeds" else peer()
