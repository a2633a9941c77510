"""The tunnel's rows of `make bench-limits`."""

import os
import resource
import socket
from pathlib import Path

import pytest


def connections(tunnels, count):
    forward = tunnels.forward()
    for _ in range(count):
        near, far = forward.pair()
        near.sendall(b"x")
        assert far.recv(1) == b"x"
    return forward


def senders(tunnels, count):
    forward = tunnels.forward(kind=socket.SOCK_DGRAM)
    for _ in range(count):
        tunnels.connect(forward.port, socket.SOCK_DGRAM).send(b"x")
        assert forward.target.recv(1) == b"x"
    return forward


def processor_ms(end):
    fields = Path(f"/proc/{end.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) * 1000 // os.sysconf("SC_CLK_TCK")


@pytest.mark.parametrize(
    ("name", "work", "amount"),
    [("Connections in a tunnel", connections, 900), ("UDP senders at a tunnel", senders, 100)],
)
def test_cost(tunnels, name, work, amount):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    row = f"\n| {name} |"
    for count in amount, 10 * amount:
        forward = work(tunnels, count)
        ends = forward.client, forward.server
        memory = sum(end.status("VmHWM") for end in ends) / 1024
        row += f" {count} | {sum(map(processor_ms, ends))} ms | {memory:.1f} MiB |"
        for end in ends:
            end.kill()
        tunnels.sockets.close()
    print(row)
