"""One run: a server and a client under the link emulator."""

from __future__ import annotations

import json
import os
import shlex
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from . import recordings, tunnels
from .cases import Case
from .columns import Column, built_in_column

PORT, RIVAL_PORT = 7000, 8000
RIVAL_DELAY_SECONDS = 2
RIVAL_MARK = "rival "
LINK_TIMED_OUT = 124
WIRE_COUNTERS = ("up_bytes", "down_bytes")
MPTCP_LIMITS = "ip mptcp limits set subflow 2 add_addr_accepted 2"


@dataclass
class Run:
    seed: int
    figures: dict[str, float] = field(default_factory=dict)
    error: str = ""


def commands(case: Case, column: Column, build: Path) -> tuple[str, str]:
    """Returns the shell commands for the server's host and the client's."""
    host = "10.77.0.2" if case.link else "127.0.0.1"
    if case.is_for_tunnels:
        return tunnels.commands(column.name, host, case.work, build)
    if case.has_two_links:
        return commands_for_two_links(case, column, build)

    def ends(of: Column, port: int) -> tuple[str, str]:
        arguments = f"{host} {port} {case.work}"
        return f"{of.server} server {arguments}", f"{of.client} client {arguments}"

    server, client = ends(column, PORT)
    if not case.link:
        return f"(sleep 0.3; {client}) & {server}", "true"
    if not case.beside:
        return server, client
    rival = built_in_column("tcp-cubic", build) if case.beside == "tcp" else column
    rival_server, rival_client = ends(rival, RIVAL_PORT)
    return (
        f"{rival_server} | sed 's/^/{RIVAL_MARK}/' & {server}; wait",
        f"(sleep {RIVAL_DELAY_SECONDS}; {rival_client}) & {client}",
    )


def commands_for_two_links(case: Case, column: Column, build: Path) -> tuple[str, str]:
    """The server listens on both of its addresses, and tells the client of the second."""
    server = f"{column.server} server 0.0.0.0 {PORT} {case.work}"
    client = f"{column.client} client 10.77.0.2 {PORT} {case.work}"
    if column.is_mptcp:
        announce = "ip mptcp endpoint add 10.78.0.2 signal"
        return f"{MPTCP_LIMITS} && {announce} && {server}", f"{MPTCP_LIMITS} && {client}"
    setup = f"export WORKLOAD_CONFIG={shlex.quote(str(build / 'two-radios.conf'))}"
    return f"{setup}; {server}", f"{setup}; {client}"


def parse(case: Case, seed: int, output: str) -> Run:
    """Gathers the programs' lines of JSON, and derives the figures that span them."""
    run = Run(seed)
    for line in output.splitlines():
        prefix = "rival_" if line.startswith(RIVAL_MARK) else ""
        try:
            record = dict(json.loads(line.removeprefix(RIVAL_MARK)))
        except (ValueError, TypeError):
            continue  # another build may print what it likes
        if "error" in record:
            run.error = run.error or str(record["error"])
        else:
            run.figures |= {prefix + key: value for key, value in record.items()}

    figures = run.figures
    delivered = figures.get("bytes", 0) + figures.get("rival_bytes", 0)
    if case.link and delivered and "up_bytes" in figures:
        sent = sum(count for key, count in figures.items() if key.endswith(WIRE_COUNTERS))
        figures["wire_ratio"] = sent / delivered
        if "bytes" in figures and "rival_bytes" in figures:
            figures["share"] = 100 * figures["bytes"] / delivered
    if case.limit_kbit and "kbit_s" in figures:
        figures["percent_of_limit"] = 100 * figures["kbit_s"] / case.limit_kbit
    # A server that finds a fault prints no figure. An error beside one is only from a client
    # that saw its server leave.
    if case.figure.key in figures:
        run.error = ""
    return run


def cpu_ticks() -> tuple[int, int]:
    """Returns the busy time and the whole time of all cores since boot."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    idle = ticks[3] + ticks[4]
    return sum(ticks) - idle, sum(ticks)


def execute(case: Case, column: Column, seed: int, build: Path, folder: Path | None) -> Run:
    """`folder` holds the recordings."""
    timeout = 2 * case.seconds + 30 + 60 * case.is_for_tunnels
    options = recordings.link_options(case, folder)
    link = [str(build / "link"), *options, f"--seed={seed}", f"--timeout={timeout}"]
    link += ["--until-client"] * case.is_for_tunnels
    # The caller's own settings must not tune a column unnoticed.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("MOCKETS_", "WORKLOAD_"))
    }
    busy_before, all_before = cpu_ticks()
    process = subprocess.run(
        [*link, *commands(case, column, build)],
        env=environment | {"LINK_OPTIONS": case.link},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    busy_after, all_after = cpu_ticks()

    run = parse(case, seed, process.stdout)
    run.figures["machine_busy"] = (busy_after - busy_before) / max(all_after - all_before, 1)
    if not run.error and case.figure.key not in run.figures:
        complaint = process.stderr.strip().rpartition("\n")[2]
        timed_out = process.returncode == LINK_TIMED_OUT
        run.error = complaint or ("timed out" if timed_out else f"exit status {process.returncode}")
    return run


def why_no_emulator(build: Path) -> str:
    """Returns the reason why the emulator cannot run here, or "" if it can."""
    try:
        probe = subprocess.run(
            [build / "link", "true", "true"], capture_output=True, text=True, check=False
        )
    except OSError as error:
        return f"{error} (`make bench` builds it)"
    return (probe.stderr.strip() or "it failed") if probe.returncode else ""
