"""Listening for connections."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from ctypes import c_void_p
from typing import TYPE_CHECKING, TypeVar

from . import _c, _logging
from ._arguments import Buffer, readable, text, unsigned
from ._base import BaseConnection
from ._connection import Connection
from ._endpoint import Calls, Ending, Endpoint, Setup
from ._errors import ClosedError, InvalidArgumentError, TimedOutError, check
from ._events import wait_readable
from ._waiting import TIMED_OUT, Deadline, interruptibly

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

C = TypeVar("C", bound=BaseConnection)


class _Ending(Ending):
    def begin_close(self, linger: float | None) -> float:
        _c.server_close(self._handle)
        return 0

    def is_finished(self) -> bool:
        return True

    def free(self) -> None:
        _c.server_free(self._handle)


class BaseListener(Endpoint):
    _calls = Calls(
        _c.server_new,
        _c.server_new_with_carrier,
        _c.server_set,
        _c.server_get,
        _c.server_read_config,
        _c.server_set_identifier,
        _c.server_get_identifier,
    )
    _resource_for = _Ending
    _port = 0

    def __repr__(self) -> str:
        return f"<{type(self).__name__} port={self.port}>"

    @property
    def port(self) -> int:
        """The port that it listens on; 0 before it does."""
        return self._port

    def add_key(self, name: str, key: Buffer) -> None:
        """Admits the clients that have this key. The first key must come before listening."""
        secret = readable(key)
        check(_c.server_add_key(self._handle, text(name, "name"), secret, len(secret)))

    def remove_key(self, name: str) -> None:
        """Refuses a key from now on. Connections that it has opened go on."""
        check(_c.server_remove_key(self._handle, text(name, "name")))

    def _add_keys(self, keys: Mapping[str, Buffer] | None) -> None:
        if keys is not None and not keys:
            raise InvalidArgumentError("keys is empty; pass None to listen without encryption")
        for name, key in (keys or {}).items():
            self.add_key(name, key)

    def _listen(self, port: int, host: str | None) -> None:
        address = text(host, "host") if host else None, unsigned(port, 16, "port")
        self._port = check(_c.server_listen(self._handle, *address))

    def _take(self, kind: type[C], port: int) -> C | None:
        _logging.follow_logger()
        handle = c_void_p()
        result = _c.server_accept(self._handle, unsigned(port, 16, "port"), 0, handle)
        if result == TIMED_OUT:
            return None
        check(result)
        assert handle.value is not None
        return kind._accepted(handle.value)

    def _descriptor(self) -> int:
        return check(_c.server_event_fd(self._handle))

    def _close(self) -> None:
        if not self._is_inherited():
            check(_c.server_close(self._handle))


class Listener(BaseListener):
    """Accepts connections, which start with its settings and outlive it. `listen` makes one."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Connection]:
        """The connections, until the listener is closed."""
        with suppress(ClosedError):
            while True:
                yield self.accept()

    def listen(self, port: int, host: str | None = None) -> None:
        """Starts a listener that was made with its constructor."""
        interruptibly(lambda: self._listen(port, host))

    def accept(self, timeout: float | None = None, *, port: int = 0) -> Connection:
        """The next connection. `port` is the local one to give it, where 0 is any."""
        for slice_ms in Deadline(timeout).slices():
            if connection := self._take(Connection, port):
                return connection
            wait_readable(self._descriptor(), slice_ms)
        raise TimedOutError("no connection came in time")

    def fileno(self) -> int:
        """A descriptor for `selectors`, readable while `accept` would not block."""
        return self._descriptor()

    def close(self) -> None:
        """Stops listening. A blocked `accept` raises ClosedError."""
        self._close()


def listen(
    port: int,
    host: str | None = None,
    *,
    keys: Mapping[str, Buffer] | None = None,
    **setup: Unpack[Setup],
) -> Listener:
    """Listens on a port, where 0 picks a free one. No host means all, IPv4 and IPv6."""
    listener = Listener(**setup)
    listener._add_keys(keys)
    listener.listen(port, host)
    return listener
