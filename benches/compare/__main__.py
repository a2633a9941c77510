"""Runs builds of the workload side by side over the same links, and reports on the goals."""

from __future__ import annotations

import argparse
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Collection
from datetime import datetime, timezone
from pathlib import Path

from . import columns, document, plot, recordings, results, run, schedule, table
from .cases import BAD_LINKS, CASES, ONE_MACHINE, RADIOS, TUNNELS, TWO_RADIOS, Case
from .columns import BUILT_IN, Column

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "performance.md"
WEIGHT_PER_CORE = 28
# Above this share of all cores, runs that share the machine delay each other.
TOO_BUSY = 0.8

CASE_GROUPS = {
    "bad-links": [case.name for case in BAD_LINKS],
    "slow-links": [case.name for case in BAD_LINKS if case.rate_kbit < schedule.ALONE_FROM_KBIT],
    "radios": [case.name for case in RADIOS],
    "two-radios": [case.name for case in TWO_RADIOS],
    "one-machine": [case.name for case in ONE_MACHINE],
    "tunnels": [case.name for case in TUNNELS],
}
COLUMN_GROUPS = {"peers": [name for name in BUILT_IN if not BUILT_IN[name].is_ours], "none": []}


def selection(known: Collection[str], groups: dict[str, list[str]]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        chosen = [name for word in text.split(",") for name in groups.get(word, [word])]
        for name in chosen:
            if name not in known:
                choices = ", ".join([*known, *groups])
                raise argparse.ArgumentTypeError(f"'{name}' is not one of {choices}")
        return [name for name in known if name in chosen]

    return parse


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="compare", description=__doc__)
    add = parser.add_argument
    add(
        "extra",
        nargs="*",
        metavar="NAME=COMMAND",
        help="another build of the workload; NAME='SERVER_COMMAND|CLIENT_COMMAND' mixes two",
    )
    for option, known, groups in (
        ("--cases", list(CASES), CASE_GROUPS),
        ("--columns", list(BUILT_IN), COLUMN_GROUPS),
    ):
        choices = ", ".join([*known, *groups])
        add(option, type=selection(known, groups), default=known, metavar="A,B", help=choices)
    add("--runs", type=positive, default=3, help="for each cell; run N has seed N (default 3)")
    add(
        "--load",
        type=positive,
        default=WEIGHT_PER_CORE * len(os.sched_getaffinity(0)),
        help=f"runs at once on slow links; it varies with the rate ({WEIGHT_PER_CORE} a core)",
    )
    add("--recordings", type=Path, metavar="FOLDER", help="holds the recordings of real links")
    add("--build", type=Path, default=ROOT / "build" / "bench", help="holds programs and results")
    add("--report", action="store_true", help="run nothing; report the stored results")
    add("--update-docs", action="store_true", help="as --report, and rewrite the manual's results")
    return parser.parse_intermixed_args()


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def runnable_columns(names: list[str], build: Path) -> list[Column]:
    found = []
    for name in names:
        if (build / BUILT_IN[name].program).exists():
            found.append(columns.built_in_column(name, build))
        else:
            say(f"skipping {columns.title(name)}: {BUILT_IN[name].program} was not built")
    return found


def measure(
    jobs: list[schedule.Job], runs: int, load: int, build: Path, folder: Path | None
) -> None:
    """Stores each cell as soon as its last run ends, so that an interruption loses little."""
    if problem := run.why_no_emulator(build):
        raise ValueError(f"the link emulator cannot run: {problem}")
    columns.write_configurations(build)
    batch = datetime.now(timezone.utc).isoformat()
    finished: dict[tuple[Case, str], list[run.Run]] = defaultdict(list)
    crowded = 0
    ended = schedule.run_all(
        jobs, load, lambda j: run.execute(j.case, j.column, j.seed, build, folder)
    )
    for count, (job, outcome) in enumerate(ended, 1):
        case, name = job.case, job.column.name
        crowded += not job.runs_alone and outcome.figures["machine_busy"] > TOO_BUSY
        finished[case, name].append(outcome)
        if len(finished[case, name]) == runs:
            cell = results.Cell(case.definition, batch, finished[case, name])
            results.save(build / "results", case, name, cell)
            figure = table.cell_text(case, cell)
            say(f"[{count}/{len(jobs)}] {case.name}, {columns.title(name)}: {figure}")
    if crowded:
        say(f"warning: the machine was over {TOO_BUSY:.0%} busy in {crowded} runs; lower --load")


def report(cases: list[Case], build: Path, update_docs: bool) -> None:
    rows = {case: row for case in cases if (row := results.load(build / "results", case))}
    if not rows:
        raise ValueError(f"{build / 'results'} holds no results for these cases")
    tables, picture = table.markdown(rows), plot.svg(rows)
    print(tables)
    (build / "results.svg").write_text(picture, encoding="utf-8")
    say(f"plot: {build / 'results.svg'}")
    if update_docs:
        if missing := [name for name, case in CASES.items() if case not in rows]:
            raise ValueError(f"the manual needs every case, but lacks {', '.join(missing)}")
        document.update(PAGE, f"{document.provenance(rows.values())}\n\n{tables}", picture)
        say(f"rewrote {PAGE}")


def main() -> None:
    arguments = parse_arguments()
    build = arguments.build.resolve()
    cases = [CASES[name] for name in arguments.cases]
    try:
        extra = {column.name: column for column in map(columns.extra_column, arguments.extra)}
        if not arguments.report and not arguments.update_docs:
            chosen = [*runnable_columns(arguments.columns, build), *extra.values()]
            possible, skipped = recordings.runnable(cases, arguments.recordings)
            for word in skipped:
                say(word)
            jobs = schedule.plan(possible, chosen, arguments.runs)
            measure(jobs, arguments.runs, arguments.load, build, arguments.recordings)
        report(cases, build, arguments.update_docs)
    except (ValueError, OSError) as error:
        sys.exit(f"compare: {error}")
    except KeyboardInterrupt:
        sys.exit("compare: interrupted; the finished cells are stored")


if __name__ == "__main__":
    main()
