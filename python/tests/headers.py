"""Reads the declarations in a C header, in terms of ctypes."""

import ctypes
import re
from pathlib import Path

from mockets import _structs

INCLUDE = Path(__file__).parents[2] / "include"

SCALARS = {
    "void": None,
    "char": ctypes.c_char,
    "char*": ctypes.c_char_p,
    "void*": ctypes.c_void_p,
    "uint8_t*": ctypes.c_void_p,
    "socklen_t": ctypes.c_uint32,
    "size_t": ctypes.c_size_t,
    "ssize_t": ctypes.c_ssize_t,
    "int": ctypes.c_int,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
    **{
        f"{sign}int{bits}_t": getattr(ctypes, f"c_{sign}int{bits}")
        for sign in ("", "u")
        for bits in (8, 16, 32, 64)
    },
}


def source(header):
    return re.sub(r"//.*|/\*(?s:.*?)\*/", "", (INCLUDE / header).read_text())


def ctype(c_type):
    name = re.sub(r"\b(const|struct)\b|\s", "", c_type)
    if name in SCALARS:
        return SCALARS[name]
    if not name.endswith("*"):
        return getattr(_structs, name)
    target = name[:-1]
    is_opaque = not (target in SCALARS or target.endswith("*") or hasattr(_structs, target))
    return ctypes.c_void_p if is_opaque else ctypes.POINTER(ctype(target))


def signature(result, parameters):
    types = [] if parameters.strip() == "void" else parameters.split(",")
    return ctype(result), tuple(ctype(re.sub(r"\w+\s*$", "", each)) for each in types)


def functions(header):
    """Name -> (result, parameters), as C text."""
    found = re.findall(r"^(\w[\w ]*[ *]+)(mocket_\w+)\(([^;]*)\);", source(header), re.M)
    return {name: (result, parameters) for result, name, parameters in found}


def callback(declaration):
    result, name, parameters = re.fullmatch(r"(?s)(.*?)\(\*(\w+)\)\((.*)\)", declaration).groups()
    result, parameters = signature(result, parameters)
    return name, ctypes.CFUNCTYPE(result, *parameters)


def callbacks(header):
    return dict(map(callback, re.findall(r"typedef ([^;{]*\(\*[^;]*);", source(header))))


def field(declaration):
    if "(*" in declaration:
        return callback(declaration)
    c_type, name, length = re.fullmatch(r"(.*?)(\w+)(?:\[(\d+)\])?", declaration).groups()
    return name, ctype(c_type) * int(length) if length else ctype(c_type)


def structs(header):
    """Name -> fields, as in `_fields_`."""
    found = re.findall(r"typedef struct \w* ?\{(.*?)\} (\w+);", source(header), re.S)
    return {name: tuple(field(f.strip()) for f in body.split(";")[:-1]) for body, name in found}


def constants(header, prefix):
    found = re.findall(rf"\b{prefix}(\w+) (?:= )?(-?\d+),?$", source(header), re.M)
    return {name: int(value) for name, value in found}
