"""The example works. `make bench-gateway` measures it on a bad link."""

import subprocess
import sys
from pathlib import Path

from support import HOST, PATIENCE

GATEWAY = Path(__file__).parents[1] / "examples" / "gateway.py"


def test_a_node_reaches_the_hub():
    command = [sys.executable, GATEWAY]
    with subprocess.Popen([*command, "hub", "0"], stdout=subprocess.PIPE, text=True) as hub:
        try:
            command += ["node", HOST, hub.stdout.readline().split()[-1], "2", "300000"]
            node = subprocess.check_output(command, text=True, timeout=PATIENCE)
            heard = ""
            while "CLOSED" not in heard:
                heard += next(hub.stdout)
        finally:
            hub.kill()
    for words in "chat: 1 of 1 confirmed", "image: ACKNOWLEDGED", "CloseReason.LOCAL":
        assert words in node
    for words in "position", "chat line 0", "image of 300000 bytes", "CloseReason.PEER":
        assert words in heard
