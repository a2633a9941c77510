"""A connection as a byte stream, in both forms."""

import asyncio
import io
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import HOST, PATIENCE, mute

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
