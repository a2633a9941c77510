import pickle
import subprocess
import sys
import threading
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest
from versions import PATIENCE, RELEASE


class RemoteNode:
    """Has the methods of node.py's Node, and runs them on one version."""

    def __init__(self, version, stack):
        command = [sys.executable, Path(__file__).with_name("node.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(command, env=version.environment(), **pipes)
        stack.enter_context(self._process)
        stack.callback(self._process.kill)
        guard = threading.Timer(PATIENCE, self._process.kill)
        guard.start()
        stack.callback(guard.cancel)

    def __getattr__(self, name):
        return partial(self._call, name)

    def _call(self, name, *arguments, **options):
        pickle.dump((name, arguments, options), self._process.stdin)
        self._process.stdin.flush()
        assert self._process.stdout.peek(), f"{name} failed or hung"
        return pickle.load(self._process.stdout)


@pytest.fixture
def start():
    with ExitStack() as stack:
        yield lambda version: RemoteNode(version, stack)


@pytest.fixture
def join(start):
    """Gives a connected client and server of these versions."""

    def join(client_version, server_version, settings, server_settings=None):
        client, server = start(client_version), start(server_version)
        client.connect(server.listen(server_settings or settings), settings)
        server.accept()
        return client, server

    return join


@pytest.fixture
def key_file(tmp_path):
    """A key as the release writes it."""
    file = tmp_path / "alpha.key"
    subprocess.run([RELEASE.built / "mockets", "keygen", file], check=True, capture_output=True)
    return file
