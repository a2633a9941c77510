"""A connection as a byte stream, for asyncio."""

from __future__ import annotations

import asyncio
import sys
from contextlib import suppress
from functools import partial

from .. import _c
from .._arguments import Buffer, readable
from .._errors import ClosedError
from .._stream import HARMLESS_AFTER_WRITE, try_read, try_write_all
from .._types import EventKind
from .._waiting import Deadline
from ._events import WatchedConnection

_PIECE = 64 << 10


class Stream:
    """Reads and writes a connection as bytes."""

    def __init__(self, connection: WatchedConnection, timeout: float | None) -> None:
        self._connection = connection
        self._timeout = timeout

    async def read(self, size: int = -1) -> bytes:
        """Waits for data and takes up to `size` bytes. Gives none after an orderly close.

        Without a size it reads until that close, and what it has taken is lost if it fails.
        """
        if size < 0:
            pieces = []
            while piece := await self.read(_PIECE):
                pieces.append(piece)
            return b"".join(pieces)
        buffer = bytearray(size)
        return bytes(memoryview(buffer)[: await self.readinto(buffer)])

    async def readinto(self, buffer: Buffer) -> int:
        """As `read`, into a buffer. Gives the bytes taken."""
        connection = self._connection
        await connection._take_turn()
        with suppress(ClosedError):
            return await connection._await_message(
                lambda: try_read(connection, buffer), self._timeout
            )
        return 0

    async def write(self, data: Buffer) -> int:
        """Takes all of the data and gives its length. One that is cancelled or times out took none.

        Once it has taken the data, a cancellation only ends its wait until most has left: the
        write returns, and the task is cancelled at its next wait.
        """
        connection, source, deadline = self._connection, readable(data), Deadline(self._timeout)
        await connection._take_turn()
        if not len(source):
            return 0
        write = partial(try_write_all, connection)
        await connection._retry(EventKind.WRITABLE, partial(write, source), deadline.left())
        # A close has only seconds to deliver, so a large write returns when most of it has left.
        try:
            await connection._retry(EventKind.WRITABLE, partial(write, b""), deadline.left())
        except HARMLESS_AFTER_WRITE:
            pass
        except asyncio.CancelledError:
            _cancel_at_next_wait()
        return len(source)

    async def flush(self) -> None:
        """Queues the bytes held back for DataBufferingTime. `Connection.flush` awaits delivery."""
        connection = self._connection
        with suppress(ClosedError):
            await connection._retry(
                EventKind.WRITABLE, lambda: _c.stream_flush(connection._handle, 0), self._timeout
            )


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
