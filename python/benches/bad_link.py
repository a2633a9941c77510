"""Runs the gateway example with three nodes over an emulated link, and holds it to its goals.

Usage: bad_link.py LINK [SEED]
"""

import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

LINK = "--rate 128 --delay 50 --loss 10 --outage 15:20"
OUTAGE = (15, 35)
# The emulator starts its clock with the client.
SERVER_HEAD_START = 0.3
NODES, SECONDS, IMAGE_BYTES = 3, 55, 300_000


def run(link: str, seed: str) -> list[tuple[float, str]]:
    """Gives each line that the gateway wrote, with its second on the link's clock."""
    gateway = shlex.join([sys.executable, str(Path(__file__).parents[1] / "examples/gateway.py")])
    images = [IMAGE_BYTES] + [0] * (NODES - 1)
    nodes = "".join(f"{gateway} node 10.77.0.2 7000 {SECONDS} {size} & " for size in images)
    command = [link, *LINK.split(), "--seed", seed, "--until-client"]
    command += [f"exec {gateway} hub 7000", f"{nodes}wait"]
    start = time.time() + SERVER_HEAD_START
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [(float(at) - start, text) for at, text in re.findall(r"(?m)^([\d.]+) (.*)", output)]


def main(link: str, seed: str = "1") -> int:
    lines = run(link, seed)
    chat = [re.findall(r"\d+", text) for _, text in lines if text.startswith("chat:")]
    confirmed = sum(int(counts[0]) for counts in chat)
    chat_lines = NODES * (SECONDS // 2)
    image = min((at for at, text in lines if f"image of {IMAGE_BYTES}" in text), default=1e9)
    ages = sorted(float(text.split()[2]) for _, text in lines if " position " in text)
    sent = NODES * 8 * (SECONDS - (OUTAGE[1] - OUTAGE[0]))

    # What a display at the hub would show: the age of a node's position just before the next.
    taken: dict[str, float] = {}
    shown = []
    for at, text in lines:
        if " position " in text:
            node, _, age = text.split()[:3]
            if node in taken and not (taken[node] < OUTAGE[1] and at > OUTAGE[0]):
                shown.append(at - taken[node])
            taken[node] = at - float(age)
    back = [at - OUTAGE[1] for at, text in lines if " position " in text and at > OUTAGE[1]]

    print(f"chat: {confirmed} of {chat_lines} confirmed")
    print(f"image: arrived at second {image:.1f}")
    print(f"positions: {len(ages)} arrived; about {sent} were sent while the link was up")
    print(f"  age on arrival: median {ages[len(ages) // 2]:.2f} s, at most {ages[-1]:.2f} s")
    print(f"  age when the next came: at most {max(shown):.2f} s")
    print(f"  the first came {back[0]:.2f} s after the outage")
    return 0 if confirmed == chat_lines and image < 50 and max(*ages, *shown) < 1 else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
