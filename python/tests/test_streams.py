"""A connection as a byte stream, in both forms."""

import asyncio
import contextlib
import io
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import HOST, PATIENCE, mute

import mockets
from mockets import aio


def test_a_stream_works_under_the_io_classes(pair):
    client, server = pair
    with client, io.TextIOWrapper(client.stream(PATIENCE), "utf-8") as text:
        text.write("één\ntwee\n")
    assert list(io.BufferedReader(server.stream(PATIENCE))) == ["één\n".encode(), b"twee\n"]


def test_a_write_takes_more_than_the_queue_holds(pair):
    client, server = pair
    data = os.urandom(5_000_000)
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(server.stream(PATIENCE).read)
        with client:
            assert client.stream(PATIENCE).write(data) == len(data)
        assert reading.result() == data


def test_a_stream_times_out_and_tells_what_it_took(pair):
    client, _ = pair
    mute(client)
    stream = client.stream(timeout=0.01)
    assert 0 < stream.write(bytes(50_000_000)) < 50_000_000
    for call in lambda: stream.write(bytes(100_000)), lambda: stream.read(1):
        with pytest.raises(TimeoutError):
            call()


def test_a_stream_for_asyncio():
    data = os.urandom(5_000_000)

    async def write(port):
        async with aio.connect(HOST, port) as client:
            stream = client.stream()
            assert await stream.write(data) == len(data)
            await stream.flush()
            await stream.write(b"held back")
            await client.flush()

    async def read(listener):
        stream, parts = (await listener.accept()).stream(), []
        while len(parts) < 100:
            parts.append(await stream.read(10_000))
        parts.append(await stream.read())
        assert await stream.read(1) == await stream.read(-1) == b""
        return b"".join(parts)

    async def main():
        async with aio.listen(0, HOST) as listener:
            return await asyncio.gather(write(listener.port), read(listener))

    assert asyncio.run(asyncio.wait_for(main(), PATIENCE))[1] == data + b"held back"


@pytest.fixture
def narrow(listener):
    """Its connections have a small window, which soon stops a write while nobody reads."""
    listener.set("MaximumWindowSize", 100_000)
    return listener


@pytest.mark.parametrize("timeout", [None, PATIENCE])
@pytest.mark.parametrize("form", ["blocking", "asyncio"])
def test_a_write_across_a_suspension_repeats_nothing(narrow, form, timeout):
    data, done = os.urandom(2_000_000), 0

    async def write():
        nonlocal done
        is_blocking = form == "blocking"
        client = (mockets.connect if is_blocking else aio.connect)(HOST, narrow.port)
        client = client if is_blocking else await client
        while done < len(data):
            try:
                written = client.stream(timeout).write(data[done:])
                done += written if is_blocking else await written
            except mockets.SuspendedError:
                await asyncio.sleep(0.01)
        client.start_close(PATIENCE)
        return client

    with ThreadPoolExecutor() as pool:
        writing = pool.submit(asyncio.run, write())
        server = narrow.accept(PATIENCE)
        server.next_message_size(PATIENCE)
        server.suspend(flush_timeout=0, timeout=PATIENCE)
        time.sleep(0.2)
        with mockets.Connection() as moved:
            moved.resume(server.saved_state(), timeout=PATIENCE)
            is_intact = moved.stream(PATIENCE).read() == data
        writing.result()
    assert is_intact


async def within_timeout_block(write, seconds):
    async with asyncio.timeout(seconds):
        return await write


@pytest.mark.parametrize(
    "within", [asyncio.wait_for, *[within_timeout_block] * hasattr(asyncio, "timeout")]
)
def test_a_cancelled_write_has_taken_nothing(narrow, within):
    first, second = os.urandom(2_000_000), os.urandom(100_000)

    async def main(pool):
        async with aio.connect(HOST, narrow.port) as client:
            stream, sent = client.stream(), b""
            for data in first, second:
                with contextlib.suppress(asyncio.TimeoutError):
                    sent += data[: await within(stream.write(data), 0.2)]
                # No cancellation is left over.
                await asyncio.sleep(0.01)
            return sent, pool.submit(narrow.accept(PATIENCE).stream(PATIENCE).read)

    with ThreadPoolExecutor() as pool:
        sent, reading = asyncio.run(main(pool))
        assert len(reading.result()) == len(sent)
        assert sent == first


def test_a_write_that_has_taken_its_data_passes_a_cancellation_on(narrow):
    written = []

    async def write_on(stream):
        while True:
            written.append(await stream.write(bytes(2_000_000)))

    async def main():
        client = await aio.connect(HOST, narrow.port)
        task = asyncio.create_task(write_on(client.stream()))
        await asyncio.sleep(0.1)
        assert not written, "a large write waits until most of it has left"
        task.cancel()
        await asyncio.wait([task], timeout=PATIENCE)
        client.abort()
        assert task.cancelled()

    asyncio.run(main())
    assert written == [2_000_000]


@pytest.mark.parametrize("timeout", [None, PATIENCE])
def test_an_interrupted_write_tells_what_it_took(narrow, timeout):
    # Bytes keep trickling out, so the signal comes during a call that takes some.
    client, server = mockets.connect(HOST, narrow.port), narrow.accept(PATIENCE)
    client.set("TransmitRateLimit", 100_000)
    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as interrupt:
            signal.setitimer(signal.ITIMER_REAL, 0.5)
            client.stream(timeout).write(bytes(2_000_000))
    finally:
        signal.signal(signal.SIGALRM, usual)
    client.set("TransmitRateLimit", 0)
    client.start_close(PATIENCE)
    assert len(server.stream(PATIENCE).read()) == interrupt.value.characters_written


def with_reader(listener, test):
    """Runs `test(writer, reader)` with a blocking connection and one for asyncio."""

    async def main():
        async with aio.connect(HOST, listener.port) as reader:
            with listener.accept(PATIENCE) as writer:
                await test(writer, reader)

    asyncio.run(asyncio.wait_for(main(), PATIENCE))


def test_lines_and_exact_reads_cross_message_boundaries(listener):
    async def test(writer, reader):
        for message in b"fi", b"rst\nsec", b"ond\n12345", b"678\n\nlast":
            writer.send(message)
        writer.start_close()
        assert await reader.stream().readline() == b"first\n"
        assert await reader.stream().readline() == b"second\n"
        stream, buffer = reader.stream(), bytearray(2)
        assert await stream.readexactly(4) == b"1234"
        assert await stream.read(1) == b"5"
        assert (await stream.readinto(buffer), buffer) == (2, b"67")
        assert [line async for line in stream] == [b"8\n", b"\n", b"last"]
        assert (await stream.readline(), await stream.readexactly(0)) == (b"", b"")

    with_reader(listener, test)


def test_a_read_that_fails_or_is_cancelled_loses_nothing(listener):
    async def test(writer, reader):
        writer.send(b"half")
        await reader.next_message_size()
        for read in aio.Stream.readline, aio.Stream.read, lambda it: it.readexactly(1 << 60):
            with pytest.raises(mockets.TimedOutError):
                await read(reader.stream(0.01))
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(read(reader.stream()), 0.01)
        writer.send(b" a line\nrest")
        with pytest.raises(mockets.BufferTooSmallError, match="limit of 11"):
            await reader.stream().readline(11)
        assert await reader.stream().readline(12) == b"half a line\n"
        writer.start_close()
        with pytest.raises(asyncio.IncompleteReadError) as short:
            await reader.stream().readexactly(5)
        assert (short.value.partial, short.value.expected) == (b"rest", 5)

    with_reader(listener, test)
