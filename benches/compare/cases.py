"""The cases: a link, some work, the figure that counts, and the goal for Mockets."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Figure:
    key: str  # in the results of a run
    unit: str
    better: str  # completes "... is better"
    scale: float = 1  # from the key's unit to this one


GOODPUT = Figure("kbit_s", "kbit/s", "more")
SHARE_OF_LIMIT = Figure("percent_of_limit", "% of limit", "more")
FAST_GOODPUT = Figure("kbit_s", "Gbit/s", "more", 1e-6)
MESSAGE_RATE = Figure("messages_s", "thousand messages/s", "more", 1e-3)
SHARE = Figure("share", "% of goodput", "nearer 50")
TAIL_LATENCY = Figure("p99_ms", "p99 ms", "less")
ROUND_TRIP = Figure("p50_ms", "median µs", "less", 1e3)
ANSWER_TIME = Figure("p50_ms", "median ms", "less")
LONGEST_GAP = Figure("longest_gap_ms", "longest gap ms", "less")
PAGE_TIME = Figure("mean_ms", "mean ms", "less")
AGE = Figure("mean_age_ms", "mean age ms", "less")
GAIN = Figure("gain", "times as many", "more")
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
    limit_kbit: float | None = None  # a radio's goodput if there were no headers

    @property
    def kind(self) -> str:
        return self.work.split()[0]

    @property
    def seconds(self) -> float:
        return float(self.work.split()[1])

    @property
    def rate_kbit(self) -> float:
        """Roughly what the link carries."""
        if self.limit_kbit:
            return self.limit_kbit
        options = self.link.split()
        rates = [float(rate) for name, rate in zip(options, options[1:]) if name == "--rate"]
        return sum(rates) or math.inf

    @property
    def has_two_links(self) -> bool:
        return "--and" in self.link.split()

    @property
    def cost_key(self) -> str:
        """The second figure, which tables show in brackets."""
        return "kib_each" if self.kind == "idle" else "wire_ratio"

    @property
    def needs_native_framing(self) -> bool:
        return self.kind in ("lanes", "reports", "unreliable-reports")

    @property
    def is_for_tunnels(self) -> bool:
        return self.kind in ("download", "pages", "typing")

    @property
    def needs_mockets(self) -> bool:
        return self.needs_native_framing or self.kind in ("urgent", "fresh", "idle")

    @property
    def definition(self) -> str:
        """What must be equal for two results to be comparable."""
        return f"{self.link} / {self.work} / {self.beside}"


# In a link's options, stands for the folder of recordings.
RECORDED = "RECORDINGS/"

TCP_PEERS = ("tcp-cubic", "tcp-bbr")
UDP_PEERS = ("quic-cubic", "quic-bbr", "enet", "kcp")
ALL_PEERS = TCP_PEERS + UDP_PEERS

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
    # The limit is the round trip.
    Case("lanes", MANET, "lanes 30 1024", ANSWER_TIME, Bounds(most=150), 100),
    Case("reports", NARROWBAND, "reports 60 1024", GAIN, Bounds(least=6)),
    Case("unreliable-reports", NARROWBAND, "unreliable-reports 60 1024", GAIN, Bounds(least=6)),
)


def radio(
    name: str, link: str, limit_kbit: float, goal: tuple[float, float], work: str = "bulk 60 1024"
) -> Case:
    """The goal is a percentage of the limit, and a cost."""
    return Case(name, link, work, SHARE_OF_LIMIT, at_least(*goal), limit_kbit=limit_kbit)


def cellular(name: str, way: str, delay_ms: int, queue_bytes: int) -> str:
    """A recorded network, with the data going "up" or "down"."""
    back = "up" if way == "down" else "down"
    traces = f"--trace {RECORDED}{name}.{way} --back-trace {RECORDED}{name}.{back}"
    return f"{traces} --delay {delay_ms} --queue-bytes {queue_bytes}"


STARLINK = (
    f"--trace {RECORDED}starlink.rate --back-trace {RECORDED}starlink.rate"
    f" --delay-trace {RECORDED}starlink.delay --loss 0.2 --queue-bytes 150000"
)
HF_1200 = "--rate 1.2 --turnaround 2000:30 --delay 10 --loss 5 --queue-bytes 16000"
HF_1200_DUPLEX = "--rate 1.2 --delay 500 --loss 5 --queue-bytes 16000"
HF_2400 = "--rate 2.4 --turnaround 1500:20 --delay 10 --loss 5 --queue-bytes 16000"
HF_9600 = "--rate 9.6 --turnaround 1000:10 --delay 10 --loss 5 --retries --queue-bytes 32000"
VHF = "--rate 16 --turnaround 300:4 --per-packet 10 --bit-errors 1e-5 --delay 5 --queue-bytes 16000"
UHF_TDMA = "--rate 2000 --slots 200:25 --loss 2 --delay 5 --queue-bytes 64000"
UHF_DAMA = "--rate 32 --slots 1387:208 --delay 270 --loss 1 --queue-bytes 16000"
GEO_SLOTS = "--rate 8000 --slots 212:26.5 --delay 270 --loss 0.1 --queue-bytes 150000"
LEO = "--rate 10000 --delay 15 --handover 15:100:25 --loss 0.3 --queue 100"
WIFI_MESH = (
    "--rate 6000 --half-duplex --per-packet 0.4 --loss 15 --burst 2 --retries --delay 3"
    " --queue-bytes 150000"
)
NOISY = "--rate 256 --delay 30 --queue 1000"
FLAPPING = "--rate 512 --flap 8:4 --delay 50 --loss 1"
MOVING = "--rate 2000 --delay 20 --queue 500"
STEADY = "--rate 4000 --delay 20 --queue 200"

# The limit is a recording's mean rate, or rate x (1 - loss) x the share of time that the link is
# open. With bit errors it is the payload at the best packet size.
RADIO_GOODPUT = (
    radio("att-lte-down", cellular("att-lte", "down", 25, 250000), 4370.4, (76, 1.15)),
    radio("att-lte-up", cellular("att-lte", "up", 25, 250000), 1953.8, (89, 1.10)),
    radio("verizon-lte-down", cellular("verizon-lte", "down", 25, 250000), 4757.6, (93, 1.07)),
    radio("umts-down", cellular("tmobile-umts", "down", 40, 150000), 1065.4, (92, 1.12)),
    radio("evdo-down", cellular("verizon-evdo", "down", 40, 60000), 172.6, (93, 1.15)),
    radio("evdo-up", cellular("verizon-evdo", "up", 40, 100000), 859.8, (89, 1.10)),
    radio("starlink", STARLINK, 9624.7, (94, 1.07)),
    radio("hf-1200", HF_1200, 1.006, (85, 1.70), "bulk 400 256"),
    radio("hf-1200-duplex", HF_1200_DUPLEX, 1.14, (84, 1.55), "bulk 400 256"),
    radio("hf-2400", HF_2400, 1.983, (90, 1.45), "bulk 300 256"),
    radio("hf-9600", HF_9600, 7.6, (88, 1.20), "bulk 240 256"),
    radio("vhf-16k", VHF, 12.287, (91, 1.30), "bulk 180 256"),
    radio("uhf-tdma", UHF_TDMA, 245, (95, 1.10)),
    radio("uhf-dama", UHF_DAMA, 4.751, (91, 1.25), "bulk 240 256"),
    radio("geo-slots", GEO_SLOTS, 999, (92, 1.08)),
    radio("leo-handover", LEO, 9903.5, (93, 1.08)),
    radio("wifi-mesh", WIFI_MESH, 4250, (89, 1.07)),
    radio("bit-errors", f"{NOISY} --bit-errors 1e-4", 187.61, (82, 1.90)),
    radio("bit-errors-mild", f"{NOISY} --bit-errors 3e-5", 216.55, (88, 1.45)),
    radio("policer", "--rate 10000 --policer 512:16000 --delay 300", 514.13, (87, 1.20)),
    radio("flap", f"{FLAPPING} --queue 1000", 337.92, (92, 1.17)),
    radio("flap-hold", f"{FLAPPING} --hold --queue-bytes 64000", 337.92, (94, 1.11)),
    radio("manet-reroute", f"{MOVING} --handover 3:50:120 --loss 2", 1927.3, (93, 1.12)),
    radio("delay-wander", f"{MOVING} --handover 0.3:0:80 --loss 2", 1960, (92, 1.10)),
    radio("delay-creep", f"{MOVING} --creep 5:3", 2000, (93, 1.07)),
    radio("busy-sender", f"{STEADY} --stall 10:20", 4000, (92, 1.08)),
    radio("starved-sender", f"{STEADY} --stall 3:30", 4000, (85, 1.08)),
)


def latency_on(name: str, work: str, most_ms: float) -> Case:
    """Other work on one of the links above, since goodput must not be bought with delay."""
    base = next(case for case in RADIO_GOODPUT if case.name == name)
    name = f"{name}-{work.split()[0]}"
    return replace(base, name=name, work=work, figure=TAIL_LATENCY, goal=Bounds(most=most_ms))


RADIOS = (
    *RADIO_GOODPUT,
    latency_on("verizon-lte-down", "urgent 60 1024", 550),
    latency_on("evdo-up", "urgent 60 1024", 1400),
    latency_on("uhf-tdma", "urgent 60 1024", 1000),
    latency_on("uhf-tdma", "stream 60 200 50", 200),
    latency_on("vhf-16k", "stream 120 100 4", 1300),
)

UNEQUAL = f"{MANET} --and --rate 2000 --delay 300 --loss 1 --queue 600"
FAST_SLOW = "--rate 5000 --delay 20 --and --rate 9.6 --delay 500 --queue 5000"
DIES = "--rate 10000 --delay 20 --outage 5:15 --and --rate 64 --delay 150 --queue 1000"
BOTH_LOSSY = " --and ".join(["--rate 2000 --delay 50 --loss 20"] * 2)

TWO_RADIOS = (
    # The limit is the sum of the links' limits.
    Case("unequal", UNEQUAL, "bulk 30 1024", GOODPUT, at_least(3250, 1.18), 3780),
    Case("fast-slow", FAST_SLOW, "bulk 30 1024", GOODPUT, Bounds(least=4650), 5010),
    Case("dies-bulk", DIES, "bulk 40 1024", GOODPUT, Bounds(least=5800), 6314),
    # The limit is the one-way delay of the link that is left, or of either.
    Case("dies-gap", DIES, "bulk 40 1024", LONGEST_GAP, Bounds(most=1000), 150),
    Case("dies-stream", DIES, "stream 35 200 10", TAIL_LATENCY, Bounds(most=600), 150),
    Case("both-lossy", BOTH_LOSSY, "stream 30 200 50", TAIL_LATENCY, Bounds(most=150), 50),
)

ONE_MACHINE = (
    Case("loopback-1k", "", "bulk 3 1024", FAST_GOODPUT, Ratio(2, ALL_PEERS, "best peer")),
    Case("loopback-64k", "", "bulk 3 65536", FAST_GOODPUT, Ratio(2, UDP_PEERS, "best UDP peer")),
    Case("loopback-64b", "", "bulk 3 64", MESSAGE_RATE, Ratio(1.5, ALL_PEERS, "best peer")),
    Case("loopback-echo", "", "echo 3 64", ROUND_TRIP, Ratio(2, TCP_PEERS, "TCP")),
    Case("idle-200", "--delay 0", "idle 5 200", CPU, at_most(1.5, 150)),
)


def through_tunnel(name: str, link: str, kbit: float, page_ms: float, key_ms: float) -> list[Case]:
    return [
        Case(f"{name}-download", link, "download 30", GOODPUT, Bounds(least=kbit)),
        Case(f"{name}-pages", link, "pages 90", PAGE_TIME, Bounds(most=page_ms)),
        Case(f"{name}-typing", link, "typing 25", ANSWER_TIME, Bounds(most=key_ms)),
    ]


TUNNELS = (
    *through_tunnel("manet", MANET, 1640, 190, 150),
    *through_tunnel("satcom", SATCOM, 8000, 660, 660),
    *through_tunnel("narrowband", NARROWBAND, 52, 900, 750),
    Case("loopback-download", "", "download 5", FAST_GOODPUT, Ratio(1.5, ("kcptun",), "kcptun")),
)

CASES = {case.name: case for case in BAD_LINKS + RADIOS + TWO_RADIOS + ONE_MACHINE + TUNNELS}
