"""The panels of `Result.plot`."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._report import calls_by_row
from ._result import Result


def plot_result(result: Result) -> Figure:
    panels = [_draw_tail] if result._curve is not None else []
    panels.append(_draw_calls)
    size = (5.5 * len(panels), 4.2)
    figure, axes = plt.subplots(1, len(panels), figsize=size, layout="constrained", squeeze=False)
    for draw, panel in zip(panels, axes[0], strict=True):
        draw(result, panel)
    title = f"{result.method}: P = {result.probability:.3g} ({result.status})"
    figure.suptitle(title, parse_math=False)
    return figure


def _draw_tail(result: Result, axes: Axes) -> None:
    curve = result._curve
    assert curve is not None
    axes.semilogy(curve.y, curve.probability, color="C0")
    if curve.level_error.any():
        band = curve.band(curve.y)
        axes.fill_between(curve.y, *band, color="C0", alpha=0.2, lw=0, label="discretisation error")
    thresholds = [s.threshold for s in result.stages if curve.y[0] <= s.threshold <= curve.y[-1]]
    axes.plot(thresholds, curve.cdf(np.array(thresholds)), "o", ms=4, label="thresholds")
    low, high = result.interval
    if result.probability > 0:
        bar = [[result.probability - low], [high - result.probability]]
        axes.errorbar(
            0, result.probability, bar, fmt="s", c="C3", capsize=4, label="P, 95% interval"
        )
    else:
        axes.plot(0, high, "v", color="C3", label="upper bound on P")
    axes.axvline(0, color="0.6", lw=0.8)
    axes.set(xlabel="y", ylabel="P(G ≤ y)", title="Distribution of G")
    axes.legend(loc="lower right")


def _draw_calls(result: Result, axes: Axes) -> None:
    rows = calls_by_row(result) or {"all": result.calls}
    calls = np.array(list(rows.values()))
    used = np.flatnonzero(calls.any(axis=0))
    colours = plt.get_cmap("viridis")(np.linspace(0.1, 0.9, len(used)))
    for index, (level, colour) in enumerate(zip(used, colours, strict=True)):
        width = 0.8 / len(used)
        centres = np.arange(len(rows)) - 0.4 + (index + 0.5) * width
        axes.bar(centres, calls[:, level], width, color=colour, label=f"level {level}")
    axes.set_xticks(range(len(rows)), list(rows))
    axes.set(xlabel="stage", ylabel="calls", title="Calls by stage")
    if len(used) > 1:
        axes.set(yscale="log", ylim=(0.7, calls.max() * 12), title="Calls by stage and level")
        axes.legend(ncols=min(len(used), 4), fontsize="small", loc="upper center")
