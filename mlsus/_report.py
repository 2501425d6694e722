"""A result as text for a terminal, and as tables for a notebook."""

from html import escape

import numpy as np

from ._result import Result, Stage


def as_text(result: Result) -> str:
    facts = _facts(result)
    width = max(len(name) for name, _ in facts)
    lines = [result.method, *(f"  {name:<{width}}  {value}" for name, value in facts), ""]
    table = _table(result)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines += ["  " + "  ".join(map(str.rjust, row, widths)) for row in table]
    return "\n".join([*lines, *(f"\nWarning: {warning}" for warning in result.warnings)])


def as_html(result: Result) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, *body = _table(result)
    facts = "".join(row(list(fact), "td") for fact in _facts(result))
    stages = row(head, "th") + "".join(row(cells, "td") for cells in body)
    notes = "".join(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in result.warnings)
    title = f"<caption>{escape(result.method)}</caption>"
    return f"<table>{title}{facts}</table><table>{stages}</table>{notes}"


def calls_by_row(result: Result) -> dict[str, tuple[int, ...]]:
    """Calls by level for each stage, the audit, and the rest: scouting and calibration."""
    rows = {str(index + 1): stage.calls for index, stage in enumerate(result.stages)}
    if result.audit is not None:
        rows["audit"] = result.audit.calls
    rest = np.array(result.calls) - np.sum([*rows.values()], axis=0, dtype=int)
    return {"pilot": tuple(rest.tolist()), **rows} if rows and rest.any() else rows


def _facts(result: Result) -> list[tuple[str, str]]:
    asked = "" if result.rel_tol is None else f" (rel_tol={result.rel_tol:g})"
    facts = [
        ("probability", f"{result.probability:.3e}"),
        ("95% interval", "{:.3e} to {:.3e}".format(*result.interval)),
        ("status", f"{result.status}{asked}"),
        ("reliability index", f"{result.reliability_index:.3f}"),
    ]
    if np.isfinite(result.cov):
        facts.append(("sampling error", f"{result.cov:.1%}"))
    if result.level is not None:
        facts.append(("discretisation error", f"not included: P is that of level {result.level}"))
    if audit := result.audit:
        restarts = f"; refitted and restarted {audit.restarts} time(s)" if audit.restarts else ""
        facts += [
            ("discretisation error", f"{result.discretisation_error:.1%}"),
            (
                "audit",
                f"{audit.changed_side} of {audit.samples} samples changed side; "
                f"{audit.errors_above_estimate} of {audit.errors_checked} errors passed their "
                f"estimate{restarts}",
            ),
        ]
    if result.failed_evaluations:
        facts.append(("failed evaluations", f"{result.failed_evaluations:,} (see on_error)"))
    facts.append(("cost", f"{result.cost:.4g} in {sum(result.calls):,} calls"))
    return facts if result.seed is None else [*facts, ("seed", str(result.seed))]


def _table(result: Result) -> list[list[str]]:
    used = [level for level, calls in enumerate(result.calls) if calls] or [0]
    names = [f"level {level}" for level in used] if len(result.calls) > 1 else ["calls"]
    heads = ["threshold", "accuracy", "samples", "P(cond)", "accepted", "autocorr"]
    shown = [i for i in range(len(heads)) if result.stages and (i != 1 or result.audit)]
    stages = {str(index + 1): _cells(stage) for index, stage in enumerate(result.stages)}
    table = [["stage", *(heads[i] for i in shown), *names]]
    for name, calls in {**calls_by_row(result), "total": result.calls}.items():
        cells = stages.get(name, [""] * len(heads))
        table.append([name, *(cells[i] for i in shown), *(f"{calls[k]:,}" for k in used)])
    return table


def _cells(stage: Stage) -> list[str]:
    return [
        f"{stage.threshold:.4g}",
        f"{stage.accuracy:.2g}",
        f"{stage.samples:,}",
        f"{stage.conditional_probability:.3g}",
        "-" if stage.acceptance_rate is None else f"{stage.acceptance_rate:.0%}",
        f"{stage.autocorrelation_factor:.1f}",
    ]
