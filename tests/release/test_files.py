"""Configuration and key files mean today what they meant to the release."""

import json
import re
import subprocess

import pytest
from versions import RELEASE, TODAY

MANUAL = (RELEASE.source / "docs/configuration.md").read_text()
KEYS = re.findall(r"^\| `(\w+)` \| `", MANUAL, re.MULTILINE)
# Each key is tried with all of these. What the release accepts must keep its meaning.
VALUES = "auto none true off 0 1 1.5 100 700 2048 65535 1073741824 127.0.0.1 [::1]:1500"
VALUES += " CongestionController alpha.key ."

CONFIG = """\
# A satellite link, 10° east
mtu = 1000
Keep_Alive-Timeout=5000    # milliseconds
; another comment
// and another
Transmit Rate Limit = "61440"
DisableKeepAlive = YES ; at the end
DTLSCAFile = 'with # inside.pem'
MTU = 900
"""
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def test_every_key_keeps_its_values(start, key_file):
    old, new = start(RELEASE), start(TODAY)
    file = key_file.with_name("link.conf")
    accepted = set()
    for key in KEYS:
        for value in VALUES.split():
            file.write_text(f"{key}={value}\n")
            if isinstance(meaning := old.read_config(file, [key]), dict):
                accepted.add(key)
                assert new.read_config(file, [key]) == meaning, f"{key}={value}"
    assert len(accepted) > 40
    assert set(KEYS) - accepted <= {"DTLS"}


def test_a_file_reads_however_it_was_saved(start, tmp_path):
    old, new = start(RELEASE), start(TODAY)
    file = tmp_path / "link.conf"
    keys = ["MTU", "KeepAliveTimeout", "TransmitRateLimit", "DisableKeepAlive", "DTLSCAFile"]
    for encoding in ENCODINGS:
        for line_end in "\n", "\r\n", "\r":
            file.write_bytes(CONFIG.replace("\n", line_end).encode(encoding))
            meaning = old.read_config(file, keys)
            assert meaning["MTU"] == "900"
            assert new.read_config(file, keys) == meaning, (encoding, line_end)


@pytest.mark.parametrize(
    "spell",
    [
        pytest.param(lambda key: key.hex().upper().encode(), id="capitals"),
        pytest.param(lambda key: f"# alpha\r\n{key.hex(':')}\r\n".encode("utf-16"), id="utf-16"),
        pytest.param(lambda key: ", ".join(f"0x{n:02x}" for n in key).encode(), id="list"),
    ],
)
def test_a_key_reads_however_it_was_typed(join, key_file, spell):
    directory = key_file.with_name("clients")
    directory.mkdir()
    typed = directory / "bravo.KEY"
    typed.write_bytes(spell(bytes.fromhex(key_file.read_text())))
    typed.chmod(0o600)
    for version in RELEASE, TODAY:
        settings = {"PreSharedKeyFile": key_file}, {"PreSharedKeyDirectory": directory}
        _, server = join(RELEASE, version, *settings)
        assert server.key_name() == "bravo"


def test_a_rust_program_without_the_default_features_loses_only_the_command():
    """The release's one default feature was the command, so its users turn them all off."""
    query = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    (package,) = json.loads(subprocess.check_output(query, cwd=TODAY.source))["packages"]
    assert package["features"]["default"] == ["tool"]
    assert all(name.startswith("dep:") for name in package["features"]["tool"])
    assert not [f for f in TODAY.source.glob("src/**/*.rs") if 'feature = "tool"' in f.read_text()]
