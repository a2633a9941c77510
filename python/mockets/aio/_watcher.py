"""Lets tasks wait on one descriptor."""

from __future__ import annotations

import asyncio
from collections.abc import Hashable
from typing import Callable

# A wait of over a year needs no timer.
_FOR_EVER = 365 * 86400


class Watcher:
    """The loop watches the descriptor, and so keeps its owner alive, only while a task waits."""

    def __init__(self) -> None:
        self._waiters: dict[Hashable, dict[asyncio.Future[None], None]] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._descriptor = -1

    async def wait(
        self,
        topic: Hashable,
        timeout: float,
        descriptor: Callable[[], int],
        on_ready: Callable[[], None],
    ) -> None:
        """Returns when `topic` is woken or the time is up. The caller then looks for itself."""
        loop = asyncio.get_running_loop()
        if self._loop is not loop:
            if self._waiters and self._loop and not self._loop.is_closed():
                raise RuntimeError("another event loop is waiting on this object")
            self._waiters.clear()
            self._unwatch_if_idle()
            self._descriptor = descriptor()
            loop.add_reader(self._descriptor, on_ready)
            self._loop = loop
        waiter = loop.create_future()
        # A dict keeps the order, so that tasks take their turns.
        peers = self._waiters.setdefault(topic, {})
        peers[waiter] = None
        timer = loop.call_later(timeout, _finish, waiter) if timeout < _FOR_EVER else None
        try:
            await waiter
        finally:
            if timer:
                timer.cancel()
            del peers[waiter]
            if not peers and self._waiters.get(topic) is peers:
                del self._waiters[topic]
            # By then a task that works in a loop is waiting again.
            if not self._waiters and not loop.is_closed():
                loop.call_soon(self._unwatch_if_idle)

    def wake(self, topic: Hashable) -> None:
        for waiter in self._waiters.get(topic, ()):
            _finish(waiter)

    def wake_all(self) -> None:
        for topic in self._waiters:
            self.wake(topic)

    def _unwatch_if_idle(self) -> None:
        if self._loop and not self._waiters:
            if not self._loop.is_closed():
                self._loop.remove_reader(self._descriptor)
            self._loop = None


def _finish(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
