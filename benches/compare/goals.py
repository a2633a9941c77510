"""Judges Mockets against a case's goal."""

from __future__ import annotations

from .cases import Bounds, Case
from .columns import OURS
from .results import Row


def bounds(case: Case, row: Row) -> Bounds | None:
    """The goal in numbers. A ratio has none without peers that were measured together with ours."""
    goal = case.goal
    if isinstance(goal, Bounds):
        return goal
    if OURS not in row:
        return None
    peers = [row[name] for name in goal.peers if name in row and row[name].batch == row[OURS].batch]
    values = [value for peer in peers if (value := peer.value(case)) is not None]
    if not values:
        return None
    if case.figure.better == "more":
        return Bounds(least=goal.factor * max(values))
    return Bounds(most=goal.factor * min(values))


def verdict(case: Case, row: Row) -> str:
    """Returns "yes", "no" with the part that was missed, or why there is no telling."""
    if OURS not in row:
        return "not run"
    ours = row[OURS]
    value = ours.value(case)
    if ours.errors or value is None:
        return "no: failed"
    goal = bounds(case, row)
    if goal is None:
        return "run it with the peers"
    missed = []
    if not goal.least <= value <= goal.most:
        missed.append("figure")
    if (ours.median(case.cost_key) or 0) > goal.most_cost:
        missed.append("cost")
    return f"no: {' and '.join(missed)}" if missed else "yes"
