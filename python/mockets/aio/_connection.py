"""A connection for asyncio.

A call tries without waiting, and sleeps until an event makes another try worth while. It takes
effect only in the step in which it returns, so a cancelled call has done nothing.
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from ctypes import c_size_t
from functools import partial
from typing import TYPE_CHECKING, Any, Callable, Literal, overload

from .. import _c, _mobility
from .._arguments import Buffer
from .._base import BaseSender
from .._endpoint import Setup, reads_files
from .._errors import ClosedError, TimedOutError
from .._mobility import ANSWER_TIMEOUT, FLUSH_TIMEOUT
from .._sending import Data, Offer, SendOptions, encode_options, quick_send
from .._types import Backlog, Event, EventKind, MessageInfo, State
from .._waiting import TIMED_OUT, needs_lookup
from ._events import NEWS, Receipt, WatchedConnection
from ._lane import Lane
from ._opening import Opening, off_loop
from ._stream import Stream

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Connection(WatchedConnection):
    """One end of a connection, as `mockets.Connection`, for the tasks of one event loop."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: object, failure: BaseException | None, traceback: object
    ) -> None:
        if isinstance(failure, GeneratorExit):
            # The coroutine is being destroyed, and may not wait.
            self._begin_close(None, failure)
        else:
            await self._close(None, failure)

    async def bind(self, host: str, port: int = 0) -> None:
        """Chooses the local address, before connecting."""
        may_block = needs_lookup(host) or self._has_carrier
        await off_loop(lambda: self._bind(host, port), may_block=may_block)

    async def connect(self, host: str, port: int, *, timeout: float | None = None) -> None:
        """Connects, within `timeout` or else ConnectTimeout. After a failure it can try again."""
        with self._attempting():
            await off_loop(
                lambda: self._start_connect(host, port, timeout), may_block=self._has_carrier
            )
            await self._retry(EventKind.CONNECTED, lambda: _c.finish_connect(self._handle, 0), None)
        self._forget_failed_attempts()

    async def suspend(
        self, *, flush_timeout: float | None = FLUSH_TIMEOUT, timeout: float | None = ANSWER_TIMEOUT
    ) -> None:
        """As `mockets.Connection.suspend`. If the call is cancelled, the suspension goes on."""
        await off_loop(lambda: _mobility.suspend(self, flush_timeout, timeout))

    async def resume(self, state: Buffer, *, timeout: float | None = ANSWER_TIMEOUT) -> None:
        """Goes on with a saved state, in place of connecting. After a failure it can try again."""
        with self._attempting():
            await off_loop(lambda: _mobility.resume(self, state, timeout))
        self._forget_failed_attempts()

    async def reestablish(self, *, timeout: float | None = ANSWER_TIMEOUT) -> None:
        """As `mockets.Connection.reestablish`. If the call is cancelled, the move goes on."""
        await off_loop(lambda: _mobility.reestablish(self, timeout))

    @overload
    async def send(
        self, data: Data, *, receipt: Literal[False] = False, **options: Unpack[SendOptions]
    ) -> int: ...
    @overload
    async def send(
        self, data: Data, *, receipt: Literal[True], **options: Unpack[SendOptions]
    ) -> Receipt: ...
    async def send(
        self,
        data: Data,
        *,
        reliable: bool = True,
        sequenced: bool = True,
        tag: int = 0,
        priority: int = 5,
        timeout: float | None = None,
        ttl: float | None = None,
        retry_timeout: float | None = None,
        replace: int | None = None,
        every_path: bool = False,
        receipt: bool = False,
    ) -> int | Receipt:
        """Queues one message, as `mockets.Connection.send` does. A Receipt can be awaited."""
        self._calls_left -= 1
        if self._calls_left < 0:
            await self._give_way()
        options = encode_options(
            reliable, sequenced, tag, priority, ttl, retry_timeout, every_path, receipt
        )
        id: int = TIMED_OUT
        if type(data) is bytes and replace is None and (timeout is None or timeout >= 0):
            id = quick_send(self._handle, data, c_size_t(len(data)), options.pointer)
        if id < 0:
            offer = Offer(self, data, options, replace)
            id = await self._retry(EventKind.WRITABLE, offer.attempt, timeout)
        return Receipt(self, id) if receipt else id

    def sender(self, **defaults: Unpack[SendOptions]) -> Sender:
        """Something to send with these defaults."""
        return Sender(self, defaults)

    async def flush(self, timeout: float | None = None) -> None:
        """Waits until every queued message is acknowledged, or has met another fate."""
        await self._retry(EventKind.FLUSHED, lambda: _c.flush(self._handle, 0), timeout)

    async def receive_into(
        self,
        buffers: Buffer | Sequence[Buffer],
        timeout: float | None = None,
        *,
        truncate: bool = False,
    ) -> MessageInfo:
        """Receives into buffers, as `mockets.Connection.receive_into` does."""
        await self._take_turn()
        return await self._await_message(lambda: self._take_into(buffers, truncate), timeout)

    async def next_message_size(self, timeout: float | None = None) -> int:
        """Waits for the next message and gives its length, without taking it."""
        return await self._retry(EventKind.MESSAGE, self._peek, timeout)

    def stream(self, timeout: float | None = None) -> Stream:
        """The connection as a byte stream, whose calls each wait for at most `timeout`."""
        return Stream(self, timeout)

    def open_lane(
        self, label: str = "", *, priority: int = 5, timeout: float | None = None
    ) -> Opening[Lane]:
        """As `mockets.Connection.open_lane`. Use it with `await` or `async with`."""
        lane = Lane(self)
        attempt = partial(lane._try_open, label, priority)
        return Opening(self._await_lane(lane, EventKind.WRITABLE, attempt, timeout))

    def accept_lane(self, timeout: float | None = None) -> Opening[Lane]:
        """As `mockets.Connection.accept_lane`. Use it with `await` or `async with`."""
        lane = Lane(self)
        return Opening(self._await_lane(lane, EventKind.LANE_OPENED, lane._try_accept, timeout))

    async def lanes(self) -> AsyncIterator[Lane]:
        """Accepts lanes until an orderly close. Any other end raises ConnectionError."""
        with suppress(ClosedError):
            while True:
                yield await self.accept_lane()

    async def next_event(self, timeout: float | None = None) -> Event:
        """The next event about the peer or a path, or CLOSED. Then it raises, as `receive` does."""

        def attempt() -> int:
            end = self._drain_events(self._handle_event)
            return 0 if self._news else end

        await self._retry(NEWS, attempt, timeout)
        return self._news.pop(next(iter(self._news)))

    async def events(self, timeout: float | None = None) -> AsyncIterator[Event]:
        """Those events, until CLOSED or until none has come for `timeout`."""
        with suppress(TimedOutError, ConnectionError):
            while (event := await self.next_event(timeout)).kind is not EventKind.CLOSED:
                yield event
            yield event

    def start_close(self, timeout: float | None = None) -> None:
        super().start_close(timeout)
        self._watcher.wake_all()

    async def close(self, timeout: float | None = None) -> None:
        """Delivers what is queued and closes, as `mockets.Connection.close` does.

        If the call is cancelled, the close goes on by itself.
        """
        await self._close(timeout, None)

    async def wait_closed(self, timeout: float | None = None) -> Backlog:
        """Waits until the connection has ended, however it does, and gives what was left."""
        await self._await_end(timeout)
        return self._tell_backlog()

    async def _await_lane(
        self, lane: Lane, topic: EventKind, attempt: Callable[[], int], timeout: float | None
    ) -> Lane:
        await self._take_turn()
        await self._retry(topic, attempt, timeout)
        return lane

    def _forget_failed_attempts(self) -> None:
        self._dispatch()
        if self.state is not State.CLOSED:
            self._news.pop((EventKind.CLOSED, None), None)

    async def _await_end(self, timeout: float | None) -> None:
        await self._retry(EventKind.CLOSED, lambda: _c.wait_closed(self._handle, 0, None), timeout)

    async def _close(self, timeout: float | None, failure: BaseException | None) -> None:
        if not self._is_inherited():
            self._begin_close(timeout, failure)
            await self._await_end(None)
            self._report_undelivered(failure)


class Sender(BaseSender[Connection]):
    """Sends on a connection with defaults of its own. `Connection.sender` makes one."""

    @overload
    async def send(
        self, data: Data, *, receipt: Literal[False] = False, **options: Unpack[SendOptions]
    ) -> int: ...
    @overload
    async def send(
        self, data: Data, *, receipt: Literal[True], **options: Unpack[SendOptions]
    ) -> Receipt: ...
    async def send(self, data: Data, **options: Any) -> Any:
        """As `Connection.send`."""
        return await self._connection.send(data, **{**self._defaults, **options})


def connect(
    host: str,
    port: int,
    *,
    timeout: float | None = None,
    bind: tuple[str, int] | None = None,
    key: Buffer | None = None,
    **setup: Unpack[Setup],
) -> Opening[Connection]:
    """Connects, as `mockets.connect` does. Use it with `await` or `async with`."""

    async def open() -> Connection:
        connection = await off_loop(lambda: Connection(**setup), may_block=reads_files(setup))
        with connection._opening(key):
            if bind is not None:
                await connection.bind(*bind)
            await connection.connect(host, port, timeout=timeout)
        return connection

    return Opening(open())
