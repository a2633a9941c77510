"""Puts the results into the manual."""

import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path

from .results import Row

BEGIN = "<!-- results: written by `make bench BENCH=--update-docs` -->"
END = "<!-- end of results -->"


def provenance(rows: Iterable[Row]) -> str:
    """Says how many runs stand behind the figures, and on what machine."""
    counts = sorted({len(cell.runs) for row in rows for cell in row.values()})
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    kernel = ".".join(platform.release().split(".")[:2])
    return (
        f"Runs for each cell: {' or '.join(map(str, counts))}."
        f" Machine: {len(os.sched_getaffinity(0))} cores of"
        f" {model[1] if model else platform.machine()}, Linux {kernel}."
    )


def update(page: Path, tables: str, plot: str) -> None:
    """Replaces what stands between the page's two markers, and the plot beside the page."""
    before, _, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    _, end, after = rest.partition(END)
    if not end:
        raise ValueError(f"{page} needs the line {BEGIN} and, below it, {END}")
    picture = page.with_suffix(".svg")
    picture.write_text(plot, encoding="utf-8")
    results = f"![A bar chart for each case of the tables below]({picture.name})\n\n{tables}"
    page.write_text(f"{before}{BEGIN}\n\n{results}\n{END}{after}", encoding="utf-8")
