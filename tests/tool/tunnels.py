"""Runs `mockets tunnel` at both ends, with programs on loopback to forward to."""

import contextlib
import json
import shutil
import socket
import struct
import threading

import pytest

# Only a guard against a hang.
PATIENCE = 40
HOST = "127.0.0.1"


class End:
    """One process, and the events that it has logged."""

    def __init__(self, process):
        self.process = process
        self.events = []
        self._has_ended = False
        self._changed = threading.Condition()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        with open(self.process.stdout.fileno(), closefd=False) as lines:
            for line in lines:
                with self._changed:
                    self.events.append(json.loads(line))
                    self._changed.notify_all()
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def logged(self, event):
        return [each for each in self.events if each["event"] == event]

    def wait_for(self, event, count=1):
        """The event of that kind with that number."""
        with self._changed:
            self._changed.wait_for(
                lambda: len(self.logged(event)) >= count or self._has_ended, PATIENCE
            )
            assert len(self.logged(event)) >= count, self.events[-10:]
            return self.logged(event)[count - 1]

    def port(self, rule=1):
        return int(self.wait_for("listening", rule)["address"].rpartition(":")[2])

    def status(self, field):
        with open(f"/proc/{self.process.pid}/status") as lines:
            return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))

    def kill(self):
        self.process.kill()
        self.process.wait()


class Tunnels:
    def __init__(self, tool, directory):
        self.tool = tool
        self.key = directory / "node.key"
        self.key.write_text("5a" * 32)
        self.sockets = contextlib.ExitStack()

    def server(self, *options, port=0, security=None):
        security = ["--key", self.key] if security is None else security
        arguments = ["--listen", port, "--bind", HOST, "--json", *security, *options]
        server = End(self.tool.start("tunnel", *arguments))
        server.address = (HOST, server.wait_for("started")["port"])
        return server

    def client(self, address, *options, security=None):
        security = ["--key", self.key] if security is None else security
        client = End(self.tool.start("tunnel", *address, "--json", *security, *options))
        client.wait_for("connected")
        return client

    def target(self, kind=socket.SOCK_STREAM, host=HOST):
        """A socket for the tunnel to forward to."""
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        target = self.sockets.enter_context(socket.socket(family, kind))
        target.settimeout(PATIENCE)
        target.bind((host, 0))
        if kind == socket.SOCK_STREAM:
            target.listen(4096)
        return target

    def connect(self, port, kind=socket.SOCK_STREAM):
        near = self.sockets.enter_context(socket.socket(type=kind))
        near.settimeout(PATIENCE)
        near.connect((HOST, port))
        return near

    def accept(self, target):
        far = self.sockets.enter_context(target.accept()[0])
        far.settimeout(PATIENCE)
        return far

    def forward(self, flag="-L", kind=socket.SOCK_STREAM, both=(), server=(), relayed=False):
        """A tunnel with one rule."""
        return Forward(self, flag, kind, both, server, relayed)


class Forward:
    def __init__(self, tunnels, flag, kind, both, server, relayed):
        self.tunnels = tunnels
        self.target = tunnels.target(kind)
        allow = ["--allow", name(self.target)] if flag == "-L" else ["--allow-listen", "0"]
        self.server = tunnels.server(*allow, *both, *server)
        address = self.server.address
        if relayed:
            self.relay = tunnels.tool.relay(address[1])
            address = (self.relay.host, address[1])
        rule = f"0:{name(self.target)}" + "/udp" * (kind == socket.SOCK_DGRAM)
        self.client = tunnels.client(address, flag, rule, *both)
        self.port = self.client.port()

    def pair(self):
        """The two programs' ends of a new connection."""
        near = self.tunnels.connect(self.port)
        return near, self.tunnels.accept(self.target)


def name(bound):
    host, port = bound.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def program(wanted):
    """Its path. Without it, the test is skipped."""
    if not (path := shutil.which(wanted)):
        pytest.skip(f"needs {wanted}")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def read(connection, length=None):
    """That many bytes, or all up to a clean end."""
    data = bytearray()
    while len(data) != length:
        if not (part := connection.recv(min(1 << 20, length - len(data)) if length else 1 << 20)):
            break
        data += part
    return bytes(data)


def reset(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def assert_flows(near, far):
    near.sendall(b"there")
    assert read(far, 5) == b"there"
    far.sendall(b"back")
    assert read(near, 4) == b"back"


def fill(connection):
    """Writes until a second passes without room, and tells how much that was."""
    total = 0
    connection.settimeout(1)
    with contextlib.suppress(TimeoutError):
        while total < 1 << 30:
            total += connection.send(bytes(1 << 16))
    connection.settimeout(PATIENCE)
    return total
