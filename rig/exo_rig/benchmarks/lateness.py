"""How late each way of pacing a loop wakes. All get the same priority, and each is held to its own deadlines."""

import asyncio
import contextlib
import time
from collections.abc import Callable

import numpy as np
from loop_rate_limiters import AsyncRateLimiter, RateLimiter

from exo_runtime.loop.ticker import Ticker
from exo_runtime.processes.realtime import realtime

_TURN_TICKS = 25


def _ours(rate_hz: float) -> list[float]:
    late_s: list[float] = []
    due = 0

    def on_tick(tick: int, _now_s: float) -> bool:
        nonlocal due
        late_s.append(ticker.now_s() - due / rate_hz)
        due = tick + 1
        return len(late_s) < _TURN_TICKS

    with contextlib.closing(Ticker(rate_hz)) as ticker:
        ticker.restart()
        ticker.run(on_tick)
    return late_s


async def _asyncio_sleep(rate_hz: float) -> list[float]:
    late_s, due_s = [], time.monotonic()
    for _ in range(_TURN_TICKS):
        due_s = max(due_s, time.monotonic() - 0.5 / rate_hz) + 1 / rate_hz
        await asyncio.sleep(due_s - time.monotonic())
        late_s.append(time.monotonic() - due_s)
    return late_s


async def _async_rate_limiter(rate_hz: float) -> list[float]:
    late_s, rate = [], AsyncRateLimiter(rate_hz, warn=False)
    for _ in range(_TURN_TICKS):
        due_s = rate.next_tick
        await rate.sleep()
        late_s.append(time.monotonic() - due_s)
    return late_s


def _rate_limiter(rate_hz: float) -> list[float]:
    late_s, rate = [], RateLimiter(rate_hz, warn=False)
    for _ in range(_TURN_TICKS):
        due_s = rate.next_tick
        rate.sleep()
        late_s.append(time.perf_counter() - due_s)
    return late_s


_PACERS: dict[str, Callable[[float], list[float]]] = {
    "exoloop": _ours,
    "asyncio_sleep": lambda rate_hz: asyncio.run(_asyncio_sleep(rate_hz)),
    "loop_rate_limiters": _rate_limiter,
    "loop_rate_limiters_async": lambda rate_hz: asyncio.run(_async_rate_limiter(rate_hz)),
}


def lateness_us(rate_hz: float, seconds: float) -> dict[str, dict[str, float]]:
    """By pacer. They take short turns, so that a slow spell of the machine hits them all."""
    late_s: dict[str, list[float]] = {name: [] for name in _PACERS}
    with realtime():
        for _ in range(max(1, round(seconds * rate_hz / _TURN_TICKS / len(_PACERS)))):
            for name, pace in _PACERS.items():
                late_s[name] += pace(rate_hz)
    return {
        name: dict(zip(("median", "p99", "max"), (np.percentile(found, [50, 99, 100]) * 1e6).tolist(), strict=True))
        for name, found in late_s.items()
    }
