"""MOCKETS_CONFIG encrypts a program that was written before there were keys."""

import os
import select
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

PROGRAM = Path(__file__).parents[2] / "build/tests/legacy-echo"
TEXT = "hold the bridge until relieved"
# The relay has the listener's port number at another address, so the client stays with it.
RELAY = "127.0.0.2"


@contextmanager
def running(config, *arguments):
    environment = {**os.environ, "MOCKETS_CONFIG": str(config)}
    command = [PROGRAM, *arguments]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def relay(port, client):
    """Passes datagrams on until the client has printed its result, and gives them all."""
    listener, asker, seen = ("127.0.0.1", port.getsockname()[1]), None, []
    while select.select([port, client.stdout], [], [], 60)[0] == [port]:
        datagram, source = port.recvfrom(4096)
        asker = asker if source == listener else source
        port.sendto(datagram, asker if source == listener else listener)
        seen.append(datagram)
    return seen


@pytest.mark.parametrize("encrypted", [False, True])
def test_the_text_is_on_the_wire_only_without_a_key(tmp_path, encrypted):
    (tmp_path / "unit.key").write_text(os.urandom(32).hex())
    config = tmp_path / "mockets.conf"
    config.write_text("ShareListenerPort=true\n" + "PreSharedKeyFile=unit.key\n" * encrypted)
    with running(config) as server, socket.socket(type=socket.SOCK_DGRAM) as port:
        number = int(server.stdout.readline())
        port.bind((RELAY, number))
        with running(config, RELAY, str(number), TEXT) as client:
            seen = relay(port, client)
            # It prints as it exits, after closing.
            assert client.communicate(timeout=60)[0] == f"0 {encrypted:d} {TEXT}\n"
    assert any(TEXT.encode() in datagram for datagram in seen) == (not encrypted)


def test_a_missing_key_file_stops_the_program(tmp_path):
    config = tmp_path / "mockets.conf"
    config.write_text("PreSharedKeyFile=missing.key\n")
    with running(config) as server, running(config, "127.0.0.1", "0", TEXT) as client:
        assert server.communicate(timeout=60)[0] == "-100\n"
        assert client.communicate(timeout=60)[0].startswith("-100 ")
