"""The cases: a link, some work, the figure that counts, and the goal for Mockets."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    key: str  # in the results of a run
    unit: str
    better: str  # completes "... is better"
    scale: float = 1  # from the key's unit to this one


GOODPUT = Figure("kbit_s", "kbit/s", "more")
FAST_GOODPUT = Figure("kbit_s", "Gbit/s", "more", 1e-6)
MESSAGE_RATE = Figure("messages_s", "thousand messages/s", "more", 1e-3)
SHARE = Figure("share", "% of goodput", "nearer 50")
TAIL_LATENCY = Figure("p99_ms", "p99 ms", "less")
ROUND_TRIP = Figure("p50_ms", "median µs", "less", 1e3)
LONGEST_GAP = Figure("longest_gap_ms", "longest gap ms", "less")
AGE = Figure("mean_age_ms", "mean age ms", "less")
CPU = Figure("cpu_percent", "% of a core", "less")


@dataclass(frozen=True)
class Bounds:
    """A goal in absolute numbers: for the figure, and for what it may cost."""

    least: float = 0
    most: float = math.inf
    most_cost: float = math.inf


@dataclass(frozen=True)
class Ratio:
    """A goal relative to the best of some peers, for figures that depend on the machine."""

    factor: float
    peers: tuple[str, ...]
    label: str


@dataclass(frozen=True)
class Case:
    name: str
    link: str  # options of the emulator; empty means loopback
    work: str  # KIND SECONDS SIZE [PER_SECOND]
    figure: Figure
    goal: Bounds | Ratio
    limit: float | None = None  # what the link itself allows
    beside: str = ""  # a second bulk transfer on the link: "tcp" (CUBIC) or "self"

    @property
    def kind(self) -> str:
        return self.work.split()[0]

    @property
    def seconds(self) -> float:
        return float(self.work.split()[1])

    @property
    def rate_kbit(self) -> float:
        options = self.link.split()
        return float(options[options.index("--rate") + 1]) if "--rate" in options else math.inf

    @property
    def cost_key(self) -> str:
        """The second figure, which tables show in brackets."""
        return "kib_each" if self.kind == "idle" else "wire_ratio"

    @property
    def needs_mockets(self) -> bool:
        return self.kind in ("urgent", "fresh", "idle")

    @property
    def definition(self) -> str:
        """What must be equal for two results to be comparable."""
        return f"{self.link} / {self.work} / {self.beside}"


TCP_PEERS = ("tcp-cubic", "tcp-bbr")
UDP_PEERS = ("quic-cubic", "quic-bbr", "enet", "kcp")
TWICE_THE_BEST = Ratio(2, TCP_PEERS + UDP_PEERS, "best peer")

WAN = "--rate 100000 --delay 20 --loss 0.1 --queue 50"
SATCOM = "--rate 10000 --delay 300 --loss 1 --queue 600"
THIN_SATCOM = "--rate 1000 --delay 300 --loss 5"
MANET = "--rate 2000 --delay 50 --loss 10"
JAMMED = "--rate 1000 --delay 100 --loss 30 --burst 3"
NARROWBAND = "--rate 64 --delay 150 --loss 5 --queue 1000"
HF = "--rate 9.6 --delay 500 --loss 10 --queue 5000"
HALF_DUPLEX = "--rate 256 --half-duplex --delay 30 --jitter 20 --loss 5"
FADING = "--rate 4000 --fade 10:400 --delay 40 --loss 2"
CLEAN = "--rate 10000 --delay 25 --queue 100"
OUTAGE = "--rate 2000 --delay 50 --loss 1 --outage 4:15"
BLOATED = "--rate 256 --delay 50 --queue 2000"


def at_least(value: float, most_cost: float) -> Bounds:
    return Bounds(least=value, most_cost=most_cost)


def at_most(value: float, most_cost: float) -> Bounds:
    return Bounds(most=value, most_cost=most_cost)


BAD_LINKS = (
    # The limit is rate x (1 - loss), before any header.
    Case("wan", WAN, "bulk 20 1024", GOODPUT, at_least(92000, 1.08), 99900),
    Case("satcom", SATCOM, "bulk 40 1024", GOODPUT, at_least(8600, 1.10), 9900),
    Case("manet", MANET, "bulk 30 1024", GOODPUT, at_least(1700, 1.20), 1800),
    Case("manet-small", MANET, "bulk 30 64", GOODPUT, at_least(1620, 1.27), 1800),
    Case("jammed", JAMMED, "bulk 40 1024", GOODPUT, at_least(630, 1.60), 700),
    Case("narrowband", NARROWBAND, "bulk 45 1024", GOODPUT, at_least(56, 1.18), 60.8),
    Case("hf", HF, "bulk 120 256", GOODPUT, at_least(7.5, 1.35), 8.64),
    Case("half-duplex", HALF_DUPLEX, "bulk 40 1024", GOODPUT, at_least(221, 1.18), 243),
    Case("fading", FADING, "bulk 40 1024", GOODPUT, at_least(1180, 1.13), 1274),
    # The limit is a fair share.
    Case("beside-tcp", CLEAN, "bulk 40 1024", SHARE, Bounds(35, 65, 1.12), 50, "tcp"),
    Case("beside-self", MANET, "bulk 40 1024", SHARE, Bounds(35, 65, 1.25), 50, "self"),
    # The limit is the one-way delay, or the outage.
    Case("manet-stream", MANET, "stream 30 200 50", TAIL_LATENCY, at_most(140, 2.10), 50),
    Case("satcom-stream", THIN_SATCOM, "stream 30 200 50", TAIL_LATENCY, at_most(450, 2.10), 300),
    Case("outage", OUTAGE, "bulk 40 1024", LONGEST_GAP, at_most(15600, 1.12), 15000),
    Case("urgent", BLOATED, "urgent 30 1024", TAIL_LATENCY, at_most(160, 1.15), 50),
    Case("fresh", NARROWBAND, "fresh 30 500 50", AGE, at_most(340, 1.35), 150),
)

ONE_MACHINE = (
    Case("loopback-1k", "", "bulk 3 1024", FAST_GOODPUT, TWICE_THE_BEST),
    Case("loopback-64k", "", "bulk 3 65536", FAST_GOODPUT, Ratio(2, UDP_PEERS, "best UDP peer")),
    Case("loopback-64b", "", "bulk 3 64", MESSAGE_RATE, TWICE_THE_BEST),
    Case("loopback-echo", "", "echo 3 64", ROUND_TRIP, Ratio(2, TCP_PEERS, "TCP")),
    Case("idle-200", "--delay 0", "idle 5 200", CPU, at_most(1.5, 150)),
)

CASES = {case.name: case for case in BAD_LINKS + ONE_MACHINE}
