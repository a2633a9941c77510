"""Shares a connection's events among threads that wait for different ones."""

from __future__ import annotations

import select
import threading
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from typing import Callable, TypeVar

from . import _c
from ._base import BaseConnection, BaseReceipt
from ._errors import TimedOutError, check, error
from ._types import Event, Fate
from ._waiting import TIMED_OUT, Deadline

T = TypeVar("T")


def wait_readable(descriptor: int, timeout_ms: int) -> None:
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    poll.poll(timeout_ms)


class Events:
    """One of the waiting threads polls the descriptor, and the others wait for its news."""

    def __init__(self) -> None:
        #: Whether the program reads events. If not, those of receipts and lanes need no keeping.
        self.are_read = False
        self._unread: OrderedDict[Hashable, Event] = OrderedDict()
        self._changed = threading.Condition()
        self._is_polling = False

    def take_unread(self) -> Event | None:
        return self._unread.popitem(last=False)[1] if self._unread else None

    def wait(
        self, connection: BaseConnection, find: Callable[[], T | None], timeout: float | None
    ) -> T:
        """Takes in events until `find` gives something."""
        for slice_ms in Deadline(timeout).slices():
            with self._changed:
                if (found := self._look(connection, find)) is not None:
                    return found
                if self._is_polling:
                    self._changed.wait(slice_ms / 1000)
                    continue
                self._is_polling = True
            try:
                if slice_ms:
                    wait_readable(check(_c.event_fd(connection._handle)), slice_ms)
            finally:
                self._is_polling = False
                with self._changed:
                    self._changed.notify_all()
        raise TimedOutError("the awaited event did not occur in time")

    def _look(self, connection: BaseConnection, find: Callable[[], T | None]) -> T | None:
        # The polling thread would sleep through events that another had taken.
        end = TIMED_OUT if self._is_polling else connection._drain_events(self._keep)
        found = find()
        if found is None and end != TIMED_OUT:
            raise error(end)
        return found

    def _keep(self, event: Event) -> None:
        if self.are_read or not (event.id or event.lane_id):
            # Of each other kind, and for each path, only the latest matters.
            key = event.kind, event.id or event.lane_id or event.path_id
            self._unread[key] = event
            self._unread.move_to_end(key)


class ConnectionWithEvents(BaseConnection):
    def _own(self, handle: int) -> None:
        super()._own(handle)
        self._events = Events()


class Receipt(BaseReceipt):
    """A message whose fate was asked for."""

    _connection: ConnectionWithEvents

    @property
    def fate(self) -> Fate | None:
        """None while the message is under way."""
        # An event loop must not find that its descriptor was emptied behind its back.
        if not self._connection._events.are_read:
            with suppress(TimedOutError):
                self.wait(0)
        return self._slot.fate

    def wait(self, timeout: float | None = None) -> Fate:
        """Waits for the fate, which the connection's end settles at the latest."""
        events = self._connection._events
        return self._slot.fate or events.wait(self._connection, lambda: self._slot.fate, timeout)
