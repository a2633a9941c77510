"""The program's callbacks about its peer.

C sees only the two functions here, which live for ever, and a number that finds the callback.
"""

from __future__ import annotations

import itertools
import weakref
from concurrent.futures import wait
from typing import Callable

from ._errors import exiting
from ._lifetime import log
from ._structs import mocket_reachable_callback_t, mocket_unreachable_callback_t
from ._waiting import SLICE_MS, in_thread

_registered: weakref.WeakValueDictionary[int, Callback] = weakref.WeakValueDictionary()
_contexts = itertools.count(1)


class Callback:
    """Is called only while its connection keeps it."""

    def __init__(self, function: Callable[[float], object]) -> None:
        if not callable(function):
            raise TypeError(f"a callback must be callable or None, not {type(function).__name__}")
        self.function = function
        self.context = next(_contexts)
        _registered[self.context] = self


def _run(context: int, silence_ms: int) -> bool:
    callback = _registered.get(context)
    if callback is None or exiting.is_set():
        return False
    try:
        # The interpreter's exit can kill a thread of its own in mid-call, but not the library's.
        outcome = in_thread(lambda: callback.function(silence_ms / 1000) is True)
        while not outcome.done() and not exiting.is_set():
            wait([outcome], SLICE_MS / 1000)
        return outcome.done() and outcome.result()
    except BaseException:
        if not exiting.is_set():
            log.exception("the callback %r failed", callback.function)
        return False


on_unreachable = mocket_unreachable_callback_t(_run)
on_suspended = mocket_unreachable_callback_t(_run)
on_reachable = mocket_reachable_callback_t(_run)
