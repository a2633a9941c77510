"""The Airhook and MRP classes, on loopback."""

import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import headers
import pytest

from mockets import _errors, mrp
from mockets.airhook import Airhook
from mockets.mrp import MrpSocket

HOST = "127.0.0.1"
PATIENCE = 30


@pytest.fixture
def silent_peer():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind((HOST, 0))
        yield udp.getsockname()


def test_airhook_carries_messages_both_ways():
    messages = [bytes([size - 1]) * size for size in range(1, 257)]
    with Airhook(local_host=HOST) as server, Airhook((HOST, server.local_port)) as client:
        for message in messages:
            client.send(memoryview(message))
        assert sorted(server.receive(PATIENCE) for _ in messages) == messages
        server.send(bytearray(b"thanks"))
        assert client.receive(PATIENCE) == b"thanks"


def test_airhook_refuses_bad_arguments():
    with Airhook(local_host=HOST) as endpoint:
        with pytest.raises(_errors.MessageTooLargeError, match="257"):
            endpoint.send(bytes(257))
        with pytest.raises(_errors.InvalidArgumentError):
            endpoint.send(b"")
        with pytest.raises(_errors.TimedOutError):
            endpoint.receive(0.01)
        with pytest.raises(_errors.BindError):
            Airhook(local_host=HOST, local_port=endpoint.local_port)
    with pytest.raises(_errors.InvalidArgumentError, match="port"):
        Airhook((HOST, 65536))
    with pytest.raises(_errors.InvalidArgumentError, match="retransmit"):
        Airhook(retransmit=0)


def test_airhook_close_reports_a_loss_wakes_a_reader_and_frees_the_port(silent_peer):
    endpoint = Airhook(silent_peer, local_host=HOST)
    endpoint.send(b"unheard")
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(endpoint.receive, PATIENCE)
        with pytest.raises(_errors.TimedOutError, match="1 message"):
            endpoint.close(0.1)
        assert isinstance(reader.exception(), _errors.ClosedError)
    endpoint.close()
    Airhook(local_host=HOST, local_port=endpoint.local_port).close()


@pytest.mark.parametrize("kind", [Airhook, MrpSocket])
def test_a_bad_time_out_closes_nothing(kind):
    with kind(local_host=HOST) if kind is Airhook else kind((HOST, 0)) as endpoint:
        with pytest.raises(_errors.InvalidArgumentError, match="timeout"):
            endpoint.close(-1)
        with pytest.raises(_errors.TimedOutError):
            (endpoint.receive if kind is Airhook else endpoint.recvfrom)(0)


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as udp:
            udp.bind(("::1", 0))
    except OSError:
        return False
    return True


@pytest.mark.parametrize(("family", "host"), [(socket.AF_INET, HOST), (socket.AF_INET6, "::1")])
def test_mrp_delivers_through_loss(family, host):
    if family == socket.AF_INET6 and not has_ipv6():
        pytest.skip("needs IPv6")
    messages = [bytes([size]) * size for size in range(101)]
    options = {"family": family, "simulated_loss": 0.1, "list_acks": True}
    with MrpSocket((host, 0), suppress_duplicates=120, **options) as reader:
        with MrpSocket((host, 0), **options) as sender:
            for message in messages:
                sender.sendto(message, reader.local_address)
            sender.flush(PATIENCE)
        arrivals = sorted(reader.recvfrom(0) for _ in messages)
        assert arrivals == [(message, sender.local_address) for message in messages]
        with pytest.raises(_errors.TimedOutError):
            reader.recvfrom(0.01)


def test_mrp_answers_from_the_address_that_it_was_reached_at():
    with MrpSocket() as reader, MrpSocket((HOST, 0)) as sender:
        sender.sendto(b"x", ("127.0.0.2", reader.local_address[1]))
        sender.flush(PATIENCE)
        assert reader.recvfrom(0)[0] == b"x"


def test_mrp_refuses_bad_arguments():
    with MrpSocket((HOST, 0)) as bound:
        with pytest.raises(_errors.MessageTooLargeError, match="101"):
            bound.sendto(bytes(101), bound.local_address)
        with pytest.raises(_errors.InvalidArgumentError, match="port"):
            bound.sendto(b"", (HOST, -1))
        with pytest.raises(_errors.BindError):
            MrpSocket(bound.local_address)
    with pytest.raises(_errors.InvalidArgumentError, match="copies"):
        MrpSocket(ack_copies=5)


def test_mrp_close_reports_a_loss_wakes_a_reader_and_frees_the_port(silent_peer):
    sender = MrpSocket((HOST, 0))
    for _ in range(100):
        sender.sendto(b"unheard", silent_peer)
    with pytest.raises(_errors.TimedOutError):
        sender.sendto(b"one too many", silent_peer, timeout=0.01)
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(sender.recvfrom, PATIENCE)
        with pytest.raises(_errors.TimedOutError, match="100 message"):
            sender.close(0.1)
        assert isinstance(reader.exception(), _errors.ClosedError)
    sender.close()
    MrpSocket(sender.local_address).close()


def test_mrp_options_have_the_headers_values():
    assert headers.constants("rsocket.h", "MOCKET_MRP_") == mrp._OPTIONS


def program(text):
    imports = "from mockets.airhook import Airhook; from mockets.mrp import MrpSocket\n"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", imports + text], text=True, **pipes)


def test_a_program_that_never_closes_still_delivers():
    with Airhook(local_host=HOST) as airhook, MrpSocket((HOST, 0), simulated_loss=0.1) as reader:
        child = program(
            f"a = Airhook(('{HOST}', {airhook.local_port})); m = MrpSocket()\n"
            f"for n in range(50): a.send(bytes([n])); m.sendto(bytes([n]), {reader.local_address})"
        )
        assert child.communicate(timeout=PATIENCE) == ("", "")
        assert {airhook.receive(0)[0] for _ in range(50)} == set(range(50))
        arrived = set()
        while len(arrived) < 50:
            arrived.add(reader.recvfrom(0)[0])


@pytest.mark.parametrize(
    ("endpoint", "call"),
    [(f"Airhook(local_host='{HOST}')", "receive"), ("MrpSocket()", "recvfrom")],
)
def test_ctrl_c_ends_a_wait(endpoint, call):
    child = program(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"e = {endpoint}; print(flush=True); e.{call}()"
    )
    child.stdout.readline()
    with pytest.raises(subprocess.TimeoutExpired):
        child.wait(0.2)
    child.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in child.communicate(timeout=PATIENCE)[1]
