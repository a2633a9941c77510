import re
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from subprocess import PIPE

import pytest

COMMANDS = ["cat", "tunnel", "perf", "monitor", "keygen"]


@pytest.fixture
def mute_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        yield mute


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("cat 127.0.0.1", 2, "<PORT>"),
        ("monitr", 2, "'monitor'"),
        ("cat 127.0.0.1 70000", 2, "70000"),
        ("cat 127.0.0.1 PORT --set MTU", 2, "KEY=VALUE"),
        ("cat 127.0.0.1 PORT --flow fast", 2, "rs, ru, us, uu"),
        ("cat 127.0.0.1 PORT --wait nan", 2, "seconds"),
        ("perf 127.0.0.1 PORT --bitrate 0", 2, "bits a second"),
        ("monitor --json --csv", 2, "--csv"),
        ("cat 127.0.0.1 PORT --set MTU=7", 1, "MTU must be"),
        ("perf --listen 0 --set Colour=red", 1, "Colour"),
        ("perf 127.0.0.1 PORT --config /missing.conf", 1, "/missing.conf"),
        ("cat 127.0.0.1 PORT --set ConnectTimeout=100", 1, "no answer from 127.0.0.1"),
        ("cat --listen PORT --bind 127.0.0.1", 1, "another port"),
        ("monitor --port PORT", 1, "other monitor"),
        ("keygen /missing/key", 1, "/missing/key"),
    ],
)
def test_an_error_is_one_line_with_a_cause_and_a_next_step(
    tool, mute_port, arguments, status, words
):
    result = tool.run(*arguments.replace("PORT", str(mute_port.getsockname()[1])).split())
    assert result[:2] == (status, b"")
    assert re.fullmatch(r"mockets: .+; .+\n", result[2]) and words in result[2]


def test_set_overrides_a_file_and_a_mistyped_key_is_pointed_out(tool, mute_port, tmp_path):
    def waited(text, *more):
        (tmp_path / "link.conf").write_text(f"{text}\nMUT=1000\n")
        error = tool.run("cat", *mute_port.getsockname(), *more, "-c", tmp_path / "link.conf")[2]
        assert 'link.conf:2: unknown key "MUT"' in error
        return int(re.search(r"within (\d+) ms", error)[1])

    assert waited("ConnectTimeout=50") == 50
    assert waited("ConnectTimeout=9000", "--set", "ConnectTimeout=50") == 50


def test_ctrl_c_ends_a_wait_for_the_peer(tool, mute_port):
    listener, _ = tool.listen("cat")
    client = tool.start("cat", *mute_port.getsockname())
    mute_port.settimeout(60)
    mute_port.recv(2048)
    for process in (listener, client):
        process.send_signal(signal.SIGINT)
        assert process.finish() == (-signal.SIGINT, b"", "")


def test_keygen_writes_a_private_key_and_never_overwrites(tool, tmp_path):
    first, second, link = (tmp_path / name for name in ("first", "second", "link"))
    assert tool.run("keygen", first, umask=0) == tool.run("keygen", second) == (0, b"", "")
    key = first.read_text()
    assert re.fullmatch("[0-9a-f]{64}\n", key) and key != second.read_text()
    assert first.stat().st_mode & 0o777 == 0o600
    link.symlink_to(tmp_path / "elsewhere")
    for taken in (first, link):
        status, _, error = tool.run("keygen", taken)
        assert status == 1 and "already exists" in error
    assert first.read_text() == key and not (tmp_path / "elsewhere").exists()


def test_a_new_key_opens_a_connection_that_hides_its_data(tool, tmp_path):
    tool.run("keygen", tmp_path / "key")
    key = ("--set", f"PreSharedKeyFile={tmp_path / 'key'}")
    listener, port = tool.listen("cat", *key)
    relay = tool.relay(port)
    assert tool.start("cat", relay.host, port, "-w", 0, *key, stdin=PIPE).finish(b"secret")[0] == 0
    assert listener.finish() == (0, b"secret", "")
    assert not any(b"secret" in payload for *_, payload in relay.packets)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_and_the_manual_have_examples(tool, tmp_path, command):
    status, output, _ = tool.run(command, "--help")
    assert status == 0 and f"  mockets {command} " in output.decode().split("Examples:")[1]
    assert tool.run("manual", tmp_path)[0] == 0
    assert ".SH EXAMPLES" in (tmp_path / f"mockets-{command}.1").read_text()


def test_bash_completes_an_option(tool):
    script = tool.run("completions", "bash")[1].decode()
    ask = "COMP_WORDS=(mockets perf --bit) COMP_CWORD=2; _mockets mockets --bit perf"
    command = ["bash", "-c", f"{script}\n{ask}; echo $COMPREPLY"]
    assert subprocess.run(command, capture_output=True, check=True).stdout == b"--bitrate\n"


@pytest.mark.parametrize(
    ("arguments", "stream"),
    [
        ("completions bash", "stdout"),
        ("cat --help", "stdout"),
        ("", "stderr"),
        ("keygen /missing/key", "stderr"),
    ],
)
def test_a_non_blocking_pipe_gets_the_whole_text(tool, full_pipe, arguments, stream):
    status, output, errors = tool.run(*arguments.split())
    process = tool.start(*arguments.split(), **{stream: full_pipe.end})
    assert full_pipe.read_late() == output + errors.encode() != b""
    assert process.wait() == status


def test_perf_and_monitor_wait_for_a_non_blocking_pipe(tool, full_pipe):
    monitor, _ = tool.listen("monitor", "--csv", stdout=full_pipe.end)
    listener, port = tool.listen("perf", "--once", stdout=full_pipe.end)
    tool.start("perf", "127.0.0.1", port, "--time", 1, "--bitrate", "20k")
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(full_pipe.read_late)
        status = listener.wait()
        monitor.terminate()
        assert (status, monitor.wait()) == (0, 0)
        assert b"identifier" in reading.result() and b"Delivered" in reading.result()
