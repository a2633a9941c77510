"""The tunnel cases: TCP programs that talk directly, or through one forwarder or another."""

import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

WORK = Path(__file__).resolve().parents[1] / "tunnel" / "work.py"
ORIGIN_PORT, ENTRANCE_PORT, TUNNEL_PORT = 8000, 8001, 7000


@dataclass(frozen=True)
class Forwarder:
    """Shell commands, in which {build} and {host} stand for the build and the server's address."""

    server: str = ""  # none means that the user connects directly
    client: str = ""
    congestion_control: str = ""  # of TCP over the link


TARGET = f"127.0.0.1:{ORIGIN_PORT}"
MOCKETS = "{build}/mockets tunnel --key {build}/encrypted.key"
KCPTUN = "--mode fast3 --nocomp --quiet"
SSH_CHECKS_OFF = "-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null"

# By column.
FORWARDERS = {
    "mockets": Forwarder(
        f"{MOCKETS} --listen {TUNNEL_PORT} --allow {TARGET}",
        f"{MOCKETS} {{host}} {TUNNEL_PORT} -L {ENTRANCE_PORT}:{TARGET}",
    ),
    "tcp-cubic": Forwarder(congestion_control="cubic"),
    "tcp-bbr": Forwarder(congestion_control="bbr"),
    "ssh": Forwarder(
        f"mkdir -p /run/sshd; {{build}}/sshd -D -f /dev/null -p {TUNNEL_PORT} -h {{build}}/ssh.key"
        " -o AuthorizedKeysFile={build}/ssh.key.pub -o StrictModes=no",
        f"ssh -N -F /dev/null {SSH_CHECKS_OFF} -o BatchMode=yes -o ConnectionAttempts=5"
        f" -i {{build}}/ssh.key -p {TUNNEL_PORT} -L {ENTRANCE_PORT}:{TARGET} {{host}}",
        "bbr",
    ),
    "kcptun": Forwarder(
        f"kcptun-server {KCPTUN} --listen :{TUNNEL_PORT} --target {TARGET}",
        f"{{build}}/kcptun-client {KCPTUN} --localaddr 127.0.0.1:{ENTRANCE_PORT}"
        f" --remoteaddr {{host}}:{TUNNEL_PORT}",
    ),
}


def commands(column: str, host: str, work: str, build: Path) -> tuple[str, str]:
    """For the server's host and the client's. The run is over when the second ends."""
    forwarder, program = FORWARDERS[column], shlex.join([sys.executable, str(WORK)])
    is_direct, is_loopback = not forwarder.server, host == "127.0.0.1"

    def beside(command: str) -> str:
        filled = command.format(build=shlex.quote(str(build)), host=host)
        return f"({filled}) 2>/dev/null & " * bool(command)

    route = f"ip route replace 10.77.0.0/24 dev link0 congctl {forwarder.congestion_control}"
    setup = f"{route} || exit; " * bool(forwarder.congestion_control)
    entrance = f"{host} {ORIGIN_PORT}" if is_direct else f"127.0.0.1 {ENTRANCE_PORT}"
    server = f"{beside(forwarder.server)}{program} origin 0.0.0.0 {ORIGIN_PORT}"
    client = f"{beside(forwarder.client)}{program} user {entrance} {work}"
    return ("true", f"{server} & {client}") if is_loopback else (setup + server, setup + client)


def write_ssh_key(build: Path) -> None:
    """One key serves as the host's and the user's, inside the emulator's namespaces."""
    key = build / "ssh.key"
    if (build / "sshd").exists() and not key.exists():
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
