"""What ordinary TCP programs do, to be run directly or through a port forwarder.

    work.py origin HOST PORT
    work.py user HOST PORT download|pages|typing SECONDS

The user prints one line of JSON. Its clock starts once a first page has come through, so that a
tunnel's own start does not count. The data is random, and the user checks every byte.
"""

import json
import random
import socket
import socketserver
import statistics
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from time import monotonic, sleep

Address = tuple[str, int]
Figures = dict[str, float]

FILE = random.Random(0).randbytes(4 << 20)
PAGE_COUNT, PAGE_LENGTH = 30, 2000
KEYS_PER_SECOND = 5
# The download beside the typing starts this much earlier.
HEAD_START = 3
# How long the first page, and the last keystroke, are waited for.
PATIENCE = 30


class Origin(socketserver.StreamRequestHandler):
    """Answers a line with the file again and again, with a page, or with an echo."""

    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(OSError):
            request = self.rfile.readline().strip()
            while request == b"file":
                self.connection.sendall(FILE)
            if request == b"echo":
                self.connection.sendall(b">")
                while keys := self.connection.recv(4096):
                    self.connection.sendall(keys)
            elif request.isdigit():
                self.connection.sendall(page(int(request)))


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True


def page(number: int) -> bytes:
    return random.Random(number + 1).randbytes(PAGE_LENGTH)


def ask(address: Address, request: object, deadline: float) -> socket.socket:
    connection = socket.create_connection(address, max(deadline - monotonic(), 0.001))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(f"{request}\n".encode())
    return connection


def read_part(connection: socket.socket, expected: bytes, offset: int, deadline: float) -> int:
    """Tells how many more bytes of `expected` have come."""
    if monotonic() >= deadline:
        raise TimeoutError("timed out")
    connection.settimeout(max(deadline - monotonic(), 0.001))
    part = connection.recv(min(len(expected) - offset, 1 << 18))
    if not part:
        raise ConnectionError("the connection ended early")
    if not expected.startswith(part, offset):
        raise ValueError("the data was altered")
    return len(part)


def fetch(address: Address, number: int, deadline: float) -> float:
    """Tells how many seconds a page took, on a connection of its own."""
    start, expected, length = monotonic(), page(number), 0
    with ask(address, number, deadline) as connection:
        while length < len(expected):
            length += read_part(connection, expected, length, deadline)
    return monotonic() - start


def download(address: Address, seconds: float) -> Figures:
    deadline, length = monotonic() + seconds, 0
    with suppress(TimeoutError), ask(address, "file", deadline) as connection:
        while True:
            length += read_part(connection, FILE, length % len(FILE), deadline)
    return {"kbit_s": length * 8 / 1000 / seconds, "bytes": length}


def pages(address: Address, seconds: float) -> Figures:
    deadline = monotonic() + seconds
    times = [fetch(address, number, deadline) for number in range(PAGE_COUNT)]
    return {"mean_ms": 1000 * statistics.mean(times)}


def typing(address: Address, seconds: float) -> Figures:
    """Keys are pressed on time, answered or not. A lost one counts with the time waited."""
    deadline = monotonic() + PATIENCE
    with ask(address, "echo", deadline) as terminal, ThreadPoolExecutor() as pool:
        read_part(terminal, b">", 0, deadline)
        beside = pool.submit(download, address, HEAD_START + seconds)
        start = monotonic() + HEAD_START
        keys = FILE[: round(seconds * KEYS_PER_SECOND)]
        pressed = [start + index / KEYS_PER_SECOND for index in range(len(keys))]

        def press() -> None:
            for index, time in enumerate(pressed):
                sleep(max(time - monotonic(), 0))
                terminal.sendall(keys[index : index + 1])

        threading.Thread(target=press, daemon=True).start()
        echoed: list[float] = []
        with suppress(TimeoutError):
            while len(echoed) < len(keys):
                count = read_part(terminal, keys, len(echoed), start + seconds + PATIENCE)
                echoed += [monotonic()] * count
        echoed += [monotonic()] * (len(keys) - len(echoed))
        median = statistics.median(end - begin for begin, end in zip(pressed, echoed))
        return {"p50_ms": 1000 * median, "beside_kbit_s": beside.result()["kbit_s"]}


WORK: dict[str, Callable[[Address, float], Figures]] = {
    work.__name__: work for work in (download, pages, typing)
}


def await_first_page(address: Address) -> None:
    deadline = monotonic() + PATIENCE
    while True:
        try:
            fetch(address, PAGE_COUNT, deadline)
            return
        except ConnectionError:
            if monotonic() > deadline:
                raise
            sleep(0.1)


def main(role: str = "", host: str = "", port: str = "", kind: str = "", seconds: str = "") -> None:
    if role == "origin":
        Server((host, int(port)), Origin).serve_forever()
    elif role == "user" and kind in WORK:
        try:
            await_first_page((host, int(port)))
            print(json.dumps(WORK[kind]((host, int(port)), float(seconds))))
        except (OSError, ValueError) as error:
            print(json.dumps({"error": str(error)}))
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
