"""The emulator's kinds of link, in virtual time. `make test-bench` builds the program that runs."""

import json
import subprocess
import tempfile
import unittest
from pathlib import Path

BUILD = Path(__file__).resolve().parents[2] / "build" / "bench"
UP, DOWN = 0, 1
# At this rate a packet of 1000 bytes takes a second.
SLOW = "--rate 8 --queue-bytes 1e6"


def replay(options, packets):
    lines = "".join(f"{time} {way} {length}\n" for time, way, length in packets)
    command = [BUILD / "replay", *options.split(), "server", "client"]
    return subprocess.run(command, input=lines, capture_output=True, text=True, timeout=60)


def arrivals(options, packets, way=UP):
    """When those of the packets arrive that go one way."""
    done = replay(options, packets)
    assert done.returncode == 0, done.stderr
    rows = map(str.split, done.stdout.splitlines())
    return [round(float(time), 4) for time, which, _ in rows if int(which) == way]


def at(*times, way=UP, length=1000):
    return [(time, way, length) for time in times]


def burst(count, **packet):
    return at(*[0] * count, **packet)


class Links(unittest.TestCase):
    def file(self, *lines):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        path = Path(directory.name, "recording")
        path.write_text("".join(f"{line}\n" for line in lines))
        return path

    def test_airtime_and_delay_add_up(self):
        self.assertEqual(arrivals(f"{SLOW} --delay 50 --per-packet 100", burst(2)), [1.15, 2.25])

    def test_a_queue_is_bounded_in_time_or_in_bytes(self):
        # One more is on the air.
        self.assertEqual(len(arrivals("--rate 8 --queue-bytes 3500", burst(20))), 3 + 1)
        self.assertEqual(len(arrivals("--rate 8 --queue 9500", burst(20))), 9 + 1)

    def test_a_policer_passes_its_burst_and_then_its_rate_without_delay(self):
        packets = burst(5) + at(0.5, 1.1, 1.2, 2.1)
        self.assertEqual(arrivals("--policer 8:3001", packets), [0, 0, 0, 1.1, 2.1])

    def test_a_recording_is_shared_spanned_missed_and_looped(self):
        options = f"--trace {self.file(100, 200, 300, 1000)} --queue-bytes 1e6"
        self.assertEqual(arrivals(options, burst(4)), [0.1, 0.2, 0.2, 0.3])
        self.assertEqual(arrivals(options, at(0.35, 0.35, 2.25)), [1.0, 1.1, 2.3])
        self.assertEqual(arrivals(options, burst(1, way=DOWN), DOWN), [0])

    def test_a_falling_delay_reorders_nothing(self):
        options = f"--delay 1 --delay-trace {self.file(50, 0)}"
        self.assertEqual(arrivals(options, at(0.005, 0.015, 0.115)), [0.056, 0.056, 0.116])

    def test_delay_creeps_in_steps(self):
        self.assertEqual(arrivals("--delay 20 --creep 5:3", at(1, 4, 31)), [1.02, 4.025, 31.07])

    def test_slots_alternate_and_a_packet_may_span_them(self):
        options = f"{SLOW} --slots 4000:1500"
        self.assertEqual(arrivals(options, burst(4)), [1, 4.5, 5.5, 9])
        self.assertEqual(arrivals(options, at(0, 7, way=DOWN), DOWN), [3, 10.5])

    def test_half_duplex_serves_in_order_of_coming(self):
        packets = at(0) + at(0.1, way=DOWN) + at(0.2)
        self.assertEqual(arrivals(f"{SLOW} --half-duplex", packets), [1, 3])

    def test_a_radio_pays_to_turn_around_and_yields_after_its_turn(self):
        options, packets = f"{SLOW} --turnaround 500:2.5", burst(5) + at(0.1, way=DOWN)
        self.assertEqual(arrivals(options, packets), [1.5, 2.5, 3.5, 6.5, 7.5])
        self.assertEqual(arrivals(options, packets, DOWN), [5])

    def test_bit_errors_hit_large_packets_harder(self):
        for length, share in ((100, 0.923), (1500, 0.301)):
            arrived = arrivals("--bit-errors 1e-4", burst(10000, length=length))
            self.assertAlmostEqual(len(arrived) / 10000, share, delta=0.02)

    def test_a_retry_costs_airtime_and_a_round_trip(self):
        options, starts = f"{SLOW} --delay 100 --retries", range(0, 20000, 20)
        arrived = arrivals(f"{options} --loss 20", at(*starts))
        waits = [round(time - start, 4) for time, start in zip(arrived, starts)]
        self.assertEqual(len(arrived), len(starts))
        self.assertEqual(sorted(set(waits))[:3], [1.1, 2.3, 3.5])
        self.assertAlmostEqual(waits.count(1.1) / len(waits), 0.8, delta=0.05)
        self.assertEqual(arrivals(f"{options} --loss 100", burst(2)), [])

    def test_outages_drop_packets_or_hold_them(self):
        packets = at(7, 9, 13, 21)
        self.assertEqual(arrivals("--flap 8:4", packets), [7, 13])
        self.assertEqual(arrivals("--flap 8:4 --hold", packets), [7, 12, 13, 24])
        self.assertEqual(arrivals("--outage 8:6 --hold", packets), [7, 14, 14, 21])

    def test_handovers_have_gaps_and_delays_that_only_the_seed_decides(self):
        options, starts = "--handover 10:500:200", range(1, 1000, 10)
        self.assertEqual(arrivals(options, at(9.6, 19.9)), [])
        arrived = arrivals(options, at(*starts))
        delays = sorted(time - start for time, start in zip(arrived, starts))
        self.assertTrue(0 <= delays[0] < 0.02 and 0.18 < delays[-1] <= 0.2)
        self.assertEqual(arrivals(options, at(501, way=DOWN), DOWN), [arrived[50]])
        self.assertNotEqual(arrivals(f"{options} --seed 2", at(*starts)), arrived)

    def test_bad_options_and_recordings_are_named(self):
        for options, complaint in (
            ("--slots 10", "--slots needs FRAME_MS:SLOT_MS"),
            ("--slots 10:20", "fits its frame"),
            ("--and --and", "at most two links"),
            ("--slots 10:20 --and", "fits its frame"),
            ("--rate -1", "--rate needs KBIT"),
            ("--handover 1:1000:0 --hold", "shorter than its period"),
            ("--trace /nonexistent", "/nonexistent: No such file"),
            (f"--trace {self.file(5, 4)}", ":2: the time goes backwards"),
            (f"--trace {self.file(0)}", "has no length"),
            (f"--delay-trace {self.file(5, '', '5 ms')}", ":3: expected a number"),
        ):
            with self.subTest(options):
                done = replay(options, [])
                self.assertEqual(done.returncode, 125)
                self.assertIn(complaint, done.stderr)


class Hosts(unittest.TestCase):
    def setUp(self):
        if subprocess.run([BUILD / "link", "true", "true"], capture_output=True).returncode:
            skip = BUILD.parents[1] / "scripts" / "skip"
            subprocess.run([skip, "the emulator's hosts", "root and /dev/net/tun"], check=True)
            self.skipTest("needs root and /dev/net/tun")

    def test_each_of_two_links_has_its_own_addresses_options_and_counters(self):
        def send(subnet, count):
            return f"for n in $(seq {count}); do echo >/dev/udp/10.{subnet}.0.2/9; done"

        client = f"bash -c '{send(77, 2)}; {send(78, 3)}; sleep 1'"
        options = ["--until-client", "--loss", "100", "--and", "--delay", "1", "--seed", "2"]
        command = [BUILD / "link", *options, "sleep 200", client]
        counters = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        names = ["up_packets", "up_lost", "down_packets", "second_up_packets", "second_up_lost"]
        self.assertEqual([counters[name] for name in names], [2, 2, 0, 3, 0])
        self.assertGreater(counters["second_down_packets"], 0)  # the port is unreachable

    def test_a_stalling_client_is_stopped_and_continued(self):
        client = "trap 'n=$((n + 1))' CONT; until [ ${n:-0} -ge 5 ]; do sleep 0.01; done"
        command = [BUILD / "link", "--stall=10:20", "--until-client", "sleep 200", client]
        self.assertEqual(subprocess.run(command, capture_output=True).returncode, 0)
