"""One host of a test: runs each line of its input, and answers with the value or the failure."""

import subprocess
import sys

import mockets


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


names = {"ip": ip, "mockets": mockets}
print(None, flush=True)
for line in sys.stdin:
    try:
        exec(line, names)
        answer = names.pop("answer", None)
    except Exception as failure:
        answer = {"failure": repr(failure)}
    print(repr(answer), flush=True)
