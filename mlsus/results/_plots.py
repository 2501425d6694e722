"""The panels of `Result.plot`."""

from collections.abc import Sequence
from textwrap import fill

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._record import Record
from ._report import calls_by_row
from ._sensitivity import MOST_SHOWN, clear_sensitivities, importances, shifted_inputs, step_text
from ._ways import label


def plot_result(result: Record) -> Figure:
    has_changes = len(clear_sensitivities(result)) > 0
    wanted = {
        _draw_tail: result._curve is not None,
        _draw_bounds: result.bounds_history is not None,
        _draw_importance: result.importance_factors is not None,
        _draw_calls: result.bounds_history is None and result.importance_factors is None,
        _draw_ways: len(result.criteria or result.ways_of_failing) > 1,
        # One input alone drives failure, which the panel of its changes shows too.
        _draw_shifts: len(shifted_inputs(result)) > has_changes,
        _draw_changes: has_changes,
    }
    panels = [draw for draw, is_wanted in wanted.items() if is_wanted]
    rows = 1 + (len(panels) > 3)
    columns = -(-len(panels) // rows)
    figure = plt.figure(figsize=(1.5 + 4.8 * columns, 4.2 * rows), layout="constrained")
    for place, draw in enumerate(panels, start=1):
        draw(result, figure.add_subplot(rows, columns, place))
    answer = "no probability" if np.isnan(result.probability) else f"P = {result.probability:.3g}"
    title = f"{result.method}: {answer} ({result.status})"
    figure.suptitle(title, parse_math=False)
    return figure


def _draw_tail(result: Record, axes: Axes) -> None:
    curve = result._curve
    assert curve is not None
    axes.semilogy(curve.y, curve.probability, color="C0")
    if curve.level_error.any():
        band = curve.band(curve.y)
        axes.fill_between(
            curve.y, *band, color="C0", alpha=0.2, lw=0, label="how far it may be off"
        )
    thresholds = [s.threshold for s in result.stages if curve.y[0] <= s.threshold <= curve.y[-1]]
    if any(thresholds):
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
    axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    axes.legend(loc="lower right")


def _draw_calls(result: Record, axes: Axes) -> None:
    rows = calls_by_row(result) or {"all": result.calls}
    calls = np.array(list(rows.values()))
    used = np.flatnonzero(calls.any(axis=0))
    colours = plt.get_cmap("viridis")(np.linspace(0.1, 0.9, len(used)))
    for index, (level, colour) in enumerate(zip(used, colours, strict=True)):
        width = 0.8 / len(used)
        centres = np.arange(len(rows)) - 0.4 + (index + 0.5) * width
        axes.bar(centres, calls[:, level], width, color=colour, label=f"level {level}")
    axes.set_xticks(range(len(rows)), list(rows), rotation=45 if len(rows) > 7 else 0)
    axes.set(xlabel="stage", ylabel="calls", title="Calls by stage")
    if len(used) > 1:
        axes.set(yscale="log", ylim=(0.7, calls.max() * 12), title="Calls by stage and level")
        axes.legend(ncols=min(len(used), 4), fontsize="small", loc="upper center")


def _draw_bounds(result: Record, axes: Axes) -> None:
    assert result.bounds_history is not None
    lower, upper = result.bounds_history.T
    calls = np.arange(len(lower))
    # The first lower bounds can be many decades down, and would squeeze the rest.
    floor = min(lower[-1] or np.inf, upper[-1]) / 100
    axes.fill_between(calls, np.maximum(lower, floor), upper, step="post", alpha=0.15, lw=0)
    axes.step(calls, upper, where="post", color="C0", label="upper bound")
    axes.step(calls, np.where(lower > 0, lower, np.nan), "C2", where="post", label="lower bound")
    if (estimate := result.probability) > 0:
        bar = np.abs(np.array(result.interval)[:, None] - estimate)
        axes.errorbar(calls[-1], estimate, bar, fmt="s", c="C3", ms=4, label="P, 95% interval")
    axes.set(yscale="log", ylim=(floor, 1.5), xlabel="calls", ylabel="P", title="Certain bounds")
    axes.legend(loc="upper right")


def _draw_importance(result: Record, axes: Axes) -> None:
    named, factors, inputs = importances(result)
    axes.barh(range(len(inputs)), 100 * factors[inputs], 0.6)
    _name_bars(axes, [named.name(i) for i in inputs])
    axes.set(xlabel="share at the nearest design point (%)", title="Importance factors")


def _draw_ways(result: Record, axes: Axes) -> None:
    shares = [(name, own.share) for name, own in (result.criteria or {}).items()]
    shares = shares or [(label(result, way), way.share) for way in result.ways_of_failing]
    names, sizes = zip(*sorted(shares, key=lambda pair: -pair[1])[:MOST_SHOWN], strict=True)
    bars = axes.barh(range(len(names)), 100 * np.nan_to_num(sizes), 0.6)
    axes.bar_label(bars, [f"{size:.1%}" if size >= 0 else "" for size in sizes], padding=3)
    _name_bars(axes, names)
    axes.set(xlim=(0, 118), xlabel="share of the failures (%)")
    axes.set(xticks=range(0, 101, 25), title="Criteria" if result.criteria else "Ways of failing")


def _draw_shifts(result: Record, axes: Axes) -> None:
    names, shifts, errors, are_fields = zip(*shifted_inputs(result)[:MOST_SHOWN], strict=True)
    _signed_bars(axes, names, shifts, errors)
    for bar, is_field in zip(axes.patches, are_fields, strict=True):
        if is_field:  # its shift has no sign
            bar.set_facecolor("0.5")
    axes.set(
        xlabel="mean shift given failure (standard deviations)", title="Inputs driving failure"
    )


def _draw_changes(result: Record, axes: Axes) -> None:
    rows = [
        (f"{name}, {step_text(parameter, s)}", 100 * s.slope * s.step, 100 * s.error * s.step)
        for name, slopes in clear_sensitivities(result).items()
        for parameter, s in slopes.items()
    ]
    _signed_bars(axes, *zip(*rows[:MOST_SHOWN], strict=True))
    axes.set(xlabel="change in P (%)", title="What a small change would do")


def _signed_bars(
    axes: Axes, names: Sequence[str], sizes: Sequence[float], errors: Sequence[float]
) -> None:
    colours = ["C3" if size > 0 else "C0" for size in sizes]
    axes.barh(range(len(names)), sizes, 0.6, xerr=2 * np.array(errors), color=colours)
    axes.axvline(0, color="0.6", lw=0.8)
    _name_bars(axes, names)


def _name_bars(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), [fill(name, 26) for name in names], parse_math=False)
    axes.set_ylim(max(len(names), 4) - 0.5, -0.5)
