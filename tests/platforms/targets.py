"""The platforms, and how to build and run a program for each."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]
# Only a guard against a hang.
PATIENCE = 300


def output(*command, **options):
    options = {"cwd": ROOT, "text": True, **options}
    done = subprocess.run([*map(str, command)], capture_output=True, **options)
    assert done.returncode == 0, f"{command}: {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def need(name, is_there, what):
    if not is_there:
        output("scripts/skip", name, what)
        pytest.skip(f"{name} needs {what}")


def need_rust(target):
    libraries = Path(output("rustc", "--print", "target-libdir", "--target", target).strip())
    need(target, any(libraries.glob("libstd-*")), f"`rustup target add {target}`")


class Platform(NamedTuple):
    """One that can run here. With no Rust target it is this machine."""

    name: str
    target: str = ""
    prefix: str = ""
    emulator: str = ""
    c_flags: tuple = ()
    without: str = ""

    def __str__(self):
        return self.name

    @property
    def is_static(self):
        return "-static" in self.c_flags

    @property
    def runner(self):
        return [self.emulator, "-L", f"/usr/{self.prefix[:-1]}"] if self.emulator else []

    def need_tools(self):
        if self.target:
            need_rust(self.target)
        for tool in filter(
            None, [self.prefix + ("gcc" if self.is_static else "g++"), self.emulator]
        ):
            need(self.name, shutil.which(tool), tool)
        need(self.name, shutil.which("pkg-config"), "pkg-config")

    def make(self, *arguments):
        variables = f"TARGET={self.target}", f"WITHOUT={self.without}", "PROFILE=dev", "FEATURES="
        # Compiling takes far longer than the tests do.
        unoptimised = {**os.environ, "CARGO_PROFILE_DEV_OPT_LEVEL": "0"}
        return output("make", "--no-print-directory", *variables, *arguments, env=unoptimised)


HOST = Platform("host")
SMALL = Platform("small", without="classic-mobility,companions,compression")
AARCH64 = Platform("aarch64", "aarch64-unknown-linux-gnu", "aarch64-linux-gnu-", "qemu-aarch64")
# Newer systems build every 32-bit program with a 64-bit time_t, which Rust's libc does not assume.
TIME_64 = "-D_TIME_BITS=64", "-D_FILE_OFFSET_BITS=64"
ARMV7 = Platform(
    "armv7", "armv7-unknown-linux-gnueabihf", "arm-linux-gnueabihf-", "qemu-arm", TIME_64
)
MUSL = Platform("musl", "x86_64-unknown-linux-musl", "x86_64-linux-musl-", c_flags=("-static",))
CROSS = [AARCH64, ARMV7, MUSL]


class Installed:
    """The library as `make install` leaves it, with a program that is built against it."""

    def __init__(self, platform, directory):
        platform.need_tools()
        self.platform, self.directory, self.prefix = platform, directory, directory / "root/usr"
        platform.make("install", f"DESTDIR={directory}/root", "PREFIX=/usr")
        self.node = self.build("node", "tests/platforms/node.c")

    def build(self, name, *sources):
        """Gives the command that runs the program."""
        platform, program = self.platform, self.directory / name
        environment = {**os.environ, "PKG_CONFIG_PATH": str(self.prefix / "lib/pkgconfig")}
        query = ["pkg-config", "--define-prefix", "--cflags", "--libs", "mockets"]
        found = output(*query, *["--static"] * platform.is_static, env=environment)
        flags = ["-Wall", "-Wextra", "-Werror", "-O1", "-g", *platform.c_flags]
        flags += [*shlex.split(found), f"-Wl,-rpath,{self.prefix}/lib"]
        output(f"{platform.prefix}gcc", *sources, *flags, "-o", program)
        return [*platform.runner, program]
