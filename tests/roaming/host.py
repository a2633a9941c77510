"""One host of a test: runs each line of its input, and answers with the value or the failure."""

import logging
import subprocess
import sys

import mockets


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, stdout=subprocess.DEVNULL)


class Warnings(logging.Handler):
    def emit(self, record):
        names["warnings"].append(record.getMessage())


names = {"ip": ip, "mockets": mockets, "subprocess": subprocess, "warnings": []}
logging.getLogger("mockets").addHandler(Warnings(logging.WARNING))
print(None, flush=True)
for line in sys.stdin:
    try:
        exec(line, names)
        answer = names.pop("answer", None)
    except Exception as failure:
        answer = {"failure": repr(failure)}
    print(repr(answer), flush=True)
