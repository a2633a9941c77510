"""Builds the shared library with Cargo, and puts it inside the package.

docs/python.md lists the variables that steer it.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

LIBRARIES = ("libmockets.so", "libmockets.dylib")
# The wheel tags of Rust's targets, where they are not linux_ and the processor.
PLATFORMS = {
    "aarch64-apple-darwin": "macosx_11_0_arm64",
    "x86_64-apple-darwin": "macosx_10_12_x86_64",
    "aarch64-linux-android": "android_21_arm64_v8a",
    "armv7-linux-androideabi": "android_21_armeabi_v7a",
    "x86_64-linux-android": "android_21_x86_64",
}
PROCESSORS = {"arm": "armv6l", "armv7": "armv7l", "powerpc64le": "ppc64le", "riscv64gc": "riscv64"}


class LibraryHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        target = os.environ.get("MOCKETS_TARGET", "")
        library = build_library(Path(self.root), target)
        if version == "editable":
            copy = Path(self.root, "python", "mockets", library.name)
            # Writing over a library would crash the programs that have it loaded.
            copy.unlink(missing_ok=True)
            shutil.copy(library, copy)
        else:
            build_data["force_include"][str(library)] = f"mockets/{library.name}"
        # The library depends on the platform, but not on the version of Python.
        build_data["tag"] = f"py3-none-{platform(target)}"
        build_data["pure_python"] = False


def platform(target: str) -> str:
    if not target:
        return sysconfig.get_platform().replace("-", "_").replace(".", "_")
    processor = target.split("-")[0]
    return PLATFORMS.get(target, f"linux_{PROCESSORS.get(processor, processor)}")


def features(target: str) -> str:
    """As with `make`, DTLS is built in if OpenSSL's headers are installed."""
    if "MOCKETS_FEATURES" in os.environ:
        return os.environ["MOCKETS_FEATURES"]
    probe = ["pkg-config", "--atleast-version=1.1.1", "openssl"]
    return "dtls" if not target and shutil.which(probe[0]) and subprocess.call(probe) == 0 else ""


def build_library(root: Path, target: str) -> Path:
    """Gives the library's path as Cargo reports it, wherever the target directory is."""
    # A shell that was open when rustup ran does not have it on its PATH.
    cargo = shutil.which("cargo") or shutil.which(Path.home() / ".cargo" / "bin" / "cargo")
    if cargo is None:
        raise SystemExit("Building Mockets needs Rust, and cargo was not found: https://rustup.rs")
    command = [str(cargo), "build", "--locked", "--lib", "--message-format=json-render-diagnostics"]
    command += ["--profile", os.environ.get("MOCKETS_PROFILE") or "release"]
    command += ["--no-default-features", "--features", features(target)]
    command += ["--target", target] if target else []
    build = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, text=True, check=False)
    if build.returncode:
        raise SystemExit("Cargo could not build the Mockets library; its messages are above.")
    for line in build.stdout.splitlines():
        for file in json.loads(line).get("filenames", ()):
            if Path(file).name in LIBRARIES:
                return Path(file)
    raise SystemExit(
        "Cargo built no shared library. For musl, set RUSTFLAGS=-Ctarget-feature=-crt-static."
    )
