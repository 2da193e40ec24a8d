"""A sync pulse on a GPIO pin, sent or received. Another system records it too, and the two are aligned afterwards."""

import contextlib
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import setting
from exo_runtime.contracts.wiring import Wiring
from exo_runtime.links.gpio import PinFiles, edge_pin, is_folder, output_pin
from exo_runtime.sensors.sensor import Sensor

# How many rising edges there have been, the time of the latest, and by how much at most that time is wrong.
COUNT, EDGE, _ = SIGNALS = ("sync_count", "sync_edge_s", "sync_doubt_s")
PULSE_S = 0.1
GAPS_S = (0.3, 0.9)  # from one edge to the next. They are uneven, so that a few of them fit in one place only.
_BOUNCE_S = 0.005


@dataclass(frozen=True, kw_only=True)
class Sync(Sensor):
    PACKAGES = ("gpiod",)

    direction: Literal["in", "out"]  # whether the pin receives pulses or sends them
    pin: int = setting(low=0, high=1023)  # its BCM number; it takes 3.3 V at most
    port: str = ""  # the GPIO chip that has the pin; leave it out for a pin on a Raspberry Pi's header

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        return [FeedSpec(name, SIGNALS, advice=f"check GPIO pin {self.pin}")]

    def wire(self, name: str, feeds: Sequence[Feed], wiring: Wiring) -> None:
        pulses = wiring.own_links[name] = Pulses(self, feeds[0])
        wiring.polls.append(pulses.poll)


class Pulses:
    def __init__(self, sync: Sync, feed: Feed) -> None:
        self.sync, self._feed = sync, feed
        self._count, self._edge_s, self._uncertainty_s = 0, 0.0, 0.0
        self._clock: Callable[[], float] = time.monotonic
        self._edges: Callable[[], list[float]] | None = None
        self._drive: Callable[[bool], object] | None = None
        self._high, self._due_s = False, GAPS_S[0]
        self.rng = random.Random()  # unseeded, so that one run's pulses do not fit another's

    @contextlib.contextmanager
    def opened(self, clock: Callable[[], float]) -> Iterator[None]:
        sync = self.sync
        chip = PinFiles(Path(sync.port)) if is_folder(sync.port) else sync.port  # as the virtual exoskeleton gives
        if sync.direction == "in":
            with (
                edge_pin(chip, sync.pin) as edges_s,
                self.attached(clock, edges=lambda: [each + clock() - time.monotonic() for each in edges_s()]),
            ):
                yield
        else:
            with output_pin(chip, sync.pin) as drive, self.attached(clock, drive=drive):
                yield

    @contextlib.contextmanager
    def attached(
        self,
        clock: Callable[[], float],
        edges: Callable[[], list[float]] | None = None,
        drive: Callable[[bool], object] | None = None,
    ) -> Iterator[None]:
        """To a pin: `edges` gives the times of its new rising edges by `clock`, or `drive` sets its level."""
        self._clock, self._edges, self._drive = clock, edges, drive
        try:
            yield
        finally:
            self._edges = self._drive = None

    def poll(self, now_s: float) -> None:
        with contextlib.suppress(OSError, ValueError):  # a lost pulse spoils an alignment, and must not end the torque
            if self._edges:
                self._receive(self._edges())
            elif self._drive and now_s >= self._due_s:
                self._send(self._drive, now_s)
        self._feed.put((self._count, self._edge_s, self._uncertainty_s), now_s)

    def _receive(self, edges_s: list[float]) -> None:
        """The kernel has stamped each edge, so it does not matter how late the tick looks."""
        for edge_s in edges_s:
            if edge_s - (self._edge_s if self._count else -math.inf) > _BOUNCE_S:
                self._count, self._edge_s = self._count + 1, edge_s

    def _send(self, drive: Callable[[bool], object], now_s: float) -> None:
        before_s = self._clock()
        drive(not self._high)
        after_s, self._high = self._clock(), not self._high
        if self._high:
            self._count, self._edge_s, self._uncertainty_s = (
                self._count + 1,
                (before_s + after_s) / 2,
                (after_s - before_s) / 2,
            )
        self._due_s = now_s + (PULSE_S if self._high else self.rng.uniform(*GAPS_S) - PULSE_S)
