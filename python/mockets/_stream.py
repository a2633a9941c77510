"""A connection as a binary file."""

from __future__ import annotations

import io
from contextlib import suppress
from typing import TYPE_CHECKING

from . import _c
from ._arguments import Buffer, readable, writable
from ._base import BaseConnection
from ._errors import ClosedError, TimedOutError, check
from ._waiting import TIMED_OUT, wait_for

if TYPE_CHECKING:
    from ._connection import Connection

# What one attempt offers, which bounds the copy of a read-only buffer.
_CHUNK = 256 << 10


def try_read(connection: BaseConnection, buffer: Buffer) -> int | None:
    """The bytes read without waiting: None if there are none yet, and 0 at an orderly end."""
    target = writable(buffer)
    result = _c.stream_read(connection._handle, target, len(target), 0) if len(target) else 0
    if result == TIMED_OUT:
        return None
    return 0 if result == ClosedError.code else check(result)


class Writing:
    """Bytes on their way into the stream."""

    def __init__(self, connection: BaseConnection, data: Buffer) -> None:
        self._connection = connection
        self._view = memoryview(readable(data)).cast("B")
        self.taken = 0

    def attempt(self, timeout_ms: int = 0) -> int:
        """Gives the whole length once all is taken; until then an error code."""
        while self.taken < len(self._view):
            chunk = readable(self._view[self.taken : self.taken + _CHUNK])
            result: int = _c.stream_write(self._connection._handle, chunk, len(chunk), timeout_ms)
            if result < 0:
                return result
            self.taken += result
            # The next try does not wait, so that it fails with the reason for a short write.
            timeout_ms = 0
        return self.taken


class Stream(io.RawIOBase):
    """Reads and writes a connection as bytes. Closing it leaves the connection open."""

    def __init__(self, connection: Connection, timeout: float | None) -> None:
        self._connection = connection
        self._timeout = timeout

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Buffer) -> int:
        """Waits for data and takes what has arrived. Gives 0 after an orderly close."""
        self._check_open()
        try:
            connection = self._connection
            return connection._await_message(lambda: try_read(connection, buffer), self._timeout)
        except ClosedError:
            return 0

    def write(self, data: Buffer) -> int:
        """Takes all of the data, unless the time-out passes after some. Gives the bytes taken."""
        self._check_open()
        writing = Writing(self._connection, data)
        try:
            return wait_for(writing.attempt, self._timeout)
        except TimedOutError:
            if writing.taken:
                return writing.taken
            raise

    def flush(self) -> None:
        """Queues the bytes held back for DataBufferingTime. `Connection.flush` awaits delivery."""
        self._check_open()
        # A close has queued them already.
        with suppress(ClosedError):
            wait_for(lambda ms: _c.stream_flush(self._connection._handle, ms), self._timeout)

    def __del__(self) -> None:
        """The inherited finalizer would flush, which may wait; held bytes leave by themselves."""

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("the stream is closed")
