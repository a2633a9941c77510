"""MRP: messages of up to 100 bytes to any number of peers, at least once and in any order."""

from __future__ import annotations

import errno
import os
import socket
import struct
from ctypes import (
    POINTER,
    c_double,
    c_int,
    c_int64,
    c_size_t,
    c_ssize_t,
    c_uint32,
    c_void_p,
    create_string_buffer,
    get_errno,
)
from typing import Any, Callable

from . import _errors, _lifetime
from ._arguments import Buffer, readable, unsigned
from ._companion import Companion, CompanionOwner
from ._library import declare
from ._waiting import interruptibly, milliseconds, needs_lookup, wait_for

__all__ = ["MrpSocket"]

_socket = declare("mocket_mrp_socket", c_int, c_int, c_int, c_int, errno=True)
_bind = declare("mocket_mrp_bind", c_int, c_int, c_void_p, c_uint32, errno=True)
_set_option = declare("mocket_mrp_set_option", c_int, c_int, c_int, c_double, errno=True)
_flush = declare("mocket_mrp_flush", c_int, c_int, c_int64, errno=True)
_close = declare("mocket_mrp_close", c_int, c_int, errno=True)
_TRANSFER = (c_ssize_t, c_int, c_void_p, c_size_t, c_int, c_void_p)
_sendto = declare("mocket_mrp_sendto_within", *_TRANSFER, c_uint32, c_int64, errno=True)
_recvfrom = declare(
    "mocket_mrp_recvfrom_within", *_TRANSFER, POINTER(c_uint32), c_int64, errno=True
)

_SOCK_MRP = 15
_LONGEST_MESSAGE = 100
_OPTIONS = {
    "SIMULATED_LOSS": 1,
    "SUPPRESS_DUPLICATES_MS": 2,
    "ACK_COPIES": 3,
    "LIST_ACKS": 4,
    "CLOSE_TIMEOUT_MS": 5,
}
_BY_ERRNO: dict[int, type[_errors.Error]] = {
    errno.EAGAIN: _errors.TimedOutError,
    errno.ETIMEDOUT: _errors.TimedOutError,
    errno.EBADF: _errors.ClosedError,
    errno.EMSGSIZE: _errors.MessageTooLargeError,
    errno.EINVAL: _errors.InvalidArgumentError,
    errno.EADDRINUSE: _errors.BindError,
    errno.EADDRNOTAVAIL: _errors.BindError,
}
# The family and port, then the rest of a sockaddr_in or a sockaddr_in6.
_SOCKADDR = {socket.AF_INET: struct.Struct("=HH4s8x"), socket.AF_INET6: struct.Struct("=HH4x16sI")}


def _code(result: int) -> int:
    """The result of a call that has just returned, in the manner of mockets.h."""
    return result if result >= 0 else _BY_ERRNO.get(get_errno(), _errors.ResourceError).code


class MrpSocket(CompanionOwner):
    """A UDP socket that resends each message until it is acknowledged.

    Addresses are (host, port). Time-outs are in seconds: 0 never blocks and None waits for ever.
    Any thread may call any method. A close goes on answering resends for up to 3 seconds.
    """

    def __init__(
        self,
        address: tuple[str, int] = ("", 0),
        *,
        family: socket.AddressFamily = socket.AF_INET,
        suppress_duplicates: float = 0,
        ack_copies: int = 0,
        list_acks: bool = False,
        simulated_loss: float = 0,
    ) -> None:
        """Binds to `address`, where "" is every address and 0 is any port.

        suppress_duplicates: for how many seconds a repeated frame is not delivered again.
        ack_copies: how often each acknowledgement is sent, from 1 to 4; 0 follows the link.
        list_acks: acknowledge recent frames too, which saves datagrams if both ends set it.
        simulated_loss: the share of arriving frames to drop, from 0 to 1.
        """
        options = {
            "SUPPRESS_DUPLICATES_MS": milliseconds(suppress_duplicates, "suppress_duplicates"),
            "ACK_COPIES": ack_copies,
            "LIST_ACKS": list_acks,
            "SIMULATED_LOSS": simulated_loss,
            # The waiting is done here instead, where Ctrl-C can end it.
            "CLOSE_TIMEOUT_MS": 0,
        }
        self._family = family
        _lifetime.start()
        self._fd = fd = _errors.check(_code(_socket(family, _SOCK_MRP, 0)))
        try:
            for name, value in options.items():
                _errors.check(_code(_set_option(self._fd, _OPTIONS[name], value)))
            local = self._pack(address, socket.AI_PASSIVE)
            _errors.check(_code(_bind(self._fd, local, len(local))))
            with socket.socket(fileno=os.dup(self._fd)) as udp:
                # A default time-out would have made the shared socket non-blocking.
                udp.setblocking(True)
                self._local_address: tuple[str, int] = udp.getsockname()[:2]
        except BaseException:
            _close(self._fd)
            raise
        self._ending = Companion("MRP socket", lambda: _flush(fd, 0) == 0, lambda: _close(fd))
        # Calls take the descriptor, so the handle only has to differ from null while it is open.
        super().__init__(1, self._ending)

    @property
    def local_address(self) -> tuple[str, int]:
        return self._local_address

    def sendto(self, data: Buffer, address: tuple[str, int], timeout: float | None = None) -> None:
        """Sends 0 to 100 bytes. Waits while 100 messages to that address are unacknowledged."""
        message, to = readable(data), self._pack(address)
        self._wait(_sendto, (message, len(message), 0, to, len(to)), timeout)

    def recvfrom(self, timeout: float | None = None) -> tuple[bytes, tuple[str, int]]:
        """Waits for a message, and gives it with its sender's address."""
        layout = _SOCKADDR[self._family]
        message, source = create_string_buffer(_LONGEST_MESSAGE), create_string_buffer(layout.size)
        arguments = (message, len(message), 0, source, c_uint32(len(source)))
        size = self._wait(_recvfrom, arguments, timeout)
        _, port, ip, *scope = layout.unpack(source.raw)
        host = socket.inet_ntop(self._family, ip) + "".join(f"%{zone}" for zone in scope if zone)
        return message.raw[:size], (host, socket.ntohs(port))

    def flush(self, timeout: float | None = None) -> None:
        """Waits until every message is acknowledged. After a time-out, resending goes on."""
        self._wait(_flush, (), timeout)

    def _deliver(self, timeout: float) -> None:
        self.flush(timeout)

    def _release(self) -> None:
        self._ending.is_closed = True
        # Held back from the janitor, whose thread the linger would occupy.
        lease, self._handle = self._handle, _lifetime.Lease()
        interruptibly(self._ending.free)
        del lease

    def _wait(
        self, function: Callable[..., int], arguments: tuple[Any, ...], timeout: float | None
    ) -> int:
        def call(timeout_ms: int) -> int:
            if not self._handle:
                raise _errors.ClosedError("the MRP socket is closed")
            return _code(function(self._fd, *arguments, timeout_ms))

        return wait_for(call, timeout)

    def _pack(self, address: tuple[str, int], flags: int = 0) -> bytes:
        """The address as a sockaddr."""
        host, port = address
        port = unsigned(port, 16, "port")
        flags |= socket.AI_V4MAPPED
        try:
            found = interruptibly(
                lambda: socket.getaddrinfo(
                    host or None, port, self._family, socket.SOCK_DGRAM, 0, flags
                ),
                may_block=needs_lookup(host),
            )[0][4]
        except socket.gaierror as cause:
            raise _errors.UnresolvedError(f"cannot resolve host {host!r}: {cause}") from None
        ip = socket.inet_pton(self._family, str(found[0]))
        return _SOCKADDR[self._family].pack(self._family, socket.htons(port), ip, *found[3:])
