"""Draws the picture of docs/method.md, from a run on a hierarchy with two inputs.

python examples/benchmarks/method_figure.py [FILE]
"""

import sys

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import mlsus

LEVELS = 5
solved: list[list[np.ndarray]] = [[] for _ in range(LEVELS)]


def limit(x, y):
    return 3.6 - x + 0.15 * y**2


def g(z, level):
    solved[level].append(z.copy())
    return limit(*z.T) + 0.4 / 3**level * np.sin(3 * z[:, 1] + 1)


model = mlsus.Hierarchy(
    g, 2, levels=LEVELS, error=lambda z, level: 0.4 / 3**level, cost=lambda level: 8**level
)
result = mlsus.multilevel_subset_simulation(model, rel_tol=0.15, seed=1)

figure = Figure(figsize=(11, 4.2), layout="constrained")
plane, ladder = figure.subplots(1, 2, width_ratios=[3, 2])
for level, colour in enumerate(colormaps["viridis"](np.linspace(0.95, 0, LEVELS))):
    if solved[level]:
        points = np.concatenate(solved[level])
        plane.plot(*points.T, ".", ms=2, color=colour, label=f"level {level}: {len(points):,}")
y = np.linspace(-3.2, 3.2)
for number, stage in enumerate(result.stages, start=1):
    colour = "C3" if stage.threshold == 0 else "0.35"
    plane.plot(limit(0, y) - stage.threshold, y, color=colour, lw=0.8)
    ladder.barh(
        number, 2 * stage.accuracy, 0.6, stage.threshold - stage.accuracy, color="C0", alpha=0.4
    )
    ladder.plot([stage.threshold] * 2, [number - 0.3, number + 0.3], color=colour)
    note = f"keeps {stage.conditional_probability:.0%} of {stage.samples:,}"
    ladder.text(stage.threshold - stage.accuracy - 0.04, number, note, va="center", fontsize=9)
plane.set(xlim=(-2.5, 5.5), ylim=(-3.2, 3.2), xlabel="$z_1$", ylabel="$z_2$")
plane.set_title("Every solve, and the sets' edges; failure lies beyond the red one")
plane.legend(markerscale=6, loc="upper left", title="solves")
ladder.set(xlabel="G", ylabel="stage", title="Each set's threshold and accuracy")
ladder.set(xlim=(ladder.get_xlim()[1], -1.6), ylim=(len(result.stages) + 0.6, 0.4))
figure.savefig(sys.argv[1] if sys.argv[1:] else "method.png", dpi=90)
