import asyncio
import io
import queue
import time
import tracemalloc
import zlib

import pytest
from support import HOST, LIVELY, PATIENCE, finish, mute, start

import mockets
import mockets.aio


def suspended(connection):
    connection.suspend(flush_timeout=0, timeout=PATIENCE)
    return connection.saved_state()


def test_undelivered_messages_leave_with_the_state_and_are_no_error(pair, tmp_path):
    client, server = pair
    client.set("DebugStateCapture", True)
    sent = [bytes([index]) * 3000 for index in range(6)]
    with client:
        for message in sent:
            client.send(message)
        (tmp_path / "state").write_bytes(suspended(client))
        assert client.health().backlog
    child = start(
        """
        with mockets.Connection() as connection, open(sys.argv[1], "rb") as file:
            connection.resume(mockets.read_state(file), timeout=30)
        """,
        tmp_path / "state",
    )
    assert [server.receive(PATIENCE).data for _ in sent] == sent
    assert finish(child) == (0, "", "")


def test_messages_in_a_state_that_nobody_took_are_reported(pair):
    client, _ = pair
    client.set("DebugStateCapture", True)
    for _ in range(2):
        client.send(bytes(3000))
    client.suspend(flush_timeout=0, timeout=PATIENCE)
    with pytest.raises(mockets.UndeliveredError, match="suspended"):
        client.close()


def test_each_failure_of_a_resume_has_its_exception(pair):
    state = suspended(pair[0])
    moved = mockets.Connection()
    with pytest.raises(mockets.BadStateError, match="cut short"):
        moved.resume(state[:-1])
    mute(moved)
    with pytest.raises(mockets.NoAnswerError):
        moved.resume(state, timeout=0.05)
    mute(moved, False)
    moved.resume(bytearray(state), timeout=None)
    with pytest.raises(mockets.RefusedError):
        mockets.Connection().resume(state, timeout=PATIENCE)
    moved.reestablish(timeout=PATIENCE)
    assert pair[1].peer_address.port == moved.local_address.port
    moved.abort()


def test_reading_a_state_stops_at_its_end_and_trusts_no_length(pair):
    state = suspended(pair[0])
    source = io.BytesIO(state + b"next")
    assert (mockets.read_state(source), source.read()) == (state, b"next")

    header = state[:12] + (1 << 30).to_bytes(8, "big")
    boastful = io.BytesIO(header + zlib.crc32(header).to_bytes(4, "big") + bytes(100))
    tracemalloc.start()
    try:
        with pytest.raises(mockets.BadStateError, match="cut short: 124 bytes"):
            mockets.read_state(io.BufferedReader(boastful))
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_the_peer_sleeps_until_its_callback_gives_up():
    with mockets.listen(0, HOST, settings=LIVELY) as listener:
        client = mockets.connect(HOST, listener.port)
        server = listener.accept(PATIENCE)
    silences = queue.SimpleQueue()
    server.on_peer_suspended(lambda silence: silences.put(silence) or True)
    suspended(client)
    with pytest.raises(mockets.SuspendedError):
        server.send(b"no")
    started, started_working = time.monotonic(), time.process_time()
    with pytest.raises(mockets.ConnectionLostError):
        server.receive(PATIENCE)
    assert time.process_time() - started_working < (time.monotonic() - started) / 4
    assert silences.get_nowait() >= 0.1


def test_asyncio_moves_a_connection_under_waiting_tasks():
    async def run():
        async with mockets.aio.listen(0, HOST) as listener:
            client = await mockets.aio.connect(HOST, listener.port)
            server = await listener.accept()
        leaving, staying = (asyncio.ensure_future(end.receive()) for end in (client, server))
        await client.suspend(timeout=PATIENCE)
        with pytest.raises(mockets.SuspendedError):
            await leaving
        assert (await server.next_event()).kind is mockets.EventKind.PEER_SUSPENDED

        stream = asyncio.StreamReader()
        stream.feed_data(client.saved_state() + b"next")
        async with mockets.aio.Connection() as moved:
            await moved.resume(await mockets.aio.read_state(stream), timeout=PATIENCE)
            await moved.reestablish(timeout=PATIENCE)
            await moved.send(await stream.read(4))
            assert (await staying).data == b"next"

    asyncio.run(asyncio.wait_for(run(), PATIENCE))
