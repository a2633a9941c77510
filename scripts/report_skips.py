"""A pytest plugin that hands each skipped test to scripts/skip, so that none goes unnoticed.

A test skips with the reason "needs WHAT".
"""

import subprocess
from pathlib import Path

import pytest


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    for report in terminalreporter.stats.get("skipped", []):
        need = report.longrepr[2].removeprefix("Skipped: ").removeprefix("needs ")
        command = [Path(__file__).with_name("skip"), report.nodeid, need]
        done = subprocess.run(command, capture_output=True, text=True)
        terminalreporter.write(done.stdout)
        if done.returncode:
            pytest.exit("with CI=true, a skip is a failure", 1)
