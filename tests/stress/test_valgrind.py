"""Runs every program of c-examples under Valgrind, which must find no fault and no leak."""

import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
PATIENCE = 300
SERVERS = ["server", "epoll_server"]
EXAMPLES = {source.stem for source in (ROOT / "c-examples").glob("*.c*")}
# The default scheduler lets one busy thread starve the others.
VALGRIND = ["valgrind", "--quiet", "--error-exitcode=99", "--leak-check=full", "--fair-sched=yes"]


def command(name, *arguments):
    return [*VALGRIND, ROOT / "build/examples" / name, *arguments]


def run(name, *arguments):
    done = subprocess.run(
        command(name, *arguments), capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", sorted(EXAMPLES - {"client", "reconnect", *SERVERS}))
def test_an_example_that_runs_alone(name):
    assert run(name)


@pytest.mark.parametrize("name", SERVERS)
def test_a_server_and_its_client(name):
    words = ["hello", "x" * 100_000]
    serve = command(name, "127.0.0.1", "0", "1")
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            port = server.stdout.readline().split()[-1]
            assert run("client", "127.0.0.1", port, *words).splitlines() == words
            assert server.wait(PATIENCE) == 0
        finally:
            server.kill()
