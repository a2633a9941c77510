"""Programs that know nothing of Mockets: curl, rsync and a web server."""

import functools
import http.server
import os
import random
import socket
import subprocess
import threading
import time

import pytest
from tunnels import HOST, PATIENCE, free_port, name, program

FILE = random.Random(1).randbytes(3_000_000)
CURL_RECEIVE_ERROR = 56


def curl(*arguments):
    command = [program("curl"), "--disable", "--silent", "--show-error", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env={})


@pytest.fixture
def web_port(tmp_path):
    (tmp_path / "map.tif").write_bytes(FILE)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer((HOST, 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server.server_port
        server.shutdown()


def test_curl_fetches_by_each_kind_of_rule(tunnels, web_port):
    web, lossy = f"{HOST}:{web_port}", ["--set", "SimulatedLoss=2"]
    server = tunnels.server("--allow", web, "--allow-listen", 0, *lossy)
    rules = ["-L", f"0:{web}", "-D", 0, "-R", f"0:localhost:{web_port}"]
    client = tunnels.client(server.address, *rules, *lossy)
    proxy = f"{HOST}:{client.port(2)}"
    for arguments in (
        [f"http://{HOST}:{client.port(1)}/map.tif"],
        ["--socks5", proxy, f"http://{web}/map.tif"],
        ["--socks5-hostname", proxy, f"http://localhost:{web_port}/map.tif"],
        [f"http://{HOST}:{client.port(3)}/map.tif"],
    ):
        assert curl(*arguments).communicate(timeout=PATIENCE) == (FILE, b"")
    refused = curl("--socks5", proxy, f"http://{name(tunnels.target())}/")
    assert b"(2)" in refused.communicate(timeout=PATIENCE)[1]


@pytest.mark.parametrize("end", ["client", "server"])
def test_curl_does_not_take_a_cut_download_without_a_length_for_whole(tunnels, end):
    forward = tunnels.forward()
    fetching = curl("--no-buffer", f"http://{HOST}:{forward.port}/")
    tunnels.accept(forward.target).sendall(b"HTTP/1.0 200 OK\r\n\r\nthe first half")
    assert fetching.stdout.read(14) == b"the first half"
    getattr(forward, end).process.terminate()
    fetching.communicate(timeout=PATIENCE)
    assert fetching.returncode == CURL_RECEIVE_ERROR


def test_rsync_resumes_a_copy_after_the_server_was_restarted(tunnels, tmp_path):
    rsync, port, copies = program("rsync"), free_port(), tmp_path / "copies"
    copies.mkdir()
    (tmp_path / "map.tif").write_bytes(FILE)
    settings = f"use chroot = no\nlog file = /dev/null\n[maps]\npath = {tmp_path}\n"
    (tmp_path / "rsyncd.conf").write_text(settings + "uid = 0\n" * (os.getuid() == 0))
    options = [f"--config={tmp_path}/rsyncd.conf", f"--address={HOST}", f"--port={port}"]
    daemon = subprocess.Popen(
        [rsync, "--daemon", "--no-detach", *options], stdin=subprocess.DEVNULL
    )
    tunnels.sockets.callback(daemon.wait)
    tunnels.sockets.callback(daemon.kill)

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    await_that(is_listening)
    server = tunnels.server("--allow", f"{HOST}:{port}", "--set", "TransmitRateLimit=1000000")
    client = tunnels.client(server.address, "-L", f"0:{HOST}:{port}")
    copy = [rsync, "--partial", f"rsync://{HOST}:{client.port()}/maps/map.tif", copies]
    first = subprocess.Popen(copy, stderr=subprocess.DEVNULL)
    await_that(lambda: any(file.stat().st_size > 500_000 for file in copies.iterdir()))
    server.process.terminate()
    assert first.wait(PATIENCE) != 0
    server.process.wait()
    tunnels.server("--allow", f"{HOST}:{port}", port=server.address[1])
    subprocess.run(copy, check=True, timeout=PATIENCE)
    assert (copies / "map.tif").read_bytes() == FILE
    assert client.wait_for("closed", 2)["received_bytes"] < len(FILE) - 400_000


def await_that(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
