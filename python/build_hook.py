"""Builds libmockets.so with Cargo, and puts it inside the package.

MOCKETS_PROFILE names the Cargo profile, and MOCKETS_FEATURES the features.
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

LIBRARY = "libmockets.so"


class LibraryHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        library = build_library(Path(self.root))
        if version == "editable":
            target = Path(self.root, "python", "mockets", LIBRARY)
            # Writing over a library would crash the programs that have it loaded.
            target.unlink(missing_ok=True)
            shutil.copy(library, target)
        else:
            build_data["force_include"][library] = f"mockets/{LIBRARY}"
        # The library depends on the platform, but not on the version of Python.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"] = f"py3-none-{platform}"
        build_data["pure_python"] = False


def features() -> str:
    """As with `make`, DTLS is built in if OpenSSL's headers are installed."""
    if "MOCKETS_FEATURES" in os.environ:
        return os.environ["MOCKETS_FEATURES"]
    probe = ["pkg-config", "--atleast-version=1.1.1", "openssl"]
    return "dtls" if shutil.which(probe[0]) and subprocess.call(probe) == 0 else ""


def build_library(root: Path) -> str:
    """Gives the library's path as Cargo reports it, wherever the target directory is."""
    if not sysconfig.get_platform().startswith("linux"):
        raise SystemExit("Mockets runs only on Linux.")
    # A shell that was open when rustup ran does not have it on its PATH.
    cargo = shutil.which("cargo") or shutil.which(Path.home() / ".cargo" / "bin" / "cargo")
    if cargo is None:
        raise SystemExit("Building Mockets needs Rust, and cargo was not found: https://rustup.rs")
    command = [str(cargo), "build", "--locked", "--lib", "--message-format=json-render-diagnostics"]
    command += ["--profile", os.environ.get("MOCKETS_PROFILE") or "release"]
    command += ["--no-default-features", "--features", features()]
    build = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, text=True, check=False)
    if build.returncode:
        raise SystemExit("Cargo could not build the Mockets library; its messages are above.")
    for line in build.stdout.splitlines():
        for file in json.loads(line).get("filenames", ()):
            if Path(file).name == LIBRARY:
                return str(file)
    raise SystemExit(f"Cargo did not build {LIBRARY}.")
