"""A lane for asyncio."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal, overload

from .._base_lane import BaseLane, LaneSendOptions
from .._sending import Data
from .._types import EventKind
from ._events import Receipt, WatchedChannel, WatchedConnection
from ._stream import Stream

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Lane(BaseLane[WatchedConnection], WatchedChannel):
    """As `mockets.Lane`, for the tasks of its connection's event loop."""

    def __init__(self, connection: WatchedConnection) -> None:
        super().__init__(connection)
        self._watch_with(connection._watcher)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: object, failure: BaseException | None, traceback: object
    ) -> None:
        self.__exit__(kind, failure, traceback)

    @overload
    async def send(
        self, data: Data, *, receipt: Literal[False] = False, **options: Unpack[LaneSendOptions]
    ) -> int: ...
    @overload
    async def send(
        self, data: Data, *, receipt: Literal[True], **options: Unpack[LaneSendOptions]
    ) -> Receipt: ...
    async def send(self, data: Data, *, receipt: bool = False, **options: Any) -> int | Receipt:
        """As `mockets.Lane.send`. A Receipt can be awaited."""
        await self._take_turn()
        offer, timeout = self._offer(data, receipt, **options)
        id = await self._retry(self._writable, offer.attempt, timeout)
        return Receipt(self._connection, id) if receipt else id

    def stream(self, timeout: float | None = None) -> Stream:
        """The lane as a byte stream, whose calls each wait for at most `timeout`."""
        return Stream(self, timeout)

    def stop(self, code: int = 0) -> None:
        super().stop(code)
        self._watcher.wake(self._readable)

    @property
    def _readable(self) -> Hashable:
        return EventKind.LANE_READABLE, self.id

    @property
    def _writable(self) -> Hashable:
        return EventKind.LANE_WRITABLE, self.id

    def _descriptor(self) -> int:
        return self._connection._descriptor()

    def _dispatch(self) -> None:
        self._connection._dispatch()
