import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
def test_a_skip_is_logged_and_fails_in_ci(tmp_path, ci, status):
    (tmp_path / "test_it.py").write_text(
        "import pytest\ndef test_radio(): pytest.skip('needs a radio')\n"
    )
    environment = {**os.environ, "CI": ci, "SKIP_LOG": str(tmp_path / "log")}
    command = [sys.executable, "-m", "pytest", "-p", "report_skips"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == status
    assert (tmp_path / "log").read_text() == "SKIPPED: test_it.py::test_radio (needs a radio)\n"
