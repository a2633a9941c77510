import contextlib
import os
import random
import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from subprocess import PIPE

import pytest
from conftest import GUARD, TOOL
from terminal import Terminal

import mockets

DATA = random.Random(1).randbytes(300_000)
AT_ONCE = ("--wait", 0)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "input").write_bytes(DATA)
    with open(tmp_path / "input", "rb") as opened:
        yield opened


@pytest.mark.parametrize("classic", ["false", "true"])
def test_a_file_arrives_identical_across_loss_and_an_outage(tool, file, classic):
    link = ("-s", "SimulatedLoss=10", "-s", f"UseClassicFraming={classic}")
    listener, port = tool.listen("cat", *link)
    relay, began = tool.relay(port), []

    def is_down():
        if len(relay.packets) > 60 and not began:
            began.append(time.monotonic())
        return began and time.monotonic() < began[0] + 1

    relay.is_down = is_down
    client = tool.start("cat", relay.host, port, *link, *AT_ONCE, stdin=file)
    assert listener.finish() == (0, DATA, "")
    assert client.finish() == (0, b"", "")
    assert began


def test_compress_shrinks_what_crosses_the_link(tool):
    text = b"".join(b"unit %d reports all quiet\n" % number for number in range(20_000))
    listener, port = tool.listen("cat")
    relay = tool.relay(port)
    client = tool.start("cat", relay.host, port, "--compress", *AT_ONCE, stdin=PIPE)
    with ThreadPoolExecutor() as pool:
        received = pool.submit(listener.finish)
        assert client.finish(text) == (0, b"", "")
        assert received.result() == (0, text, "")
    assert sum(len(payload) for _, _, payload in relay.packets) < len(text) / 4


def test_the_listener_can_be_the_one_that_sends(tool, file):
    listener, port = tool.listen("cat", *AT_ONCE, stdin=file)
    assert tool.run("cat", "127.0.0.1", port, *AT_ONCE) == (0, DATA, "")
    assert listener.finish() == (0, b"", "")


def test_a_short_input_does_not_cut_off_a_long_answer(tool, file):
    listener, port = tool.listen("cat", "-s", "TransmitRateLimit=200000", stdin=file)
    client = tool.start("cat", "127.0.0.1", port, stdin=PIPE)
    assert client.finish(b"ask") == (0, DATA, "")
    assert listener.finish() == (0, b"ask", "")


@pytest.mark.parametrize("flow", ["rs", "uu"])
@pytest.mark.parametrize("is_listener_asking", [False, True])
def test_two_cats_wait_for_a_slow_answer_to_a_request_that_has_ended(
    tool, flow, is_listener_asking
):
    listener, port = tool.listen("cat", "-f", flow, stdin=PIPE)
    client = tool.start("cat", "127.0.0.1", port, "-f", flow, stdin=PIPE)
    asking, answering = (listener, client) if is_listener_asking else (client, listener)
    asking.stdin.write(b"ask")
    asking.stdin.close()
    assert answering.stdout.readall() == b"ask"
    time.sleep(3)
    assert answering.finish(b"answer")[0] == 0
    assert (asking.stdout.readall(), asking.wait()) == (b"answer", 0)


def test_two_cats_close_when_both_inputs_have_ended_without_any_wait(tool, file):
    for_ever = ("--wait", 10 * GUARD, "-s", "SimulatedLoss=10")
    listener, port = tool.listen("cat", *for_ever, stdin=file)
    assert tool.run("cat", "127.0.0.1", port, *for_ever) == (0, DATA, "")
    assert listener.finish() == (0, b"", "")


@pytest.mark.parametrize("reason", ["terminal", "MaximumLanes=0", "UseClassicFraming=true"])
def test_a_cat_that_cannot_be_expected_to_tell_its_end_is_not_waited_for(tool, reason):
    with Terminal() as terminal:
        flags, stdin = ((), terminal.end) if reason == "terminal" else (("-s", reason), PIPE)
        listener, port = tool.listen("cat", *flags, stdin=stdin)
        assert tool.start("cat", "127.0.0.1", port, stdin=PIPE).finish(b"data") == (0, b"", "")
        assert listener.stdout.read(4) == b"data"


def test_another_program_sees_only_the_data(tool):
    with mockets.listen(0, "127.0.0.1") as listener:
        client = tool.start("cat", "127.0.0.1", listener.port, stdin=PIPE)
        server = listener.accept(GUARD)
    assert client.finish(b"data") == (0, b"", "")
    assert ([message.data for message in server], list(server.lanes())) == ([b"data"], [])


def test_an_empty_input_is_a_transfer_too(tool):
    listener, port = tool.listen("cat")
    assert tool.start("cat", "127.0.0.1", port, *AT_ONCE, stdin=PIPE).finish(b"") == (0, b"", "")
    assert listener.finish() == (0, b"", "")


@pytest.mark.parametrize("flow", ["rs", "ru", "us", "uu"])
def test_lines_are_messages_on_the_chosen_flow(tool, flow):
    listener, port = tool.listen("cat", "--lines")
    client = tool.start("cat", "127.0.0.1", port, "--lines", "-f", flow, *AT_ONCE, stdin=PIPE)
    assert client.finish(b"one\n\n\xfftwo\nlast") == (0, b"", "")
    assert listener.finish() == (0, b"one\n\n\xfftwo\nlast\n", "")


def test_unreliable_lines_may_outnumber_the_receipts_that_the_library_keeps(tool, tmp_path):
    (tmp_path / "input").write_bytes(b"x\n" * 150_000)
    _, port = tool.listen("cat", stdout=subprocess.DEVNULL)
    with open(tmp_path / "input", "rb") as lines:
        flags = ("--lines", "-f", "uu", *AT_ONCE)
        status, _, error = tool.run("cat", "127.0.0.1", port, *flags, stdin=lines)
    # Even loopback may drop some.
    assert (status, error) == (0, "") or "of 150000 messages were not acknowledged" in error


def test_an_endless_line_is_refused(tool):
    _, port = tool.listen("cat")
    with open("/dev/zero", "rb") as zeros:
        limit = ("-s", "MaximumMessageSize=5000")
        status, _, error = tool.run("cat", "127.0.0.1", port, "--lines", *limit, stdin=zeros)
    assert status == 1 and "MaximumMessageSize" in error


def test_lost_unreliable_messages_are_no_success(tool, file, tmp_path):
    with open(tmp_path / "output", "wb") as output:
        _, port = tool.listen("cat", stdout=output)
    lossy = ("-f", "uu", "-s", "SimulatedLoss=15", "-s", "MaximumRepairPercent=0")
    status, _, error = tool.run("cat", "127.0.0.1", port, *lossy, *AT_ONCE, stdin=file)
    assert status == 1 and "messages were not acknowledged" in error


def test_a_peer_that_vanishes_is_no_success(tool, file):
    _, port = tool.listen("cat")
    relay = tool.relay(port)
    relay.is_down = lambda: len(relay.packets) > 30
    status, _, error = tool.run("cat", relay.host, port, "-s", "SilenceTimeout=1500", stdin=file)
    assert status == 1 and "silent" in error and "undelivered" in error


@pytest.mark.parametrize("classic", ["false", "true"])
def test_an_interrupted_sender_is_not_taken_for_the_end_of_the_file(tool, classic):
    listener, port = tool.listen("cat")
    client = tool.start("cat", "127.0.0.1", port, "-s", f"UseClassicFraming={classic}", stdin=PIPE)
    client.stdin.write(b"half\n")
    assert listener.stdout.readline() == b"half\n"
    client.send_signal(signal.SIGINT)
    assert client.wait() == -signal.SIGINT and client.stderr.read() == b""
    status, _, error = listener.finish()
    assert status == 1 and "gave up" in error


def test_a_peer_that_closes_before_the_input_ends_is_no_success(tool):
    listener, port = tool.listen("cat", *AT_ONCE, stdin=PIPE)
    client = tool.start("cat", "127.0.0.1", port, stdin=PIPE)
    client.stdin.write(b"more to come\n")
    assert listener.stdout.readline() == b"more to come\n"
    assert listener.finish(b"bye")[0] == 0
    assert client.wait() == 1 and b"before the input ended" in client.stderr.read()


def test_a_closed_pipe_ends_one_side_quietly_and_fails_the_other(tool):
    listener, port = tool.listen("cat")
    listener.stdout.close()
    with open("/dev/zero", "rb") as zeros:
        status, _, error = tool.run("cat", "127.0.0.1", port, stdin=zeros)
    assert status == 1 and "gave up" in error
    assert listener.wait() == -signal.SIGPIPE and listener.stderr.read() == b""


def test_a_full_disk_fails_both_sides(tool, file):
    with open("/dev/full", "wb") as full:
        listener, port = tool.listen("cat", stdout=full)
    assert tool.run("cat", "127.0.0.1", port, "--wait", 30, stdin=file)[0] == 1
    status, _, error = listener.finish()
    assert status == 1 and "No space left" in error


def test_a_terminal_gets_a_progress_bar(tool, file, tmp_path):
    with open(tmp_path / "output", "wb") as output:
        _, port = tool.listen("cat", stdout=output)
    with Terminal() as terminal:
        client = tool.start("cat", "127.0.0.1", port, *AT_ONCE, stdin=file, stderr=terminal.end)
        assert "of 300.00 kB" in terminal.read_until("sent 300 kB and received 0 B")
        assert client.wait() == 0


def test_a_background_job_receives_though_its_input_is_the_terminal(tool, tmp_path):
    job = f"{TOOL} cat --listen 0 --bind 127.0.0.1 -s SilenceTimeout=30000 >{tmp_path}/output"
    with Terminal() as terminal:
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal.end)
        script = f'set -m; {job} & wait $!; echo "status $?."'
        with subprocess.Popen(["setsid", "--ctty", "bash", "-c", script], **streams):
            port = re.search(r"port (\d+)", terminal.read_until("\n"))[1]
            client = tool.start("cat", "127.0.0.1", port, *AT_ONCE, stdin=PIPE)
            assert client.finish(b"hello")[0] == 0
            terminal.read_until("status 0.")
    assert (tmp_path / "output").read_bytes() == b"hello"


@pytest.mark.parametrize("more", ["MTU=1450", "UseClassicFraming=true", "DisableKeepAlive=true"])
@pytest.mark.parametrize("size", [1400, 5600])
def test_a_gap_between_packets_on_a_slow_link_is_not_the_end(tool, more, size):
    # A packet takes over twice the wait.
    link = ["SimulatedRate=2000", "SimulatedQueue=20000", "KeepAliveTimeout=300", more]
    with mockets.listen(0, "127.0.0.1", settings=dict(it.split("=") for it in link)) as listener:
        flags = [f"--set={setting}" for setting in link]
        client = tool.start("cat", "127.0.0.1", listener.port, *flags, "-w", 0.3, stdin=PIPE)
        server = listener.accept(GUARD)
    for start in range(0, 5600, size):
        server.send(DATA[start : start + size])
    client.stdin.close()
    # A close would still let out what is queued, but nothing that the peer has yet to queue.
    while server.health().backlog.bytes > 2800:
        time.sleep(0.01)
    server.send(b"more")
    assert (client.stdout.readall(), client.wait()) == (DATA[:5600] + b"more", 0)


def test_an_answer_that_a_close_cuts_off_is_no_success(tool):
    with mockets.listen(0, "127.0.0.1") as listener:
        client = tool.start("cat", "127.0.0.1", listener.port, *AT_ONCE, stdin=PIPE)
        server = listener.accept(GUARD)
    # The answer starts to leave only once the client has closed, and stops half way.
    server.set("SimulatedRate", 10_000)
    server.set("SimulatedLoss", 100)
    server.send(DATA)
    client.stdin.close()
    while server.state is mockets.State.CONNECTED:
        time.sleep(0.01)
    server.set("SimulatedLoss", 0)
    while not server.progress(1).acknowledged:
        time.sleep(0.01)
    server.abort()
    assert client.wait() == 1 and b"still sending" in client.stderr.read()


@pytest.mark.parametrize(("late", "flags"), [(b"answer", ()), (b"half a line", ("--lines",))])
def test_an_answer_that_comes_after_the_close_is_no_success(tool, late, flags):
    listener, port = tool.listen("cat", *flags, stdin=PIPE)
    assert tool.start("cat", "127.0.0.1", port, *AT_ONCE, stdin=PIPE).finish(b"ask\n")[0] == 0
    assert listener.stdout.read() == b"ask\n"
    with contextlib.suppress(BrokenPipeError):
        listener.stdin.write(late)
    assert listener.wait() == 1 and b"before the input ended" in listener.stderr.read()


def test_an_input_that_stays_open_and_empty_is_a_success(tool):
    listener, port = tool.listen("cat", stdin=PIPE)
    assert tool.start("cat", "127.0.0.1", port, *AT_ONCE, stdin=PIPE).finish(b"data")[0] == 0
    assert (listener.stdout.read(), listener.wait()) == (b"data", 0)


def test_pipes_may_be_non_blocking(tool, full_pipe):
    read_end, write_end = os.pipe()
    os.set_blocking(read_end, False)
    listener, port = tool.listen("cat", stdout=full_pipe.end)
    client = tool.start("cat", "127.0.0.1", port, *AT_ONCE, stdin=read_end)
    time.sleep(0.3)
    assert client.poll() is None and not os.get_blocking(read_end)
    with open(write_end, "wb") as pipe:
        pipe.write(DATA[:50_000])
    os.close(read_end)
    assert full_pipe.read_late() == DATA[:50_000]
    assert (client.wait(), listener.wait()) == (0, 0)
