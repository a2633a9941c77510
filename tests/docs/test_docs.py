"""Keeps README.md and docs/ true: what they name exists, and their examples work.

Every C and C++ block is compiled and linked, and every Python block is type-checked. A word after
the language also runs a block: `run` by itself, and `client` against the one `server`, an echo.
"""

import os
import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pytest

import mockets

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\S*) ?(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMPILERS = {"c": "COMPILE_C", "cpp": "COMPILE_CXX"}
# The port of the examples, for which a free one is put in.
PORT = r"\b7000\b"
FLAG = r"(?<![\w-])--?[A-Za-z][\w-]*"
PATIENCE = 120


class Block(NamedTuple):
    page: Path
    line: int
    language: str
    role: str
    code: str

    def __str__(self):
        return f"{self.page.stem.replace('-', '_')}_line_{self.line}"


def blocks(*languages):
    for page in PAGES:
        text = page.read_text()
        for found in FENCE.finditer(text):
            if found[1] in languages:
                yield Block(page, text.count("\n", 0, found.start()) + 1, *found.groups())


def prose(page):
    return FENCE.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def run(*command, **variables):
    environment = {**os.environ, **variables}
    done = subprocess.run(
        command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stdout + done.stderr


def build(block, directory, port):
    """Gives the command that runs the block."""
    source = directory / f"{block}.{'py' if block.language == 'python' else block.language}"
    source.write_text(re.sub(PORT, str(port), block.code))
    if block.language == "python":
        return [sys.executable, source]
    compiler = shlex.split(os.environ[COMPILERS[block.language]])
    program = source.with_suffix("")
    run(*compiler, source, "-o", program, *shlex.split(os.environ["LINK_MOCKETS"]))
    return [program]


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@each_page
def test_named_files_and_make_targets_exist(page):
    text = page.read_text()
    folders = "benches|c-examples|docs|packaging|python|scripts|src|tests"
    for path in re.findall(rf"`((?:{folders})/[\w./-]+)`", text):
        assert (ROOT / path).exists()
    makefile = (ROOT / "Makefile").read_text()
    fragments = re.findall(r"^include (\S+)", makefile, re.MULTILINE)
    makefile += "".join((ROOT / fragment).read_text() for fragment in fragments)
    targets = " ".join(re.findall(r"^([a-z][\w -]*):", makefile, re.MULTILINE)).split()
    commands = "\n".join(block.code for block in blocks("sh", "console") if block.page == page)
    named = re.findall(r"`make ([a-z][\w-]*)", text)
    named += re.findall(r"^(?:\$ |sudo )?make ([a-z][\w-]*)", commands, re.MULTILINE)
    assert set(named) <= set(targets)


@each_page
def test_named_python_classes_exist(page):
    for module, name in re.findall(r"`(mockets(?:\.[a-z]+)?)\.([A-Z]\w+)", prose(page)):
        assert hasattr(import_module(module), name), f"{module}.{name}"


@pytest.mark.parametrize("block", list(blocks("c", "cpp", "python")), ids=str)
def test_example(block, tmp_path):
    assert block.role in ("", "run", "client", "server")
    port = free_port()
    command = build(block, tmp_path, port)
    with ExitStack() as stack:
        if block.role == "client":
            [server] = [other for other in blocks("python") if other.role == "server"]
            process = stack.enter_context(subprocess.Popen(build(server, tmp_path, port)))
            stack.callback(process.kill)
        if block.role in ("run", "client"):
            run(*command)


def test_the_reconnect_loop_outlives_a_restart_of_the_server(tmp_path):
    [echo] = [block for block in blocks("python") if block.role == "server"]
    [loop] = [block for block in blocks("python") if "PEER_RESTARTED" in block.code]
    port = free_port()
    with ExitStack() as stack:

        def start(block):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = subprocess.Popen(build(block, tmp_path, port), text=True, **pipes)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        server, client = start(echo), start(loop)
        print("before", file=client.stdin, flush=True)
        assert client.stdout.readline() == "before\n"
        server.kill()
        server.wait()
        start(echo)
        assert client.communicate("after\n", timeout=PATIENCE)[0] == "after\n"
    assert client.returncode == 0


def test_python_examples_fit_the_packages_types(tmp_path):
    sources = [build(block, tmp_path, 1)[1] for block in blocks("python")]
    run(sys.executable, "-m", "mypy", "--check-untyped-defs", *sources, MYPYPATH="python")


@pytest.mark.parametrize("block", list(blocks("ini")), ids=str)
def test_configuration_examples_have_known_keys(block):
    with mockets.Connection() as connection:
        for key in re.findall(r"^(\w+) *=", block.code, re.MULTILINE):
            assert connection.get(key)


@each_page
def test_the_command_has_the_flags_that_are_shown(page):
    lines = re.findall(r"mockets (cat|keygen|monitor|perf|tunnel)\b([^`#|\n]*)", page.read_text())
    for command, arguments in lines:
        usage = subprocess.check_output([os.environ["MOCKETS_TOOL"], command, "--help"], text=True)
        assert set(re.findall(FLAG, arguments)) <= set(re.findall(FLAG, usage)), arguments


@pytest.mark.parametrize("page", ["README.md", "docs/tunnel.md"])
def test_the_first_tunnel_carries_a_connection(page, tmp_path):
    code = next(it.code for it in blocks("sh") if it.page == ROOT / page and "keygen" in it.code)
    with ExitStack() as stack:
        target = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        real = {"7000": free_port(), "8000": target.getsockname()[1], "8001": 0, "hq": "127.0.0.1"}
        code = re.sub("|".join(real), lambda found: str(real[found[0]]), code)
        keygen, server, client = (
            [os.environ["MOCKETS_TOOL"], *shlex.split(line, comments=True)[1:]]
            for line in code.splitlines()[:3]
        )
        subprocess.run(keygen, cwd=tmp_path, check=True)
        for command in server, client:
            end = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
            stack.callback(stack.enter_context(end).kill)
        port = int(re.search(r"listening on 127.0.0.1:(\d+)", end.stderr.readline())[1])
        stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(b"?")
        target.settimeout(PATIENCE)
        assert stack.enter_context(target.accept()[0]).recv(1) == b"?"
