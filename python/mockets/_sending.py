"""The options of a send, and one attempt at it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from ctypes import Array, byref, c_char
from functools import lru_cache
from typing import TypedDict, Union

from . import _c
from ._arguments import Buffer, readable, unsigned, vector
from ._channel import Channel
from ._errors import InvalidArgumentError
from ._library import unconverted
from ._structs import mocket_send_options_t
from ._types import flow_code
from ._waiting import milliseconds

#: A message: any buffer, or a list or tuple of buffers to join.
Data = Union[Buffer, Sequence[Buffer]]


class SendOptions(TypedDict, total=False):
    """The keywords of a send, except `receipt`."""

    reliable: bool
    sequenced: bool
    tag: int
    priority: int
    timeout: float | None
    ttl: float | None
    retry_timeout: float | None
    replace: int | None
    every_path: bool


quick_send = unconverted("mocket_send")


class Encoded:
    """Options that never wait. They are shared, and must not be changed."""

    __slots__ = ("pointer", "struct")

    def __init__(self, *fields: int) -> None:
        self.struct = mocket_send_options_t(*fields)
        self.pointer = byref(self.struct)


@lru_cache(maxsize=256)
def encode_options(
    reliable: bool,
    sequenced: bool,
    tag: int,
    priority: int,
    ttl: float | None,
    retry_timeout: float | None,
    every_path: bool,
    receipt: bool,
) -> Encoded:
    return Encoded(
        unsigned(tag, 16, "tag"),
        flow_code(reliable, sequenced),
        unsigned(priority, 8, "priority"),
        0,
        _limit(retry_timeout, "retry_timeout"),
        _limit(ttl, "ttl"),
        (_c.SEND_RECEIPT if receipt else 0) | (_c.SEND_EVERY_PATH if every_path else 0),
    )


def _limit(seconds: float | None, name: str) -> int:
    if seconds is None:
        return 0
    if not seconds > 0:
        raise InvalidArgumentError(f"{name} must be None or above 0 seconds, not {seconds!r}")
    return milliseconds(seconds, name)


class Offer:
    """A message that may need several attempts. Its time to live runs through all of them."""

    def __init__(self, owner: Channel, data: Data, options: Encoded, replace: int | None) -> None:
        self._owner = owner
        self._options = mocket_send_options_t.from_buffer_copy(options.struct)
        ttl_ms = options.struct.time_to_live_ms
        self._expiry_ms = ttl_ms and _now_ms() + ttl_ms
        if isinstance(replace, bool):
            # As the tag 0, False would cancel every message that has no tag.
            raise InvalidArgumentError(f"replace must be a tag or None, not {replace}")
        self._replace = None if replace is None else unsigned(replace, 16, "replace")
        self._pieces: list[Array[c_char]] | None = None
        if not isinstance(data, (list, tuple)):
            self._payload = readable(data)  # type: ignore[arg-type]
        elif replace is not None or owner._data_calls.gsend is None:
            self._payload = b"".join(map(readable, data))
        else:
            self._pieces = [_as_array(readable(piece)) for piece in data]

    def attempt(self, timeout_ms: int = 0) -> int:
        """Gives the message's id, or an error code."""
        owner, calls, options = self._owner, self._owner._data_calls, self._options
        options.enqueue_timeout_ms = timeout_ms
        if self._expiry_ms:
            options.time_to_live_ms = max(1, self._expiry_ms - _now_ms())
        if self._pieces is not None and calls.gsend:
            result = calls.gsend(owner._handle, vector(self._pieces), len(self._pieces), options)
        elif self._replace is not None:
            length = len(self._payload)
            result = calls.replace(owner._handle, self._replace, self._payload, length, options)
        else:
            result = calls.send(owner._handle, self._payload, len(self._payload), options)
        return result


def _as_array(piece: bytes | Array[c_char]) -> Array[c_char]:
    return (c_char * len(piece)).from_buffer_copy(piece) if isinstance(piece, bytes) else piece


def _now_ms() -> int:
    return time.monotonic_ns() // 1_000_000
