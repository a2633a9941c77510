"""Sending and receiving, in the blocking form."""

import array
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import HOST, PATIENCE, eventually, mute

import mockets
from mockets import Fate, Flow


@pytest.mark.parametrize("flow", Flow)
def test_a_message_tells_its_tag_and_flow(pair, flow):
    client, server = pair
    client.send(b"hello", reliable=flow.reliable, sequenced=flow.sequenced, tag=65535)
    assert server.receive(PATIENCE) == mockets.Message(b"hello", 65535, flow)


@pytest.mark.parametrize("replace", [None, 9])
@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (bytearray(b"a\0b"), b"a\0b"),
        (memoryview(b"abcdef")[1:4], b"bcd"),
        (memoryview(bytearray(b"abcdef"))[::2], b"ace"),
        (array.array("H", [0x101, 0x202]), b"\1\1\2\2"),
        (memoryview(bytearray(b"abcd")).cast("B", (2, 2)), b"abcd"),
        ([b"a", b"", bytearray(b"b"), memoryview(b"c")], b"abc"),
    ],
)
def test_any_buffer_can_be_sent(pair, data, expected, replace):
    client, server = pair
    client.send(data, replace=replace)
    assert server.receive(PATIENCE).data == expected


@pytest.mark.parametrize("size", [65535, 65536, 65537, 3_000_000])
def test_a_large_message_arrives_whole(pair, size):
    client, server = pair
    data = bytes(range(251)) * (size // 251) + bytes(size % 251)
    client.send(data, tag=3)
    assert server.receive(PATIENCE) == mockets.Message(data, 3, Flow.RELIABLE_SEQUENCED)


@pytest.mark.parametrize(
    "options",
    [
        {"tag": 65536},
        {"tag": -1},
        {"priority": 256},
        {"ttl": 0},
        {"ttl": float("nan")},
        {"retry_timeout": -1},
        {"replace": 1 << 16},
        {"replace": False},
        {"replace": True},
        {"timeout": -1},
    ],
)
def test_a_bad_option_is_named_and_nothing_is_sent(pair, options):
    client, _ = pair
    with pytest.raises(ValueError, match=next(iter(options))):
        client.send(b"x", **options)
    assert client.stats().sent_bytes == 0


@pytest.mark.parametrize("data", ["text", 5, None, [1, 2], ["text"]])
def test_what_is_no_buffer_is_refused(pair, data):
    with pytest.raises(TypeError):
        pair[0].send(data)


def test_a_message_over_the_limit_is_refused(pair):
    pair[0].set("MaximumMessageSize", 10)
    with pytest.raises(mockets.MessageTooLargeError):
        pair[0].send(bytes(11))


@pytest.mark.parametrize("timeout", [0, 0.06])
def test_waits_time_out(pair, listener, timeout):
    client, _ = pair
    mute(client)
    receipt = client.send(b"x", receipt=True)
    for call in client.receive, client.flush, client.wait_closed, receipt.wait, listener.accept:
        with pytest.raises(TimeoutError):
            call(timeout)


def test_a_send_waits_for_room(pair):
    client, server = pair
    mute(client)
    queued = 0
    with pytest.raises(TimeoutError):
        while True:
            client.send(bytes(10_000), timeout=0)
            queued += 1
    assert client.send_room <= 10_000
    threading.Timer(0.12, mute, (client, False)).start()
    client.send(b"z" * 10_000)
    assert [server.receive(PATIENCE).data[0] for _ in range(queued + 1)][-1] == ord("z")


def test_receive_into_scatters_and_truncates_only_when_asked(pair):
    client, server = pair
    client.send(b"abcdef", tag=2)
    client.send(b"ghijkl")
    head, tail = bytearray(2), bytearray(2)
    with pytest.raises(mockets.BufferTooSmallError):
        server.receive_into([head, tail], PATIENCE)
    assert server.next_message_size() == 6
    tail += bytes(3)
    assert server.receive_into([head, tail]) == mockets.MessageInfo(6, 6, 2, Flow(0))
    assert head + tail == b"abcdef\0"
    info = server.receive_into(head, PATIENCE, truncate=True)
    assert (head, info.size, info.length) == (b"gh", 2, 6)


def test_each_receipt_tells_its_fate(pair):
    client, _ = pair
    delivered = client.send(b"a", receipt=True)
    assert delivered.wait(PATIENCE) is Fate.ACKNOWLEDGED
    assert delivered.progress() is None
    mute(client)
    stale = client.send(b"b", ttl=0.01, receipt=True)
    cancelled = client.send(b"c", tag=1, receipt=True)
    replaced = client.send(b"d", tag=2, receipt=True)
    last = client.send(b"ee", replace=2, receipt=True)
    client.cancel(1)
    assert stale.wait(PATIENCE) is Fate.EXPIRED
    assert (cancelled.fate, replaced.fate, last.fate) == (Fate.CANCELLED, Fate.CANCELLED, None)
    assert (last.progress().length, last.progress().acknowledged) == (2, 0)
    client.abort()
    assert last.wait(PATIENCE) is Fate.UNKNOWN


def test_an_empty_message_gets_a_receipt_but_is_not_sent(pair):
    client, server = pair
    assert client.send(b"", receipt=True).wait(PATIENCE) in Fate
    client.send(b"next")
    assert server.receive(PATIENCE).data == b"next"


def test_threads_share_a_connection(pair):
    client, server = pair

    def send(tag):
        return {client.send(b"%d" % n, tag=tag, receipt=True).wait(PATIENCE) for n in range(20)}

    with ThreadPoolExecutor(8) as pool:
        received = [pool.submit(server.receive, PATIENCE) for _ in range(4)]
        assert list(pool.map(send, range(4))) == [{Fate.ACKNOWLEDGED}] * 4
        messages = [each.result() for each in received]
        messages += pool.map(server.receive, [PATIENCE] * 76)
    assert {(m.tag, int(m.data)) for m in messages} == {(t, n) for t in range(4) for n in range(20)}
    assert not client._slots


def test_a_sender_has_defaults(pair):
    client, server = pair
    sender = client.sender(sequenced=False, tag=4)
    sender.send(b"a")
    assert server.receive(PATIENCE) == mockets.Message(b"a", 4, Flow.RELIABLE_UNSEQUENCED)
    mute(client)
    receipt = sender.send(b"b", tag=5, receipt=True)
    assert sender.cancel(5) == 1
    assert receipt.wait(PATIENCE) is Fate.CANCELLED
    with pytest.raises(TypeError, match="tga"):
        client.sender(tga=4)


def test_health_and_stats_follow_the_traffic(pair):
    client, server = pair
    client.send(bytes(100), tag=7)
    client.flush(PATIENCE)
    eventually(lambda: server.available_bytes == 100)
    health = client.health()
    assert (health.state, health.close_reason) == (mockets.State.CONNECTED, None)
    assert health.peer == client.peer_address == server.local_address
    assert health.peer.host == HOST
    assert 0 < health.round_trip < PATIENCE
    assert not health.backlog
    assert not health.classic
    assert (client.stats().sent_bytes, client.stats().highest_tag) == (100, 7)
    assert client.tag_counts(7).sent[Flow.RELIABLE_SEQUENCED] == 1
    assert client.tag_counts(8) is None
    client.reset_transmission_counters()
    assert client.health().rate is None


def test_a_plain_connection_has_one_path_and_a_copy_on_each_arrives_once(pair):
    client, server = pair
    client.sender(every_path=True).send(b"copied")
    client.open_lane().send(b"on a lane", every_path=True)
    client.send(b"next")
    assert [server.receive(PATIENCE).data for _ in range(2)] == [b"copied", b"next"]
    assert server.accept_lane(PATIENCE).receive(PATIENCE).data == b"on a lane"
    (path,) = client.paths()
    assert (path.id, path.interface, path.peer) == (0, None, client.peer_address)
    assert path.state is mockets.PathState.ACTIVE and path.wire_bytes_sent > 0
    assert mockets.Connection().paths() == []
