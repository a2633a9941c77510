"""Runs each case of this directory in a process of its own."""

import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
BUILT = ROOT / "build/tests"
PATIENCE = 1200 if "FULL_SIZE" in os.environ else 180
CASES = subprocess.check_output([BUILT / "stress-tests"], text=True).split()


def run(*command, **variables):
    done = subprocess.run(
        command, env={**os.environ, **variables}, stderr=subprocess.PIPE, timeout=PATIENCE
    )
    assert (done.returncode, done.stderr.decode()) == (0, "")


def is_privileged():
    probe = "unshare --net tc qdisc add dev lo root tbf rate 1mbit burst 3000 limit 3000"
    return subprocess.run(probe, shell=True, capture_output=True).returncode == 0


@pytest.mark.parametrize("case", [case for case in CASES if not case.startswith("bench_")])
def test_case(case):
    if case.startswith("as_root_") and not is_privileged():
        pytest.skip("needs root and iproute2")
    steps_clock = "wall_clock" in case or "asleep" in case
    preload = {"LD_PRELOAD": str(BUILT / "clock_step.so")} if steps_clock else {}
    run(BUILT / "stress-tests", case, **preload)


@pytest.mark.parametrize(
    "variables",
    [
        {"LD_PRELOAD": str(BUILT / "thread_locals.so")},
        {"GLIBC_TUNABLES": f"glibc.rtld.optional_static_tls={1 << 20}"},
    ],
    ids=["declared", "reserved"],
)
def test_much_thread_local_data(variables):
    run(BUILT / "stress-tests", "every_kind_of_thread_runs", **variables)


def test_dlclose_with_connections_open():
    run(BUILT / "unload", os.environ["MOCKETS_LIBRARY"])
