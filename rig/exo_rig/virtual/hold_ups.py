"""Whether a run in real time was held up by this computer, which is then no fault of what was being tested."""

import os
import threading
import time
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from exo_runtime.processes.realtime import WATCHDOG_PRIORITY, prioritise
from exo_runtime.readers.log import Log

LONGEST_PAUSE_S = 0.025
MOST_MISSED = 0.01  # of the ticks
_MOST_CORES = 4


def paused(who: str, time_s: NDArray[np.float64], from_s: float = -np.inf, to_s: float = np.inf) -> str:
    """What to say if the times at which a process ran have a long gap that touches this span; otherwise nothing."""
    time_s = time_s[np.isfinite(time_s)]
    pause_s = np.diff(time_s)[(time_s[1:] >= from_s) & (time_s[:-1] <= to_s)].max(initial=0.0)
    return f"{who} did not run for {pause_s * 1e3:.0f} ms" if pause_s > LONGEST_PAUSE_S else ""


def held_up(log: Log) -> str:
    """How a run on sound virtual hardware was held up, or nothing if it kept time."""
    due_ticks = log["tick"][-1] + 1
    missed = 1 - len(log.rows) / due_ticks
    if missed > MOST_MISSED:
        return f"the loop missed {missed:.0%} of its ticks"
    periods_s, heard_s = np.arange(len(log.rows)) / log.rate_hz, log[f"{log.joints[0]}_heard_s"]
    return paused("the loop", log["time_s"] - periods_s) or paused("the virtual hardware", heard_s - periods_s)


class Witness:
    """Watches this computer from outside a run, since a slow loop must not be its own excuse. Use it in a `with` block.

    A thread on each core asks only to be woken, at a priority above the loop's where that is allowed.
    """

    def __init__(self, period_s: float) -> None:
        self._nap_s, self._over = period_s / 2, threading.Event()
        cores = sorted(os.sched_getaffinity(0))
        self._cores = {f"cpu{core}" for core in cores}
        self._late_s: dict[int, list[float]] = {core: [] for core in cores[-_MOST_CORES:]}  # a loop takes the last
        self._threads = [threading.Thread(target=self._watch, args=(core,)) for core in self._late_s]
        self.idle = 1.0  # the fraction of the cores' time

    def __enter__(self) -> Self:
        self._before = self._jiffies()
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        for thread in self._threads:
            thread.join()
        idle, total = self._jiffies() - self._before
        self.idle = idle / total if total else 1.0

    @property
    def longest_pause_s(self) -> float:
        return max((late_s for each in self._late_s.values() for late_s in each), default=0.0)

    @property
    def lost_s(self) -> float:
        """In all, on the core that lost the most."""
        return max(map(sum, self._late_s.values()))

    def _watch(self, core: int) -> None:
        os.sched_setaffinity(0, {core})
        prioritise(WATCHDOG_PRIORITY)
        woke_s = time.monotonic()
        while not self._over.is_set():
            time.sleep(self._nap_s)
            before_s, woke_s = woke_s, time.monotonic()
            if (late_s := woke_s - before_s - self._nap_s) > self._nap_s / 2:
                self._late_s[core].append(late_s)

    def _jiffies(self) -> NDArray[np.float64]:
        """The cores' idle time, and all their time."""
        rows = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
        counts = np.array([row[1:9] for row in rows if row[0] in self._cores], float).reshape(-1, 8)
        return np.array([counts[:, 3:5].sum(), counts.sum()])
