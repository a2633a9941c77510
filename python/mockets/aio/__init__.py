"""Mockets for asyncio. The values and exceptions are those of `mockets`."""

from ._connection import Connection, Sender, connect
from ._events import Receipt
from ._lane import Lane
from ._listener import Listener, listen
from ._mobility import read_state
from ._stream import Stream

__all__ = [
    "Connection",
    "Lane",
    "Listener",
    "Receipt",
    "Sender",
    "Stream",
    "connect",
    "listen",
    "read_state",
]
