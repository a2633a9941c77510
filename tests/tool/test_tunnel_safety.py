"""Keys, --allow, --allow-listen, and SOCKS."""

import re
import socket
import struct

import pytest
from tunnels import HOST, assert_flows, free_port, name, read


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("--listen 0", 2, "--insecure"),
        ("127.0.0.1 PORT -D 0", 2, "--key"),
        ("--listen 0 --set DTLS=true", 2, "DTLSCAFile"),
        ("127.0.0.1 PORT --insecure", 2, "-L, -R or -D"),
        ("127.0.0.1 PORT --insecure -L 80:web", 2, "[ADDRESS:]PORT:HOST:HOSTPORT"),
        ("127.0.0.1 PORT --insecure -D 0,priority=256", 2, "0 to 255"),
        ("127.0.0.1 PORT --insecure -D 0 --allow 127.0.0.1", 2, "--allow"),
        ("--listen 0 --insecure -D 0", 2, "--socks"),
        ("--listen 0 --insecure --allow 8000", 2, "neither a host's name nor an address"),
        ("--listen 0 --insecure --allow-listen 9-1", 2, "ends before it starts"),
        ("--listen 0 --key /missing.key", 1, "/missing.key"),
        ("--listen 0 --insecure --set MaximumLanes=0", 1, "needs lanes"),
        ("127.0.0.1 PORT --insecure -D PORT", 1, "cannot listen on 127.0.0.1"),
    ],
)
def test_a_mistake_is_one_line_with_a_next_step(tunnels, arguments, status, words):
    taken = str(tunnels.target().getsockname()[1])
    result = tunnels.tool.run("tunnel", "--bind", HOST, *arguments.replace("PORT", taken).split())
    assert result[:2] == (status, b"")
    assert re.fullmatch(r"mockets: .+; .+\n", result[2]) and words in result[2]


def test_a_wrong_key_ends_the_client_and_is_logged_by_the_server(tunnels, tmp_path):
    server = tunnels.server("--allow", HOST)
    (tmp_path / "other.key").write_text("a5" * 32)
    options = ["--key", tmp_path / "other.key", "-D", 0, "--set", "ConnectTimeout=1000"]
    status, _, errors = tunnels.tool.run("tunnel", *server.address, *options)
    assert status == 1 and "does not know our pre-shared key" in errors
    assert "does not have a pre-shared key of ours" in server.wait_for("info")["message"]


def test_another_program_is_no_tunnel(tunnels):
    _, port = tunnels.tool.listen("cat")
    status, _, errors = tunnels.tool.run("tunnel", HOST, port, "--insecure", "-D", 0)
    assert status == 1 and "not a `mockets tunnel`" in errors
    server = tunnels.server("--allow", HOST, security=["--insecure"])
    tunnels.tool.start("cat", *server.address)
    assert "not a `mockets tunnel`" in server.wait_for("refused")["message"]


def test_revoking_a_key_drops_its_tunnel_and_no_other(tunnels, tmp_path):
    keys, target, pairs, clients = tmp_path / "clients", tunnels.target(), [], []
    keys.mkdir()
    for node, digits in (("alpha", "11"), ("bravo", "22")):
        for folder in (keys, tmp_path):
            (folder / f"{node}.key").write_text(digits * 32)
    server = tunnels.server("--allow", name(target), security=["--key", keys])
    for node in ("alpha", "bravo"):
        options = ["-L", f"0:{name(target)}", "--set", "ConnectTimeout=500"]
        key = ["--key", tmp_path / f"{node}.key"]
        clients.append(tunnels.client(server.address, *options, security=key))
        pairs.append((tunnels.connect(clients[-1].port()), tunnels.accept(target)))
    (keys / "alpha.key").unlink()
    for end in pairs[0]:
        with pytest.raises(ConnectionResetError):
            end.recv(1)
    ended = server.wait_for("disconnected")
    assert ended["key"] == "alpha" and "revoked" in ended["message"]
    assert_flows(*pairs[1])
    with pytest.raises(ConnectionResetError):
        tunnels.connect(clients[0].port()).recv(1)


def socks(tunnels, port, host, target_port, early=b""):
    """The connection, and the proxy's status."""
    proxy = tunnels.connect(port)
    address = b"\x03" + bytes([len(host)]) + host.encode()
    proxy.sendall(b"\x05\x01\x00\x05\x01\x00" + address + struct.pack("!H", target_port) + early)
    reply = read(proxy, 12)
    assert reply[:3] == b"\x05\x00\x05"
    return proxy, reply[3]


@pytest.mark.parametrize(
    ("pattern", "host", "is_allowed"),
    [
        ("127.0.0.1:PORT", "127.0.0.1", True),
        ("127.0.0.0/8:1024-65535", "localhost", True),
        ("localhost:PORT", "127.0.0.1", True),
        ("LocalHost", "localhost", True),
        ("*:PORT/tcp", "::ffff:127.0.0.1", True),
        ("127.0.0.1:1", "127.0.0.1", False),
        ("127.0.0.1:PORT/udp", "127.0.0.1", False),
        ("127.0.0.2:PORT", "localhost", False),
        ("127.0.0.2:PORT", "0x7f000001", False),
        ("0.0.0.0/8", "0.0.0.0", False),
        ("[::ffff:0:0]/96", "::ffff:127.0.0.1", False),
    ],
)
def test_a_target_is_judged_by_its_resolved_address(tunnels, pattern, host, is_allowed):
    target = tunnels.target()
    port = target.getsockname()[1]
    server = tunnels.server("--allow", pattern.replace("PORT", str(port)))
    client = tunnels.client(server.address, "-D", 0)
    near, status = socks(tunnels, client.port(), host, port, b"early" * is_allowed)
    if is_allowed:
        far = tunnels.accept(target)
        assert (status, read(far, 5)) == (0, b"early")
        assert_flows(near, far)
    else:
        assert (status, read(near)) == (2, b"")
        for end in (client, server):
            assert re.search(rf"--allow \S+:{port} ", end.wait_for("refused")["message"])
        target.setblocking(False)
        with pytest.raises(BlockingIOError):
            target.accept()


def test_socks_tells_a_refusal_and_survives_other_protocols(tunnels):
    target = tunnels.target()
    port = target.getsockname()[1]
    client = tunnels.client(tunnels.server("--allow", name(target)).address, "-D", 0)
    bind = b"\x05\x01\x00\x05\x02\x00\x01\x7f\x00\x00\x01\x00\x01"
    for request, reply in ((b"\x05\x01\x02", b"\x05\xff"), (bind, b"\x05\x00\x05\x07")):
        proxy = tunnels.connect(client.port())
        proxy.sendall(request)
        assert read(proxy).startswith(reply)
    proxy = tunnels.connect(client.port())
    proxy.sendall(b"GET / HTTP/1.0\r\n\r\n")
    assert "does not speak SOCKS5" in client.wait_for("refused", 3)["message"]
    target.close()
    assert socks(tunnels, client.port(), HOST, port)[1] == 5


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
def test_a_server_allows_nothing_by_itself_and_names_the_flag(tunnels, kind):
    target, port = tunnels.target(kind), free_port()
    suffix = "/udp" * (kind == socket.SOCK_DGRAM)
    server = tunnels.server()
    rules = ["-L", f"0:{name(target)}{suffix}", "-R", f"{port}:{name(target)}{suffix}"]
    client = tunnels.client(server.address, *rules)
    assert client.wait_for("listening")["address"].startswith("127.0.0.1:")
    for end in (client, server):
        assert f"--allow-listen {HOST}:{port}{suffix} " in end.wait_for("refused")["message"]
    tunnels.connect(client.port(), kind).send(b"knock")
    for end in (client, server):
        assert f"--allow {name(target)}{suffix} " in end.wait_for("refused", 2)["message"]


@pytest.mark.parametrize(
    ("pattern", "address", "event"),
    [
        ("*", "0.0.0.0:0", "refused"),
        ("*", "*:0", "refused"),
        ("1-65535", "0", "refused"),
        ("0/udp", "0", "refused"),
        ("127.0.0.3:0", "0", "refused"),
        ("127.0.0.3:0", "127.0.0.3:0", "listening"),
    ],
)
def test_a_server_opens_only_the_ports_that_it_allows(tunnels, pattern, address, event):
    server = tunnels.server("--allow-listen", pattern)
    client = tunnels.client(server.address, "-R", f"{address}:{name(tunnels.target())}")
    client.wait_for(event)
    assert bool(client.logged("listening")) != bool(client.logged("refused"))
