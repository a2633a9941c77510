import os
import re
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/run-checks"
# The three that meet pass only if they run at once.
MAKEFILE = """
test-build good other:
\t@echo made $@
bad:
\t@false
meet-%:
\t@touch $*; until [ -e a ] && [ -e b ] && [ -e c ]; do sleep 0.01; done
"""


def run(directory, busy, waiting, makefile=MAKEFILE):
    (directory / "Makefile").write_text(makefile)
    options = {"cwd": directory, "env": {"PATH": os.environ["PATH"]}, "timeout": 60}
    return subprocess.run([SCRIPT, busy, waiting], capture_output=True, text=True, **options)


def test_waiting_checks_run_beside_the_others_and_only_once(tmp_path):
    done = run(tmp_path, "meet-a", "meet-b meet-c good")
    assert done.returncode == 0
    assert re.findall("made (.*)", done.stdout) == ["test-build", "good"]


@pytest.mark.parametrize("lists", [("bad good", ""), ("bad", "good"), ("other", "bad good")])
def test_a_failure_fails_the_run_but_stops_no_other_check(tmp_path, lists):
    done = run(tmp_path, *lists)
    assert done.returncode == 1
    assert re.search(r"FAILED +bad", done.stdout) and re.search(r"ok +good", done.stdout)


def test_nothing_runs_on_a_build_that_failed(tmp_path):
    done = run(tmp_path, "good", "other", MAKEFILE + "test-build: bad")
    assert done.returncode == 1 and "made" not in done.stdout
