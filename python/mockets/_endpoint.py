"""What connections and listeners have in common: a handle, and its configuration."""

from __future__ import annotations

import os
from collections.abc import Mapping
from ctypes import create_string_buffer
from datetime import timedelta
from typing import Any, Callable, ClassVar, NamedTuple, TypedDict, Union

from . import _carrier, _lifetime, _logging
from ._arguments import FilePath, text
from ._carrier import Carrier
from ._errors import BufferTooSmallError, ResourceError, check, error
from ._lifetime import Owner, Resource

Setting = Union[str, bool, int, float, timedelta, "os.PathLike[str]"]


class Setup(TypedDict, total=False):
    """The keywords that every connection and listener is made with."""

    settings: Mapping[str, Setting] | None
    config: FilePath | None
    identifier: str | None
    carrier: Carrier | None


class Calls(NamedTuple):
    """The C functions of one kind of handle."""

    new: Callable[..., Any]
    new_with_carrier: Callable[..., Any]
    set: Callable[..., Any]
    get: Callable[..., Any]
    read_config: Callable[..., Any]
    set_identifier: Callable[..., Any]
    get_identifier: Callable[..., Any]


class Ending(Resource):
    def __init__(self, handle: int) -> None:
        self._handle = handle


class Endpoint(Owner):
    _calls: ClassVar[Calls]
    _resource_for: ClassVar[type[Ending]]
    _has_carrier = False

    def __init__(
        self,
        *,
        settings: Mapping[str, Setting] | None = None,
        config: FilePath | None = None,
        identifier: str | None = None,
        carrier: Carrier | None = None,
    ) -> None:
        """Applies the file `config`, then `settings`. A `carrier` takes the place of UDP."""
        _lifetime.start()
        _logging.follow_logger()
        if carrier is None:
            handle = self._calls.new()
        else:
            handle = _carrier.make_handle(self._calls.new_with_carrier, carrier)
            self._has_carrier = True
        if handle is None:
            raise error(ResourceError.code)
        self._own(handle)
        if config is not None:
            self.read_config(config)
        for key, value in (settings or {}).items():
            self.set(key, value)
        if identifier is not None:
            self.identifier = identifier

    def _own(self, handle: int) -> None:
        self._process = os.getpid()
        self._resource = self._resource_for(handle)
        Owner.__init__(self, handle, self._resource)

    def _is_inherited(self) -> bool:
        return self._process != os.getpid()

    def set(self, key: str, value: Setting) -> None:
        """Sets a configuration key. Its times are milliseconds, or a timedelta."""
        check(self._calls.set(self._handle, text(key, "key"), text(_spell(value), key)))

    def get(self, key: str) -> str:
        """The value of a configuration key."""
        return self._read_text(self._calls.get, text(key, "key"))

    def read_config(self, file: FilePath) -> None:
        """Applies a configuration file. If some lines are bad, the others still apply."""
        check(self._calls.read_config(self._handle, text(os.fspath(file), "file")))

    @property
    def identifier(self) -> str:
        """The name in logs and status datagrams. Connections inherit their listener's."""
        return self._read_text(self._calls.get_identifier)

    @identifier.setter
    def identifier(self, name: str) -> None:
        check(self._calls.set_identifier(self._handle, text(name, "identifier") or None))

    def _read_text(self, call: Callable[..., int], *arguments: bytes) -> str:
        while True:
            buffer = create_string_buffer(check(call(self._handle, *arguments, None, 0)) + 1)
            result = call(self._handle, *arguments, buffer, len(buffer))
            # Another thread may have made it longer.
            if result != BufferTooSmallError.code:
                check(result)
                return buffer.value.decode()


def _spell(value: Setting) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, timedelta):
        whole, rest = divmod(value, timedelta(milliseconds=1))
        # Away from 0, which has a meaning of its own.
        return str(whole + 1 if rest and whole >= 0 else whole)
    if isinstance(value, (int, float)):
        return str(value).removesuffix(".0")
    if isinstance(value, (str, os.PathLike)):
        return os.fspath(value)
    raise TypeError(f"a setting cannot be of type {type(value).__name__}")


def reads_files(setup: Setup) -> bool:
    """Whether making a handle may wait for a disk. A setting may name a file."""
    return bool(setup.get("config") or setup.get("settings") or os.environ.get("MOCKETS_CONFIG"))
