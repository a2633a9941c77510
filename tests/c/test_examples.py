"""Runs the C programs of c-examples as their comments say."""

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "build/examples"
PATIENCE = 120


def run(name, *arguments, status=0, **variables):
    done = subprocess.run(
        [EXAMPLES / name, *arguments],
        env={**os.environ, **variables},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == status, done.stderr
    return done


@contextmanager
def serving(name, clients):
    """Gives the port of a server that must see this many clients close in good order."""
    command = [EXAMPLES / name, "127.0.0.1", "0", str(clients)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().split()[-1]
            assert server.wait(PATIENCE) == 0
            assert server.stdout.read().count("client gone: closed") == clients
        finally:
            server.kill()


@pytest.mark.parametrize("server", ["server", "epoll_server"])
def test_clients_get_their_own_messages_back(server):
    conversations = [[f"hello {n}", "x" * 100_000, f"bye {n}"] for n in range(4)]
    with serving(server, len(conversations)) as port, ThreadPoolExecutor() as pool:
        clients = pool.map(lambda words: run("client", "127.0.0.1", port, *words), conversations)
        assert [client.stdout.splitlines() for client in clients] == conversations


@pytest.mark.parametrize("shared", ["false", "true"])
def test_a_client_reconnects_to_a_restarted_server(tmp_path, shared):
    (tmp_path / "config").write_text(f"ShareListenerPort={shared}")
    environment = {**os.environ, "MOCKETS_CONFIG": str(tmp_path / "config")}
    with ExitStack() as stack:

        def start(name, port):
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            command = [EXAMPLES / name, "127.0.0.1", port]
            process = subprocess.Popen(command, env=environment, text=True, **pipes)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        server = start("server", "0")
        port = server.stdout.readline().split()[-1]
        client = start("reconnect", port)
        print("before", file=client.stdin, flush=True)
        assert client.stdout.readline() == "before\n"
        server.kill()
        server.wait()
        start("server", port)
        output, errors = client.communicate("after\n", timeout=PATIENCE)
    assert (client.returncode, output, errors.count("restarted")) == (0, "after\n", 1)


def test_questions_on_lanes_are_answered():
    expected = ["question: 20 bytes"] * 3 + ["upload: 200000 bytes"]
    assert run("lanes").stdout.splitlines() == expected


def test_gather_and_scatter():
    assert run("gather_scatter").stdout == "sensor 7 reads 412: river level, in centimetres\n"


def test_positions_skip_the_outage():
    text = run("positions").stdout
    metres = [int(found) for found in re.findall(r"hub: (\d+) m", text)]
    assert metres == sorted(metres) and metres[-1] == 50
    assert not set(metres) & set(range(10, 38))
    assert text.index("has been silent") < text.index("is back")


def test_the_demo_delivers_every_reliable_message_despite_losses():
    _, *trials = run("demo").stdout.split("\n\n")
    for text in trials:
        assert re.search(r"photo +1 of +1 ", text) and re.search(r"chat +20 of 20 ", text)
        assert int(re.search(r"(\d+) lost on the link", text)[1]) > 0
    in_one_stream, with_lanes = (int(re.search(r"positions +(\d+) of 60", it)[1]) for it in trials)
    assert 0 < with_lanes < in_one_stream == 60


def test_the_log_reaches_stderr_only_when_asked_for(tmp_path):
    missing = str(tmp_path / "missing.conf")
    quiet = run("gather_scatter", status=1, MOCKETS_CONFIG=missing).stderr
    assert quiet.startswith(f"listen: MOCKETS_CONFIG: cannot read {missing}")
    logged = run("gather_scatter", status=1, MOCKETS_CONFIG=missing, MOCKETS_LOG="error").stderr
    assert logged.startswith("mockets ERROR: MOCKETS_CONFIG: cannot read")
