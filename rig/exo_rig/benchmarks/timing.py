"""Timing that is fair on a noisy machine: contenders take short turns, so that a slow spell hits them all."""

import gc
import platform
import random
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

Call = Callable[[], object]
_TURN_NS = 10_000_000
_WARM_UP_NS = 1_000_000
_LEAST_CALLS = 2
_PACED_TURN_PERIODS = 17
_PACED_WARM_UP_CALLS = 2  # not counted: they follow another contender, as no call in a control loop does


@dataclass(frozen=True)
class CallTime:
    median_us: float
    p99_us: float
    calls: int

    @classmethod
    def of(cls, durations_ns: Sequence[int]) -> "CallTime":
        median_ns, p99_ns = np.percentile(durations_ns, [50, 99])
        return cls(float(median_ns) / 1000, float(p99_ns) / 1000, len(durations_ns))


def _duration_ns(call: Call) -> int:
    cpu_start_ns, start_ns = time.thread_time_ns(), time.perf_counter_ns()
    call()
    # The CPU clock is slow to read, but leaves out other processes' time, which falls mostly on long calls.
    return min(time.perf_counter_ns() - start_ns, time.thread_time_ns() - cpu_start_ns)


def _back_to_back(call: Call) -> list[int]:
    clock = time.perf_counter_ns
    # The last contender left the caches full of its own data.
    warm_ns = clock() + _WARM_UP_NS
    call()
    while clock() < warm_ns:
        call()
    durations_ns: list[int] = []
    end_ns = clock() + _TURN_NS
    while len(durations_ns) < _LEAST_CALLS or clock() < end_ns:
        durations_ns.append(_duration_ns(call))
    return durations_ns


def _paced(call: Call, period_ns: int) -> list[int]:
    """One call in each period, and sleep between. As in the control loop, a call that overruns skips periods."""
    durations_ns: list[int] = []
    start_ns, periods = time.perf_counter_ns(), 0
    while len(durations_ns) < _PACED_WARM_UP_CALLS + _LEAST_CALLS or periods < _PACED_TURN_PERIODS:
        durations_ns.append(_duration_ns(call))
        periods, into_period_ns = divmod(time.perf_counter_ns() - start_ns, period_ns)
        time.sleep((period_ns - into_period_ns) / 1e9)
    return durations_ns[_PACED_WARM_UP_CALLS:]


def time_in_turns(calls: Mapping[str, Call], seconds: float, rate_hz: float | None = None) -> dict[str, CallTime]:
    """Time single calls, back to back or paced at `rate_hz`, for about `seconds` in all. Each round is shuffled."""
    durations_ns: dict[str, list[int]] = {name: [] for name in calls}
    order, rng = list(calls), random.Random(0)
    end_s, was_collecting = time.perf_counter() + seconds, gc.isenabled()
    gc.disable()
    try:
        while not durations_ns[order[0]] or time.perf_counter() < end_s:
            rng.shuffle(order)
            for name in order:
                durations_ns[name] += (
                    _paced(calls[name], round(1e9 / rate_hz)) if rate_hz else _back_to_back(calls[name])
                )
    finally:
        if was_collecting:
            gc.enable()
    return {name: CallTime.of(found) for name, found in durations_ns.items()}


def cpu_name() -> str:
    """What a figure was measured on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.is_file() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith(("model name", "Model"))]
    return names[-1] if names else platform.machine()
