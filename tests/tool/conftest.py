import contextlib
import os
import re
import subprocess
import threading
import time
from pathlib import Path

import pytest
from relay import Relay
from tunnels import Tunnels

TOOL = os.environ.get("MOCKETS_TOOL", str(Path(__file__).parents[2] / "target/debug/mockets"))
GUARD = 60


def documented_keys(command):
    """The names in the tables of the command's section of the manual."""
    page = (Path(__file__).parents[2] / "docs/tool.md").read_text()
    section = page.split(f"## `{command}`")[1].split("\n## ")[0]
    columns = [line.split("|")[1] for line in section.splitlines() if line.startswith("|")]
    return set(re.findall(r"`(\w+)`", "".join(columns)))


class Process(subprocess.Popen):
    def finish(self, data=None):
        """The exit status, the output, and stderr as text."""
        output, errors = self.communicate(data, timeout=GUARD)
        return self.returncode, output, (errors or b"").decode()


class Tool:
    """Runs the real binary, and ends whatever a test leaves running."""

    def __init__(self):
        self.processes = []
        self.relays = []

    def start(self, *arguments, stdin=subprocess.DEVNULL, **streams):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
        environment = {"TERM": "xterm", "LANG": "C.UTF-8"}
        command = [TOOL, *map(str, arguments)]
        process = Process(command, stdin=stdin, bufsize=0, env=environment, **streams)
        # Ending the process also frees a test that is stuck reading from it.
        guard = threading.Timer(GUARD, process.kill)
        guard.start()
        self.processes.append((process, guard))
        return process

    def run(self, *arguments, **streams):
        return self.start(*arguments, **streams).finish()

    def listen(self, command, *arguments, **streams):
        flag = "--port" if command == "monitor" else "--listen"
        process = self.start(command, flag, 0, "--bind", "127.0.0.1", *arguments, **streams)
        line = process.stderr.readline().decode()
        assert "listening on port" in line, line
        return process, int(re.search(r"\d+", line)[0])

    def relay(self, port):
        self.relays.append(Relay(port))
        return self.relays[-1]

    def close(self):
        for process, guard in self.processes:
            guard.cancel()
            process.kill()
            process.wait()
        for each in self.relays:
            each.close()


@pytest.fixture
def tool():
    runner = Tool()
    yield runner
    runner.close()


class FullPipe:
    """A non-blocking pipe that has no room, as a slow reader leaves one."""

    def __init__(self):
        self._read_end, self.end = os.pipe()
        os.set_blocking(self.end, False)
        self._filler = 0
        with contextlib.suppress(BlockingIOError):
            while True:
                self._filler += os.write(self.end, bytes(4096))

    def read_late(self):
        """All that other processes write, once they have had time to find the pipe full."""
        os.close(self.end)
        time.sleep(0.5)
        with open(self._read_end, "rb") as pipe:
            return pipe.read()[self._filler :]


@pytest.fixture
def full_pipe():
    return FullPipe()


@pytest.fixture
def tunnels(tool, tmp_path):
    runner = Tunnels(tool, tmp_path)
    with runner.sockets:
        yield runner
