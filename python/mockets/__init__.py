"""Messages over UDP, for links that are slow, lossy or often down.

    with mockets.connect("hub", 7000) as connection:
        connection.send(b"hello")
        print(connection.receive(timeout=5).data)

`mockets.aio` is the same for asyncio.
"""

from . import _c
from ._carrier import Carrier
from ._connection import Connection, Sender, connect
from ._errors import (
    AbortedError,
    BadStateError,
    BindError,
    BufferTooSmallError,
    ClosedError,
    ConfigError,
    ConnectionLostError,
    Error,
    HandshakeIncompleteError,
    InvalidArgumentError,
    LaneResetError,
    MessageTooLargeError,
    NoAnswerError,
    RefusedError,
    ResourceError,
    SecurityError,
    SuspendedError,
    TimedOutError,
    TooManyLanesError,
    UndeliveredError,
    UnresolvedError,
    UnsupportedError,
    WrongStateError,
)
from ._events import Receipt
from ._lane import Lane
from ._listener import Listener, listen
from ._mobility import read_state
from ._stream import Stream
from ._types import (
    Address,
    Backlog,
    CloseReason,
    Event,
    EventKind,
    Fate,
    Flow,
    Health,
    Limit,
    Message,
    MessageCounts,
    MessageInfo,
    PathHealth,
    PathState,
    Progress,
    State,
    Stats,
)

__all__ = [
    "AbortedError",
    "Address",
    "Backlog",
    "BadStateError",
    "BindError",
    "BufferTooSmallError",
    "Carrier",
    "CloseReason",
    "ClosedError",
    "ConfigError",
    "Connection",
    "ConnectionLostError",
    "Error",
    "Event",
    "EventKind",
    "Fate",
    "Flow",
    "HandshakeIncompleteError",
    "Health",
    "InvalidArgumentError",
    "Lane",
    "LaneResetError",
    "Limit",
    "Listener",
    "Message",
    "MessageCounts",
    "MessageInfo",
    "MessageTooLargeError",
    "NoAnswerError",
    "PathHealth",
    "PathState",
    "Progress",
    "Receipt",
    "RefusedError",
    "ResourceError",
    "SecurityError",
    "Sender",
    "State",
    "Stats",
    "Stream",
    "SuspendedError",
    "TimedOutError",
    "TooManyLanesError",
    "UndeliveredError",
    "UnresolvedError",
    "UnsupportedError",
    "WrongStateError",
    "connect",
    "listen",
    "read_state",
]

#: The version of the library that is loaded.
__version__: str = _c.version().decode()

# Tracebacks then name the exceptions as programs do.
for _name in __all__:
    if _name.endswith("Error"):
        globals()[_name].__module__ = __name__
