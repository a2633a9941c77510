"""Recordings of real links. They are other people's data, so the user names their folder."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from .cases import RECORDED, Case

MINUTE_MS = 60_000
# How many packets each passes in its first minute. The cases' limits rest on these numbers.
PACKETS = {
    "att-lte.down": 21852,
    "att-lte.up": 9769,
    "verizon-lte.down": 23788,
    "verizon-lte.up": 28988,
    "tmobile-umts.down": 5327,
    "tmobile-umts.up": 2829,
    "verizon-evdo.down": 863,
    "verizon-evdo.up": 4299,
    "starlink.rate": 48220,
}
TOLERANCE = 0.005


def needed_by(case: Case) -> list[str]:
    return [word.removeprefix(RECORDED) for word in case.link.split() if word.startswith(RECORDED)]


def link_options(case: Case, folder: Path | None) -> list[str]:
    return [word.replace(RECORDED, f"{folder}/") for word in case.link.split()]


def check(path: Path) -> None:
    """Refuses another recording under a known name, whose share of the limit would mislead."""
    if expected := PACKETS.get(path.name):
        try:
            found = sum(float(word) <= MINUTE_MS for word in path.read_bytes().split())
        except ValueError as error:
            raise ValueError(f"{path} is not a list of times: {error}") from error
        if abs(found - expected) > TOLERANCE * expected:
            raise ValueError(f"{path} has {found} lines in its first minute, not {expected}")


def runnable(cases: Iterable[Case], folder: Path | None) -> tuple[list[Case], list[str]]:
    """Returns the cases whose recordings are there, and a word on each that is not."""
    if folder and not folder.is_dir():
        raise ValueError(f"{folder} is not a folder of recordings")
    found, skipped = [], []
    for case in cases:
        names = needed_by(case)
        paths = [folder / name for name in names if folder and (folder / name).exists()]
        if len(paths) < len(names):
            where = folder or "the folder that RECORDINGS names"
            skipped.append(f"skipping {case.name}: it needs {', '.join(names)} in {where}")
        else:
            for path in paths:
                check(path)
            found.append(case)
    return found, skipped
