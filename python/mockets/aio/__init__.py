"""Mockets for asyncio. The values and exceptions are those of `mockets`."""

from ._connection import Connection, Receipt, Sender, connect
from ._listener import Listener, listen
from ._mobility import read_state
from ._stream import Stream

__all__ = [
    "Connection",
    "Listener",
    "Receipt",
    "Sender",
    "Stream",
    "connect",
    "listen",
    "read_state",
]
