"""The calls that move a connection. Each blocks, so callers run them on a thread."""

from __future__ import annotations

from ctypes import create_string_buffer
from typing import Protocol

from . import _c
from ._arguments import Buffer, readable
from ._errors import BadStateError, check
from ._lifetime import Owner
from ._waiting import milliseconds

#: The seconds that the calls allow by default, as in IHMC's library.
FLUSH_TIMEOUT = 15.0
ANSWER_TIMEOUT = 5.0
_PIECE = 64 << 10


class Source(Protocol):
    def read(self, size: int, /) -> bytes: ...


class IncomingState:
    """Collects one saved state in pieces, so that a length that is only claimed costs nothing."""

    def __init__(self) -> None:
        self._data = bytearray()
        self._length = _c.SAVED_HEADER_LENGTH

    def wanted(self) -> int:
        """The most to read next, or 0 once the state is whole."""
        return min(self._length - len(self._data), _PIECE)

    def add(self, piece: bytes) -> None:
        if not piece:
            raise BadStateError(f"the saved state is cut short: {len(self._data)} bytes")
        self._data += piece
        if len(self._data) == _c.SAVED_HEADER_LENGTH:
            self._length = check(_c.saved_length(bytes(self._data), len(self._data)))

    def __bytes__(self) -> bytes:
        return bytes(self._data)


def read_state(source: Source) -> bytes:
    """Reads one saved state from a binary file or stream, and nothing after it."""
    state = IncomingState()
    while size := state.wanted():
        state.add(source.read(size))
    return bytes(state)


def suspend(owner: Owner, flush_timeout: float | None, timeout: float | None) -> None:
    check(_c.suspend(owner._handle, _limit(flush_timeout, "flush_timeout"), _limit(timeout)))


def saved_state(owner: Owner) -> bytes:
    state = create_string_buffer(check(_c.saved_state(owner._handle, None, 0)))
    check(_c.saved_state(owner._handle, state, len(state)))
    return state.raw


def resume(owner: Owner, state: Buffer, timeout: float | None) -> None:
    data = readable(state)
    check(_c.resume(owner._handle, data, len(data), _limit(timeout)))


def reestablish(owner: Owner, timeout: float | None) -> None:
    check(_c.reestablish(owner._handle, _limit(timeout)))


def _limit(timeout: float | None, name: str = "timeout") -> int:
    return -1 if timeout is None else milliseconds(timeout, name)
