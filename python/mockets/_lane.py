"""A lane whose calls block."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, overload

from ._base_lane import BaseLane, LaneSendOptions
from ._channel import BlockingChannel
from ._events import ConnectionWithEvents, Receipt
from ._sending import Data
from ._stream import Stream
from ._waiting import wait_for

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Lane(BaseLane[ConnectionWithEvents], BlockingChannel):
    """An independent, two-way, reliable and ordered sequence of messages inside a connection.

    Leaving `with` closes it without waiting. An exception first resets it, unless it is finished.
    """

    @overload
    def send(
        self, data: Data, *, receipt: Literal[False] = False, **options: Unpack[LaneSendOptions]
    ) -> int: ...
    @overload
    def send(
        self, data: Data, *, receipt: Literal[True], **options: Unpack[LaneSendOptions]
    ) -> Receipt: ...
    def send(self, data: Data, *, receipt: bool = False, **options: Any) -> int | Receipt:
        """As `Connection.send`, but reliable, in order, and with the lane's priority and room."""
        offer, timeout = self._offer(data, receipt, **options)
        id = wait_for(offer.attempt, timeout)
        return Receipt(self._connection, id) if receipt else id

    def stream(self, timeout: float | None = None) -> Stream:
        """The lane as a binary file, whose calls each wait for at most `timeout`."""
        return Stream(self, timeout)
