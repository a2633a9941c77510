"""The calls on a lane that never wait, which the blocking and asyncio forms share."""

from __future__ import annotations

from contextlib import suppress
from ctypes import byref, create_string_buffer
from typing import TYPE_CHECKING, Generic, TypedDict, TypeVar

from . import _c
from ._arguments import text, unsigned
from ._base import BaseConnection
from ._channel import Channel, DataCalls
from ._errors import Error, check
from ._library import unconverted
from ._sending import Data, Offer, encode_options

if TYPE_CHECKING:
    from typing_extensions import Self

Within = TypeVar("Within", bound=BaseConnection)


class LaneSendOptions(TypedDict, total=False):
    """The keywords of a send on a lane, except `receipt`."""

    tag: int
    timeout: float | None
    ttl: float | None
    retry_timeout: float | None
    replace: int | None
    every_path: bool


class BaseLane(Channel, Generic[Within]):
    _data_calls = DataCalls(
        _c.lane_send,
        None,
        _c.lane_replace,
        unconverted("mocket_lane_receive"),
        _c.lane_next_message_size,
        _c.lane_read,
        _c.lane_write,
        _c.lane_write_all,
        None,
    )

    def __init__(self, connection: Within) -> None:
        """It has no handle until `_try_open` or `_try_accept` succeeds."""
        self._connection = connection
        self._id = 0
        self._label = ""
        self._is_finished = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._id} {self._label!r}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, failure: BaseException | None, traceback: object) -> None:
        """After an exception the peer must not take an unfinished lane for complete."""
        if failure is not None and not self._is_finished:
            with suppress(Error):
                self.reset()
        self.close()

    @property
    def id(self) -> int:
        """The lane's name in events. It is the same at both ends, and after a resume."""
        return self._id

    @property
    def label(self) -> str:
        return self._label

    @property
    def priority(self) -> int:
        """Of what this side sends, including what is queued. It starts as the opener's."""
        return check(_c.lane_priority(self._handle))

    @priority.setter
    def priority(self, priority: int) -> None:
        check(_c.lane_set_priority(self._handle, unsigned(priority, 8, "priority")))

    def cancel(self, tag: int) -> int:
        """Gives up this lane's messages with the tag, and gives the packets removed."""
        return check(_c.lane_cancel(self._handle, unsigned(tag, 16, "tag")))

    def finish(self) -> None:
        """Ends this side's direction after what is queued, and returns at once."""
        check(_c.lane_finish(self._handle))
        self._is_finished = True

    def reset(self, code: int = 0) -> None:
        """Ends this side's direction at once. The peer's receives raise LaneResetError."""
        check(_c.lane_reset(self._handle, unsigned(code, 32, "code")))

    def stop(self, code: int = 0) -> None:
        """Ends the peer's direction at once. Its sends raise LaneResetError."""
        check(_c.lane_stop(self._handle, unsigned(code, 32, "code")))

    def close(self) -> None:
        """Finishes this side's direction and stops the peer's. It never waits or fails."""
        for end in self.finish, self.stop:
            with suppress(Error):
                end()

    def _offer(
        self,
        data: Data,
        receipt: bool,
        *,
        tag: int = 0,
        timeout: float | None = None,
        ttl: float | None = None,
        retry_timeout: float | None = None,
        replace: int | None = None,
        every_path: bool = False,
    ) -> tuple[Offer, float | None]:
        """Takes the keywords of a send, and gives the message and how long it may wait."""
        options = encode_options(True, True, tag, 0, ttl, retry_timeout, every_path, receipt)
        return Offer(self, data, options, replace), timeout

    def _try_open(self, label: str, priority: int, timeout_ms: int = 0) -> int:
        arguments = text(label, "label"), unsigned(priority, 8, "priority"), timeout_ms
        self._connection._lanes.free_dropped()
        handle = _c.Handle()
        return self._own(_c.open_lane(self._connection._handle, *arguments, byref(handle)), handle)

    def _try_accept(self, timeout_ms: int = 0) -> int:
        handle = _c.Handle()
        result = _c.accept_lane(self._connection._handle, timeout_ms, byref(handle))
        return self._own(result, handle)

    def _own(self, result: int, handle: _c.Handle) -> int:
        if handle.value:
            self._handle = self._connection._lanes.lease(handle.value, self._connection)
            self._id = _c.lane_id(self._handle)
            label = create_string_buffer(256)
            check(_c.lane_label(self._handle, label, len(label)))
            self._label = label.value.decode()
        return result
