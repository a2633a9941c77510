"""Datagrams over something other than UDP."""

from __future__ import annotations

import ctypes
import errno
import itertools
import os
import socket
import time
from abc import ABC, abstractmethod
from typing import Any, Callable

from . import _lifetime
from ._arguments import Buffer, readable, unsigned
from ._lifetime import log
from ._structs import mocket_address_t, mocket_carrier_t
from ._types import Address, address_from


class Carrier(ABC):
    """Carries datagrams in place of UDP: over a serial radio, a tunnel or a proxy.

    It may lose, repeat and reorder them, but must keep their boundaries. Addresses are only
    labels, in the form of IP addresses; report the peer under the one given to connect.

    The library's threads call it, and one receives while others send. Raise OSError for a
    failure. Any other exception counts as one too, and is logged.
    """

    @abstractmethod
    def bind(self, address: Address) -> None:
        """Takes a local address, where port 0 means any. Called once, before any traffic."""

    @abstractmethod
    def local_address(self) -> tuple[str, int]:
        """The address that `bind` took."""

    @abstractmethod
    def send_to(self, datagram: bytes, address: Address) -> None:
        """Sends one datagram. It may block while the line is busy. A failure is a loss."""

    @abstractmethod
    def receive(self, timeout: float) -> tuple[Buffer, tuple[str, int]] | None:
        """Waits up to `timeout` seconds for a datagram and its sender.

        Gives None or raises TimeoutError if none came. BrokenPipeError ends the connections.
        """

    def new_instance(self) -> Carrier | None:
        """For a listener: an unbound carrier for one connection, or None to share this one."""
        return None

    def close(self) -> None:  # noqa: B027 (optional)
        """Called at most once, when traffic is over."""


class _Adapter:
    """Has a method for each entry of mocket_carrier_t."""

    def __init__(self, carrier: Carrier) -> None:
        self.carrier = carrier
        self.logged: set[str] = set()
        self.context = next(_contexts)
        _adapters[self.context] = self

    def bind(self, local: Any) -> None:
        self.carrier.bind(address_from(local[0]))

    def local_address(self, local: Any) -> None:
        local[0] = _raw_address(self.carrier.local_address())

    def send_to(self, datagram: int, length: int, to: Any) -> None:
        self.carrier.send_to(ctypes.string_at(datagram, length), address_from(to[0]))

    def receive(self, buffer: int, capacity: int, timeout_ms: int, sender: Any) -> int:
        if _exiting:
            return -errno.EPIPE
        try:
            received = self.carrier.receive(timeout_ms / 1000)
        except (TimeoutError, socket.timeout):
            return 0
        if received is None:
            return 0
        datagram = readable(received[0])
        if len(datagram) > capacity:
            return -errno.EMSGSIZE
        sender[0] = _raw_address(received[1])
        ctypes.memmove(buffer, datagram, len(datagram))
        return len(datagram)

    def new_instance(self, instance: Any) -> None:
        carrier = self.carrier.new_instance()
        instance[0] = None if carrier is None else _Adapter(carrier).context

    def close(self) -> None:
        self.carrier.close()

    def release(self) -> None:
        del _adapters[self.context]


_adapters: dict[int, _Adapter] = {}
_contexts = itertools.count(1)
_exiting = False


def _raw_address(address: tuple[str, int]) -> mocket_address_t:
    host, _, scope = address[0].partition("%")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        packed = socket.inet_pton(family, host)
    except OSError:
        raise ValueError(f"a carrier's host must be an IP address, not {host!r}") from None
    scope_id = int(scope or 0) if not scope or scope.isdigit() else socket.if_nametoindex(scope)
    return mocket_address_t(family, unsigned(address[1], 16, "port"), scope_id, tuple(packed))


def _entry(name: str) -> Callable[..., int]:
    def call(context: int, *arguments: Any) -> int:
        adapter = _adapters[context]
        try:
            return getattr(adapter, name)(*arguments) or 0
        except BrokenPipeError:
            return -errno.EPIPE
        except OSError as failure:
            return -(failure.errno if isinstance(failure.errno, int) else errno.EIO)
        except BaseException:
            # Once is enough for a bug that may strike at every packet.
            if name not in adapter.logged:
                adapter.logged.add(name)
                log.exception("%s.%s failed", type(adapter.carrier).__name__, name)
            return -errno.EIO

    return call


_TABLE = mocket_carrier_t(0, *[f[1](_entry(f[0])) for f in mocket_carrier_t._fields_[2:]])


def make_handle(new_with_carrier: Callable[..., int | None], carrier: Carrier) -> int | None:
    if not isinstance(carrier, Carrier):
        raise TypeError(f"carrier must be a Carrier, not {type(carrier).__name__}")
    adapter = _Adapter(carrier)
    handle = new_with_carrier(_TABLE, adapter.context)
    if handle is None:
        adapter.release()
    return handle


def _stop() -> None:
    """A listener's unaccepted connections can outlive every handle, and so can their carriers."""
    global _exiting
    _exiting = True
    give_up = time.monotonic() + _lifetime.HURRIED_LINGER
    while _adapters and time.monotonic() < give_up:
        time.sleep(0.005)


_lifetime.last_steps.append(_stop)
os.register_at_fork(after_in_child=_adapters.clear)
