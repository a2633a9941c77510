"""The result of the calls that open something."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine, Generator
from contextlib import AbstractAsyncContextManager
from typing import Any, Callable, TypeVar

from .._waiting import in_thread

T = TypeVar("T")
Opened = TypeVar("Opened", bound=AbstractAsyncContextManager[Any])


class Opening(Coroutine[Any, Any, Opened]):
    """A coroutine that can also head an `async with`."""

    def __init__(self, coroutine: Coroutine[Any, Any, Opened]) -> None:
        self._coroutine = coroutine

    def __await__(self) -> Generator[Any, None, Opened]:
        return self._coroutine.__await__()

    def send(self, value: Any) -> Any:
        return self._coroutine.send(value)

    def throw(self, *failure: Any) -> Any:
        return self._coroutine.throw(*failure)

    def close(self) -> None:
        self._coroutine.close()

    async def __aenter__(self) -> Opened:
        self._opened = await self._coroutine
        return self._opened

    async def __aexit__(self, *failure: Any) -> None:
        await self._opened.__aexit__(*failure)


async def off_loop(work: Callable[[], T], *, may_block: bool = True) -> T:
    """Runs a name look-up, a file read or a carrier's code on a short-lived thread."""
    return await asyncio.wrap_future(in_thread(work)) if may_block else work()
