"""A lane for asyncio."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal, overload

from .._base_lane import BaseLane, LaneSendOptions
from .._errors import ClosedError
from .._sending import Data, Offer, encode_options
from .._types import EventKind, Message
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

    def __aiter__(self) -> Self:
        """The messages, until the peer finishes. Any other end raises ConnectionError."""
        return self

    async def __anext__(self) -> Message:
        try:
            return await self.receive()
        except ClosedError:
            raise StopAsyncIteration from None

    @overload
    async def send(
        self, data: Data, *, receipt: Literal[False] = False, **options: Unpack[LaneSendOptions]
    ) -> int: ...
    @overload
    async def send(
        self, data: Data, *, receipt: Literal[True], **options: Unpack[LaneSendOptions]
    ) -> Receipt: ...
    async def send(
        self,
        data: Data,
        *,
        tag: int = 0,
        timeout: float | None = None,
        ttl: float | None = None,
        retry_timeout: float | None = None,
        replace: int | None = None,
        every_path: bool = False,
        receipt: bool = False,
    ) -> int | Receipt:
        """As `mockets.Lane.send`. A Receipt can be awaited."""
        await self._take_turn()
        options = encode_options(True, True, tag, 0, ttl, retry_timeout, every_path, receipt)
        id = await self._retry(self._writable, Offer(self, data, options, replace).attempt, timeout)
        return Receipt(self._connection, id) if receipt else id

    async def receive(self, timeout: float | None = None) -> Message:
        """As `mockets.Lane.receive`."""
        await self._take_turn()
        return await self._await_message(self._take, timeout)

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
