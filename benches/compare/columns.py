"""The columns: each is a build of the workload, with the environment that configures it."""

import re
import secrets
import shlex
from dataclasses import dataclass
from pathlib import Path

from .cases import Case
from .tunnels import FORWARDERS, write_ssh_key

OURS = "mockets"  # the column that the goals are for


@dataclass(frozen=True)
class Column:
    name: str
    server: str  # shell commands
    client: str
    has_mockets_api: bool = True

    @property
    def is_mptcp(self) -> bool:
        return self.name in ("mptcp-cubic", "mptcp-bbr")

    def can_run(self, case: Case) -> bool:
        if case.is_for_tunnels or self.name in ("ssh", "kcptun"):
            return case.is_for_tunnels and self.name in FORWARDERS
        if self.is_mptcp:
            return case.has_two_links
        if case.has_two_links:
            return self.has_mockets_api and self.name != "classic"
        if case.needs_native_framing and self.name == "classic":
            return False
        return self.has_mockets_api or not case.needs_mockets


@dataclass(frozen=True)
class BuiltIn:
    title: str
    program: str
    environment: str = ""  # {build} stands for the build directory

    @property
    def is_ours(self) -> bool:
        return self.program == "workload-mockets"


BUILT_IN = {
    OURS: BuiltIn("Mockets", "workload-mockets"),
    "encrypted": BuiltIn("Encrypted", "workload-mockets", "MOCKETS_CONFIG={build}/encrypted.conf"),
    "classic": BuiltIn("Classic", "workload-mockets", "MOCKETS_CONFIG={build}/classic.conf"),
    "tcp-cubic": BuiltIn("TCP CUBIC", "workload-tcp", "TCP_CC=cubic"),
    "tcp-bbr": BuiltIn("TCP BBR", "workload-tcp", "TCP_CC=bbr"),
    "mptcp-cubic": BuiltIn("MPTCP CUBIC", "workload-tcp", "MPTCP=1 TCP_CC=cubic"),
    "mptcp-bbr": BuiltIn("MPTCP BBR", "workload-tcp", "MPTCP=1 TCP_CC=bbr"),
    "quic-cubic": BuiltIn("QUIC CUBIC", "workload-peers", "PEER=quic-cubic"),
    "quic-bbr": BuiltIn("QUIC BBR", "workload-peers", "PEER=quic-bbr"),
    "enet": BuiltIn("ENet", "workload-enet"),
    "kcp": BuiltIn("KCP", "workload-peers", "PEER=kcp"),
    "ssh": BuiltIn("ssh over BBR", "sshd"),
    "kcptun": BuiltIn("kcptun", "kcptun-client"),
}


def title(name: str) -> str:
    return BUILT_IN[name].title if name in BUILT_IN else name


def in_order(names: set[str]) -> list[str]:
    return [name for name in BUILT_IN if name in names] + sorted(names - BUILT_IN.keys())


def built_in_column(name: str, build: Path) -> Column:
    entry = BUILT_IN[name]
    environment = [word.format(build=build) for word in entry.environment.split()]
    command = shlex.join(["env", *environment, str(build / entry.program)])
    return Column(name, command, command, entry.is_ours)


def extra_column(argument: str) -> Column:
    """Parses NAME=COMMAND or NAME=SERVER_COMMAND|CLIENT_COMMAND."""
    name, _, commands = argument.partition("=")
    server, _, client = commands.partition("|")
    if not server.strip():
        raise ValueError(f"'{argument}' is not NAME=COMMAND")
    if not re.fullmatch(r"\w[\w .+-]*", name):
        raise ValueError(f"the column name '{name}' may hold only letters, digits, spaces and .+-_")
    if name in BUILT_IN:
        raise ValueError(f"the column name '{name}' is taken")
    return Column(name, server, client or server)


def write_configurations(build: Path) -> None:
    """Writes the files that the columns name."""
    key = build / "encrypted.key"
    if not key.exists():
        key.touch(mode=0o600)
        key.write_text(secrets.token_hex(32) + "\n")
    (build / "encrypted.conf").write_text(f"PreSharedKeyFile={key}\n")
    (build / "classic.conf").write_text("UseClassicFraming=true\n")
    (build / "two-radios.conf").write_text("Interfaces = link0, link1\n")
    write_ssh_key(build)
