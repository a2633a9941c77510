"""Takes a saved state from an asyncio stream."""

from __future__ import annotations

from typing import Protocol

from .._mobility import IncomingState


class Source(Protocol):
    async def read(self, size: int, /) -> bytes: ...


async def read_state(source: Source) -> bytes:
    """Reads one saved state from a stream, and nothing after it."""
    state = IncomingState()
    while size := state.wanted():
        state.add(await source.read(size))
    return bytes(state)
