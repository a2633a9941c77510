"""Lets tasks sleep until one of a connection's events makes another try worth while."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Generator, Hashable
from typing import TYPE_CHECKING, Any, Callable, TypeVar

from .. import _c
from .._base import BaseConnection, BaseReceipt
from .._channel import Channel
from .._errors import ClosedError, check
from .._types import Event, EventKind, Fate, Message
from .._waiting import TIMED_OUT, Deadline
from ._watcher import Watcher

if TYPE_CHECKING:
    from typing_extensions import Self

T = TypeVar("T")

# A task whose calls never have to wait still gives the others a turn this often.
_CALLS_PER_TURN = 128
#: The events that the program is given.
NEWS = (
    EventKind.PEER_SILENT,
    EventKind.PEER_SUSPENDED,
    EventKind.PEER_BACK,
    EventKind.PATH_UP,
    EventKind.PATH_DOWN,
    EventKind.CLOSED,
)


class WatchedChannel(Channel, ABC):
    """A connection or a lane. A lane's tasks wait on its connection's watcher."""

    def __aiter__(self) -> Self:
        """The messages, until `receive` would raise ClosedError. Any other end raises."""
        return self

    async def __anext__(self) -> Message:
        try:
            return await self.receive()
        except ClosedError:
            raise StopAsyncIteration from None

    async def receive(self, timeout: float | None = None) -> Message:
        """The next message. It ends as `mockets.Connection.receive` does."""
        self._calls_left -= 1
        if self._calls_left < 0:
            await self._give_way()
        if (timeout is None or timeout >= 0) and (message := self._take()):
            return message
        return await self._await_message(self._take, timeout)

    def _watch_with(self, watcher: Watcher) -> None:
        self._watcher = watcher
        self._calls_left = _CALLS_PER_TURN
        #: Bytes that a stream has received, but not yet given to the program.
        self._read_ahead = bytearray()

    @property
    def _readable(self) -> Hashable:
        """The topic that is woken when there is something to read."""
        return EventKind.MESSAGE

    @property
    def _writable(self) -> Hashable:
        return EventKind.WRITABLE

    @abstractmethod
    def _descriptor(self) -> int: ...

    @abstractmethod
    def _dispatch(self) -> None: ...

    async def _await_message(self, take: Callable[[], T | None], timeout: float | None) -> T:
        deadline = Deadline(timeout)
        while (taken := take()) is None:
            await self._retry(self._readable, self._peek, deadline.left())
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


class WatchedConnection(BaseConnection, WatchedChannel):
    def _own(self, handle: int) -> None:
        super()._own(handle)
        self._watch_with(Watcher())
        self._news: dict[tuple[EventKind, int | None], Event] = {}

    def _descriptor(self) -> int:
        return check(_c.event_fd(self._handle))

    def _dispatch(self) -> None:
        if self._drain_events(self._handle_event) != TIMED_OUT:
            self._watcher.wake_all()

    def _handle_event(self, event: Event) -> None:
        if event.kind in NEWS:
            # Only the latest of each kind and path matters, but their order does.
            self._news.pop((event.kind, event.path_id), None)
            self._news[event.kind, event.path_id] = event
            self._watcher.wake(NEWS)
        # A send that waits for room fails on either.
        if event.kind in (EventKind.CLOSED, EventKind.PEER_SUSPENDED):
            self._watcher.wake_all()
        elif event.lane_id:
            self._watcher.wake((event.kind, event.lane_id))
        else:
            self._watcher.wake(event.id or event.kind)


class Receipt(BaseReceipt):
    """A message whose fate was asked for. Awaiting it gives the Fate."""

    _connection: WatchedConnection

    def __await__(self) -> Generator[Any, None, Fate]:
        return self.wait().__await__()

    @property
    def fate(self) -> Fate | None:
        """None while the message is under way."""
        if self._slot.fate is None:
            self._connection._dispatch()
        return self._slot.fate

    async def wait(self, timeout: float | None = None) -> Fate:
        """Waits for the fate. Cancelling the wait leaves the message alone."""
        connection = self._connection

        def attempt() -> int:
            end = 0 if self._slot.fate else connection._drain_events(connection._handle_event)
            return self._slot.fate.value if self._slot.fate else end

        return Fate(await connection._retry(self.id, attempt, timeout))
