"""What `estimate` costs and how often it holds, beside other methods.

python examples/benchmarks/one_call.py standard  # needs openturns for --peer-seeds above 0
python examples/benchmarks/one_call.py darcy     # at rel_tol 0.05 and 0.01
python examples/benchmarks/one_call.py cases     # beside multilevel subset simulation, in time
python examples/benchmarks/one_call.py awkward   # beside the cheaper of two other methods
"""

import argparse
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from hard_hierarchies import HARD
from hidden_failures import CASES
from standard_problems import STANDARD
from study import (
    DARCY,
    ONE_LEVEL,
    case_file_model,
    coverage,
    is_far_off,
    is_silently_wrong,
    own_seeds,
    print_row,
    relative_rmse,
)
from threadpoolctl import threadpool_limits

import fem
import mlsus

EXAMPLES = Path(__file__).parents[1]
MOST_FOR_NAIS = 20  # inputs; beyond, its kernels degenerate and a run takes minutes


def methods(results: list[mlsus.Result]) -> str:
    return ", ".join(f"{n} {name}" for name, n in Counter(r.method for r in results).most_common())


def peer_answers(run, problem, seeds: range) -> list:
    """None for a run that raised."""
    answers = []
    for seed in seeds:
        try:
            answers.append(run(partial(problem.evaluate, level=0), problem.dim, seed))
        except (RuntimeError, TypeError, ValueError):  # OpenTURNS raises all three
            answers.append(None)
    return answers


def peer_cell(pairs: list[tuple]) -> str:
    given = [(answer, truth) for answer, truth in pairs if answer is not None]
    if not given:
        return "no answer" if pairs else "-"
    held = np.mean([coverage([answer], truth) for answer, truth in given])
    cell = f"{np.median([answer.calls for answer, _ in given]):,.0f}; {held:.0%}"
    far, raised = sum(is_far_off(*pair) for pair in given), len(pairs) - len(given)
    return cell + f"; {far} far off" * bool(far) + f"; {raised} raised" * bool(raised)


def standard(options) -> None:
    peers = {}
    if options.peer_seeds:
        from peer import openturns_form_and_sampling, openturns_nais

        peers = {"NAIS": openturns_nais, "FORM and sampling": openturns_form_and_sampling}
    print_row("problem", "median calls", "most", "held", "silently wrong", *peers, head=True)
    ours, theirs = [], {name: [] for name in peers}

    def row(name, runs, answers):
        calls = [sum(result.calls) for result, _ in runs]
        held = np.mean([coverage([result], truth) for result, truth in runs])
        cells = f"{np.median(calls):,.0f}", f"{max(calls):,}", f"{held:.1%}"
        wrong = sum(is_silently_wrong(*run) for run in runs)
        print_row(name, *cells, wrong, *map(peer_cell, answers.values()))

    for place, (name, make) in enumerate(STANDARD.items()):
        problem, answers = make(), {}
        seeds, truth = own_seeds(place, options.seeds or 40), problem.reference
        runs = [(mlsus.estimate(problem, seed=seed), truth) for seed in seeds]
        for peer, run in peers.items():
            count = 0 if peer == "NAIS" and problem.dim > MOST_FOR_NAIS else options.peer_seeds
            answers[peer] = [(a, truth) for a in peer_answers(run, problem, seeds[:count])]
            theirs[peer] += answers[peer]
        ours += runs
        row(name, runs, answers)
    row("all", ours, theirs)
    print(methods([result for result, _ in ours]))


def darcy(options) -> None:
    model = fem.darcy_benchmark()
    print("A solve costs", *(f"{model.cost(level):.3g}" for level in range(model.levels)), "\n")
    print_row("`rel_tol`", "seeds", "error", "held", "mean cost", "most", "methods", head=True)
    for rel_tol, seeds in ((0.05, 100), (0.01, 20)):
        seeds = options.seeds or seeds
        results = [mlsus.estimate(model, rel_tol=rel_tol, seed=seed) for seed in range(seeds)]
        costs = [result.cost for result in results]
        accuracy = f"{relative_rmse(results, DARCY):.1%}", f"{coverage(results, DARCY):.0%}"
        spent = f"{np.mean(costs):,.0f}", f"{max(costs):,.0f}"
        print_row(rel_tol, seeds, *accuracy, *spent, methods(results))


def cases(options) -> None:
    """Each method first runs once untimed, which sets up the levels that it uses."""
    print_row("case", "method", "seeds", "P", "its error", "seconds", "set-up", head=True)
    for path in (EXAMPLES / "dam" / "dam.toml", EXAMPLES / "site" / "sheetpile.toml"):
        model = case_file_model(path)
        for estimator, seeds in ((mlsus.estimate, 10), (mlsus.multilevel_subset_simulation, 1)):
            start = time.process_time()
            estimator(model, rel_tol=0.05 if seeds > 1 else 0.3, seed=99)
            ready = time.process_time()
            seeds *= options.seeds or 1
            results = [estimator(model, rel_tol=0.05, seed=seed) for seed in range(seeds)]
            seconds = (time.process_time() - ready) / seeds
            mean = np.mean([result.probability for result in results])
            error = np.mean(
                [np.hypot(r.cov / np.sqrt(seeds), r.discretisation_error) for r in results]
            )
            cells = f"{mean:.3g}", f"{error:.1%}", f"{seconds:.2f}", f"{ready - start:.1f}"
            print_row(path.stem, estimator.__name__, seeds, *cells)


def awkward(options) -> None:
    problems = {name: (case.model, case.reference) for name, case in CASES.items()}
    makers = {name: ONE_LEVEL[name] for name in ("two discs", "paraboloid")} | HARD
    problems |= {name: ((problem := make()), problem.reference) for name, make in makers.items()}
    heads = "held", "silently wrong", "cost", "over the best", "which is"
    print_row("problem", *heads, head=True)
    for place, (name, (model, truth)) in enumerate(problems.items()):
        seeds = own_seeds(place, options.seeds or 40)
        results = [mlsus.estimate(model, rel_tol=0.15, seed=seed) for seed in seeds]
        others = {
            other.__name__: np.mean([other(model, rel_tol=0.15, seed=s).cost for s in seeds[:8]])
            for other in (mlsus.multilevel_subset_simulation, mlsus.importance_sampling)
        }
        best, cost = min(others, key=others.get), np.mean([result.cost for result in results])
        wrong = sum(is_silently_wrong(result, truth) for result in results)
        cells = f"{cost:,.0f}", f"{cost / others[best]:.2f}", best
        print_row(name, f"{coverage(results, truth):.1%}", wrong, *cells)


def main() -> None:
    parts = {part.__name__: part for part in (standard, darcy, cases, awkward)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, help="for each row, in place of its own number")
    parser.add_argument("--peer-seeds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)
    with threadpool_limits(1):
        parts[options.part](options)


if __name__ == "__main__":
    main()
