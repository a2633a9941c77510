"""The values that calls give. Times are in seconds."""

from __future__ import annotations

import socket
from dataclasses import dataclass, fields
from enum import Enum
from typing import NamedTuple

from . import _structs as s


class Flow(Enum):
    """What a message is promised."""

    RELIABLE_SEQUENCED = 0
    RELIABLE_UNSEQUENCED = 1
    UNRELIABLE_SEQUENCED = 2
    UNRELIABLE_UNSEQUENCED = 3

    @property
    def reliable(self) -> bool:
        return self in (Flow.RELIABLE_SEQUENCED, Flow.RELIABLE_UNSEQUENCED)

    @property
    def sequenced(self) -> bool:
        return self in (Flow.RELIABLE_SEQUENCED, Flow.UNRELIABLE_SEQUENCED)


FLOWS = tuple(Flow)


def flow_code(reliable: bool, sequenced: bool) -> int:
    return 2 * (not reliable) + (not sequenced)


class Fate(Enum):
    """What became of a message. One that was cancelled or expired may still arrive."""

    #: The peer's library has all of it.
    ACKNOWLEDGED = 1
    #: It left unreliably in the classic framing, where nothing more can be known.
    SENT = 2
    #: It was unreliable, and part of it was never acknowledged.
    LOST = 3
    #: It was cancelled or replaced.
    CANCELLED = 4
    #: Its time to live or retry time-out passed.
    EXPIRED = 5
    #: The connection ended first.
    UNKNOWN = 6


class State(Enum):
    """Where a connection is in its life."""

    NEW = 0
    CONNECTING = 1
    CONNECTED = 2
    CLOSING = 3
    CLOSED = 4
    SUSPENDED = 5
    PEER_SUSPENDED = 6


class CloseReason(Enum):
    """Why a connection ended. LOCAL and PEER are the orderly ends."""

    LOCAL = 1
    PEER = 2
    ABORTED = 3
    PEER_ABORTED = 4
    LINGER_EXPIRED = 5
    PEER_SILENT = 6
    MESSAGE_TOO_LARGE = 7
    CONNECT_FAILED = 8
    SUSPENDED = 9
    PEER_RESTARTED = 10


class EventKind(Enum):
    """What an event tells."""

    CONNECTED = 1
    #: It comes again only after a receive has found nothing.
    MESSAGE = 2
    #: There is room again, after a send or an `open_lane` found none.
    WRITABLE = 3
    RECEIPT = 4
    #: It repeats while the silence lasts.
    PEER_SILENT = 5
    PEER_BACK = 6
    #: It comes after every receipt.
    CLOSED = 7
    #: Sends fail until PEER_BACK.
    PEER_SUSPENDED = 8
    #: Nothing is under way, after a flush timed out.
    FLUSHED = 9
    #: It comes again only after an accept has found no lane.
    LANE_OPENED = 10
    #: A lane has messages, or has ended. It comes again only once all have been read.
    LANE_READABLE = 11
    #: A lane has room again, or its sends now fail, after a send found no room.
    LANE_WRITABLE = 12
    #: A path has opened, or answers again. Only a connection that has had several gets these two.
    PATH_UP = 13
    #: A path has stopped answering, or is closed.
    PATH_DOWN = 14


class Address(NamedTuple):
    """An IP address and a port. A link-local IPv6 host ends in % and its interface's number."""

    host: str
    port: int


@dataclass
class Message:
    """A received message."""

    __slots__ = ("data", "flow", "tag")
    data: bytes
    tag: int
    flow: Flow


@dataclass(frozen=True)
class MessageInfo:
    """A message that was received into the caller's buffers."""

    #: The bytes copied.
    size: int
    #: The whole message's bytes, which are more if it was truncated.
    length: int
    tag: int
    flow: Flow


@dataclass(frozen=True)
class Event:
    """Something that happened to a connection. Fields that its kind does not use are None."""

    kind: EventKind
    #: RECEIPT: the message's id, tag and fate.
    id: int | None = None
    tag: int | None = None
    fate: Fate | None = None
    #: PEER_SILENT, PEER_SUSPENDED and PEER_BACK: the length of the silence.
    silence: float | None = None
    #: CLOSED: why.
    close_reason: CloseReason | None = None
    #: LANE_READABLE and LANE_WRITABLE: the lane's id.
    lane_id: int | None = None
    #: PATH_UP and PATH_DOWN: the path's id.
    path_id: int | None = None


@dataclass(frozen=True)
class Backlog:
    """An amount of queued data. It is false when empty."""

    messages: int
    bytes: int

    def __bool__(self) -> bool:
        return self.messages > 0


@dataclass(frozen=True)
class Progress:
    """How far a message has got, in bytes."""

    length: int
    sent: int
    acknowledged: int


class Limit(Enum):
    """What keeps a sender from sending more."""

    #: Nothing waits: the application sends less than it could.
    APPLICATION = 0
    #: The link carries no more.
    LINK = 1
    #: The peer has no room, as when its application reads slowly.
    PEER_WINDOW = 2
    #: TransmitRateLimit.
    RATE_LIMIT = 3
    #: The peer does not answer, or this side keeps radio silence.
    OUTAGE = 4


@dataclass(frozen=True)
class Health:
    """A connection's condition, in one reading."""

    state: State
    close_reason: CloseReason | None
    #: The time since the last packet from the peer.
    silence: float
    #: Smoothed; None until measured.
    round_trip: float | None
    #: The share of recent packets that were lost, from 0 to 1.
    loss: float
    #: The link's estimated bytes a second; None until measured.
    rate: int | None
    #: What is unsent or unacknowledged. After the end: what stayed undelivered.
    backlog: Backlog
    #: The largest UDP payload that is known to get through.
    path_mtu: int
    peer: Address | None
    #: Whether the classic framing is in use, as with a peer that runs IHMC's library.
    classic: bool
    #: What has limited this side's sending for most of the last second or so.
    limited_by: Limit = Limit.APPLICATION
    #: Whether the peer has said that it keeps radio silence.
    peer_radio_silence: bool = False


class PathState(Enum):
    """What a path is used for just now."""

    #: It answers, and carries data whenever that helps.
    ACTIVE = 0
    #: It is a standby path, and rests while another works.
    STANDBY = 1
    #: It does not answer. It is used again as soon as it does.
    DOWN = 2


@dataclass(frozen=True)
class PathHealth:
    """One path's condition. The fields that `Health` also has mean the same."""

    #: A later path may get the id of one that was closed.
    id: int
    #: The one that it leaves by, if the key Interfaces names any.
    interface: str | None
    peer: Address
    state: PathState
    #: Whether either end has marked it as a standby path.
    is_standby: bool
    silence: float
    round_trip: float | None
    loss: float
    rate: int | None
    path_mtu: int
    #: All bytes under this id, IP and UDP headers included.
    wire_bytes_sent: int
    wire_bytes_received: int


@dataclass(frozen=True)
class MessageCounts:
    """Messages counted by flow."""

    sent: dict[Flow, int]
    received: dict[Flow, int]
    cancelled_packets: int


@dataclass(frozen=True)
class Stats:
    """A connection's counters, as mocket_stats_t describes them."""

    highest_tag: int
    sent_bytes: int
    sent_packets: int
    retransmitted_packets: int
    lost_packets: int
    repair_packets: int
    received_bytes: int
    received_packets: int
    repaired_packets: int
    duplicate_packets: int
    no_room_packets: int
    incomplete_packets: int
    wire_bytes_sent: int
    wire_bytes_received: int
    unsent: Backlog
    unacknowledged_sequenced: Backlog
    unacknowledged_unsequenced: Backlog
    messages: MessageCounts


def address_from(raw: s.mocket_address_t) -> Address:
    packed = bytes(raw.bytes)
    host = socket.inet_ntop(raw.family, packed[:4] if raw.family == socket.AF_INET else packed)
    return Address(f"{host}%{raw.scope_id}" if raw.scope_id else host, raw.port)


def backlog_from(raw: s.mocket_backlog_t) -> Backlog:
    return Backlog(raw.messages, raw.bytes)


def counts_from(raw: s.mocket_message_counts_t) -> MessageCounts:
    sent, received = dict(zip(FLOWS, raw.sent)), dict(zip(FLOWS, raw.received))
    return MessageCounts(sent, received, raw.cancelled_packets)


def stats_from(raw: s.mocket_stats_t) -> Stats:
    values = {field.name: getattr(raw, field.name) for field in fields(Stats)}
    for name, value in values.items():
        if isinstance(value, s.mocket_backlog_t):
            values[name] = backlog_from(value)
    values["messages"] = counts_from(raw.messages)
    return Stats(**values)


def health_from(raw: s.mocket_health_t) -> Health:
    return Health(
        state=State(raw.state),
        close_reason=CloseReason(raw.close_reason) if raw.close_reason else None,
        silence=raw.silence_ms / 1000,
        round_trip=raw.round_trip_ms / 1000 if raw.round_trip_ms >= 0 else None,
        loss=raw.loss,
        rate=raw.rate if raw.rate >= 0 else None,
        backlog=backlog_from(raw.backlog),
        path_mtu=raw.path_mtu,
        peer=address_from(raw.peer) if raw.peer.family else None,
        classic=bool(raw.classic),
        limited_by=Limit(raw.limited_by),
        peer_radio_silence=bool(raw.peer_radio_silence),
    )


def path_from(raw: s.mocket_path_t) -> PathHealth:
    return PathHealth(
        id=raw.id,
        interface=raw.interface_name.decode() or None,
        peer=address_from(raw.peer),
        state=PathState(raw.state),
        is_standby=bool(raw.is_standby),
        silence=raw.silence_ms / 1000,
        round_trip=raw.round_trip_ms / 1000 if raw.round_trip_ms >= 0 else None,
        loss=raw.loss,
        rate=raw.rate if raw.rate >= 0 else None,
        path_mtu=raw.path_mtu,
        wire_bytes_sent=raw.wire_bytes_sent,
        wire_bytes_received=raw.wire_bytes_received,
    )


def event_from(raw: s.mocket_event_t) -> Event | None:
    """None for a kind that only a later library knows."""
    try:
        kind = EventKind(raw.kind)
    except ValueError:
        return None
    if kind is EventKind.RECEIPT:
        return Event(kind, id=raw.id, tag=raw.tag, fate=Fate(raw.fate))
    if kind in (EventKind.PEER_SILENT, EventKind.PEER_SUSPENDED, EventKind.PEER_BACK):
        return Event(kind, silence=raw.silence_ms / 1000)
    if kind is EventKind.CLOSED:
        return Event(kind, close_reason=CloseReason(raw.close_reason))
    if kind in (EventKind.LANE_READABLE, EventKind.LANE_WRITABLE):
        return Event(kind, lane_id=raw.id)
    if kind in (EventKind.PATH_UP, EventKind.PATH_DOWN):
        return Event(kind, path_id=raw.id)
    return Event(kind)
