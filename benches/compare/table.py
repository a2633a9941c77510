"""The results as Markdown."""

from __future__ import annotations

import math

from . import goals
from .cases import BAD_LINKS, ONE_MACHINE, RADIOS, TUNNELS, TWO_RADIOS, Bounds, Case, Ratio
from .columns import in_order, title
from .results import Cell, Row


def number(value: float) -> str:
    """Three significant digits, or the whole number if that has more."""
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def cost_text(case: Case, cost: float | None) -> str:
    if cost is None or math.isinf(cost):
        return ""
    if case.cost_key == "kib_each":
        return f" ({cost:.0f} KiB)"
    return f" ({cost:.2f})" if cost < 10 else f" ({cost:.0f})"


def cell_text(case: Case, cell: Cell | None) -> str:
    if cell is None:
        return "-"
    value = cell.value(case)
    if value is None:
        return "failed"
    return number(value) + cost_text(case, cell.median(case.cost_key)) + "†" * bool(cell.errors)


def bounds_text(case: Case, goal: Bounds) -> str:
    if math.isinf(goal.most):
        figure = f"≥ {number(goal.least)}"
    elif goal.least == 0:
        figure = f"≤ {number(goal.most)}"
    else:
        figure = f"{number(goal.least)} to {number(goal.most)}"
    return figure + cost_text(case, goal.most_cost)


def goal_text(case: Case, row: Row) -> str:
    goal = goals.bounds(case, row)
    parts = [bounds_text(case, goal)] if goal else []
    if isinstance(case.goal, Ratio):
        parts.append(f"{case.goal.factor:g} x {case.goal.label}")
    return ", ".join(parts)


def table(rows: dict[Case, Row]) -> str:
    names = in_order({name for row in rows.values() for name in row})
    has_limits = any(case.limit for case in rows)
    has_rates = any(case.limit_kbit for case in rows)
    limits = ["Limit"] * has_limits + ["Limit, kbit/s"] * has_rates
    lines = [["Case", *limits, *map(title, names), "Goal", "Met"]]
    lines.append(["---", *["---:"] * (len(lines[0]) - 3), "---", "---"])
    for case, row in rows.items():
        lines.append(
            [
                f"{case.name}, {case.figure.unit}",
                *[number(case.limit) if case.limit else "-"] * has_limits,
                *[number(case.limit_kbit or 0)] * has_rates,
                *(cell_text(case, row.get(name)) for name in names),
                goal_text(case, row),
                goals.verdict(case, row),
            ]
        )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def failures(rows: dict[Case, Row]) -> list[str]:
    return [
        f"- {case.name}, {title(name)}: {len(errors)} of {len(row[name].runs)} runs failed"
        f" ({'; '.join(sorted(set(errors)))})"
        for case, row in rows.items()
        for name in in_order(set(row))
        if (errors := row[name].errors)
    ]


def markdown(rows: dict[Case, Row]) -> str:
    blocks = []
    groups = {
        "Bad links": BAD_LINKS,
        "Radios": RADIOS,
        "Two radios": TWO_RADIOS,
        "One machine": ONE_MACHINE,
        "Tunnels": TUNNELS,
    }
    for heading, group in groups.items():
        if chosen := {case: row for case, row in rows.items() if case in group}:
            blocks += [f"### {heading}", table(chosen)]
    if failed := failures(rows):
        blocks += ["† marks a median of the runs that did not fail.", "\n".join(failed)]
    return "\n\n".join(blocks) + "\n"
