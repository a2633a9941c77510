"""Python values as C arguments. Left to itself, ctypes would wrap numbers and cut strings."""

from __future__ import annotations

import operator
import os
from collections.abc import Sequence
from ctypes import Array, addressof, c_char
from typing import TYPE_CHECKING, Union

from ._errors import InvalidArgumentError
from ._structs import iovec

if TYPE_CHECKING:
    from typing_extensions import Buffer as Buffer
else:
    Buffer = Union[bytes, bytearray, memoryview]

FilePath = Union[str, "os.PathLike[str]"]


def unsigned(value: int, bits: int, name: str) -> int:
    number = operator.index(value)
    if not 0 <= number < 1 << bits:
        raise InvalidArgumentError(f"{name} must be from 0 to {(1 << bits) - 1}, not {number}")
    return number


def text(value: str, name: str) -> bytes:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a str, not {type(value).__name__}")
    if "\0" in value:
        raise InvalidArgumentError(f"{name} has a NUL character")
    return value.encode(errors="surrogateescape")


def readable(data: Buffer) -> bytes | Array[c_char]:
    """Any buffer as a `const void *` whose len() is in bytes. Copies only where it must."""
    if type(data) is bytes:
        return data
    view = memoryview(data)
    if view.readonly or not view.c_contiguous:
        return view.tobytes()
    return (c_char * view.nbytes).from_buffer(view)


def writable(buffer: Buffer) -> Array[c_char]:
    """A buffer as a `void *`. It cannot be resized while the result lives."""
    view = memoryview(buffer)
    return (c_char * view.nbytes).from_buffer(view)


def vector(pieces: Sequence[Array[c_char]]) -> Array[iovec]:
    """An iovec array, valid while the pieces live."""
    return (iovec * len(pieces))(*[iovec(addressof(piece), len(piece)) for piece in pieces])
