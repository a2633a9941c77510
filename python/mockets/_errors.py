"""The exceptions, and the way from a C result to one."""

from __future__ import annotations

import threading
from ctypes import c_char_p, c_int, c_uint32

from ._library import declare

_last_error = declare("mocket_last_error", c_char_p)
_last_reset_code = declare("mocket_last_reset_code", c_uint32)
_strerror = declare("mocket_strerror", c_char_p, c_int)

#: Set when the interpreter's exit has taken the handles from their owners.
exiting = threading.Event()


class Error(Exception):
    """The base of this package's exceptions."""

    #: The MOCKET_ERROR_* of the C API.
    code: int = -17


class InvalidArgumentError(Error, ValueError):
    """An argument is malformed or out of range."""

    code = -1


class WrongStateError(Error, ValueError):
    """The call does not fit the state, such as a send before connecting."""

    code = -2


class TimedOutError(Error, TimeoutError):
    """The time-out passed. With a time-out of 0: the call would have had to wait."""

    code = -3


class ClosedError(Error, ConnectionError):
    """The connection or listener is closing, or has closed in good order."""

    code = -4


class AbortedError(Error, ConnectionAbortedError):
    """This side aborted the connection."""

    code = -5


class ConnectionLostError(Error, ConnectionResetError):
    """The connection ended without an orderly close."""

    code = -6


class UnresolvedError(Error, ConnectionError):
    """The host name has no address."""

    code = -7


class BindError(Error, ConnectionError):
    """The local address or port cannot be had."""

    code = -8


class NoAnswerError(Error, ConnectionError, TimeoutError):
    """The peer did not answer the handshake in time."""

    code = -9


class HandshakeIncompleteError(NoAnswerError):
    """The peer answered the first handshake packet, but not the second."""

    code = -10


class MessageTooLargeError(Error, ValueError):
    """The message is larger than this side or the peer allows."""

    code = -11


class ConfigError(Error, ValueError):
    """A setting or a configuration file cannot be read."""

    code = -12


class SecurityError(Error, ConnectionError):
    """A security setting cannot be met."""

    code = -13


class ResourceError(Error, OSError):
    """The operating system refused a resource, such as memory, a descriptor or a thread."""

    code = -14


class UnsupportedError(Error, ValueError):
    """The peer, the carrier or this build cannot do what was asked."""

    code = -15


class BufferTooSmallError(Error, ValueError):
    """The message does not fit the buffer, and stays queued."""

    code = -16


class SuspendedError(Error, ConnectionError):
    """This side or the peer has suspended the connection."""

    code = -18


class BadStateError(Error, ValueError):
    """A connection's saved state is cut, altered or not one that this library can read."""

    code = -19


class RefusedError(Error, ConnectionRefusedError):
    """The peer refused a saved state that has been resumed before."""

    code = -20


class LaneResetError(Error, ConnectionResetError):
    """The peer has reset or stopped this direction of a lane."""

    code = -21
    #: The code that the peer's program gave.
    reset_code = 0


class TooManyLanesError(Error, OSError):
    """As many lanes are open as the two ends allow."""

    code = -22


class UndeliveredError(ConnectionLostError):
    """A connection ended before the peer had acknowledged all that was sent."""

    def __init__(self, text: str, messages: int = 0, bytes: int = 0) -> None:
        super().__init__(text)
        self.messages = messages
        self.bytes = bytes


_KINDS: list[type[Error]] = [Error, *Error.__subclasses__(), HandshakeIncompleteError]
BY_CODE = {kind.code: kind for kind in _KINDS}


def last_message() -> str:
    """Why this thread's last call failed. Read it before any other call into the library."""
    message: bytes = _last_error()
    return message.decode(errors="replace")


def error(code: int) -> Error:
    """The exception for a call that has just failed on this thread."""
    if exiting.is_set():
        if threading.current_thread().daemon:
            # Such a thread would not have outlived the interpreter, and ends without a traceback.
            raise SystemExit
        return ClosedError("the interpreter is exiting")
    failure = BY_CODE.get(code, Error)(last_message() or _strerror(code).decode())
    if isinstance(failure, LaneResetError):
        failure.reset_code = _last_reset_code()
    return failure


def check(result: int) -> int:
    if result < 0:
        raise error(result)
    return result
