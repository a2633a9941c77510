import contextlib
import socket
import subprocess
import sys
import textwrap
import time

HOST = "127.0.0.1"
# Only a guard against a hang.
PATIENCE = 30
# Heartbeats so frequent that a silence is noticed at once.
LIVELY = {"KeepAliveTimeout": 50}


def mute(connection, is_muted=True):
    connection.set("SimulatedLoss", 100 * is_muted)


def eventually(condition):
    give_up = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.005)


@contextlib.contextmanager
def silent_port():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind((HOST, 0))
        yield silent.getsockname()[1]


def is_free(port):
    with socket.socket(type=socket.SOCK_DGRAM) as udp, contextlib.suppress(OSError):
        udp.bind((HOST, port))
        return True
    return False


def start(program, *arguments):
    source = f"import mockets, os, sys, threading, time\nHOST = {HOST!r}\n"
    command = [sys.executable, "-uc", source + textwrap.dedent(program), *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process):
    """The exit status, the output and the errors."""
    try:
        output, errors = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    return process.returncode, output, errors
