"""What connections and lanes have in common: messages and bytes, through C functions of each."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from ctypes import byref, c_int64, c_size_t, create_string_buffer
from typing import Any, Callable, ClassVar, NamedTuple

from . import _structs as s
from ._errors import BufferTooSmallError, ClosedError, error
from ._lifetime import Lease
from ._types import FLOWS, Message
from ._waiting import TIMED_OUT, wait_to_take

_TOO_SMALL = BufferTooSmallError.code
_NO_WAIT = c_int64.from_param(0)


class DataCalls(NamedTuple):
    """The C functions of one kind of channel. It has no use for those that are None."""

    send: Callable[..., int]
    gsend: Callable[..., int] | None
    replace: Callable[..., int]
    #: It converts no arguments.
    receive: Callable[..., int]
    next_message_size: Callable[..., int]
    read: Callable[..., int]
    write: Callable[..., int]
    write_all: Callable[..., int]
    flush: Callable[..., int] | None


class _Scratch:
    """Where a message lands before it becomes bytes."""

    def __init__(self, capacity: int = 64 << 10) -> None:
        info = s.mocket_message_info_t()
        buffer: Any = create_string_buffer(capacity)
        self.parts = buffer, c_size_t.from_param(capacity), info, byref(info)


# As many as there were threads receiving at one instant.
_spare: list[_Scratch] = []


class Channel:
    _data_calls: ClassVar[DataCalls]
    _handle: Lease

    def _take(self) -> Message | None:
        """The next message, if there is one."""
        try:
            scratch = _spare.pop()
        except IndexError:
            scratch = _Scratch()
        buffer, capacity, info, info_pointer = scratch.parts
        receive = self._data_calls.receive
        while (
            size := receive(self._handle, buffer, capacity, _NO_WAIT, 0, info_pointer)
        ) == _TOO_SMALL:
            buffer, capacity, info, info_pointer = _Scratch(info.length).parts
        message = Message(buffer[:size], info.tag, FLOWS[info.flow]) if size >= 0 else None
        _spare.append(scratch)
        if message is None and size != TIMED_OUT:
            raise error(size)
        return message

    def _peek(self, timeout_ms: int = 0) -> int:
        return self._data_calls.next_message_size(self._handle, timeout_ms)

    def _queue_held_bytes(self, timeout_ms: int = 0) -> int:
        flush = self._data_calls.flush
        return flush(self._handle, timeout_ms) if flush else 0


class BlockingChannel(Channel):
    def __iter__(self) -> Iterator[Message]:
        """The messages, until `receive` would raise ClosedError. Any other end raises."""
        with suppress(ClosedError):
            while True:
                yield self._take() or self.receive()

    def receive(self, timeout: float | None = None) -> Message:
        """The next message. After the last, an orderly close or a lane's finish raises ClosedError.

        A lane's reset raises LaneResetError, and a close before its finish ConnectionLostError.
        """
        if (timeout is None or timeout >= 0) and (message := self._take()):
            return message
        return wait_to_take(self._take, self._peek, timeout)
