"""A clock on which time passes only when it is told to. It moves the virtual world and the tasks beside the loop."""

import heapq
import itertools
import math
import time
from array import array
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from exo_rig.virtual.world import World
from exo_runtime.loop.ticker import Clock

Task = Iterator[float]  # it yields the seconds until it is to go on
OnTick = Callable[[int, float], bool]
_SENSOR_AGE_S = 0.002  # at the tick that reads it
_ROUNDING_S = 1e-9


class VirtualClock(Clock):
    NAME = "virtual"

    def __init__(self, rate_hz: float, world: World, trace_s: float) -> None:
        super().__init__()
        self._rate_hz, self._world, self._trace_s = rate_hz, world, trace_s
        self._trace = array("d")
        self._tasks: list[tuple[float, int, Task]] = []
        self._numbers = itertools.count()  # tasks that are due together keep their order
        self._tick = self._due = 0
        self._asleep_s = 0.0
        self._time_s = -1 / rate_hz  # the world's
        self.start_s = self.start_unix_s = 0.0
        self.held = False  # the loop's process is frozen or dead, so its ticks do not come

    def time_s(self) -> float:
        """The world's time, which `restart` does not change."""
        return self._time_s

    def restart(self) -> None:
        self.start_s = self.start_unix_s = (math.floor(self._time_s * self._rate_hz + _ROUNDING_S) + 1) / self._rate_hz
        self._tick = self._due = 0

    def now_s(self) -> float:
        return self._time_s - self.start_s

    def suspend(self, seconds: float) -> None:
        self._asleep_s += seconds

    def slept_s(self) -> float:
        slept_s, self._asleep_s = self._asleep_s, 0.0
        return slept_s

    def sleep(self, seconds: float) -> None:
        steps = math.ceil(seconds * self._rate_hz)
        for _ in range(steps):
            self._go_to(self._time_s + seconds / steps)
            self._keep_trace()

    def run(self, on_tick: OnTick) -> None:
        while self.step(on_tick):
            pass

    def step(self, on_tick: OnTick) -> bool:
        """One period. Returns whether the loop goes on."""
        tick, now_s, going = self._tick, self._tick / self._rate_hz, True
        self._go_to(self.start_s + now_s)
        if not self.held:
            began_s = time.perf_counter()
            going = on_tick(tick, now_s)
            self.cost.add(time.perf_counter() - began_s)
            self.lateness.add((tick - self._due) / self._rate_hz)
            self.missed += tick - self._due
            self._due = tick + 1
        self._tick = tick + 1
        self._keep_trace()
        return going

    def start(self, task: Task) -> None:
        heapq.heappush(self._tasks, (self._time_s, next(self._numbers), task))

    def trace(self) -> dict[str, NDArray[np.float64]]:
        """What really happened, at each period."""
        names = self._world.trace_names
        return dict(zip(names, np.array(self._trace).reshape(-1, len(names)).T, strict=True))

    def _keep_trace(self) -> None:
        if self._time_s < self._trace_s:
            self._trace.extend(self._world.trace())

    def _go_to(self, time_s: float) -> None:
        world, sensed_s = self._world, max(time_s - _SENSOR_AGE_S, (self._time_s + time_s) / 2)
        self._run_tasks(sensed_s)
        world.advance(sensed_s)
        world.speak()
        self._run_tasks(time_s)
        world.advance(time_s)
        # The wearer goes on, and injected faults come at their times, whatever becomes of the loop.
        world.polled(time_s)

    def _run_tasks(self, until_s: float) -> None:
        tasks = self._tasks
        while tasks and tasks[0][0] <= until_s:
            self._time_s, number, task = heapq.heappop(tasks)
            if (wait_s := next(task, None)) is not None:
                heapq.heappush(tasks, (self._time_s + wait_s, number, task))
        self._time_s = until_s
