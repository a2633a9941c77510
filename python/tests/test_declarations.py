"""Holds the ctypes declarations against the C headers."""

import dataclasses
import importlib
import pkgutil
import re
from pathlib import Path

import headers
import pytest

import mockets
from mockets import _c, _errors, _structs
from mockets._library import DECLARED

for module in pkgutil.iter_modules(mockets.__path__):
    if module.name != "libmockets":
        importlib.import_module(f"mockets.{module.name}")

# Every mocket_* function in these must be declared.
HEADERS = ["mockets.h", "airhook.h", "rsocket.h"]
# But for these: what they do in C, the package does with the function on the right.
SERVED_BY = {
    "connect": "connect_async",
    "receive_alloc": "receive",
    "sender_new": "send",
    "sender_free": "send",
    "sender_send": "send",
    "sender_gsend": "gsend",
    "sender_replace": "replace",
    "sender_cancel": "cancel",
}
# And for these, which exist for the sake of old C programs.
FOR_OLD_PROGRAMS = ["drain", "mrp_sendto", "mrp_recvfrom", "mrp_drop_message"]
UNUSED = {f"mocket_{name}" for name in [*SERVED_BY, *FOR_OLD_PROGRAMS]}
FUNCTIONS = {name: text for each in HEADERS for name, text in headers.functions(each).items()}


def test_every_function_is_declared_and_no_other():
    assert set(DECLARED) == set(FUNCTIONS) - UNUSED


def test_nothing_escapes_the_parser():
    called = {name for h in HEADERS for name in re.findall(r"(mocket_\w+)\(", headers.source(h))}
    assert called == set(FUNCTIONS)
    types = set(re.findall(r"\bmocket_\w*t\b(?!\()", headers.source("mockets.h")))
    types -= {*headers.structs("mockets.h"), *headers.callbacks("mockets.h")}
    assert types == {"mocket_t", "mocket_lane_t", "mocket_sender_t", "mocket_server_t"}


def test_functions_have_the_headers_types():
    declared = {name: (f.restype, tuple(f.argtypes)) for name, f in DECLARED.items()}
    assert declared == {
        name: headers.signature(*text) for name, text in FUNCTIONS.items() if name not in UNUSED
    }


@pytest.mark.parametrize(("name", "fields"), headers.structs("mockets.h").items())
def test_struct_has_the_headers_fields(name, fields):
    struct = getattr(_structs, name)
    assert struct._fields_ == fields
    assert issubclass(struct, _structs.Sized) == (fields[0][0] == "size")


@pytest.mark.parametrize(("name", "prototype"), headers.callbacks("mockets.h").items())
def test_callback_has_the_headers_type(name, prototype):
    assert getattr(_structs, name) is prototype


def test_every_error_code_has_its_exception():
    codes = headers.constants("mockets.h", "MOCKET_ERROR_")
    renamed = {"SYSTEM": "RESOURCE", "INTERNAL": ""}
    expected = {
        code: renamed.get(name, name).title().replace("_", "") + "Error"
        for name, code in codes.items()
    }
    assert {code: kind.__name__ for code, kind in _errors.BY_CODE.items()} == expected


@pytest.mark.parametrize("prefix", ["SEND_", "RECEIVE_"])
def test_flags_have_the_headers_values(prefix):
    flags = headers.constants("mockets.h", f"MOCKET_{prefix}")
    assert flags
    assert {name: getattr(_c, prefix + name) for name in flags} == flags


@pytest.mark.parametrize(
    ("prefix", "enum"),
    [
        ("FLOW_", mockets.Flow),
        ("FATE_", mockets.Fate),
        ("STATE_", mockets.State),
        ("CLOSE_", mockets.CloseReason),
        ("LIMIT_", mockets.Limit),
        ("PATH_", mockets.PathState),
        ("EVENT_", mockets.EventKind),
    ],
)
def test_enum_has_the_headers_values(prefix, enum):
    values = {member.name: member.value for member in enum}
    assert values == headers.constants("mockets.h", f"MOCKET_{prefix}")


def test_stats_has_every_counter():
    counters = [name for name, _ in headers.structs("mockets.h")["mocket_stats_t"][1:]]
    assert [field.name for field in dataclasses.fields(mockets.Stats)] == counters


def test_every_function_can_be_reached():
    source = "".join(file.read_text() for file in Path(mockets.__path__[0]).rglob("*.py"))
    used = {*re.findall(r"\b_c\.(\w+)", source), "strerror", "last_error", "last_reset_code"}
    used |= {*re.findall(r'unconverted\("mocket_(\w+)', source)}
    names = {name.removeprefix("mocket_") for name in headers.functions("mockets.h")}
    assert names - used == {*SERVED_BY, "drain"}
    assert used >= set(SERVED_BY.values())
