"""Connections over a carrier written in Python."""

import asyncio
import inspect
import queue
import socket
import textwrap
import weakref

import pytest
from support import HOST, PATIENCE, eventually, finish, start

import mockets
from mockets import aio


class Wire(mockets.Carrier):
    """One end of a point-to-point line, which needs no network."""

    def __init__(self, inbox, outbox, name, peer):
        self.inbox, self.outbox, self.name, self.peer = inbox, outbox, name, peer

    def bind(self, address):
        pass

    def local_address(self):
        return self.name

    def send_to(self, datagram, address):
        self.outbox.put(datagram)

    def receive(self, timeout):
        try:
            return self.inbox.get(timeout=timeout), self.peer
        except queue.Empty:
            return None


def wires():
    up, down = queue.SimpleQueue(), queue.SimpleQueue()
    return Wire(up, down, ("::1", 1), ("::1", 2)), Wire(down, up, ("::1", 2), ("::1", 1))


class Udp(mockets.Carrier):
    def __init__(self, made):
        self.socket, self.made = socket.socket(type=socket.SOCK_DGRAM), made
        made.append(self.socket)

    def bind(self, address):
        self.socket.bind((HOST, address.port))

    def local_address(self):
        return self.socket.getsockname()

    def send_to(self, datagram, address):
        self.socket.sendto(datagram, address)

    def receive(self, timeout):
        self.socket.settimeout(timeout)
        return self.socket.recvfrom(4096)

    def new_instance(self):
        return Udp(self.made)

    def close(self):
        self.socket.close()


def test_messages_cross_a_wire_which_is_then_let_go():
    near, far = wires()
    references = [weakref.ref(near), weakref.ref(far)]
    with mockets.listen(1, carrier=near) as listener:
        with mockets.connect("::1", 1, carrier=far) as client:
            client.send(bytes(50_000))
        with listener.accept(PATIENCE) as server:
            assert server.peer_address == ("::1", 2)
            assert [message.data for message in server] == [bytes(50_000)]
    del near, far, listener, client, server
    eventually(lambda: not any(reference() for reference in references))


def test_each_connection_can_have_a_carrier_of_its_own():
    sockets = []

    async def main():
        async with aio.listen(0, HOST, carrier=Udp(sockets)) as listener:
            async with aio.connect(HOST, listener.port, carrier=Udp(sockets)) as client:
                await client.send(b"hello")
                assert client.peer_address.port != listener.port
            async with await listener.accept(PATIENCE) as server:
                assert [message.data async for message in server] == [b"hello"]

    asyncio.run(main())
    assert len(sockets) == 3
    eventually(lambda: all(each.fileno() < 0 for each in sockets))


def test_a_faulty_carrier_is_logged_once(caplog):
    _, far = wires()
    far.send_to = lambda datagram, address: 1 / 0
    with pytest.raises(mockets.NoAnswerError):
        settings = {"UDPReceiveConnectionTimeout": 10}
        mockets.connect("::1", 1, carrier=far, timeout=0.3, settings=settings)
    eventually(lambda: caplog.text.count("Wire.send_to failed") == 1)


def test_a_broken_pipe_ends_the_connection():
    near, far = wires()

    def unplug(timeout):
        raise BrokenPipeError

    with mockets.listen(1, carrier=near) as listener:
        client = mockets.connect("::1", 1, carrier=far)
        listener.accept(PATIENCE).abort()
        far.receive = unplug
        with pytest.raises(mockets.ConnectionLostError):
            client.receive(PATIENCE)


def test_the_exit_is_quiet_with_carriers_at_work():
    program = """
    near, far = wires()
    listener = mockets.listen(1, carrier=near)
    client = mockets.connect("::1", 1, carrier=far)
    server = listener.accept()
    client.send(bytes(100_000))
    """
    source = "import queue\n" + inspect.getsource(Wire) + inspect.getsource(wires)
    assert finish(start(source + textwrap.dedent(program))) == (0, "", "")
