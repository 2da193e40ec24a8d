"""The loop's clock. The real one is an asyncio loop that ticks on absolute deadlines."""

import asyncio
import bisect
import itertools
import selectors
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

# It wakes early and watches the clock, by as much as all but one in 500 wake-ups overshoot on this computer.
_MOST_SPIN_S, _MOST_SPIN_FRACTION = 1e-3, 0.25  # of a period
_SPIN_UP_S, _SPIN_DOWN_S = 100e-6, 100e-6 / 500
_LEAD_S = 0.005
_BIN_S, _BIN_COUNT = 5e-6, 4000


class Durations:
    """A histogram, so that hours of ticks take no more room than one."""

    def __init__(self) -> None:
        self._counts = [0] * _BIN_COUNT
        self._worst_s = 0.0
        self.count = 0

    def add(self, duration_s: float) -> None:
        self._counts[min(int(duration_s / _BIN_S), _BIN_COUNT - 1)] += 1
        self._worst_s = max(self._worst_s, duration_s)
        self.count += 1

    def summary_us(self) -> dict[str, float]:
        running = list(itertools.accumulate(self._counts))

        def percentile_us(share: float) -> float:
            index = bisect.bisect_left(running, share * self.count)
            edge_s = (index + 1) * _BIN_S if index < _BIN_COUNT - 1 else self._worst_s
            return round(min(edge_s, self._worst_s) * 1e6, 1)

        return {"median": percentile_us(0.5), "p99": percentile_us(0.99), "max": round(self._worst_s * 1e6, 1)}


class Clock(ABC):
    NAME: ClassVar[str]  # for the log
    start_s: float  # when the first tick is due, on the monotonic clock
    start_unix_s: float

    def __init__(self) -> None:
        self.lateness, self.cost = Durations(), Durations()
        self.missed = 0

    @abstractmethod
    def restart(self) -> None:
        """Make the first tick due in a moment."""

    @abstractmethod
    def now_s(self) -> float:
        """Seconds since the first tick was due."""

    @abstractmethod
    def slept_s(self) -> float:
        """For how long the computer was suspended since the last call, which `now_s` does not count."""

    @abstractmethod
    def sleep(self, seconds: float) -> None: ...

    @abstractmethod
    def run(self, on_tick: Callable[[int, float], bool]) -> None:
        """Call `on_tick(tick, now_s)` each period until it returns False. Missed ticks are skipped, not bunched."""


class Ticker(Clock):
    NAME = "real"

    def __init__(self, rate_hz: float) -> None:
        super().__init__()
        self._rate_hz = rate_hz
        # The default selector, epoll, rounds every wait up to a whole millisecond.
        self.loop = asyncio.SelectorEventLoop(selectors.SelectSelector())
        self._asleep_s = 0.0
        self.slept_s()
        self.restart()

    def restart(self) -> None:
        self.start_s, self.start_unix_s = time.monotonic() + _LEAD_S, time.time() + _LEAD_S

    def now_s(self) -> float:
        return time.monotonic() - self.start_s

    def slept_s(self) -> float:
        before_s, self._asleep_s = self._asleep_s, time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()
        return self._asleep_s - before_s

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def run(self, on_tick: Callable[[int, float], bool]) -> None:
        self.loop.run_until_complete(self._run(on_tick))

    def close(self) -> None:
        self.loop.close()

    async def _run(self, on_tick: Callable[[int, float], bool]) -> None:
        due, going = 0, True
        spin_s = most_spin_s = min(_MOST_SPIN_S, _MOST_SPIN_FRACTION / self._rate_hz)
        while going:
            due_s = due / self._rate_hz
            await asyncio.sleep(due_s - spin_s - self.now_s())
            spin_s = min(spin_s + _SPIN_UP_S, most_spin_s) if self.now_s() > due_s else spin_s - _SPIN_DOWN_S
            while (now_s := self.now_s()) < due_s:
                pass
            tick = max(due, int(now_s * self._rate_hz))
            going = on_tick(tick, now_s)
            self.cost.add(self.now_s() - now_s)
            self.lateness.add(now_s - due_s)
            self.missed += tick - due
            due = tick + 1
