"""A connection or a lane as a byte stream, for asyncio."""

from __future__ import annotations

import asyncio
import sys
from contextlib import suppress
from functools import partial

from .._arguments import Buffer, readable, unsigned, writable
from .._errors import BufferTooSmallError, ClosedError
from .._stream import HARMLESS_AFTER_WRITE, try_read, try_write_all
from .._waiting import Deadline
from ._events import WatchedChannel

_PIECE = 64 << 10
_LARGEST_PIECE = 1 << 20
_LONGEST_LINE = 16 << 20


class Stream:
    """A connection or a lane as bytes. A read that fails or is cancelled loses nothing."""

    def __init__(self, channel: WatchedChannel, timeout: float | None) -> None:
        self._channel = channel
        self._timeout = timeout
        # All the streams of a channel share this, so any of them can be dropped.
        self._ahead = channel._read_ahead

    def __aiter__(self) -> Stream:
        """The lines, until an orderly end."""
        return self

    async def __anext__(self) -> bytes:
        if line := await self.readline():
            return line
        raise StopAsyncIteration

    async def read(self, size: int = -1) -> bytes:
        """Waits for data and takes up to `size` bytes. Gives none after an orderly end.

        Without a size it reads until that end.
        """
        deadline = await self._begin_read()
        if size < 0:
            # A long transfer is bounded by its pauses, and not as a whole.
            while await self._read_more(_PIECE, Deadline(self._timeout)):
                await self._channel._take_turn()
        elif size and not self._ahead:
            await self._read_more(size, deadline)
        return self._take(len(self._ahead) if size < 0 else size)

    async def readinto(self, buffer: Buffer) -> int:
        """As `read`, into a buffer. Gives the bytes taken."""
        deadline = await self._begin_read()
        if not self._ahead:
            return await self._receive(buffer, deadline)
        target = memoryview(writable(buffer)).cast("B")
        data = self._take(len(target))
        target[: len(data)] = data
        return len(data)

    async def readline(self, limit: int = _LONGEST_LINE) -> bytes:
        """One line with its newline, which the last may lack. Gives none after an orderly end.

        A line of over `limit` bytes raises BufferTooSmallError, and stays unread.
        """
        deadline, searched = await self._begin_read(), 0
        while (newline := self._ahead.find(b"\n", searched, limit)) < 0:
            if (searched := len(self._ahead)) > limit:
                raise BufferTooSmallError(f"the line is longer than the limit of {limit} bytes")
            if not await self._read_more(_PIECE, deadline):
                return self._take(searched)
        return self._take(newline + 1)

    async def readexactly(self, size: int) -> bytes:
        """Exactly `size` bytes. An orderly end before that raises asyncio.IncompleteReadError."""
        deadline, size = await self._begin_read(), unsigned(size, 63, "size")
        while len(self._ahead) < size:
            if not await self._read_more(size - len(self._ahead), deadline):
                raise asyncio.IncompleteReadError(self._take(size), size)
        return self._take(size)

    async def write(self, data: Buffer) -> int:
        """Takes all of the data and gives its length. One that is cancelled or times out took none.

        Once it has taken the data, a cancellation only ends its wait until most has left: the
        write returns, and the task is cancelled at its next wait.
        """
        channel, source, deadline = self._channel, readable(data), Deadline(self._timeout)
        await channel._take_turn()
        if not len(source):
            return 0
        write = partial(try_write_all, channel)
        await channel._retry(channel._writable, partial(write, source), deadline.left())
        # A close has only seconds to deliver, so a large write returns when most of it has left.
        try:
            await channel._retry(channel._writable, partial(write, b""), deadline.left())
        except HARMLESS_AFTER_WRITE:
            pass
        except asyncio.CancelledError:
            _cancel_at_next_wait()
        return len(source)

    async def flush(self) -> None:
        """Queues the bytes held back for DataBufferingTime. `Connection.flush` awaits delivery."""
        channel = self._channel
        with suppress(ClosedError):
            await channel._retry(channel._writable, channel._queue_held_bytes, self._timeout)

    async def _begin_read(self) -> Deadline:
        await self._channel._take_turn()
        return Deadline(self._timeout)

    async def _read_more(self, most: int, deadline: Deadline) -> int:
        # The size may be a peer's claim, so memory is taken only as the bytes come.
        piece = bytearray(min(most, _LARGEST_PIECE))
        count = await self._receive(piece, deadline)
        self._ahead += memoryview(piece)[:count]
        return count

    async def _receive(self, buffer: Buffer, deadline: Deadline) -> int:
        channel = self._channel
        with suppress(ClosedError):
            read = partial(try_read, channel, buffer)
            return await channel._await_message(read, deadline.left())
        return 0

    def _take(self, size: int) -> bytes:
        data = bytes(self._ahead[:size])
        del self._ahead[:size]
        return data


def _cancel_at_next_wait() -> None:
    """Puts off the cancellation that the running task has just caught."""
    task = asyncio.current_task()
    assert task is not None

    def cancel() -> None:
        if sys.version_info < (3, 11):
            task.cancel()
        # Leaving an `asyncio.timeout` block withdraws its request, and no request may count twice.
        elif task.cancelling() and task.cancel():
            task.uncancel()

    task.get_loop().call_soon(cancel)
