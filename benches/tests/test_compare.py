"""The logic of the comparison script. Nothing here runs a workload."""

import subprocess
import tempfile
import threading
import unittest
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

from compare import columns, document, goals, plot, recordings, results, run, schedule, table
from compare.cases import CASES, RADIOS

COUNTERS = '{"up_bytes":1100,"down_bytes":100}\n'


def cell(case, *values, cost=1.0, batch="first"):
    """A run for each value; a string stands for a run that failed."""
    case = CASES[case]
    runs = [
        run.Run(seed, error=value)
        if isinstance(value, str)
        else run.Run(seed, {case.figure.key: value, case.cost_key: cost})
        for seed, value in enumerate(values, 1)
    ]
    return results.Cell(case.definition, batch, runs)


def verdict(case, *values, cost=1.0, peers=None):
    return goals.verdict(CASES[case], {"mockets": cell(case, *values, cost=cost), **(peers or {})})


class Parsing(unittest.TestCase):
    def test_cost_counts_both_directions_and_other_output_is_ignored(self):
        output = 'hello\n42\n{"cut\n{"kbit_s":8,"bytes":1000}\n' + COUNTERS
        self.assertEqual(run.parse(CASES["manet"], 1, output).figures["wire_ratio"], 1.2)

    def test_cost_counts_both_links(self):
        output = '{"bytes":1000}\n{"second_up_bytes":250,"second_down_bytes":50}\n' + COUNTERS
        self.assertEqual(run.parse(CASES["unequal"], 1, output).figures["wire_ratio"], 1.5)

    def test_share_and_cost_include_the_rival(self):
        output = '{"bytes":250}\nrival {"bytes":750}\n' + COUNTERS
        figures = run.parse(CASES["beside-tcp"], 1, output).figures
        self.assertEqual((figures["share"], figures["wire_ratio"]), (25, 1.2))

    def test_a_rival_that_fails_gives_no_share(self):
        output = '{"bytes":250}\nrival {"error":"a message is missing"}\n' + COUNTERS
        outcome = run.parse(CASES["beside-self"], 1, output)
        self.assertEqual(outcome.error, "a message is missing")
        self.assertNotIn("share", outcome.figures)

    def test_a_client_that_sees_its_server_leave_fails_nothing(self):
        output = '{"kbit_s":8,"bytes":1000}\n{"error":"send: Broken pipe"}\n'
        self.assertEqual(run.parse(CASES["loopback-1k"], 1, output).error, "")

    def test_a_radios_goodput_is_a_share_of_its_limit(self):
        outcome = run.parse(CASES["uhf-tdma"], 1, '{"kbit_s":122.5,"bytes":1000}\n' + COUNTERS)
        self.assertEqual(outcome.figures["percent_of_limit"], 50)

    def test_extra_columns(self):
        mixed = columns.extra_column("Old to new=env A=1 ./new|./old")
        self.assertEqual(mixed, columns.Column("Old to new", "env A=1 ./new", "./old"))
        for bad in ("./workload", "name=", "=./workload", "../up=./workload", "kcp=./workload"):
            with self.subTest(bad), self.assertRaises(ValueError):
                columns.extra_column(bad)


class Goals(unittest.TestCase):
    def test_the_median_and_the_cost_must_both_hold(self):
        self.assertEqual(verdict("manet", 100, 1700, 1750, cost=1.2), "yes")
        self.assertEqual(verdict("manet", 100, 1699, 1750), "no: figure")
        self.assertEqual(verdict("manet", 1750, cost=1.21), "no: cost")
        self.assertEqual(verdict("idle-200", 2, cost=151), "no: figure and cost")

    def test_a_share_can_be_too_small_or_too_large(self):
        verdicts = [verdict("beside-tcp", share) for share in (34, 50, 66)]
        self.assertEqual(verdicts, ["no: figure", "yes", "no: figure"])

    def test_one_failed_run_misses_the_goal(self):
        self.assertEqual(verdict("manet", 1750, 1750, "timed out"), "no: failed")

    def test_a_ratio_is_to_the_best_of_the_named_peers(self):
        case = "loopback-64k"
        peers = {"tcp-bbr": cell(case, 90), "kcp": cell(case, 10), "enet": cell(case, 20)}
        self.assertEqual(verdict(case, 41, peers=peers), "yes")
        self.assertEqual(verdict(case, 39, peers=peers), "no: figure")
        case = "loopback-echo"
        peers = {"tcp-bbr": cell(case, 30), "tcp-cubic": cell(case, 20), "kcp": cell(case, 1)}
        self.assertEqual(verdict(case, 39, peers=peers), "yes")
        self.assertEqual(verdict(case, 41, peers=peers), "no: figure")

    def test_a_ratio_ignores_peers_from_another_run(self):
        peers = {"kcp": cell("loopback-1k", 1, batch="earlier")}
        self.assertEqual(verdict("loopback-1k", 9, peers=peers), "run it with the peers")


class Scheduling(unittest.TestCase):
    def plan(self, cases, runs=1):
        chosen = [columns.built_in_column(name, Path()) for name in ("mockets", "kcp")]
        return schedule.plan([CASES[name] for name in cases], chosen, runs)

    def test_long_shared_runs_go_first_and_peers_skip_what_they_lack(self):
        order = [job.case.name for job in self.plan(["wan", "urgent", "hf"])]
        self.assertEqual(order, ["hf", "hf", "urgent", "wan", "wan"])

    def test_only_transports_with_several_paths_get_two_links(self):
        every = [columns.built_in_column(name, Path()) for name in columns.BUILT_IN]
        jobs = schedule.plan([CASES["unequal"]], every, 1)
        names = [job.column.name for job in jobs]
        self.assertEqual(names, ["mockets", "encrypted", "mptcp-cubic", "mptcp-bbr"])
        self.assertFalse(jobs[-1].column.can_run(CASES["manet"]))

    def test_fast_cases_never_share_the_machine(self):
        slow = self.plan(["hf"])[0]
        for job in self.plan(["wan", "loopback-echo", "idle-200"]):
            self.assertTrue(schedule.may_start(job, [], 1))
            self.assertFalse(schedule.may_start(job, [slow], 1000))
            self.assertFalse(schedule.may_start(slow, [job], 1000))

    def test_the_slowest_radios_all_run_at_once_on_two_cores(self):
        slowest = [case.name for case in RADIOS if case.seconds > 60]
        last, *others = self.plan(slowest, runs=3)
        self.assertTrue(schedule.may_start(last, others, 56))
        self.assertFalse(any(job.runs_alone for job in self.plan([case.name for case in RADIOS])))

    def test_slow_cases_share_it_within_the_budget(self):
        jobs = self.plan(["satcom"], runs=3)
        budget = 3 * jobs[0].weight
        self.assertFalse(schedule.may_start(jobs[3], jobs[:3], budget))
        three_at_once = threading.Barrier(3, timeout=60)
        with mock.patch.object(schedule, "STAGGER_SECONDS", 0):
            ended = list(schedule.run_all(jobs, budget, lambda job: three_at_once.wait()))
        self.assertCountEqual([job for job, _ in ended], jobs)


class Recordings(unittest.TestCase):
    def setUp(self):
        directory = tempfile.TemporaryDirectory(prefix="my recordings ")
        self.addCleanup(directory.cleanup)
        self.folder = Path(directory.name)

    def record(self, name, packets):
        # A whole recording goes on past the minute that is used.
        times = [*(60_000 * index // packets for index in range(packets)), *range(61_000, 62_000)]
        (self.folder / name).write_text("".join(f"{time}\n" for time in times))

    def test_a_case_without_its_recordings_is_skipped_with_a_word(self):
        cases = [CASES["evdo-up"], CASES["delay-creep"]]
        self.record("verizon-evdo.up", 4299)
        for folder in (None, self.folder):
            found, skipped = recordings.runnable(cases, folder)
            self.assertEqual(found, cases[1:])
            self.assertRegex("".join(skipped), "^skipping evdo-up: .*verizon-evdo.down")

    def test_another_recording_or_a_missing_folder_is_an_error(self):
        self.record("verizon-evdo.up", 4299)
        self.record("verizon-evdo.down", 1000)
        with self.assertRaisesRegex(ValueError, "has 1000 lines in its first minute, not 863"):
            recordings.runnable([CASES["evdo-up"]], self.folder)
        with self.assertRaisesRegex(ValueError, "is not a folder"):
            recordings.runnable([], self.folder / "missing")

    def test_the_emulator_takes_every_case(self):
        for name, packets in {**recordings.PACKETS, "starlink.delay": 10}.items():
            self.record(name, packets)
        self.assertEqual(recordings.runnable(RADIOS, self.folder), (list(RADIOS), []))
        replay = Path(__file__).resolve().parents[2] / "build" / "bench" / "replay"
        for case in CASES.values():
            command = [replay, *recordings.link_options(case, self.folder), "server", "client"]
            self.assertEqual(subprocess.run(command, input=b"").returncode, 0, case.name)


class Reporting(unittest.TestCase):
    def setUp(self):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.directory = Path(directory.name)

    def test_a_rerun_replaces_one_column_and_outdated_results_are_dropped(self):
        case = CASES["manet"]
        results.save(self.directory, case, "mockets", cell("manet", 1))
        results.save(self.directory, case, "v1.0", cell("manet", 2))
        results.save(self.directory, case, "enet", cell("jammed", 3))
        results.save(self.directory, case, "mockets", cell("manet", 4))
        expected = {"mockets": cell("manet", 4), "v1.0": cell("manet", 2)}
        self.assertEqual(results.load(self.directory, case), expected)

    def test_table_shows_figures_costs_goals_and_failures(self):
        row = {
            "enet": cell("hf", "timed out"),
            "kcp": cell("hf", 4.6, "timed out", cost=27.8),
            "mockets": cell("hf", 7.654, cost=1.3),
        }
        text = table.markdown({CASES["hf"]: row})
        self.assertIn("| Case | Limit | Mockets | ENet | KCP | Goal | Met |", text)
        self.assertIn("| 8.64 | 7.65 (1.30) | failed | 4.6 (28)† | ≥ 7.5 (1.35) | yes |", text)
        self.assertIn("- hf, KCP: 1 of 2 runs failed (timed out)", text)

    def test_radios_have_a_table_of_their_own(self):
        names = ("hf-9600", "uhf-tdma-stream")
        text = table.markdown({CASES[name]: {"mockets": cell(name, 90)} for name in names})
        self.assertIn("### Radios\n\n| Case | Limit, kbit/s | Mockets | Goal | Met |", text)
        self.assertIn("| hf-9600, % of limit | 7.6 | 90 (1.00) | ≥ 88 (1.20) | yes |", text)
        self.assertIn("| uhf-tdma-stream, p99 ms | 245 | 90 (1.00) | ≤ 200 | yes |", text)

    def test_plot_is_well_formed_and_bars_are_to_scale(self):
        rows = {
            CASES["manet"]: {"mockets": cell("manet", 1800), "kcp": cell("manet", 900)},
            CASES["loopback-1k"]: {"mockets": cell("loopback-1k", "timed out")},
        }
        _, manet, _ = ElementTree.fromstring(plot.svg(rows)).iterfind("{*}g")
        widths = [float(bar.get("width")) for bar in manet.iterfind("{*}rect")]
        self.assertEqual(widths, [plot.BARS_WIDTH, plot.BARS_WIDTH / 2])

    def test_only_the_marked_part_of_the_page_is_rewritten(self):
        page = self.directory / "page.md"
        page.write_text(f"above\n{document.BEGIN}\nstale\n{document.END}\nbelow\n")
        document.update(page, "fresh\n", "<svg/>")
        self.assertRegex(page.read_text(), r"(?s)^above\n.*\(page.svg\).*fresh.*\nbelow\n$")
        self.assertNotIn("stale", page.read_text())
        self.assertEqual(page.with_suffix(".svg").read_text(), "<svg/>")

    def test_a_page_without_markers_is_left_alone(self):
        page = self.directory / "page.md"
        page.write_text("prose\n")
        with self.assertRaises(ValueError):
            document.update(page, "fresh\n", "<svg/>")
        self.assertEqual(page.read_text(), "prose\n")
