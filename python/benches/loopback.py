"""Moves 1 KiB messages between two Python processes on loopback: Mockets against TCP."""

import asyncio
import multiprocessing
import socket
import statistics
import struct
import time
from multiprocessing.connection import Connection as Pipe
from typing import Callable

import mockets
from mockets import aio

HOST = "127.0.0.1"
MESSAGE = bytes(1024)
COUNT = 200_000
RUNS = 7
PREFIX = struct.Struct("!I")


def receive_mockets(pipe: Pipe) -> None:
    with mockets.listen(0, HOST) as listener:
        pipe.send(listener.port)
        with listener.accept() as connection:
            start = time.perf_counter()
            size = sum(len(message.data) for message in connection)
            pipe.send((size, time.perf_counter() - start))


def send_mockets(port: int) -> None:
    with mockets.connect(HOST, port) as connection:
        for _ in range(COUNT):
            connection.send(MESSAGE)


def receive_tcp(pipe: Pipe) -> None:
    with socket.create_server((HOST, 0)) as listener:
        pipe.send(listener.getsockname()[1])
        with listener.accept()[0] as connection, connection.makefile("rb", 64 << 10) as file:
            start, size = time.perf_counter(), 0
            while prefix := file.read(PREFIX.size):
                size += len(file.read(PREFIX.unpack(prefix)[0]))
            pipe.send((size, time.perf_counter() - start))


def send_tcp(port: int) -> None:
    """With Nagle's algorithm left on, which is the faster way for a bulk transfer."""
    with socket.create_connection((HOST, port)) as connection:
        for _ in range(COUNT):
            connection.sendall(PREFIX.pack(len(MESSAGE)) + MESSAGE)


async def receive_mockets_aio(pipe: Pipe) -> None:
    async with aio.listen(0, HOST) as listener:
        pipe.send(listener.port)
        async with await listener.accept() as connection:
            start, size = time.perf_counter(), 0
            async for message in connection:
                size += len(message.data)
            pipe.send((size, time.perf_counter() - start))


async def send_mockets_aio(port: int) -> None:
    async with aio.connect(HOST, port) as connection:
        for _ in range(COUNT):
            await connection.send(MESSAGE)


async def receive_tcp_aio(pipe: Pipe) -> None:
    readers: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    listener = await asyncio.start_server(lambda *pair: readers.put_nowait(pair), HOST, 0)
    pipe.send(listener.sockets[0].getsockname()[1])
    reader, writer = await readers.get()
    start, size = time.perf_counter(), 0
    for _ in range(COUNT):
        (length,) = PREFIX.unpack(await reader.readexactly(PREFIX.size))
        size += len(await reader.readexactly(length))
    pipe.send((size, time.perf_counter() - start))
    writer.close()
    listener.close()


async def send_tcp_aio(port: int) -> None:
    _, writer = await asyncio.open_connection(HOST, port)
    for _ in range(COUNT):
        writer.write(PREFIX.pack(len(MESSAGE)) + MESSAGE)
        await writer.drain()
    writer.close()
    await writer.wait_closed()


def run(side: Callable[..., object], argument: object) -> None:
    if asyncio.iscoroutine(work := side(argument)):
        asyncio.run(work)


def measure(receive: Callable[[Pipe], object], send: Callable[[int], object]) -> float:
    """Messages a second, by the receiver's clock."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    receiver = context.Process(target=run, args=(receive, theirs))
    receiver.start()
    theirs.close()
    run(send, ours.recv())
    size, seconds = ours.recv()
    receiver.join()
    if size != COUNT * len(MESSAGE):
        raise SystemExit(f"{receive.__name__} got {size} bytes")
    return COUNT / float(seconds)


def compare(form: str, ours: Callable[[], float], tcp: Callable[[], float]) -> None:
    pairs = [(ours(), tcp()) for _ in range(RUNS)]
    ratios = [mine / theirs for mine, theirs in pairs]
    mine, theirs = (statistics.median(rates) for rates in zip(*pairs))
    print(
        f"{form}: Mockets {mine:,.0f} messages a second, TCP {theirs:,.0f}; "
        f"ratio {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
    )


if __name__ == "__main__":
    compare(
        "blocking",
        lambda: measure(receive_mockets, send_mockets),
        lambda: measure(receive_tcp, send_tcp),
    )
    compare(
        "asyncio",
        lambda: measure(receive_mockets_aio, send_mockets_aio),
        lambda: measure(receive_tcp_aio, send_tcp_aio),
    )
