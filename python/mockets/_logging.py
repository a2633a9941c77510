"""Passes the library's log lines to the logger "mockets".

The library may hold a lock while it logs, and a handler may do anything, so the janitor emits.
"""

from __future__ import annotations

import logging
import os
from functools import partial

from . import _c, _lifetime
from ._lifetime import log
from ._structs import mocket_log_callback_t

LEVELS = {1: logging.ERROR, 2: logging.WARNING, 3: logging.INFO, 4: logging.DEBUG, 5: 5}
# Beyond this many, a slow handler costs lines and not memory.
_MOST_WAITING = 10_000
_level = 0


def _take_line(context: int, level: int, line: bytes) -> None:
    if _lifetime.backlog() < _MOST_WAITING:
        _lifetime.post(partial(log.log, LEVELS[level], "%s", line.decode(errors="replace")))


_callback = mocket_log_callback_t(_take_line)


def follow_logger() -> None:
    """Has the library produce what the logger takes just now, unless MOCKETS_LOG is in charge."""
    global _level
    level = max((ours for ours, theirs in LEVELS.items() if log.isEnabledFor(theirs)), default=1)
    if level != _level and not os.environ.get("MOCKETS_LOG"):
        _level = level
        _c.set_log_callback(level, _callback, None)


def _stop() -> None:
    if _level:
        _c.set_log_callback(_level, mocket_log_callback_t(), None)


_lifetime.last_steps.append(_stop)
