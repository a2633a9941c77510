"""How an Airhook endpoint or an MRP socket ends once its owner has let go of it."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Callable

from ._lifetime import LINGER, Owner, Resource, log
from ._waiting import Deadline

if TYPE_CHECKING:
    from typing_extensions import Self


class CompanionOwner(Owner, ABC):
    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """After an exception, undelivered messages are given up."""
        if kind is None:
            self.close()
        else:
            self._release()

    def close(self, timeout: float | None = LINGER) -> None:
        """Waits until every message is confirmed, and closes. Closing again does nothing.

        Raises TimedOutError if messages may have been lost; it is closed all the same.
        """
        deadline = Deadline(timeout)
        try:
            if self._handle:
                self._deliver(deadline.left())
        finally:
            self._release()

    @abstractmethod
    def _deliver(self, timeout: float) -> None:
        """Waits until every message is confirmed."""

    @abstractmethod
    def _release(self) -> None:
        """Frees the port without waiting for delivery."""


class Companion(Resource):
    def __init__(
        self, name: str, is_flushed: Callable[[], bool], free: Callable[[], object]
    ) -> None:
        self._name = name
        self._is_flushed = is_flushed
        self._free = free
        self._give_up_at = 0.0
        self._unclaimed = threading.Lock()
        #: Set by a close, which has done the waiting and told the program of any loss.
        self.is_closed = False
        self.freed = threading.Event()

    def begin_close(self, linger: float | None) -> float:
        linger = LINGER if linger is None else linger
        self._give_up_at = time.monotonic() + linger
        return linger

    def is_finished(self) -> bool:
        return self.is_closed or self._is_flushed() or time.monotonic() >= self._give_up_at

    def free(self) -> None:
        if not self._unclaimed.acquire(blocking=False):
            return
        if not (self.is_closed or self._is_flushed()):
            log.warning("an unclosed %s was dropped with messages undelivered", self._name)
        self._free()
        self.freed.set()
