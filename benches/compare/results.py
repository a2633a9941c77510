"""Raw results, in a JSON file for each case and column, so that a rerun replaces only its own."""

from __future__ import annotations

import json
import statistics
from dataclasses import asdict, dataclass
from pathlib import Path

from .cases import Case
from .run import Run


@dataclass
class Cell:
    definition: str  # of the case, when it ran
    batch: str  # the same for all cells that were measured together
    runs: list[Run]

    @property
    def errors(self) -> list[str]:
        return [run.error for run in self.runs if run.error]

    def median(self, key: str) -> float | None:
        values = [run.figures[key] for run in self.runs if not run.error and key in run.figures]
        return statistics.median(values) if values else None

    def value(self, case: Case) -> float | None:
        """The case's figure, in the case's unit."""
        median = self.median(case.figure.key)
        return None if median is None else median * case.figure.scale


Row = dict[str, Cell]  # by column


def save(directory: Path, case: Case, column: str, cell: Cell) -> None:
    path = directory / case.name / f"{column}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".new")
    unfinished.write_text(json.dumps(asdict(cell), indent=1) + "\n")
    unfinished.replace(path)


def load(directory: Path, case: Case) -> Row:
    """Leaves out results that were measured under another definition of the case."""
    row = {}
    for path in (directory / case.name).glob("*.json"):
        try:
            stored = json.loads(path.read_text())
            cell = Cell(stored["definition"], stored["batch"], [Run(**r) for r in stored["runs"]])
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{path} is not a result ({error!r}); delete it") from error
        if cell.definition == case.definition:
            row[path.stem] = cell
    return row
