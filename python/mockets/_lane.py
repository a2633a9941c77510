"""A lane whose calls block."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Literal, overload

from ._base_lane import BaseLane, LaneSendOptions
from ._errors import ClosedError
from ._events import ConnectionWithEvents, Receipt
from ._sending import Data, Offer, encode_options
from ._stream import Stream
from ._types import Message
from ._waiting import wait_for, wait_to_take

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Lane(BaseLane[ConnectionWithEvents]):
    """An independent, two-way, reliable and ordered sequence of messages inside a connection.

    Leaving `with` closes it without waiting. An exception first resets it, unless it is finished.
    """

    def __iter__(self) -> Iterator[Message]:
        """The messages, until the peer finishes. Any other end raises ConnectionError."""
        with suppress(ClosedError):
            while True:
                yield self.receive()

    @overload
    def send(
        self, data: Data, *, receipt: Literal[False] = False, **options: Unpack[LaneSendOptions]
    ) -> int: ...
    @overload
    def send(
        self, data: Data, *, receipt: Literal[True], **options: Unpack[LaneSendOptions]
    ) -> Receipt: ...
    def send(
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
        """As `Connection.send`, at the lane's priority and with the lane's own room."""
        options = encode_options(True, True, tag, 0, ttl, retry_timeout, every_path, receipt)
        id = wait_for(Offer(self, data, options, replace).attempt, timeout)
        return Receipt(self._connection, id) if receipt else id

    def receive(self, timeout: float | None = None) -> Message:
        """The next message. After the last, it raises ClosedError if the peer finished the lane.

        A reset raises LaneResetError, and a close before either raises ConnectionLostError.
        """
        return wait_to_take(self._take, self._peek, timeout)

    def stream(self, timeout: float | None = None) -> Stream:
        """The lane as a binary file, whose calls each wait for at most `timeout`."""
        return Stream(self, timeout)
