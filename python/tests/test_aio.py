"""The asyncio form."""

import asyncio
import contextlib
import functools
import gc
import threading
import weakref

import pytest
from support import HOST, LIVELY, PATIENCE, eventually, is_free, mute, silent_port

import mockets
from mockets import CloseReason, EventKind, Fate, aio


def connected(test):
    """Runs `test(client, server)` in a loop of its own."""

    async def main():
        async with aio.listen(0, HOST, settings=LIVELY) as listener:
            client = await asyncio.create_task(aio.connect(HOST, listener.port, settings=LIVELY))
            server = await listener.accept()
        try:
            await test(client, server)
        finally:
            client.abort()
            server.abort()

    return lambda: asyncio.run(asyncio.wait_for(main(), PATIENCE))


async def fill(connection):
    mute(connection)
    queued = 0
    with contextlib.suppress(TimeoutError):
        while True:
            await connection.send(bytes(10_000), timeout=0)
            queued += 1
    return queued


@connected
async def test_an_echo_ends_at_the_close(client, server):
    async def echo():
        async for message in server:
            await server.send(bytearray(message.data), tag=message.tag)

    echoing = asyncio.create_task(echo())
    async with client:
        for tag in range(300):
            await client.send(b"ping", tag=tag)
            assert (await client.receive()).tag == tag
    await echoing


@connected
async def test_receipts_are_awaitable(client, server):
    receipts = [await client.sender(tag=1).send(b"x", receipt=True) for _ in range(50)]
    assert await asyncio.gather(*receipts) == [Fate.ACKNOWLEDGED] * 50
    assert await receipts[0] is receipts[0].fate
    mute(client)
    assert await (await client.send(b"x", ttl=0.01, receipt=True)) is Fate.EXPIRED
    receipt = await client.send(b"x", receipt=True)
    asyncio.get_running_loop().call_soon(client.abort)
    assert await receipt is Fate.UNKNOWN


@connected
async def test_waits_time_out(client, server):
    mute(client)
    receipt = await client.send(b"x", receipt=True)
    for call in client.receive, client.flush, client.wait_closed, receipt.wait:
        for timeout in 0, 0.01:
            with pytest.raises(mockets.TimedOutError):
                await call(timeout)


@connected
async def test_cancelled_receives_lose_nothing(client, server):
    received = []
    for number in range(200):
        task = asyncio.create_task(server.receive())
        await client.send(b"%d" % number)
        for _ in range(number % 7):
            await asyncio.sleep(0)
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            received.append(await task)
    await client.close()
    received += [message async for message in server]
    assert [int(message.data) for message in received] == list(range(200))


@connected
async def test_sends_wait_for_room_and_a_cancelled_one_is_not_sent(client, server):
    queued = await fill(client)
    sends = [asyncio.create_task(client.send(bytes(10_000), tag=tag)) for tag in (1, 2, 3)]
    await asyncio.sleep(0.01)
    assert sends.pop(1).cancel()
    mute(client, False)
    await asyncio.gather(*sends)
    await client.flush()
    await client.close()
    assert [message.tag async for message in server] == [0] * queued + [1, 3]


@connected
async def test_a_close_ends_a_waiting_send_and_says_what_was_left(client, server):
    queued = await fill(client)
    sending = asyncio.create_task(client.send(bytes(10_000)))
    await asyncio.sleep(0.01)
    with pytest.raises(mockets.UndeliveredError) as failure:
        await client.close(0.02)
    assert failure.value.messages == queued
    with pytest.raises(ConnectionError):
        await sending


@connected
async def test_a_busy_receiver_lets_other_tasks_run(client, server):
    for _ in range(1000):
        await client.send(b"x")
    await client.flush()
    other = asyncio.create_task(asyncio.sleep(0))
    for _ in range(1000):
        await server.receive_into(bytearray(1))
    assert other.done()


@connected
async def test_events_tell_an_outage_from_a_close(client, server):
    mute(server)
    while (event := await client.next_event()).kind is not EventKind.PEER_SILENT:
        pass
    assert event.silence >= 0.1
    mute(server, False)
    while (await client.next_event()).kind is not EventKind.PEER_BACK:
        pass
    await server.close()
    assert [event async for event in client.events()][-1].close_reason is CloseReason.PEER


def test_connections_need_no_python_thread():
    async def main():
        async with aio.listen(0, HOST) as listener:
            clients = await asyncio.gather(*(aio.connect(HOST, listener.port) for _ in range(20)))
            servers = await asyncio.gather(*(listener.accept(PATIENCE) for _ in clients))
            receives = asyncio.gather(*(server.receive(PATIENCE) for server in servers))
            await asyncio.sleep(0.01)
            eventually(lambda: threading.active_count() == 2)  # this one and the janitor
            for client in clients:
                await client.send(b"x")
            assert len(await receives) == 20
            await asyncio.gather(*(each.close() for each in clients + servers))

    asyncio.run(main())


def test_a_cancelled_connect_can_be_repeated(listener):
    async def main(port):
        async with aio.Connection() as client:
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(client.connect(HOST, port), 0.02)
            await client.connect("localhost", listener.port)
            assert [event async for event in client.events(0)] == []

    with silent_port() as port:
        asyncio.run(main(port))


def test_a_cancelled_connect_frees_its_port(listener):
    async def main(port):
        opening = aio.connect(HOST, port, bind=(HOST, listener.port))
        with pytest.raises(asyncio.TimeoutError) as kept_with_its_traceback:
            await asyncio.wait_for(opening, 0.02)
        eventually(lambda: is_free(listener.port))
        del kept_with_its_traceback

    listener.close()
    with silent_port() as port:
        asyncio.run(main(port))


def test_a_close_ends_the_accept_loop():
    async def main():
        listener = await aio.listen(0, HOST)
        with pytest.raises(TimeoutError):
            await listener.accept(0.01)
        closing = asyncio.create_task(listener.close())
        assert [connection async for connection in listener] == []
        await closing

    asyncio.run(asyncio.wait_for(main(), PATIENCE))


def test_a_connection_outlives_its_loop(listener):
    client = asyncio.run(aio.connect(HOST, listener.port))
    with listener.accept(PATIENCE) as server:
        threading.Timer(0.05, functools.partial(server.send, b"later")).start()
        assert asyncio.run(client.receive(PATIENCE)).data == b"later"


def test_the_loop_does_not_keep_a_dropped_connection(listener):
    async def main():
        client = await aio.connect(HOST, listener.port)
        await client.send(b"last words")
        reference = weakref.ref(client)
        del client
        await asyncio.sleep(0.01)
        gc.collect()
        assert reference() is None

    asyncio.run(main())
    with listener.accept(PATIENCE) as server:
        assert [message.data for message in server] == [b"last words"]


@connected
async def test_an_abort_can_tell_the_peer(client, server):
    client.set("SimulatedDelay", 100)
    own, peers = (asyncio.create_task(end.receive()) for end in (client, server))
    await asyncio.sleep(0)
    client.abort_and_tell_peer()
    with pytest.raises(mockets.AbortedError):
        await own
    await client.wait_closed()
    with pytest.raises(mockets.ConnectionLostError):
        await peers
