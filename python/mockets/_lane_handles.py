"""Frees the handles of lanes that the program has dropped."""

from __future__ import annotations

import os
import threading
from collections import deque
from functools import partial

from . import _c, _lifetime
from ._lifetime import Lease


class LaneHandles:
    """One connection's. A finalizer may run under the library's lock, so it only notes a handle."""

    def __init__(self) -> None:
        self._dropped: deque[int] = deque()
        self._freeing = threading.RLock()
        self._process = os.getpid()

    def lease(self, handle: int, connection: object) -> Lease:
        """The connection lives until the free, which finishes the lane before any close."""
        lease = Lease(handle)
        lease.on_death = partial(self._note, handle, connection)
        return lease

    def free_dropped(self, _connection: object = None) -> None:
        """Does now what the janitor will do soon, for calls that must come after it."""
        if self._process == os.getpid():
            with self._freeing:
                while self._dropped:
                    _c.lane_free(self._dropped.popleft())

    def _note(self, handle: int, connection: object) -> None:
        self._dropped.append(handle)
        _lifetime.post(partial(self.free_dropped, connection))
