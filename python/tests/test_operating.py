"""The keys for whoever runs a link, seen from outside."""

import socket
import sys
import time

import pytest

import mockets


def eventually(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def pair():
    with (
        mockets.listen(0, "127.0.0.1") as listener,
        mockets.connect("127.0.0.1", listener.port) as near,
        listener.accept(60) as far,
    ):
        yield near, far
        near.abort()
        far.abort()


def observer(host):
    """A UDP socket that tells each datagram's traffic class."""
    is_ipv6 = ":" in host
    try:
        udp = socket.socket(socket.AF_INET6 if is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM)
        udp.bind((host, 0))
    except OSError:
        if not is_ipv6:
            raise
        pytest.skip("needs IPv6")
    if is_ipv6:
        udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
    else:
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
    udp.settimeout(60)
    return udp


def receive_marked(udp):
    data, [(_, _, traffic_class)], _, _ = udp.recvmsg(2048, 64)
    return data, int.from_bytes(traffic_class, sys.byteorder) >> 2


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_dscp_marks_a_clients_packets_and_a_listeners(host):
    with observer(host) as udp, mockets.listen(0, settings={"DSCP": 10}) as listener:
        with pytest.raises(mockets.Error):
            mockets.connect(host, udp.getsockname()[1], timeout=0.05, settings={"DSCP": 46})
        request, mark = receive_marked(udp)
        assert mark == 46
        with observer(host) as asker:
            asker.sendto(request, (host, listener.port))
            assert receive_marked(asker)[1] == 10
        with pytest.raises(mockets.ConfigError, match="0 to 63"):
            listener.set("DSCP", 64)


def test_health_names_the_limit(pair):
    near, _ = pair
    assert near.health().limited_by is mockets.Limit.APPLICATION
    near.set("TransmitRateLimit", 20_000)
    near.send(bytes(2_000_000))
    eventually(lambda: near.health().limited_by is mockets.Limit.RATE_LIMIT)
    near.set("SimulatedLoss", 100)
    eventually(lambda: near.health().limited_by is mockets.Limit.OUTAGE)


def test_compressed_messages_reach_a_peer_that_keeps_radio_silence(pair):
    near, far = pair
    near.set("Compression", True)
    far.set("RadioSilence", True)
    eventually(lambda: near.health().peer_radio_silence)
    near.send(b"report " * 10_000)
    assert far.receive(60).data == b"report " * 10_000
    far.set("RadioSilence", False)
    near.flush(60)
    assert near.stats().wire_bytes_sent < 20_000 and not near.health().peer_radio_silence
