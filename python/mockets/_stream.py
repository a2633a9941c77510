"""A connection or a lane as a binary file."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import starmap
from typing import Callable

from ._arguments import Buffer, readable, writable
from ._channel import Channel
from ._errors import ClosedError, Error, SuspendedError, TimedOutError, check
from ._waiting import TIMED_OUT, Deadline, wait_for, wait_to_take

#: These end a write's wait for room without harm: what it has queued still gets delivered.
HARMLESS_AFTER_WRITE = (TimedOutError, ClosedError, SuspendedError)
# What one attempt offers, which bounds the copy of a read-only buffer.
_CHUNK = 256 << 10


def try_read(channel: Channel, buffer: Buffer) -> int | None:
    """The bytes read without waiting: None if there are none yet, and 0 at an orderly end."""
    target = writable(buffer)
    result = channel._data_calls.read(channel._handle, target, len(target), 0) if len(target) else 0
    if result == TIMED_OUT:
        return None
    return 0 if result == ClosedError.code else check(result)


def try_write_all(channel: Channel, data: Buffer, timeout_ms: int = 0) -> int:
    """Takes all of the data and gives its length, or takes none and gives an error code.

    Without data it only waits for room.
    """
    source = readable(data)
    result = channel._data_calls.write_all(channel._handle, source, len(source), timeout_ms)
    return result if result < 0 else len(source)


class _Write:
    """A blocking write. It keeps count even if Ctrl-C comes just as a C call returns."""

    def __init__(self, channel: Channel, data: Buffer) -> None:
        self._channel = channel
        self._calls = channel._data_calls
        self._data = data
        self._results: list[int] = []

    def take_all(self) -> int:
        length = memoryview(self._data).nbytes
        with self._telling(lambda: length if 0 in self._results else 0):
            wait_for(partial(self._call, self._calls.write_all, self._data), None)
            # A close has only seconds to deliver, so this returns when most of the data has left.
            with suppress(*HARMLESS_AFTER_WRITE):
                wait_for(partial(try_write_all, self._channel, b""), None)
        return length

    def take_some(self, deadline: Deadline) -> int:
        data, taken = memoryview(self._data).cast("B"), 0
        with self._telling(lambda: sum(count for count in self._results if count > 0)):
            try:
                while taken < len(data):
                    chunk = data[taken : taken + _CHUNK]
                    taken += wait_for(
                        partial(self._call, self._calls.write, chunk), deadline.left()
                    )
            except Error:
                # The next write meets the same error, if it lasts.
                if not taken:
                    raise
        return taken

    def _call(self, write: Callable[..., int], data: Buffer, timeout_ms: int) -> int:
        source = readable(data)
        # Signal handlers run only between bytecodes, and here none lies between call and record.
        self._results.extend(
            starmap(write, [(self._channel._handle, source, len(source), timeout_ms)])
        )
        return self._results.pop() if self._results[-1] < 0 else self._results[-1]

    @contextmanager
    def _telling(self, taken: Callable[[], int]) -> Iterator[None]:
        """Gives an exception the count, under the name that BlockingIOError has for it."""
        try:
            yield
        except BaseException as failure:
            failure.characters_written = taken()  # type: ignore[attr-defined]
            raise


class Stream(io.RawIOBase):
    """Reads and writes a connection or a lane as bytes. Closing it leaves that open."""

    def __init__(self, channel: Channel, timeout: float | None) -> None:
        self._channel = channel
        self._timeout = timeout

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Buffer) -> int:
        """Waits for data and takes what has arrived. Gives 0 after an orderly end."""
        self._check_open()
        try:
            read = partial(try_read, self._channel, buffer)
            return wait_to_take(read, self._channel._peek, self._timeout)
        except ClosedError:
            return 0

    def write(self, data: Buffer) -> int:
        """Gives the bytes taken: all, unless the stream has a time-out and was stopped after some.

        A write that raises has taken nothing, unless the exception's `characters_written` says so.
        """
        self._check_open()
        source = readable(data)
        write = _Write(self._channel, source)
        if self._timeout is None and len(source):
            return write.take_all()
        return write.take_some(Deadline(self._timeout))

    def flush(self) -> None:
        """Queues the bytes held back for DataBufferingTime. `Connection.flush` awaits delivery."""
        self._check_open()
        # A close has queued them already.
        with suppress(ClosedError):
            wait_for(self._channel._queue_held_bytes, self._timeout)

    def __del__(self) -> None:
        """The inherited finalizer would flush, which may wait; held bytes leave by themselves."""

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("the stream is closed")
