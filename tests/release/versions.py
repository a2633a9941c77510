"""Where the release's build and today's are, and how to run a program on either."""

import os
from pathlib import Path
from typing import NamedTuple

# Only a guard against a hang.
PATIENCE = 300


class Version(NamedTuple):
    name: str
    source: Path
    built: Path

    def __str__(self):
        return self.name

    def environment(self, package=None):
        """Selects this library and command, with this version's Python package or another's."""
        return {
            **os.environ,
            "LD_LIBRARY_PATH": str(self.built),
            "MOCKETS_LIBRARY": str(self.built / "libmockets.so"),
            "MOCKETS_TOOL": str(self.built / "mockets"),
            "PYTHONPATH": str((package or self).source / "python"),
        }


_release = Path(os.environ["RELEASE_DIR"])
RELEASE = Version("release", _release, _release / "lib")
TODAY = Version("today", Path(__file__).parents[2], Path(os.environ["MOCKETS_LIBRARY"]).parent)
FEATURES = os.environ["FEATURES"]
