"""Runs each case of tests/c in a process of its own, and looks at the built library."""

import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAM = ROOT / "build/tests/api-tests"


@pytest.mark.parametrize("case", subprocess.check_output([PROGRAM], text=True).split())
def test_case(case):
    done = subprocess.run([PROGRAM, case], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout + done.stderr == "", "the library never prints"


def test_programs_depend_on_the_soname_and_the_library_is_never_unloaded():
    found = re.search(r"libmockets\.so\.1 => (\S+)", output("ldd", PROGRAM))
    assert found
    assert "NODELETE" in output("readelf", "--dynamic", found[1])


def output(*command):
    return subprocess.check_output(command, text=True)
