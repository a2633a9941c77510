import csv
import json
import signal
import socket
import struct
from subprocess import PIPE

from conftest import documented_keys
from terminal import Terminal

# From IHMC's library, named "radio", after two messages out and one in.
IHMC_REPORT = bytes.fromhex(
    "042f4a00000500726164696f007f000001591b7f0000015f812a1850aba20100000800000007000000000000"
    "0002000000020000000000000000000000000000000000af4200000000000000000000000000000000000000"
    "0000000000000000000200000100000000000000000000000100000000000000010000000000000000000000"
    "0000000003070001000000000000000000000000000000000000000100000000000000000000000000000003"
    "090000000000000000000000000001000000000000000000000000000000000000000000000001"
)
AWKWARD = '=1+1;@A1,"x"\x1b[2J\r\n\x9b\u202eé'


def send(port, *datagrams):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", port))


def report_named(identifier):
    name = identifier.encode()
    return IHMC_REPORT[:5] + struct.pack("<H", len(name)) + name + IHMC_REPORT[12:]


def test_a_real_connection_is_logged_from_start_to_end(tool):
    monitor, monitor_port = tool.listen("monitor", "--json")
    _, port = tool.listen("cat")
    watched = ("-s", f"StatusNotificationAddress=127.0.0.1:{monitor_port}", "--identifier", "up")
    client = tool.start("cat", "127.0.0.1", port, "--wait", 0, *watched, stdin=PIPE)
    log = [json.loads(monitor.stdout.readline())]
    assert client.finish(b"hello")[0] == 0
    while log[-1]["event"] != "closed":
        log.append(json.loads(monitor.stdout.readline()))
    assert log[0]["event"] == "connected" and log[-2]["sent_bytes"] == 5
    assert log[-2]["wire_bytes_sent"] > 100 and log[-2]["loss_percent"] == 0
    assert (log[-2]["limited_by"], log[-2]["peer_radio_silence"]) == ("application", False)
    assert {(each["identifier"], each["pid"]) for each in log} == {("up", client.pid)}
    assert set(log[-2]) == documented_keys("monitor")
    monitor.send_signal(signal.SIGINT)
    assert monitor.finish() == (0, b"", "")


def test_ihmc_reports_are_read_and_junk_is_not(tool):
    monitor, port = tool.listen("monitor", "--csv")
    send(port, b"", b"junk", IHMC_REPORT[:-1], IHMC_REPORT)
    (row,) = csv.DictReader(monitor.stdout.readline().decode() for _ in range(2))
    wanted = {"identifier": "radio", "local": "127.0.0.1:7001", "round_trip_ms": "87.5"}
    wanted |= {"sent_bytes": "8", "sent_messages": "2", "received_messages": "1", "limited_by": ""}
    assert {name: row[name] for name in wanted} == wanted


def test_an_identifier_stays_plain_text_in_every_log(tool):
    def logged(*flags):
        monitor, port = tool.listen("monitor", *flags)
        send(port, report_named(AWKWARD))
        line = next(line for line in monitor.stdout if b"1+1" in line).decode()[:-1]
        assert line.isprintable()
        return line

    assert json.loads(logged("--json"))["identifier"] == AWKWARD
    (cells,) = csv.reader([logged("--csv")])
    assert cells[4] == """'=1+1;'@A1,"x"\\u{1b}[2J\\r\\n\\u{9b}\\u{202e}é"""
    assert "sent_bytes=8" in logged()


def test_a_terminal_gets_a_table(tool):
    with Terminal() as terminal:
        _, port = tool.listen("monitor", stdout=terminal.end)
        terminal.read_until(f"StatusNotificationAddress=127.0.0.1:{port}")
        send(port, report_named("\x1b]0;title\x07"))
        screen = terminal.read_until("88 ms")
    assert "HISTORY" in screen and "\\u{1b}]0;title" in screen and "\x1b]" not in screen


def test_a_closed_pipe_ends_it_quietly(tool):
    monitor, port = tool.listen("monitor")
    monitor.stdout.close()
    send(port, IHMC_REPORT)
    assert monitor.wait() == 0 and monitor.stderr.read() == b""
