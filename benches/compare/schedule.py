"""Decides which runs share the machine. A slow link needs so little CPU that scores can."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

from .cases import Case
from .columns import Column
from .run import Run

# From this rate up, the figures depend on the CPU.
ALONE_FROM_KBIT = 50_000
# A run weighs 1, and 1 more for each such rate of its link.
KBIT_PER_WEIGHT = 2500
# Below this rate a run is nearly always asleep, unless its transport wakes every millisecond.
ASLEEP_BELOW_KBIT, ASLEEP_WEIGHT = 20, 0.25
TICKING_COLUMNS = ("enet", "kcp")
# Setting up a run is a burst of processes, which must not add up.
STAGGER_SECONDS = 0.1


@dataclass(frozen=True)
class Job:
    case: Case
    column: Column
    seed: int

    @property
    def runs_alone(self) -> bool:
        return self.case.rate_kbit >= ALONE_FROM_KBIT

    @property
    def weight(self) -> float:
        if self.case.rate_kbit < ASLEEP_BELOW_KBIT and self.column.name not in TICKING_COLUMNS:
            return ASLEEP_WEIGHT
        return math.inf if self.runs_alone else 1 + self.case.rate_kbit / KBIT_PER_WEIGHT


def plan(cases: Iterable[Case], columns: list[Column], runs: int) -> list[Job]:
    """Orders the jobs: those that share first, longest first, so that none is left to finish alone.

    The columns take turns, so a machine whose speed drifts favours none.
    """
    jobs = [
        Job(case, column, seed)
        for case in cases
        for seed in range(1, runs + 1)
        for column in columns
        if column.can_run(case)
    ]
    return sorted(jobs, key=lambda job: (job.runs_alone, -job.case.seconds))


def may_start(job: Job, running: Iterable[Job], budget: float) -> bool:
    load = sum(other.weight for other in running)
    return load == 0 or load + job.weight <= budget


def run_all(
    jobs: list[Job], budget: float, execute: Callable[[Job], Run]
) -> Iterator[tuple[Job, Run]]:
    """Starts the jobs in order, within the budget of weight, and yields each as it ends."""
    waiting = deque(jobs)
    running: dict[Future[Run], Job] = {}
    with ThreadPoolExecutor(max_workers=math.ceil(budget / ASLEEP_WEIGHT)) as pool:
        while waiting or running:
            while waiting and may_start(waiting[0], running.values(), budget):
                job = waiting.popleft()
                running[pool.submit(execute, job)] = job
                time.sleep(STAGGER_SECONDS)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
