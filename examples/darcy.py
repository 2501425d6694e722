"""How likely is the pressure in a box near the top of a random aquifer to pass 0.92?

python examples/darcy.py [--rel-tol 0.1] [--seed 1] [--out DIR]
"""

import argparse
from pathlib import Path

import numpy as np

import fem
import mlsus

PICTURED_LEVEL = 4


def draw_failure(figure, solution) -> None:
    """Add a panel with a failing permeability field and its pressure to the result's figure."""
    x, y = solution.mesh.p
    triangles = solution.mesh.t.T
    panels = figure.axes
    columns = len(panels) // 2 + 1
    grid = figure.add_gridspec(2, columns)
    for place, panel in enumerate(panels, start=1):
        panel.set_subplotspec(grid[place])
    figure.set_size_inches(5.5 * columns, 8.6)

    axes = figure.add_subplot(grid[0], aspect="equal", title="A failing field and its pressure")
    field = axes.tripcolor(x, y, triangles, np.log(solution.coefficients["permeability"]))
    levels = [0.1, 0.3, 0.5, 0.7, 0.8, 0.92]
    axes.clabel(axes.tricontour(x, y, triangles, solution.values, levels, colors="w"), fontsize=8)
    axes.plot([0.4, 0.6, 0.6, 0.4, 0.4], [0.9, 0.9, 0.99, 0.99, 0.9], color="red")
    axes.set(xlim=(0, 1), ylim=(0, 1))
    figure.colorbar(field, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="ln permeability")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rel-tol", type=float, default=0.1, help="relative error (default 0.1)")
    parser.add_argument("--seed", type=int, default=1, help="random seed (default 1)")
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder (default out)")
    options = parser.parse_args()

    model = fem.darcy_benchmark()
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        result = mlsus.multilevel_subset_simulation(
            model, rel_tol=options.rel_tol, seed=options.seed
        )
    except (ValueError, OSError) as error:
        parser.error(str(error))
    print(result, flush=True)

    quick = mlsus.estimate(model, rel_tol=options.rel_tol, seed=options.seed)
    low, high = quick.interval
    print(
        f"\nmlsus.estimate, by {quick.method}: {quick.probability:.3e} ({low:.3e} to {high:.3e}),"
    )
    print(f"at {quick.cost / result.cost:.1%} of that cost.")

    # The deepest of a few failures still fails on the mesh that is pictured.
    candidates = result.failure_samples[:8]
    failure = candidates[model.evaluate(candidates, PICTURED_LEVEL).argmin()]
    solution = model.solve(failure, PICTURED_LEVEL)
    solution.save(options.out / "darcy.vtu")
    figure = result.plot()
    draw_failure(figure, solution)
    figure.savefig(options.out / "darcy.png", dpi=120)
    print(f"\nWrote {options.out / 'darcy.png'} and {options.out / 'darcy.vtu'}")


if __name__ == "__main__":
    main()
