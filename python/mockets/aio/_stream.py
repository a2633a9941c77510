"""A connection as a byte stream, for asyncio."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from .. import _c
from .._arguments import Buffer
from .._errors import ClosedError, TimedOutError
from .._stream import Writing, try_read
from .._types import EventKind

if TYPE_CHECKING:
    from ._connection import Connection

_PIECE = 64 << 10


class Stream:
    """Reads and writes a connection as bytes."""

    def __init__(self, connection: Connection, timeout: float | None) -> None:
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
        """Takes all of the data, unless the time-out passes after some. Gives the bytes taken.

        A cancelled write may have taken a part.
        """
        await self._connection._take_turn()
        writing = Writing(self._connection, data)
        try:
            return await self._connection._retry(EventKind.WRITABLE, writing.attempt, self._timeout)
        except TimedOutError:
            if writing.taken:
                return writing.taken
            raise

    async def flush(self) -> None:
        """Queues the bytes held back for DataBufferingTime. `Connection.flush` awaits delivery."""
        connection = self._connection
        with suppress(ClosedError):
            await connection._retry(
                EventKind.WRITABLE, lambda: _c.stream_flush(connection._handle, 0), self._timeout
            )
