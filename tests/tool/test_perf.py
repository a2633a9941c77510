import json
import signal

import pytest
from conftest import documented_keys


def records(output):
    return [json.loads(line) for line in output.splitlines()]


def test_the_figures_describe_the_link(tool):
    listener, port = tool.listen("perf", "--once", "--json", "-s", "SimulatedDelay=20")
    link = ("-s", "SimulatedDelay=20", "-s", "SimulatedLoss=10", "-s", "SimulatedRate=250000")
    status, output, error = tool.run("perf", "127.0.0.1", port, "--time", 2, "--json", *link)
    assert (status, error) == (0, "")
    start, *seconds, summary = records(output)
    assert start["framing"] == "native"
    assert {*start, *seconds[0], *summary, *summary["latency"]} == documented_keys("perf")
    assert [each["type"] for each in seconds] == ["interval"] * 2
    # Only bounds that the link itself sets, which hold on a busy machine too.
    assert 0 < summary["goodput_bps"] < 2_000_000
    assert summary["goodput_bps"] == pytest.approx(summary["bytes"] * 8 / summary["time"], 0.01)
    assert summary["round_trip_ms"] >= 39 and seconds[-1]["limited_by"] == "link"
    assert 0 < summary["loss_percent"] < 60 and 2 < summary["overhead_percent"] < 100
    ranks = [summary["latency"][f"{name}_ms"] for name in ("min", "p50", "p90", "p99", "max")]
    assert ranks == sorted(ranks) and ranks[0] >= 40
    status, output, _ = listener.finish()
    assert status == 0 and records(output)[-1]["bytes"] == summary["bytes"]


def test_a_listener_outlives_an_interrupted_client_and_the_next_keeps_its_bitrate(tool):
    listener, port = tool.listen("perf")
    first = tool.start("perf", "127.0.0.1", port, "--time", 1000, "--bitrate", "1M")
    assert any(b"bit/s" in line for line in first.stdout)
    first.send_signal(signal.SIGINT)
    status, output, _ = first.finish()
    assert status == -signal.SIGINT and b"Total" in output and b"p99" in output

    light = ("--time", 1, "--bitrate", "8k", "--size", 100, "--flow", "uu")
    status, output, _ = tool.run(
        "perf", "127.0.0.1", port, *light, "--json", "-s", "UseClassicFraming=true"
    )
    summary = records(output)[-1]
    assert status == 0 and 0 < summary["bytes"] <= 1000 * summary["time"] + 200
    assert summary["loss_percent"] is None
    listener.send_signal(signal.SIGINT)
    assert listener.finish()[0] == 0


def test_a_second_client_is_refused_while_the_first_is_served(tool):
    _, port = tool.listen("perf")
    limited = ("--json", "-s", "TransmitRateLimit=20000")
    first = tool.start("perf", "127.0.0.1", port, "--time", 1000, *limited)
    assert any(b"interval" in line for line in first.stdout)
    status, output, error = tool.run("perf", "127.0.0.1", port, "--time", 30, *limited)
    assert status == 1 and "another client" in error and b"summary" not in output
    assert json.loads(first.stdout.readline())["limited_by"] == "rate_limit"


def test_a_peer_that_is_not_perf_is_named_as_the_cause(tool):
    _, port = tool.listen("cat")
    status, _, error = tool.run("perf", "127.0.0.1", port, "--time", 1, "--bitrate", "8k")
    assert status == 1 and "answered no probe" in error


def test_loss_includes_what_repair_packets_hide(tool):
    _, port = tool.listen("perf")
    link = ("-s", "SimulatedLoss=20", "-s", "SimulatedDelay=100")
    load = ("--time", 2, "--bitrate", "1M", "--size", 200, "--flow", "uu")
    output = tool.run("perf", "127.0.0.1", port, *link, *load, "--json")[1]
    assert 10 < records(output)[-1]["loss_percent"] < 35


def test_probes_do_not_crowd_a_slow_link(tool):
    _, port = tool.listen("perf")
    link = ("-s", "SimulatedRate=600", "-s", "SimulatedQueue=10000", "-s", "SimulatedDelay=200")
    client = tool.start("perf", "127.0.0.1", port, *link, "--time", 2, "--size", 100, "--json")
    summary = next(json.loads(line) for line in client.stdout if b"summary" in line)
    assert summary["latency"]["probes"] <= 8
