"""A connection whose calls block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from ctypes import c_size_t
from functools import partial
from typing import TYPE_CHECKING, Any, Callable, Literal, overload

from . import _c, _callbacks, _mobility
from ._arguments import Buffer
from ._base import BaseSender
from ._channel import BlockingChannel
from ._endpoint import Setup
from ._errors import ClosedError, TimedOutError, check
from ._events import ConnectionWithEvents, Receipt
from ._lane import Lane
from ._mobility import ANSWER_TIMEOUT, FLUSH_TIMEOUT
from ._sending import Data, Offer, SendOptions, encode_options, quick_send
from ._stream import Stream
from ._types import Backlog, Event, EventKind, MessageInfo
from ._waiting import TIMED_OUT, interruptibly, wait_for, wait_to_take

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Connection(ConnectionWithEvents, BlockingChannel):
    """One end of a connection. `connect` and `Listener.accept` give connected ones.

    A timeout is in seconds: None waits for ever, and 0 never blocks. Threads may share it.
    """

    def _own(self, handle: int) -> None:
        super()._own(handle)
        self._callbacks: dict[object, _callbacks.Callback | None] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, failure: BaseException | None, traceback: object) -> None:
        self._close(None, failure)

    def bind(self, host: str, port: int = 0) -> None:
        """Chooses the local address, before connecting."""
        interruptibly(lambda: self._bind(host, port))

    def connect(self, host: str, port: int, *, timeout: float | None = None) -> None:
        """Connects, within `timeout` or else ConnectTimeout. After a failure it can try again."""
        with self._attempting():
            self.start_connect(host, port, timeout=timeout)
            self.finish_connect()

    def start_connect(self, host: str, port: int, *, timeout: float | None = None) -> None:
        """Starts `connect` and returns at once. A CONNECTED or CLOSED event follows."""
        interruptibly(lambda: self._start_connect(host, port, timeout), may_block=self._has_carrier)

    def finish_connect(self, timeout: float | None = None) -> None:
        """Waits for the result of `start_connect`. After TimedOutError it is still open."""
        wait_for(lambda slice_ms: _c.finish_connect(self._handle, slice_ms), timeout)

    @overload
    def send(
        self, data: Data, *, receipt: Literal[False] = False, **options: Unpack[SendOptions]
    ) -> int: ...
    @overload
    def send(
        self, data: Data, *, receipt: Literal[True], **options: Unpack[SendOptions]
    ) -> Receipt: ...
    def send(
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
        """Queues a copy of one message, whole or not at all, and gives its id or its Receipt.

        `data` is any buffer, or a list of buffers to join. Higher priorities leave first.
        `timeout` bounds the wait for room. The message is given up `ttl` seconds after this call,
        and not sent again `retry_timeout` seconds after it first left. `replace` first cancels
        the messages with that tag on the same flow. `every_path` sends a copy on each path in use.
        """
        options = encode_options(
            reliable, sequenced, tag, priority, ttl, retry_timeout, every_path, receipt
        )
        id: int = TIMED_OUT
        if type(data) is bytes and replace is None and (timeout is None or timeout >= 0):
            id = quick_send(self._handle, data, c_size_t(len(data)), options.pointer)
        if id < 0:
            id = wait_for(Offer(self, data, options, replace).attempt, timeout)
        return Receipt(self, id) if receipt else id

    def sender(self, **defaults: Unpack[SendOptions]) -> Sender:
        """Something to send with these defaults."""
        return Sender(self, defaults)

    def flush(self, timeout: float | None = None) -> None:
        """Waits until every queued message is acknowledged, or has met another fate."""
        wait_for(lambda slice_ms: _c.flush(self._handle, slice_ms), timeout)

    def receive_into(
        self,
        buffers: Buffer | Sequence[Buffer],
        timeout: float | None = None,
        *,
        truncate: bool = False,
    ) -> MessageInfo:
        """Receives into a buffer, or into each of a list in turn.

        A message that does not fit stays queued and raises BufferTooSmallError, unless `truncate`.
        """
        return wait_to_take(lambda: self._take_into(buffers, truncate), self._peek, timeout)

    def next_message_size(self, timeout: float | None = None) -> int:
        """Waits for the next message and gives its length, without taking it."""
        return wait_for(self._peek, timeout)

    def stream(self, timeout: float | None = None) -> Stream:
        """The connection as a binary file, whose calls each wait for at most `timeout`."""
        return Stream(self, timeout)

    def open_lane(
        self, label: str = "", *, priority: int = 5, timeout: float | None = None
    ) -> Lane:
        """Opens a lane at no round trip. The peer learns of it when it is first used.

        It waits only at MaximumLanes, for lanes that this side has ended. Towards an old peer it
        raises UnsupportedError.
        """
        lane = Lane(self)
        wait_for(partial(lane._try_open, label, priority), timeout)
        return lane

    def accept_lane(self, timeout: float | None = None) -> Lane:
        """The next lane that the peer has opened. After `resume`, first those that were in use."""
        lane = Lane(self)
        wait_for(lane._try_accept, timeout)
        return lane

    def lanes(self) -> Iterator[Lane]:
        """Accepts lanes until an orderly close. Any other end raises ConnectionError."""
        with suppress(ClosedError):
            while True:
                yield self.accept_lane()

    def fileno(self) -> int:
        """A descriptor for `selectors`. When it is readable, take events until none is left."""
        self._events.are_read = True
        return check(_c.event_fd(self._handle))

    def next_event(self, timeout: float | None = None) -> Event:
        """The next event. After CLOSED it raises the reason, as `receive` does."""
        self._events.are_read = True
        return self._events.wait(self, self._events.take_unread, timeout)

    def events(self, timeout: float | None = None) -> Iterator[Event]:
        """The events, until CLOSED or until none has come for `timeout`."""
        with suppress(TimedOutError, ConnectionError):
            while (event := self.next_event(timeout)).kind is not EventKind.CLOSED:
                yield event
            yield event

    def on_peer_unreachable(self, callback: Callable[[float], bool | None] | None) -> None:
        """Calls back on another thread, again and again, with the seconds of the peer's silence.

        Returning True ends the connection. An exception is logged.
        """
        self._call_back(_c.on_peer_unreachable, _callbacks.on_unreachable, callback)

    def on_peer_reachable(self, callback: Callable[[float], object] | None) -> None:
        """Calls back likewise when a silent peer is heard again."""
        self._call_back(_c.on_peer_reachable, _callbacks.on_reachable, callback)

    def on_peer_suspended(self, callback: Callable[[float], bool | None] | None) -> None:
        """Takes the place of `on_peer_unreachable`'s callback while the peer is suspended."""
        self._call_back(_c.on_peer_suspended, _callbacks.on_suspended, callback)

    def suspend(
        self, *, flush_timeout: float | None = FLUSH_TIMEOUT, timeout: float | None = ANSWER_TIMEOUT
    ) -> None:
        """Delivers for up to `flush_timeout`, then asks the peer to wait. See `saved_state`.

        After NoAnswerError the connection goes on. SuspendedError means that the peer was first.
        """
        interruptibly(lambda: _mobility.suspend(self, flush_timeout, timeout))

    def resume(self, state: Buffer, *, timeout: float | None = ANSWER_TIMEOUT) -> None:
        """Goes on with a saved state, in place of connecting. After a failure it can try again."""
        with self._attempting():
            interruptibly(lambda: _mobility.resume(self, state, timeout))

    def reestablish(self, *, timeout: float | None = ANSWER_TIMEOUT) -> None:
        """Moves to a new local port. No answer in time ends the connection."""
        interruptibly(lambda: _mobility.reestablish(self, timeout))

    def close(self, timeout: float | None = None) -> None:
        """Delivers what is queued and closes, within `timeout`, or LingerTime, or 10 seconds.

        Raises UndeliveredError if something was left.
        """
        self._close(timeout, None)

    def wait_closed(self, timeout: float | None = None) -> Backlog:
        """Waits until the connection has ended, however it does, and gives what was left."""
        self._await_end(timeout)
        return self._tell_backlog()

    def _await_end(self, timeout: float | None) -> None:
        wait_for(lambda slice_ms: _c.wait_closed(self._handle, slice_ms, None), timeout)

    def _close(self, timeout: float | None, failure: BaseException | None) -> None:
        if not self._is_inherited():
            self._begin_close(timeout, failure)
            self._await_end(None)
            self._report_undelivered(failure)

    def _call_back(
        self, register: Callable[..., int], entry: Any, function: Callable[[float], object] | None
    ) -> None:
        callback = None if function is None else _callbacks.Callback(function)
        self._callbacks[id(entry)] = callback
        arguments = (entry, callback.context) if callback else (type(entry)(), None)
        check(register(self._handle, *arguments))


class Sender(BaseSender[Connection]):
    """Sends on a connection with defaults of its own. `Connection.sender` makes one."""

    @overload
    def send(
        self, data: Data, *, receipt: Literal[False] = False, **options: Unpack[SendOptions]
    ) -> int: ...
    @overload
    def send(
        self, data: Data, *, receipt: Literal[True], **options: Unpack[SendOptions]
    ) -> Receipt: ...
    def send(self, data: Data, **options: Any) -> Any:
        """As `Connection.send`."""
        return self._connection.send(data, **{**self._defaults, **options})


def connect(
    host: str,
    port: int,
    *,
    timeout: float | None = None,
    bind: tuple[str, int] | None = None,
    key: Buffer | None = None,
    **setup: Unpack[Setup],
) -> Connection:
    """Connects to a host name or an IP address, within `timeout` or else ConnectTimeout."""
    connection = Connection(**setup)
    with connection._opening(key):
        if bind is not None:
            connection.bind(*bind)
        connection.connect(host, port, timeout=timeout)
    return connection
