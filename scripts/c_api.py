"""Holds the libraries' C interface against its record in tests/packaging/c-api.txt.

    c_api.py check LIBRARY_DIR     fail if anything recorded has gone or changed
    c_api.py record LIBRARY_DIR    add what is new to the record

The record has each exported symbol's type, each constant's value, and each struct field's type
and offset, as a 64-bit Linux compiler sees them. A struct that does not start with its size can
never grow, so its size is recorded too.
"""

from __future__ import annotations

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RECORD = ROOT / "tests/packaging/c-api.txt"
LIBRARIES = ["libmockets.so", "libMocketsCWrapper.so"]
C_HEADERS = [*sorted(ROOT.glob("include/[a-z]*.h")), ROOT / "include/MocketsCWrapper.h"]

PROLOGUE = r"""
#include <cxxabi.h>
#include <stddef.h>
#include <stdio.h>
#include <typeinfo>
#define DEFINE_INTTYPES
#define TYPE(of) abi::__cxa_demangle(typeid(decltype(of)).name(), nullptr, nullptr, nullptr)
#define SYMBOL(name) printf("symbol %s: %s\n", #name, TYPE(name));
#define CONSTANT(name) printf("constant %s: %lld\n", #name, (long long)(name));
#define SIZE(type) printf("size %s: %zu\n", #type, sizeof(type));
#define FIELD(type, name) \
    printf("field %s.%s: %s at %zu\n", #type, #name, TYPE(((type *)0)->name), offsetof(type, name));
"""


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def exported(library: Path) -> list[str]:
    lines = output_of("nm", "--dynamic", "--defined-only", library).splitlines()
    return [line.split()[-1] for line in lines]


def statements(headers: str, symbols: list[str]) -> list[str]:
    constants = re.findall(r"^#define (\w+) +\(?-?\d", headers, re.MULTILINE)
    for body in re.findall(r"\benum \w* ?\{(.*?)\}", headers, re.DOTALL):
        constants += re.findall(r"(?:^|,)\s*(\w+)", body)
    lines = [f"SYMBOL({name})" for name in symbols] + [f"CONSTANT({name})" for name in constants]
    for tag, body, alias in re.findall(r"\bstruct (\w*) ?\{(.*?)\} ?(\w*);", headers, re.DOTALL):
        struct, fields = alias or f"struct {tag}", field_names(body)
        lines += [f"FIELD({struct}, {name})" for name in fields if not name.startswith("reserved")]
        if fields[0] != "size":
            lines.append(f"SIZE({struct})")
    return lines


def field_names(body: str) -> list[str]:
    # A pointer to a function is left as its name alone.
    body = re.sub(r"\(\*(\w+)\)\([^)]*\)", r"\1", body)
    return re.findall(r"(\w+)(?:\[\w+\])?[,;]", body)


def present_api(library_dir: Path) -> set[str]:
    headers = "\n".join(path.read_text() for path in C_HEADERS)
    headers = re.sub(r"//[^\n]*|/\*.*?\*/", "", headers, flags=re.DOTALL)
    symbols = [name for library in LIBRARIES for name in exported(library_dir / library)]
    strays = [name for name in symbols if not re.search(rf"\b{re.escape(name)}\b", headers)]
    if strays:
        sys.exit(f"exported, but in no header: {', '.join(strays)}")

    includes = "".join(f'#include "{path}"\n' for path in C_HEADERS)
    main = "\n".join(["int main() {", *statements(headers, symbols), "}"])
    with tempfile.TemporaryDirectory() as directory:
        source, program = Path(directory, "api.cpp"), Path(directory, "api")
        source.write_text(PROLOGUE + includes + main)
        output_of(*shlex.split(os.environ.get("CXX", "c++")), "-w", source, "-o", program)
        return set(output_of(program).splitlines())


def main() -> None:
    if len(sys.argv) != 3 or sys.argv[1] not in ("check", "record"):
        sys.exit(__doc__)
    recorded = set(RECORD.read_text().splitlines())
    present = present_api(Path(sys.argv[2]))
    if recorded - present:
        sys.exit("\n  ".join(["promised, but gone or changed:", *sorted(recorded - present)]))
    if sys.argv[1] == "record":
        RECORD.write_text("".join(f"{line}\n" for line in sorted(present)))
    elif present - recorded:
        heading = "new; `make record-api` makes it a promise:"
        sys.exit("\n  ".join([heading, *sorted(present - recorded)]))
    print(f"the C API's {len(present)} symbols, constants and fields are as recorded")


if __name__ == "__main__":
    main()
