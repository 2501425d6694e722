"""Curved and adaptive levels against exact values, and a whole 3-D run against plain solves.

The studies are: wells, plate, dam, shaft (uniform soil) and soil (the shaft in a random field).
"""

import argparse
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pyamg
import skfem
from scipy import stats
from skfem.helpers import dot, grad
from threadpoolctl import threadpool_limits

import fem
import mlsus

HERE = Path(__file__).parent
sys.path.append(str(HERE.parents[1] / "tests"))
from shapes import ring, section, shell  # noqa: E402


def medians(model: fem.LinearModel) -> np.ndarray:
    return np.array([model.solve(np.zeros(model.dim), k).quantity for k in range(model.levels)])


def show_errors(label: str, model: fem.LinearModel, exact: float) -> None:
    errors = medians(model) / exact - 1
    print(label, *(f"{model.unknowns(k):,}: {e:.2e}" for k, e in enumerate(errors)), sep=" | ")


def show_result(label: str, result: mlsus.Result) -> None:
    low, high = result.interval
    print(f"{label}: {result.probability:.3g} ({low:.3g} to {high:.3g}), {result.status}")
    print(*result.warnings, sep="\n", end="\n" * bool(result.warnings), flush=True)


def wells(seeds: int = 20) -> None:
    thiem = section(np.geomspace(1, 4, 3), [0, 1])
    thiem = thiem.with_boundaries({"well": lambda x: x[0] == 1, "far": lambda x: x[0] > 3.99})
    shapes = {"ring": ring(), "shell": shell(), "axisymmetric": thiem}
    for (name, mesh), degree in ((shape, d) for shape in shapes.items() for d in (1, 2)):
        exact = 4 * np.pi / (1 - 1 / 2.5) if name == "shell" else 2 * np.pi / np.log(4)
        model = fem.darcy(
            mesh,
            permeability=stats.lognorm(0.3),
            pressure={"well": 0.0, "far": 1.0},
            quantity=fem.Flux("well"),
            above=exact * np.exp(0.3 * 4),
            levels=5 - (name == "shell") - (degree == 2 and name != "shell"),
            degree=degree,
            axisymmetric=name == "axisymmetric",
        )
        show_errors(f"{name}, P{degree}", model, exact)
        results = [mlsus.estimate(model, seed=seed) for seed in range(seeds)]
        held = sum(r.interval[0] <= stats.norm.sf(4) <= r.interval[1] for r in results)
        converged = sum(r.status == "converged" and not r.warnings for r in results)
        print(f"  of {seeds} runs {converged} converge unwarned, and {held} hold the truth")


def plate() -> None:
    files = {"curved": "../plate/plate_curved.msh", "straight": "data/plate_straight.msh"}
    for name, refinement in (
        ("curved", "uniform"),
        ("curved", "adaptive"),
        ("straight", "uniform"),
    ):
        model = fem.elasticity(
            fem.read_mesh(HERE / files[name]),
            young=stats.lognorm(0.05, scale=210e3),
            poisson=0.3,
            plane="stress",
            displacement={"left": (0, None), "bottom": (None, 0)},
            traction={"right": (stats.norm(1, 0.1), 0)},
            quantity=fem.Stress(),
            above=4.5,
            levels=4,
            refinement=refinement,
        )
        print(f"{name}, {refinement}", medians(model).round(4), *model.caveats, sep="\n  ")


def dam() -> None:
    def model_of(permeability: object, **levels: object) -> fem.LinearModel:
        return fem.darcy(
            fem.read_mesh(HERE.parent / "dam/dam.msh"),
            permeability=permeability,
            pressure={"reservoir": stats.gumbel_r(7.775, 0.39), "tailwater": 0.0},
            quantity=fem.Flux("tailwater"),
            above=1.2e-4,
            **levels,
        )

    layers = {"silt": (2e-6, 0.8), "sand": (2e-5, 0.5)}
    known = {name: median for name, (median, _) in layers.items()}
    exact = medians(model_of(known, levels=4, refinement="adaptive", degree=2))[-1]
    fields = {
        name: fem.LogNormalField(*own, length=[25.0, 6.0], smoothness=1.5)
        for name, own in layers.items()
    }
    for refinement, levels in (("uniform", 5), ("adaptive", 4)):
        model = model_of(fields, levels=levels, refinement=refinement)
        show_errors(refinement, model, exact)
        show_result("  P", result := mlsus.estimate(model, rel_tol=0.03, seed=1))
        factors = [f"{stage.conditional_probability:.4f}" for stage in result.stages[1:]]
        print(f"  factors by level {factors}; mesh error {result.discretisation_error:.2%}")


def shaft_model(permeability: object) -> fem.LinearModel:
    return fem.darcy(
        fem.read_mesh(HERE / "../shaft/shaft.msh"),
        permeability=permeability,
        pressure={"ground": 8.0, "floor": 0.0},
        quantity=fem.Flux("floor"),
        above=2e-2,
        refinement="adaptive",
    )


def shaft() -> None:
    """The flux is 30.8 k times the head, by an axisymmetric solve; so P is 1.41e-5."""
    model = shaft_model(stats.lognorm(0.5, scale=1e-5))
    show_result("P", mlsus.estimate(model, rel_tol=0.2, seed=1))
    show_errors("flux", model, 30.8 * 8e-5)


def soil() -> None:
    mesh = fem.refine(fem.read_mesh(HERE / "../shaft/shaft.msh"), 2)
    basis, plain = skfem.Basis(mesh, skfem.ElementTetP1()), []
    form = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    u, held = basis.zeros(), basis.get_dofs({"ground", "floor"})
    u[basis.get_dofs("ground")] = 8.0
    for _ in range(2):  # with the basis reused, and uniform soil, which suits pyamg best
        start = time.process_time()
        matrix, load, *_ = skfem.condense(form.assemble(basis, k=1.0), x=u, D=held)
        pyamg.smoothed_aggregation_solver(matrix).solve(load, tol=1e-8, accel="cg")
        plain.append(time.process_time() - start)
    del mesh, basis, matrix
    start = time.process_time()
    field = fem.LogNormalField(1e-5, 1.0, covariance="exponential", length=[20.0, 20.0, 2.0])
    model = shaft_model(field)
    adapting = time.process_time() - start
    show_result("P", mlsus.estimate(model, rel_tol=0.2, seed=1))
    whole, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{whole:.0f} s, of which {adapting:.0f} s adapt; {memory / 1e6:.1f} GB; a plain solve "
        f"takes {min(plain):.2f} s, so the run is {whole / min(plain):.0f} of them"
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (wells, plate, dam, shaft, soil)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mlsus.AccuracyWarning)  # each result's own are printed
    with threadpool_limits(1):
        studies[arguments.study]()
