"""Nodes send positions, chat and an image to one asyncio hub.

python gateway.py hub PORT
python gateway.py node HOST PORT SECONDS IMAGE_BYTES
"""

import asyncio
import os
import struct
import sys
import time

from mockets import Fate, Message, aio

POSITION, CHAT, IMAGE = 1, 2, 3
FIX = struct.Struct("!ddd")  # time, latitude, longitude


def say(text: str) -> None:
    print(f"{time.time():.3f} {text}\n", end="", flush=True)


def describe(message: Message) -> str:
    if message.tag == POSITION:
        return f"position {time.time() - FIX.unpack(message.data)[0]:.3f} s old"
    if message.tag == CHAT:
        return f"chat {message.data.decode(errors='replace')}"
    return f"image of {len(message.data)} bytes"


async def watch(name: str, connection: aio.Connection) -> None:
    """Outages, and whether the end was a clean close or a dead peer."""
    async for event in connection.events():
        say(f"{name} {event.kind.name} {event.close_reason or event.silence}")


async def serve(name: str, connection: aio.Connection) -> None:
    watching = asyncio.create_task(watch(name, connection))
    try:
        async with connection:
            async for message in connection:
                say(f"{name} {describe(message)}")
    except ConnectionError as failure:
        say(f"{name} lost: {failure}")
    await watching


async def hub(port: int) -> None:
    tasks = set()
    async with aio.listen(port, settings={"SilenceTimeout": 60_000}) as listener:
        say(f"listening on port {listener.port}")
        async for connection in listener:
            task = asyncio.create_task(serve(f"node-{connection.peer_address.port}", connection))
            tasks.add(task)
            task.add_done_callback(tasks.discard)


async def send_positions(connection: aio.Connection, seconds: float) -> None:
    """Only the latest matters: each replaces the last, and a stale one is not sent at all."""
    for step in range(int(seconds * 8)):
        fix = FIX.pack(time.time(), 30.41 + step / 1e4, -87.21)
        await connection.send(
            fix, reliable=False, tag=POSITION, replace=POSITION, priority=9, ttl=0.7
        )
        await asyncio.sleep(1 / 8)


async def send_chat(connection: aio.Connection, seconds: float) -> None:
    receipts = []
    for line in range(int(seconds / 2)):
        receipts.append(await connection.send(b"line %d" % line, tag=CHAT, receipt=True))
        await asyncio.sleep(2)
    fates = await asyncio.gather(*receipts)
    say(f"chat: {fates.count(Fate.ACKNOWLEDGED)} of {len(fates)} confirmed")


async def send_image(connection: aio.Connection, image: bytes) -> None:
    """Unsequenced and at a low priority, so that it holds nothing else up."""
    receipt = await connection.send(image, sequenced=False, tag=IMAGE, priority=1, receipt=True)
    say(f"image: {(await receipt).name}")


async def node(host: str, port: int, seconds: float, image_size: int) -> None:
    async with aio.connect(host, port, settings={"SilenceTimeout": 60_000}) as connection:
        watching = asyncio.create_task(watch("hub", connection))
        jobs = [send_positions(connection, seconds), send_chat(connection, seconds)]
        if image_size:
            jobs.append(send_image(connection, os.urandom(image_size)))
        await asyncio.gather(*jobs)
    await watching


if __name__ == "__main__":
    if sys.argv[1:2] == ["hub"] and len(sys.argv) == 3:
        asyncio.run(hub(int(sys.argv[2])))
    elif sys.argv[1:2] == ["node"] and len(sys.argv) == 6:
        asyncio.run(node(sys.argv[2], int(sys.argv[3]), float(sys.argv[4]), int(sys.argv[5])))
    else:
        sys.exit(__doc__)
