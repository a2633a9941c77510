"""Time-outs, and waiting in a way that Ctrl-C can end.

Python runs signal handlers only between C calls, so no call may wait for long.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from ipaddress import ip_address
from typing import Callable, TypeVar

from ._errors import InvalidArgumentError, TimedOutError, check

T = TypeVar("T")

SLICE_MS = 50
TIMED_OUT = TimedOutError.code
# Over a century, and still safe in any sum.
_LONGEST_MS = 1 << 42


def milliseconds(seconds: float, name: str = "timeout") -> int:
    """Rounds up, since to the library 0 has a meaning of its own."""
    if not seconds >= 0:
        raise InvalidArgumentError(f"{name} must be 0 or more seconds, not {seconds!r}")
    return math.ceil(min(seconds * 1000, _LONGEST_MS))


class Deadline:
    """The end of a time-out in seconds, where None is never."""

    __slots__ = ("_end",)

    def __init__(self, timeout: float | None) -> None:
        length_ms = _LONGEST_MS if timeout is None else milliseconds(timeout)
        self._end = time.monotonic() + length_ms / 1000

    def left(self) -> float:
        return max(0.0, self._end - time.monotonic())

    def slices(self) -> Iterator[int]:
        """Short waits in milliseconds, at least one, until the time is up."""
        while True:
            yield min(SLICE_MS, math.ceil(self.left() * 1000))
            if not self.left():
                return


def wait_for(call: Callable[[int], int], timeout: float | None) -> int:
    """Repeats `call(timeout_ms)` while it times out. Gives its result, or raises its error."""
    result = TIMED_OUT
    for slice_ms in Deadline(timeout).slices():
        result = call(slice_ms)
        if result != TIMED_OUT:
            break
    return check(result)


def wait_to_take(
    take: Callable[[], T | None], peek: Callable[[int], int], timeout: float | None
) -> T:
    """Repeats `take`, which never waits, and in between waits in `peek`, which takes nothing."""
    deadline = Deadline(timeout)
    while (taken := take()) is None:
        # Ctrl-C would lose a message that had been taken at the end of a wait.
        wait_for(peek, deadline.left())
    return taken


def needs_lookup(host: str | None) -> bool:
    """Whether using this host may wait for a name server."""
    try:
        ip_address(host or "::")
    except ValueError:
        return True
    return False


def in_thread(work: Callable[[], T]) -> Future[T]:
    """Starts work that cannot be cut into slices, such as a name look-up.

    An executor would not do: the interpreter waits for its threads at exit.
    """
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as failure:
            outcome.set_exception(failure)

    try:
        threading.Thread(target=run, name="mockets-call", daemon=True).start()
    except RuntimeError:
        # Python 3.12 starts no thread once its exit has begun.
        run()
    return outcome


def interruptibly(work: Callable[[], T], *, may_block: bool = True) -> T:
    """Waits for such work. After Ctrl-C it runs on, and its result is dropped."""
    if not may_block:
        return work()
    outcome = in_thread(work)
    while not outcome.done():
        wait([outcome], SLICE_MS / 1000)
    return outcome.result()
