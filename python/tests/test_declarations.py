"""Holds the ctypes declarations against the C headers."""

import importlib
import pkgutil
import re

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
# But for these, which exist for the sake of old C programs.
UNUSED = {"mocket_mrp_sendto", "mocket_mrp_recvfrom", "mocket_mrp_drop_message"}
FUNCTIONS = {name: text for each in HEADERS for name, text in headers.functions(each).items()}


def test_every_function_is_declared_and_no_other():
    assert set(DECLARED) == set(FUNCTIONS) - UNUSED


def test_no_function_escapes_the_parser():
    called = {name for h in HEADERS for name in re.findall(r"(mocket_\w+)\(", headers.source(h))}
    assert called == set(FUNCTIONS)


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
    renamed = {"WRONG_STATE": "STATE", "SYSTEM": "RESOURCE", "INTERNAL": ""}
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
