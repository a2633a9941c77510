"""The results as an SVG picture: a small bar chart for each case."""

import math
from html import escape

from . import goals
from .cases import Case
from .columns import BUILT_IN, OURS, in_order, title
from .results import Row
from .table import cell_text

PANELS_ACROSS = 3
MARGIN, LEGEND_HEIGHT = 14, 50
NAME_WIDTH, BARS_WIDTH, VALUE_WIDTH, GUTTER = 76, 134, 86, 16
PANEL_WIDTH = NAME_WIDTH + BARS_WIDTH + VALUE_WIDTH + GUTTER
HEADING_HEIGHT, BAR_PITCH, BAR_HEIGHT = 22, 14, 10
WIDTH = 2 * MARGIN + PANELS_ACROSS * PANEL_WIDTH - GUTTER

INK, FAINT_INK = "#1f2328", "#59636e"
OURS_COLOUR, VARIANT_COLOUR, PEER_COLOUR, GOAL_COLOUR = "#0b5cad", "#7fb2e5", "#b4bac1", "#d9480f"


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(words)}</text>'


def bar(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x}" y="{y}" width="{width:.1f}" height="{BAR_HEIGHT}" fill="{colour}"/>'


def goal_line(x: float, top: float, bottom: float) -> str:
    return f'<path d="M{x:.1f} {top}V{bottom}" stroke="{GOAL_COLOUR}" stroke-dasharray="3 2"/>'


def colour_of(name: str) -> str:
    if name == OURS:
        return OURS_COLOUR
    return VARIANT_COLOUR if name in BUILT_IN and BUILT_IN[name].is_ours else PEER_COLOUR


def panel_height(row: Row) -> int:
    return HEADING_HEIGHT + BAR_PITCH * len(row) + GUTTER


def panel(case: Case, row: Row) -> list[str]:
    """Draws at the origin. Bars start at zero, on a linear scale."""
    values = {name: row[name].value(case) or 0 for name in in_order(set(row))}
    goal = goals.bounds(case, row)
    marks = [mark for mark in (goal.least, goal.most) if 0 < mark < math.inf] if goal else []
    scale = BARS_WIDTH / (max(*values.values(), *marks, case.limit or 0) or 1)

    about = escape(f"{case.figure.unit}, {case.figure.better} is better")
    shapes = [
        f'<text y="12"><tspan font-size="13" font-weight="bold">{case.name}</tspan>'
        f'<tspan dx="6" fill="{FAINT_INK}">{about}</tspan></text>'
    ]
    for position, (name, value) in enumerate(values.items()):
        top = HEADING_HEIGHT + position * BAR_PITCH
        baseline = top + BAR_HEIGHT - 1
        weight = 'font-weight="bold"' if name == OURS else ""
        shapes += [
            text(NAME_WIDTH - 5, baseline, title(name), f'text-anchor="end" {weight}'),
            bar(NAME_WIDTH, top, value * scale, colour_of(name)),
            text(NAME_WIDTH + BARS_WIDTH + 5, baseline, cell_text(case, row[name]), weight),
        ]
    top, bottom = HEADING_HEIGHT - 3, HEADING_HEIGHT + BAR_PITCH * len(row)
    return shapes + [goal_line(NAME_WIDTH + mark * scale, top, bottom) for mark in marks]


def legend() -> list[str]:
    keys = (
        (0, OURS_COLOUR, "Mockets, default settings"),
        (180, VARIANT_COLOUR, "Mockets, encrypted or in the classic framing"),
        (460, PEER_COLOUR, "others"),
    )
    shapes = [goal_line(550, -2, 12), text(558, 9, "goal")]
    for x, colour, label in keys:
        shapes += [bar(x, 0, 16, colour), text(x + 22, 9, label)]
    brackets = "In brackets: bytes sent per byte delivered, or memory per connection."
    return [*shapes, text(0, 27, brackets, f'fill="{FAINT_INK}"')]


def placed(x: int, y: int, shapes: list[str]) -> str:
    return "\n".join([f'<g transform="translate({x} {y})">', *shapes, "</g>"])


def svg(rows: dict[Case, Row]) -> str:
    groups = [placed(MARGIN, MARGIN, legend())]
    panels = list(rows.items())
    y = MARGIN + LEGEND_HEIGHT
    for first in range(0, len(panels), PANELS_ACROSS):
        line = panels[first : first + PANELS_ACROSS]
        for position, (case, row) in enumerate(line):
            groups.append(placed(MARGIN + position * PANEL_WIDTH, y, panel(case, row)))
        y += max(panel_height(row) for _, row in line)
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}"'
            f' viewBox="0 0 {WIDTH} {y}" font-family="Helvetica, Arial, sans-serif"'
            f' font-size="10.5" fill="{INK}">',
            "<title>Mockets and other transports over the same links</title>",
            '<rect width="100%" height="100%" fill="white"/>',
            *groups,
            "</svg>\n",
        ]
    )
