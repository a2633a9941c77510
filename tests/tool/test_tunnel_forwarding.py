"""What goes in comes out as itself: data, half-close, reset, refusal and datagrams."""

import random
import resource
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from tunnels import HOST, assert_flows, fill, name, read, reset

EITHER_WAY = pytest.mark.parametrize("flag", ["-L", "-R"])
UDP = socket.SOCK_DGRAM
BAD_LINK = ["--set", "SimulatedLoss=10", "--set", "SimulatedJitter=5"]


@EITHER_WAY
@pytest.mark.parametrize(("link", "size"), [([], 20_000_000), (BAD_LINK, 300_000)])
def test_both_directions_carry_every_byte_at_once(tunnels, flag, link, size):
    forward = tunnels.forward(flag, both=link)
    ends = forward.pair()
    data = [random.Random(seed).randbytes(size + seed) for seed in (0, 1)]

    def send(end, payload):
        end.sendall(payload)
        end.shutdown(socket.SHUT_WR)

    with ThreadPoolExecutor(4) as pool:
        received = pool.map(read, ends[::-1])
        list(pool.map(send, ends, data))
        assert list(received) == data
    entrance = forward.client if flag == "-L" else forward.server
    closed = entrance.wait_for("closed")
    assert (closed["sent_bytes"], closed["received_bytes"]) == (size, size + 1)
    assert (closed["reason"], closed["from"], closed["key"]) == (None, name(ends[0]), "node")


@EITHER_WAY
@pytest.mark.parametrize("order", [1, -1])
def test_a_half_close_leaves_the_other_direction_open(tunnels, flag, order):
    first, second = tunnels.forward(flag).pair()[::order]
    first.sendall(b"request")
    first.shutdown(socket.SHUT_WR)
    assert read(second) == b"request"
    second.sendall(b"answer")
    second.close()
    assert read(first) == b"answer"


@EITHER_WAY
@pytest.mark.parametrize("order", [1, -1])
def test_a_reset_arrives_as_one_after_the_data_before_it(tunnels, flag, order):
    forward = tunnels.forward(flag, both=["--set", "SimulatedDelay=20"])
    first, second = forward.pair()[::order]
    first.sendall(b"413 too large")
    reset(first)
    assert read(second, 13) == b"413 too large"
    with pytest.raises(ConnectionResetError):
        second.recv(1)
    assert {end.wait_for("closed")["reason"] for end in (forward.client, forward.server)} == {
        "reset"
    }


def test_a_reset_that_a_write_finds_first_does_not_read_as_an_end(tunnels):
    near, far = tunnels.forward().pair()
    # With both directions stalled, the tunnel is waiting to write to `near`, and not reading it.
    fill(near)
    fill(far)
    reset(near)
    with pytest.raises(ConnectionResetError):
        read(far)


@pytest.mark.parametrize("order", [1, -1])
def test_a_reader_that_leaves_stops_the_writer(tunnels, order):
    reader, writer = tunnels.forward().pair()[::order]
    fill(writer)
    reader.close()
    with pytest.raises(ConnectionError):
        writer.sendall(bytes(1 << 26))


@EITHER_WAY
def test_a_refusal_resets_the_connection_and_is_logged_at_both_ends(tunnels, flag):
    forward = tunnels.forward(flag)
    forward.target.close()
    with pytest.raises(ConnectionResetError):
        tunnels.connect(forward.port).recv(1)
    for end in (forward.client, forward.server):
        assert end.wait_for("refused")["reason"] == "refused"


def test_the_first_bytes_share_a_packet_with_the_request(tunnels):
    target, plain = tunnels.target(), ["--insecure"]
    server = tunnels.server("--allow", name(target), security=plain)
    relay = tunnels.tool.relay(server.address[1])
    address = (relay.host, server.address[1])
    port = tunnels.client(address, "-L", f"0:{name(target)}", security=plain).port()
    # One try in several is enough, since a busy machine may hold this process up.
    for _ in range(10):
        tunnels.connect(port).sendall(b"GET /first")
        assert read(tunnels.accept(target), 10) == b"GET /first"
    request = f"tcp {name(target)}".encode()
    assert any(request in packet and b"GET /first" in packet for *_, packet in relay.packets)


def test_a_stalled_reader_holds_up_only_itself_with_bounded_memory(tunnels):
    forward = tunnels.forward()
    reader, writer = forward.pair()
    written = fill(writer)
    assert written < 100 << 20
    assert all(end.status("VmRSS") < 100 << 10 for end in (forward.client, forward.server))
    assert_flows(*forward.pair())
    writer.close()
    assert read(reader) == bytes(written)


def test_2000_connections_need_no_thread_each(tunnels):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    # The tunnel has to raise the usual limit for itself.
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    try:
        forward = tunnels.forward()
    finally:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (max(limits[0], min(limits[1], 8192)), limits[1])
        )
    nears = [tunnels.connect(forward.port) for _ in range(2000)]
    for number, near in enumerate(nears):
        near.sendall(b"%4d" % number)
    for far in [tunnels.accept(forward.target) for _ in nears]:
        far.sendall(read(far, 4))
    assert [int(read(near, 4)) for near in nears] == list(range(2000))
    assert all(end.status("Threads") < 12 for end in (forward.client, forward.server))


def test_a_connection_past_the_lane_limit_is_refused_and_a_later_one_is_not(tunnels):
    forward = tunnels.forward(both=["--set", "MaximumLanes=1"])
    pair = forward.pair()
    with pytest.raises(ConnectionResetError):
        tunnels.connect(forward.port).recv(1)
    assert "MaximumLanes" in forward.client.wait_for("refused")["message"]
    for end in pair:
        end.close()
    forward.client.wait_for("closed")
    assert_flows(*forward.pair())


def test_a_rule_with_a_higher_priority_goes_first(tunnels):
    low, high = tunnels.target(), tunnels.target()
    server = tunnels.server("--allow", HOST, "--set", "TransmitRateLimit=200000")
    rules = ["-L", f"0:{name(low)}", "-L", f"0:{name(high)},priority=9"]
    client = tunnels.client(server.address, *rules)
    slow, fast = tunnels.connect(client.port(1)), tunnels.connect(client.port(2))
    senders = tunnels.accept(high), tunnels.accept(low)
    with ThreadPoolExecutor() as pool:
        sending = [pool.submit(sender.sendall, bytes(200_000)) for sender in senders]
        assert len(read(fast, 200_000)) == 200_000
        assert len(slow.recv(200_000)) < 100_000
        assert [each.result() for each in sending] == [None, None]


@EITHER_WAY
def test_datagrams_keep_their_bounds_and_answers_find_their_sender(tunnels, flag):
    forward = tunnels.forward(flag, UDP)
    senders = [tunnels.connect(forward.port, UDP) for _ in range(3)]
    for datagram in (b"first", b"", random.Random(1).randbytes(65_000)):
        sources = []
        for sender in senders:
            sender.send(datagram)
            received, source = forward.target.recvfrom(1 << 16)
            assert received == datagram
            sources.append(source)
        for number, (sender, source) in enumerate(zip(senders, sources)):
            forward.target.sendto(bytes([number]) + datagram, source)
            assert sender.recv(1 << 16) == bytes([number]) + datagram
    assert len(forward.client.logged("opened")) == 3


def test_datagrams_reach_a_target_that_starts_late(tunnels):
    forward = tunnels.forward(kind=UDP)
    address = forward.target.getsockname()
    forward.target.close()
    sender = tunnels.connect(forward.port, UDP)
    sender.send(b"refused")
    forward.server.wait_for("opened")
    time.sleep(0.3)
    with socket.socket(type=UDP) as target:
        target.bind(address)
        target.settimeout(30)
        sender.send(b"taken")
        assert b"taken" in iter(lambda: target.recv(100), None)


def test_datagrams_from_an_outage_are_dropped(tunnels):
    forward = tunnels.forward(kind=UDP, both=["--stale", "0.2"], relayed=True)
    sender = tunnels.connect(forward.port, UDP)
    sender.send(b"before")
    assert forward.target.recv(100) == b"before"
    forward.relay.is_down = lambda: True
    for _ in range(100):
        sender.send(b"stale" * 200)
    forward.client.wait_for("silent")
    forward.relay.is_down = lambda: False
    forward.client.wait_for("back")
    sender.send(b"fresh")
    assert forward.target.recv(100) == b"fresh"


def test_the_sender_that_was_idle_longest_makes_way_for_a_new_one(tunnels):
    forward = tunnels.forward(kind=UDP)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], min(limits[1], 8192)), limits[1]))
    senders = [tunnels.connect(forward.port, UDP) for _ in range(1025)]
    for sender in [*senders[:-1], senders[0], senders[-1]]:
        sender.send(b"query")
        assert forward.target.recv(100) == b"query"
    assert forward.client.wait_for("closed")["from"] == name(senders[1])
    assert forward.server.wait_for("closed")["reason"] is None


def test_compression_shrinks_a_connection_but_not_by_what_another_has_sent(tunnels):
    forward = tunnels.forward(both=["--compress"], relayed=True)
    text = random.Random(1).randbytes(500).hex().encode()

    def cost(near, far):
        before = len(forward.relay.packets)
        near.sendall(text)
        assert read(far, len(text)) == text
        size = max(len(packet) for *_, packet in forward.relay.packets[before:])
        # The answer brings the acknowledgement that makes the text history.
        time.sleep(0.2)
        assert_flows(near, far)
        return size

    first = forward.pair()
    new, repeated, on_another = cost(*first), cost(*first), cost(*forward.pair())
    assert repeated < 200 and min(new, on_another) > 500
