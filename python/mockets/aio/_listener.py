"""Listening for connections, for asyncio."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._arguments import Buffer
from .._endpoint import Setup
from .._errors import ClosedError, TimedOutError
from .._listener import BaseListener
from .._waiting import Deadline
from ._connection import Connection
from ._opening import Opening, off_loop
from ._watcher import Watcher

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Listener(BaseListener):
    """Accepts connections, as `mockets.Listener`, for the tasks of one event loop."""

    def _own(self, handle: int) -> None:
        super()._own(handle)
        self._watcher = Watcher()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: object, failure: BaseException | None, traceback: object
    ) -> None:
        # A coroutine that is being destroyed may not wait.
        await off_loop(self._close, may_block=not isinstance(failure, GeneratorExit))

    def __aiter__(self) -> Self:
        """The connections, until the listener is closed."""
        return self

    async def __anext__(self) -> Connection:
        try:
            return await self.accept()
        except ClosedError:
            raise StopAsyncIteration from None

    async def listen(self, port: int, host: str | None = None) -> None:
        """Starts a listener that was made with its constructor."""
        await off_loop(lambda: self._listen(port, host))

    async def accept(self, timeout: float | None = None, *, port: int = 0) -> Connection:
        """The next connection. `port` is the local one to give it, where 0 is any."""
        deadline = Deadline(timeout)
        while (connection := self._take(Connection, port)) is None:
            if not (left := deadline.left()):
                raise TimedOutError("no connection came in time")
            await self._watcher.wait(None, left, self._descriptor, self._watcher.wake_all)
        return connection

    async def close(self) -> None:
        """Stops listening. A waiting `accept` raises ClosedError."""
        await off_loop(self._close)


def listen(
    port: int,
    host: str | None = None,
    *,
    keys: Mapping[str, Buffer] | None = None,
    **setup: Unpack[Setup],
) -> Opening[Listener]:
    """Listens, as `mockets.listen` does. Use it with `await` or `async with`."""

    async def open() -> Listener:
        listener = await off_loop(lambda: Listener(**setup))
        listener._add_keys(keys)
        await listener.listen(port, host)
        return listener

    return Opening(open())
