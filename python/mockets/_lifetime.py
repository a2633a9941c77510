"""Ends and frees C handles, after garbage collection and at exit.

No C call may start after its handle's free. Each call holds the handle's `Lease` as an argument,
and only the lease's death leads to the free, so that cannot happen. A death may come on any
thread and under any lock, so it only posts to the janitor: one thread for the whole process.
"""

from __future__ import annotations

import atexit
import logging
import os
import queue
import sys
import threading
import time
import weakref
from abc import ABC, abstractmethod
from ctypes import c_void_p
from functools import partial
from typing import Callable, NoReturn

from . import _errors

log = logging.getLogger("mockets")

#: Seconds that a close waits, unless the program has said otherwise.
LINGER = 10.0
#: The same after Ctrl-C or a cancellation.
HURRIED_LINGER = 1.0
_TICK = 0.01
# How long the exit waits for a free, which a carrier that never returns would hold up.
_GRACE = 2.0


class Resource(ABC):
    """The janitor's side of a handle. It must not refer to its owner."""

    @abstractmethod
    def begin_close(self, linger: float | None) -> float:
        """Starts a close of at most `linger` seconds, or the usual time, and gives that time."""

    @abstractmethod
    def is_finished(self) -> bool:
        """Whether the close is over."""

    @abstractmethod
    def free(self) -> None:
        """Frees the handle, and logs what stayed undelivered."""


class Lease(c_void_p):
    """A handle as a C argument. Keep it out of local variables, which tracebacks keep alive."""

    on_death: Callable[[], None] | None = None

    def __del__(self) -> None:
        # Another finalizer of the same garbage may yet use the owner.
        self.value = None
        if self.on_death is not None:
            self.on_death()


class Owner:
    """An object with a handle, which it passes to C as `self._handle`."""

    def __init__(self, handle: int, resource: Resource) -> None:
        self._handle = Lease(handle)
        self._handle.on_death = _janitor.adopt(self, resource)

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} cannot be copied or pickled")


class _Janitor:
    def __init__(self) -> None:
        # Unlike the other queues, this one may be used from a finalizer.
        self.tasks: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._owners: dict[Resource, weakref.ref[Owner]] = {}
        self._closing: list[Resource] = []
        self._closed_by = 0.0
        self._next_sweep = 0.0
        self._linger: float | None = None
        self._unstarted = threading.Lock()

    def adopt(self, owner: Owner, resource: Resource) -> Callable[[], None]:
        """Gives what to call when the handle is no longer in use."""
        self.start()
        self._owners[resource] = weakref.ref(owner)
        return partial(self.tasks.put, partial(self._begin_close, resource))

    def start(self) -> None:
        if _errors.exiting.is_set():
            raise _errors.error(_errors.ClosedError.code)
        if not self._unstarted.acquire(blocking=False):
            return
        try:
            threading.Thread(target=self._run, name="mockets-janitor", daemon=True).start()
        except RuntimeError:
            # Python 3.12 starts no thread once its exit has begun. `finish` then does the work.
            self._unstarted.release()
            return
        multiprocessing = sys.modules.get("multiprocessing")
        if multiprocessing and multiprocessing.parent_process():
            threading.Thread(target=_finish_with_worker, name="mockets-exit", daemon=False).start()

    def _run(self) -> None:
        while True:
            self._work(_TICK if self._closing else None)

    def _work(self, timeout: float | None) -> None:
        try:
            if self._closing and time.monotonic() >= self._next_sweep:
                self._next_sweep = time.monotonic() + _TICK
                self._sweep()
            self.tasks.get(timeout=timeout)()
        except queue.Empty:
            pass
        except Exception:
            log.exception("the janitor failed at a task")

    def _begin_close(self, resource: Resource) -> None:
        self._closing.append(resource)
        linger = resource.begin_close(self._linger)
        self._closed_by = max(self._closed_by, time.monotonic() + linger)

    def _sweep(self) -> None:
        for resource in [each for each in self._closing if each.is_finished()]:
            self._closing.remove(resource)
            try:
                resource.free()
            finally:
                del self._owners[resource]

    def _close_all(self, linger: float | None) -> None:
        """This also ends the calls that other threads are in, which still hold their leases."""
        self._linger = linger
        longest = max((each.begin_close(linger) for each in self._owners.copy()), default=0)
        self._closed_by = time.monotonic() + longest

    def finish(self, linger: float | None) -> None:
        """Takes every handle from its owner, and waits until all are freed."""
        pause = time.sleep if self._unstarted.locked() else self._work
        self.tasks.put(partial(self._close_all, linger))
        for reference in self._owners.copy().values():
            if (owner := reference()) is not None:
                owner._handle = Lease()
        began = time.monotonic()
        while self._owners and time.monotonic() < max(began, self._closed_by) + _GRACE:
            pause(_TICK / 2)
        logged = threading.Event()
        self.tasks.put(logged.set)
        give_up = time.monotonic() + _GRACE
        while not logged.is_set() and time.monotonic() < give_up:
            pause(_TICK / 2)


_janitor = _Janitor()
#: Run at exit once the handles are gone.
last_steps: list[Callable[[], object]] = []


def start() -> None:
    """Call before making a handle. Fails once the interpreter is exiting."""
    _janitor.start()


def post(task: Callable[[], object]) -> None:
    """Hands a task to the janitor. Safe on any thread and under any lock."""
    _janitor.tasks.put(task)


def backlog() -> int:
    return _janitor.tasks.qsize()


@atexit.register
def _finish() -> None:
    """A library thread that entered Python after this would abort the process."""
    _errors.exiting.set()
    was_interrupted = getattr(sys, "last_type", None) is KeyboardInterrupt
    try:
        _janitor.finish(HURRIED_LINGER if was_interrupted else None)
    except KeyboardInterrupt:
        _janitor.finish(0)
    finally:
        while last_steps:
            last_steps.pop()()


def _finish_with_worker() -> None:
    """A multiprocessing worker joins its threads, but runs no atexit handlers."""
    this = threading.current_thread()
    threading.main_thread().join()
    while others := {t for t in threading.enumerate() if t.is_alive() and not t.daemon} - {this}:
        others.pop().join()
    _finish()


def _forget_parent() -> None:
    """Inherited handles post to the old janitor, which has no thread here."""
    global _janitor
    _janitor = _Janitor()


os.register_at_fork(after_in_child=_forget_parent)
