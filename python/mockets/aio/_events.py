"""Lets tasks sleep until one of a connection's events makes another try worth while."""

from __future__ import annotations

import asyncio
from collections.abc import Hashable
from typing import Callable, TypeVar

from .. import _c
from .._base import BaseConnection
from .._errors import check
from .._types import Event, EventKind
from .._waiting import TIMED_OUT, Deadline
from ._watcher import Watcher

T = TypeVar("T")

# A task whose calls never have to wait still gives the others a turn this often.
_CALLS_PER_TURN = 128
#: The events that the program is given.
NEWS = (EventKind.PEER_SILENT, EventKind.PEER_SUSPENDED, EventKind.PEER_BACK, EventKind.CLOSED)


class WatchedConnection(BaseConnection):
    def _own(self, handle: int) -> None:
        super()._own(handle)
        self._watcher = Watcher()
        self._news: dict[EventKind, Event] = {}
        self._calls_left = _CALLS_PER_TURN
        #: Bytes that a stream has received, but not yet given to the program.
        self._read_ahead = bytearray()

    async def _await_message(self, take: Callable[[], T | None], timeout: float | None) -> T:
        deadline = Deadline(timeout)
        while (taken := take()) is None:
            await self._retry(EventKind.MESSAGE, self._peek, deadline.left())
        return taken

    async def _retry(
        self, topic: Hashable, attempt: Callable[[], int], timeout: float | None
    ) -> int:
        deadline = Deadline(timeout)
        while (result := attempt()) == TIMED_OUT and (left := deadline.left()):
            await self._watcher.wait(topic, left, self._descriptor, self._dispatch)
            self._calls_left = _CALLS_PER_TURN
        return check(result)

    async def _take_turn(self) -> None:
        """Send and receive have this inline, where it would be a tenth of their cost."""
        self._calls_left -= 1
        if self._calls_left < 0:
            await self._give_way()

    async def _give_way(self) -> None:
        self._calls_left = _CALLS_PER_TURN
        await asyncio.sleep(0)

    def _descriptor(self) -> int:
        return check(_c.event_fd(self._handle))

    def _dispatch(self) -> None:
        if self._drain_events(self._handle_event) != TIMED_OUT:
            self._watcher.wake_all()

    def _handle_event(self, event: Event) -> None:
        if event.kind in NEWS:
            # Only the latest of each kind matters, but their order does.
            self._news.pop(event.kind, None)
            self._news[event.kind] = event
            self._watcher.wake(NEWS)
        # A send that waits for room fails on either.
        if event.kind in (EventKind.CLOSED, EventKind.PEER_SUSPENDED):
            self._watcher.wake_all()
        else:
            self._watcher.wake(event.id or event.kind)
