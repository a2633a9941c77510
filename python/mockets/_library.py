"""Finds the shared library and declares its functions."""

from __future__ import annotations

import ctypes
import os
import sys
from pathlib import Path
from typing import Any, Callable

NAME = "libmockets.dylib" if sys.platform == "darwin" else "libmockets.so"
PATH = os.environ.get("MOCKETS_LIBRARY") or str(Path(__file__).with_name(NAME))

try:
    # A CDLL lets go of the GIL for each call, which the library's callbacks depend on.
    library = ctypes.CDLL(PATH)
except OSError as cause:
    raise ImportError(
        f"cannot load the Mockets library: {cause}. Install the package with pip, "
        f"or name a built {NAME} in MOCKETS_LIBRARY."
    ) from None

# Every declared function, which the tests hold against the headers.
DECLARED: dict[str, Any] = {}


def declare(name: str, result: Any, *parameters: Any, errno: bool = False) -> Callable[..., Any]:
    """Gives a C function. With `errno`, ctypes.get_errno() works after a call."""
    try:
        function = ctypes.CFUNCTYPE(result, *parameters, use_errno=errno)((name, library))
    except AttributeError:
        is_optional = name.startswith(("mocket_airhook", "mocket_mrp"))
        why = "was built without `companions`" if is_optional else "is older than this package"
        raise ImportError(f"{PATH} has no {name}: it {why}") from None
    DECLARED[name] = function
    return function


def unconverted(name: str) -> Callable[..., int]:
    """A declared function for a caller whose arguments have their exact C types already.

    Converting them is a third of the cost of a call.
    """
    function = library[name]
    function.restype = DECLARED[name].restype
    return function
