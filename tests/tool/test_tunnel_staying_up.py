"""Outages, restarts, signals and many clients."""

import signal
import socket
import subprocess

import pytest
from tunnels import HOST, assert_flows, free_port, name, program, read

SIGNALS = pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["term", "kill"])


def assert_reset(*ends):
    for end in ends:
        with pytest.raises(ConnectionResetError):
            read(end)


def test_connections_ride_out_an_outage_and_a_new_address(tunnels):
    forward = tunnels.forward(relayed=True)
    near, far = forward.pair()
    forward.relay.is_down = lambda: True
    near.sendall(b"up")
    far.sendall(b"down")
    late = tunnels.connect(forward.port)
    forward.client.wait_for("silent")
    forward.relay.move()
    forward.relay.is_down = lambda: False
    assert (read(far, 2), read(near, 4)) == (b"up", b"down")
    assert_flows(late, tunnels.accept(forward.target))
    assert len(forward.server.logged("connected")) == 1
    assert forward.server.wait_for("opened", 2)["peer"].startswith("127.0.0.3:")


@SIGNALS
def test_a_restarted_server_gets_the_rules_back_and_the_cut_is_a_reset(tunnels, how):
    target, port = tunnels.target(), free_port()
    allow = ["--allow", name(target), "--allow-listen", port]
    server = tunnels.server(*allow)
    rules = ["-L", f"0:{name(target)}", "-R", f"{port}:{name(target)}"]
    client = tunnels.client(server.address, *rules)
    cut = tunnels.connect(client.port(2)), tunnels.accept(target)
    assert_flows(*cut)
    server.process.send_signal(how)
    assert server.process.wait() == (0 if how == signal.SIGTERM else -how)
    client.wait_for("disconnected" if how == signal.SIGTERM else "silent")
    waiting = tunnels.connect(client.port())
    tunnels.server(*allow, port=server.address[1])
    assert_reset(*cut)
    assert_flows(waiting, tunnels.accept(target))
    assert client.port(3) == port
    for entrance in (client.port(), port):
        assert_flows(tunnels.connect(entrance), tunnels.accept(target))


@SIGNALS
def test_a_restarted_client_gets_its_port_back_and_ends_only_its_own_past(tunnels, how):
    target, port = tunnels.target(), free_port()
    server = tunnels.server("--allow-listen", port, "--allow", name(target))
    neighbour = tunnels.client(server.address, "-L", f"0:{name(target)}")
    kept = tunnels.connect(neighbour.port()), tunnels.accept(target)
    neighbour.process.send_signal(signal.SIGSTOP)
    rule = ["-R", f"{port}:{name(target)}"]
    client = tunnels.client(server.address, *rule)
    near, far = tunnels.connect(client.port()), tunnels.accept(target)
    assert_flows(near, far)
    client.process.send_signal(how)
    assert client.process.wait() == (0 if how == signal.SIGTERM else -how)
    assert_reset(far)
    assert tunnels.client(server.address, *rule).port() == port
    new = tunnels.connect(port), tunnels.accept(target)
    assert_flows(*new)
    assert_reset(near)
    assert_flows(*new)
    neighbour.process.send_signal(signal.SIGCONT)
    assert_flows(*kept)


def test_a_restart_under_dtls_is_noticed_although_the_library_cannot(tunnels, tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    new = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    files = ["-subj", "/CN=node", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *new, *files], check=True, capture_output=True)
    (tmp_path / "dtls.conf").write_text(
        "DTLS=true\nDTLSCertificateFile=cert.pem\nDTLSPrivateKeyFile=key.pem\nDTLSCAFile=cert.pem\n"
    )
    dtls, target = ["--config", tmp_path / "dtls.conf"], tunnels.target()
    probe = tunnels.tool.start("cat", "--listen", 0, "--bind", HOST, *dtls)
    if b"feature" in probe.stderr.readline():
        pytest.skip("needs a build with DTLS")
    server = tunnels.server("--allow", name(target), security=dtls)
    client = tunnels.client(server.address, "-L", f"0:{name(target)}", security=dtls)
    cut = tunnels.connect(client.port()), tunnels.accept(target)
    assert_flows(*cut)
    server.kill()
    tunnels.server("--allow", name(target), security=dtls, port=server.address[1])
    assert_reset(*cut)
    client.wait_for("connected", 2)
    assert_flows(tunnels.connect(client.port()), tunnels.accept(target))


def test_a_port_is_not_taken_from_a_live_client_or_by_another_key(tunnels, tmp_path):
    (tmp_path / "other.key").write_text("11" * 32)
    first, second, port = tunnels.target(), tunnels.target(), free_port()
    server = tunnels.server("--allow-listen", port, security=["--key", tmp_path])
    holder = tunnels.client(server.address, "-R", f"{port}:{name(first)}")
    holder.port()
    rule = ["-R", f"{port}:{name(second)}"]
    twin = tunnels.client(server.address, *rule)
    assert "in use" in twin.wait_for("warning")["message"]
    twin.process.terminate()
    server.wait_for("disconnected")
    holder.process.send_signal(signal.SIGSTOP)
    server.wait_for("silent")
    stranger = tunnels.client(server.address, *rule, security=["--key", tmp_path / "other.key"])
    assert "in use" in stranger.wait_for("warning")["message"]
    holder.process.send_signal(signal.SIGCONT)
    assert_flows(tunnels.connect(port), tunnels.accept(first))
    holder.process.terminate()
    assert_flows(tunnels.connect(stranger.port()), tunnels.accept(second))


def test_a_client_may_start_before_its_server(tunnels):
    target = tunnels.target()
    server = tunnels.server()
    server.kill()
    options = ["--key", tunnels.key, "-L", f"0:{name(target)}", "--set", "ConnectTimeout=200"]
    client = tunnels.tool.start("tunnel", *server.address, *options)
    port = int(client.stderr.readline().split(b":")[2].split()[0])
    near = tunnels.connect(port)
    assert b"no answer from" in client.stderr.readline()
    tunnels.server("--allow", name(target), port=server.address[1])
    assert_flows(near, tunnels.accept(target))


def test_a_full_server_drops_only_a_silent_client_which_later_comes_back(tunnels):
    forward = tunnels.forward(relayed=True, server=["--max-clients", 1])
    server = forward.server
    second = tunnels.client(server.address, "-L", f"0:{name(forward.target)}")
    assert "--max-clients" in second.wait_for("disconnected")["message"]

    near, far = forward.pair()
    forward.relay.is_down = lambda: True
    assert_reset(far)
    # One that is stopped in mid-handshake could not tell the server.
    assert_flows(tunnels.connect(second.port()), tunnels.accept(forward.target))
    second.process.terminate()
    server.wait_for("disconnected", 2)
    forward.relay.is_down = lambda: False
    assert_reset(near)
    forward.client.wait_for("connected", 2)
    assert_flows(*forward.pair())


def test_one_server_takes_many_clients(tunnels):
    target = tunnels.target()
    server = tunnels.server("--allow", name(target))
    clients = [tunnels.client(server.address, "-L", f"0:{name(target)}") for _ in range(20)]
    pairs = [(tunnels.connect(client.port()), tunnels.accept(target)) for client in clients]
    for pair in pairs:
        assert_flows(*pair)
    server.process.terminate()
    assert server.process.wait() == 0
    assert_reset(*(end for pair in pairs for end in pair))


def test_sigterm_delivers_a_transfer_that_was_complete(tunnels):
    forward = tunnels.forward(both=["--set", "SimulatedDelay=50"])
    near, far = forward.pair()
    far.shutdown(socket.SHUT_WR)
    assert read(near) == b""
    near.sendall(b"last words")
    near.close()
    forward.client.wait_for("closed")
    forward.client.process.terminate()
    assert read(far) == b"last words"


def test_sigterm_ends_it_in_an_outage(tunnels):
    forward = tunnels.forward(relayed=True)
    pair = forward.pair()
    forward.relay.is_down = lambda: True
    for end in (forward.client, forward.server):
        end.process.terminate()
    assert [end.process.wait() for end in (forward.client, forward.server)] == [0, 0]
    assert_reset(*pair)


def test_a_log_that_nobody_reads_holds_nothing_up(tunnels, full_pipe):
    target, port = tunnels.target(), free_port()
    server = tunnels.server("--allow", name(target))
    options = ["--key", tunnels.key, "-L", f"{port}:{name(target)}"]
    client = tunnels.tool.start(
        "tunnel", *server.address, *options, stdout=subprocess.DEVNULL, stderr=full_pipe.end
    )
    server.wait_for("connected")
    near = tunnels.connect(port)
    assert_flows(near, tunnels.accept(target))
    client.terminate()
    assert client.wait() == 0


def test_the_log_has_a_line_for_each_connection(tunnels):
    target = tunnels.target()
    server = tunnels.server("--allow", name(target))
    options = ["--key", tunnels.key, "-L", f"0:{name(target)}"]
    client = tunnels.tool.start("tunnel", *server.address, *options)
    near = tunnels.connect(int(client.stderr.readline().split(b":")[2].split()[0]))
    far = tunnels.accept(target)
    assert_flows(near, far)
    peer = f"mockets: {HOST}:{server.address[1]} (node):"
    connection = f"{peer} tcp from {name(near)} to {name(target)}"
    near.close()
    far.close()
    lines = [client.stderr.readline().decode() for _ in range(3)]
    assert lines[:2] == [f"{peer} connected\n", f"{connection} opened\n"]
    assert lines[2].startswith(f"{connection} closed after ")
    assert lines[2].endswith(" s, 5 B sent, 4 B received\n")
