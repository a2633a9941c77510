"""Airhook: messages of 1 to 256 bytes between two peers, exactly once and in any order."""

from __future__ import annotations

from ctypes import (
    POINTER,
    c_char_p,
    c_int,
    c_int64,
    c_size_t,
    c_uint16,
    c_uint32,
    c_void_p,
    create_string_buffer,
)
from typing import Any, Callable

from . import _lifetime
from ._arguments import Buffer, readable, text, unsigned
from ._companion import Companion, CompanionOwner
from ._errors import ClosedError, InvalidArgumentError, check
from ._library import declare
from ._waiting import interruptibly, milliseconds, wait_for

__all__ = ["Airhook"]

_ADDRESS = (c_char_p, c_uint16)
_open = declare("mocket_airhook_open", c_int, *_ADDRESS, *_ADDRESS, c_uint32, POINTER(c_void_p))
_local_port = declare("mocket_airhook_local_port", c_int, c_void_p)
_send = declare("mocket_airhook_send", c_int, c_void_p, c_void_p, c_size_t, c_int64)
_receive = declare("mocket_airhook_receive", c_int, c_void_p, c_void_p, c_size_t, c_int64)
_close = declare("mocket_airhook_close", c_int, c_void_p, c_int64)
_free = declare("mocket_airhook_free", None, c_void_p)

_LONGEST_MESSAGE = 256
# The port is free again once other threads have left their calls, which takes far less.
_LONGEST_RELEASE = 2.0


class Airhook(CompanionOwner):
    """One end of an Airhook connection, with its own UDP socket and thread.

    Time-outs are in seconds: 0 never blocks and None waits for ever. Any thread may call any
    method.
    """

    def __init__(
        self,
        peer: tuple[str, int] | None = None,
        *,
        local_host: str | None = None,
        local_port: int = 0,
        retransmit: float = 1.0,
    ) -> None:
        """Without a (host, port) as `peer`, the first to send a valid packet becomes the peer.

        local_host, local_port: where to bind; by default every address and any port.
        retransmit: the seconds to wait for a confirmation before asking again.
        """
        if not retransmit > 0:
            raise InvalidArgumentError(f"retransmit must be more than 0, not {retransmit!r}")
        peer_host, peer_port = (None, 0) if peer is None else peer
        arguments = (
            text(local_host, "local_host") if local_host else None,
            unsigned(local_port, 16, "local_port"),
            None if peer_host is None else text(peer_host, "the peer's host"),
            unsigned(peer_port, 16, "the peer's port"),
            unsigned(milliseconds(retransmit), 32, "retransmit, in milliseconds,"),
        )
        _lifetime.start()
        # A name look-up can take long.
        interruptibly(lambda: self._start(arguments))

    @property
    def local_port(self) -> int:
        return self._local_port

    def send(self, data: Buffer, timeout: float | None = None) -> None:
        """Queues 1 to 256 bytes. Waits while 1024 messages are unconfirmed."""
        message = readable(data)
        self._wait(_send, (message, len(message)), timeout)

    def receive(self, timeout: float | None = None) -> bytes:
        """Waits for a message."""
        message = create_string_buffer(_LONGEST_MESSAGE)
        size = self._wait(_receive, (message, len(message)), timeout)
        return message.raw[:size]

    def _deliver(self, timeout: float) -> None:
        self._wait(_close, (), timeout)

    def _start(self, arguments: tuple[Any, ...]) -> None:
        handle = c_void_p()
        check(_open(*arguments, handle))
        self._local_port: int = _local_port(handle)
        self._ending = Companion(
            "Airhook endpoint", lambda: _close(handle, 0) == 0, lambda: _free(handle)
        )
        super().__init__(handle.value or 0, self._ending)

    def _release(self) -> None:
        self._ending.is_closed = True
        self._handle = _lifetime.Lease()
        self._ending.freed.wait(_LONGEST_RELEASE)

    def _wait(
        self, function: Callable[..., int], arguments: tuple[Any, ...], timeout: float | None
    ) -> int:
        def call(timeout_ms: int) -> int:
            result = function(self._handle, *arguments, timeout_ms)
            if result < 0 and not self._handle:
                raise ClosedError("the Airhook endpoint is closed")
            return result

        return wait_for(call, timeout)
