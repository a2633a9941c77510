"""The calls on a connection that never wait, which the blocking and asyncio forms share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ctypes import create_string_buffer
from typing import TYPE_CHECKING, Callable, Generic, TypeVar

from . import _c, _mobility
from . import _structs as s
from . import _types as t
from ._arguments import Buffer, readable, text, unsigned, vector, writable
from ._channel import Channel, DataCalls
from ._endpoint import Calls, Ending, Endpoint
from ._errors import Error, UndeliveredError, WrongStateError, check
from ._lane_handles import LaneHandles
from ._library import unconverted
from ._lifetime import HURRIED_LINGER, LINGER, Lease, log
from ._sending import SendOptions
from ._types import FLOWS, Address, Backlog, Event, Fate, Health, MessageInfo, State
from ._waiting import TIMED_OUT, Deadline, milliseconds

if TYPE_CHECKING:
    from typing_extensions import Self


class _Ending(Ending):
    #: The program knows what stayed undelivered.
    is_told = False
    #: The time that the program gave to the close that is under way.
    deadline: Deadline | None = None

    def linger(self, handle: int | Lease) -> float:
        """How long a close may take if it is given no time-out."""
        if self.deadline is not None:
            return self.deadline.left()
        setting = create_string_buffer(32)
        _c.get(handle, b"LingerTime", setting, len(setting))
        return int(setting.value or 0) / 1000 or LINGER

    def begin_close(self, linger: float | None) -> float:
        if linger is None:
            linger = self.linger(self._handle)
        _c.close_within(self._handle, milliseconds(linger))
        return linger

    def is_finished(self) -> bool:
        return bool(_c.wait_closed(self._handle, 0, None) != TIMED_OUT)

    def free(self) -> None:
        health = s.mocket_health_t()
        _c.health(self._handle, health)
        _c.free(self._handle)
        if health.backlog.messages and not self.is_told:
            log.warning("%s", _undelivered(t.health_from(health)))


def _undelivered(health: Health) -> UndeliveredError:
    messages, size = health.backlog.messages, health.backlog.bytes
    reason = (health.close_reason or t.CloseReason.ABORTED).name.lower().replace("_", " ")
    peer = "{} port {}".format(*health.peer) if health.peer else "the peer"
    noun = "message" if messages == 1 else "messages"
    words = f"{messages} {noun} ({size} bytes) to {peer} stayed undelivered: {reason}"
    return UndeliveredError(words, messages, size)


class FateSlot:
    """Where a receipt's event leaves the fate."""

    fate: Fate | None = None


class BaseConnection(Endpoint, Channel):
    _calls = Calls(
        _c.new,
        _c.new_with_carrier,
        _c.set,
        _c.get,
        _c.read_config,
        _c.set_identifier,
        _c.get_identifier,
    )
    _data_calls = DataCalls(
        _c.send,
        _c.gsend,
        _c.replace,
        unconverted("mocket_receive"),
        _c.next_message_size,
        _c.stream_read,
        _c.stream_write,
        _c.stream_write_all,
        _c.stream_flush,
    )
    _resource_for = _Ending
    _resource: _Ending

    @classmethod
    def _accepted(cls, handle: int) -> Self:
        connection = cls.__new__(cls)
        connection._own(handle)
        return connection

    def _own(self, handle: int) -> None:
        super()._own(handle)
        self._slots: dict[int, FateSlot] = {}
        self._lanes = LaneHandles()

    def __repr__(self) -> str:
        try:
            health = self.health()
        except Error:
            return f"<{type(self).__name__} unusable>"
        peer = " peer={}:{}".format(*health.peer) if health.peer else ""
        return f"<{type(self).__name__} {health.state.name.lower()}{peer}>"

    @property
    def state(self) -> State:
        return State(check(_c.state(self._handle)))

    @property
    def local_address(self) -> Address:
        return self._address(_c.local_address)

    @property
    def peer_address(self) -> Address:
        """A client sees the port that the server gave this connection, not the listener's."""
        return self._address(_c.peer_address)

    @property
    def send_room(self) -> int:
        """A message of fewer bytes than this is queued without waiting."""
        return check(_c.send_room(self._handle))

    @property
    def available_bytes(self) -> int:
        """The bytes of all the messages that can be received without waiting."""
        return check(_c.available_bytes(self._handle))

    @property
    def is_encrypted(self) -> bool:
        """Whether a pre-shared key or DTLS protects the connection, or will once it is made."""
        return bool(check(_c.is_encrypted(self._handle)))

    @property
    def key_name(self) -> str | None:
        """This side's name for the pre-shared key that the peer proved, if it has proved one."""
        try:
            return self._read_text(_c.key_name)
        except WrongStateError:
            if self._is_inherited():
                raise
            return None

    def set_key(self, key: Buffer) -> None:
        """Encrypts with 32 random bytes that the listener also has. Call it before connecting."""
        secret = readable(key)
        check(_c.set_key(self._handle, secret, len(secret)))

    def health(self) -> Health:
        """The connection's condition, in any state."""
        raw = s.mocket_health_t()
        check(_c.health(self._handle, raw))
        return t.health_from(raw)

    def paths(self) -> list[t.PathHealth]:
        """The condition of each open path. The key Interfaces adds, removes and demotes them."""
        count = 1
        while True:
            raw = (s.mocket_path_t * count)(s.mocket_path_t())
            if (count := check(_c.paths(self._handle, raw, len(raw)))) <= len(raw):
                return [t.path_from(each) for each in raw[:count]]

    def stats(self) -> t.Stats:
        """The connection's counters, in any state."""
        raw = s.mocket_stats_t()
        check(_c.stats_get(self._handle, raw))
        return t.stats_from(raw)

    def tag_counts(self, tag: int) -> t.MessageCounts | None:
        """The counts for a tag above 0, or None if it was never sent or received."""
        raw = s.mocket_message_counts_t()
        is_used = check(_c.stats_for_tag(self._handle, unsigned(tag, 16, "tag"), raw))
        return t.counts_from(raw) if is_used else None

    def reset_transmission_counters(self) -> None:
        """Forgets what was measured of the link, as after a change of radio."""
        check(_c.reset_transmission_counters(self._handle))

    def progress(self, id: int) -> t.Progress | None:
        """How far the message with this id has got, or None once its fate is settled."""
        raw = s.mocket_progress_t()
        is_under_way = check(_c.progress(self._handle, unsigned(id, 63, "id"), raw))
        return t.Progress(raw.length, raw.sent, raw.acknowledged) if is_under_way else None

    def cancel(self, tag: int, *, reliable: bool = True, sequenced: bool = True) -> int:
        """Gives up the messages with this tag on one flow, and gives the packets removed."""
        flow = t.flow_code(reliable, sequenced)
        return check(_c.cancel(self._handle, flow, unsigned(tag, 16, "tag")))

    def saved_state(self) -> bytes:
        """All that `resume` needs, once `suspend` has succeeded. Keep it secret."""
        state = _mobility.saved_state(self)
        # What was undelivered is now the program's, not lost.
        self._resource.is_told = True
        return state

    def start_close(self, timeout: float | None = None) -> None:
        """Starts an orderly close and returns at once.

        What is undelivered after `timeout` is given up, even if the connection is dropped or
        the interpreter exits first. None leaves that to LingerTime, whose default is never.
        """
        self._lanes.free_dropped()
        if timeout is None:
            check(_c.close(self._handle))
            return
        check(_c.close_within(self._handle, milliseconds(timeout)))
        # An attempt to connect that is given up may be followed by another.
        if self.state is not State.NEW:
            earlier = self._resource.deadline
            if earlier is None or timeout < earlier.left():
                self._resource.deadline = Deadline(timeout)

    def abort(self) -> None:
        """Ends the connection at once, drops what is queued and tells the peer nothing."""
        self._resource.is_told = True
        result = _c.abort(self._handle)
        # That is how the library refuses a second abort.
        if result != WrongStateError.code or self._is_inherited():
            check(result)

    def abort_and_tell_peer(self) -> None:
        """As `abort`, but the peer's calls then raise ConnectionLostError. It returns at once.

        Nothing confirms those last packets; `wait_closed` waits until they have left.
        """
        self._resource.is_told = True
        check(_c.abort_and_tell_peer(self._handle))

    def _address(self, call: Callable[..., int]) -> Address:
        raw = s.mocket_address_t()
        check(call(self._handle, raw))
        return t.address_from(raw)

    def _bind(self, host: str, port: int) -> None:
        check(_c.bind(self._handle, text(host or "0.0.0.0", "host"), unsigned(port, 16, "port")))

    def _start_connect(self, host: str, port: int, timeout: float | None) -> None:
        address = text(host, "host"), unsigned(port, 16, "port")
        if timeout is None:
            check(_c.connect_async(self._handle, *address))
            return
        usual = self.get("ConnectTimeout")
        self.set("ConnectTimeout", min(max(1, milliseconds(timeout)), (1 << 31) - 1))
        try:
            check(_c.connect_async(self._handle, *address))
        finally:
            self.set("ConnectTimeout", usual)

    @contextmanager
    def _attempting(self) -> Iterator[None]:
        """Gives the handshake up if Ctrl-C or a cancellation ends the wait for it."""
        try:
            yield
        except BaseException as failure:
            if not isinstance(failure, Exception) and self.state is State.CONNECTING:
                self.start_close()
            raise

    @contextmanager
    def _opening(self, key: Buffer | None) -> Iterator[None]:
        """Frees the port after a failure, whose traceback would keep it from a second try."""
        try:
            if key is not None:
                self.set_key(key)
            yield
        except BaseException:
            if self.state is State.CONNECTED:
                self.start_close(HURRIED_LINGER)
            else:
                self.abort()
            raise

    def _take_into(self, buffers: Buffer | Sequence[Buffer], truncate: bool) -> MessageInfo | None:
        many = buffers if isinstance(buffers, (list, tuple)) else [buffers]
        pieces = [writable(buffer) for buffer in many]  # type: ignore[arg-type]
        info = s.mocket_message_info_t()
        flags = _c.RECEIVE_TRUNCATE if truncate else 0
        size = _c.sreceive(self._handle, vector(pieces), len(pieces), 0, flags, info)
        # A traceback must not keep the caller from growing a buffer that was too small.
        del pieces
        if size == TIMED_OUT:
            return None
        return MessageInfo(check(size), info.length, info.tag, FLOWS[info.flow])

    def _slot(self, id: int) -> FateSlot:
        """The send and the event each ask once, in either order, and get the same slot."""
        fresh = FateSlot()
        slot = self._slots.setdefault(id, fresh)
        if slot is not fresh:
            del self._slots[id]
        return slot

    def _drain_events(self, handle_event: Callable[[Event], None]) -> int:
        """Takes all events. Gives the code that ended them, which is TIMED_OUT if more may come."""
        raw = s.mocket_event_t()
        result: int
        while (result := _c.next_event(self._handle, 0, raw)) >= 0:
            if (event := t.event_from(raw)) is not None:
                if event.id is not None:
                    self._slot(event.id).fate = event.fate
                handle_event(event)
        return result

    def _begin_close(self, timeout: float | None, failure: BaseException | None) -> None:
        """`failure` is what is leaving a `with` block."""
        if timeout is None:
            timeout = self._resource.linger(self._handle)
        if not isinstance(failure, (Exception, SystemExit, GeneratorExit, type(None))):
            timeout = min(timeout, HURRIED_LINGER)
        self.start_close(timeout)
        # The library would keep its port for another attempt.
        if self.state is State.NEW:
            self.abort()

    def _report_undelivered(self, failure: BaseException | None) -> None:
        """Raises, once, unless that would hide `failure`."""
        health = self.health()
        if not health.backlog or self._resource.is_told:
            return
        self._resource.is_told = True
        if failure is None:
            raise _undelivered(health)
        log.warning("%s", _undelivered(health))

    def _tell_backlog(self) -> Backlog:
        self._resource.is_told = True
        return self.health().backlog


Sending = TypeVar("Sending", bound=BaseConnection)


class BaseSender(Generic[Sending]):
    def __init__(self, connection: Sending, defaults: SendOptions) -> None:
        for name in defaults.keys() - SendOptions.__annotations__.keys():
            raise TypeError(f"sender() got an unexpected keyword argument {name!r}")
        self._connection = connection
        self._defaults = defaults

    def cancel(self, tag: int) -> int:
        """As `Connection.cancel`, on this sender's flow."""
        flow = {key: bool(self._defaults.get(key, True)) for key in ("reliable", "sequenced")}
        return self._connection.cancel(tag, **flow)


class BaseReceipt:
    """A message whose fate was asked for."""

    def __init__(self, connection: BaseConnection, id: int) -> None:
        self._connection = connection
        self._slot = connection._slot(id)
        self._id = id

    def __repr__(self) -> str:
        fate = self._slot.fate
        return f"<Receipt {self.id} {fate.name.lower() if fate else 'pending'}>"

    @property
    def id(self) -> int:
        """The message's id, as in its RECEIPT event."""
        return self._id

    def progress(self) -> t.Progress | None:
        """How far the message has got, or None once its fate is settled."""
        return self._connection.progress(self.id)
