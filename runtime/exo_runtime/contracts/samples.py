"""The latest value of every signal: what sensors write, controllers read and the log records."""

import math
import re
from collections.abc import MutableSequence, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from exo_runtime.errors import InputError, suggest

NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")  # legal as a field of a log message and in C


@dataclass(frozen=True)
class FeedSpec:
    """Declares a feed: the signals that arrive together from one sensor."""

    name: str
    signals: tuple[str, ...]
    noisy: bool = False  # its readings always jitter, so the guard can treat repeated values as a frozen sensor
    advice: str = "check its power and its link"
    period_s: float = 0.0  # between a working sensor's samples, if it is so slow that the guard must wait longer for it


class Rotation(NamedTuple):
    """A rotation of three of a feed's signals."""

    places: Sequence[int]
    matrix: Sequence[float]  # row by row


class HalfSamples:
    """An IMU's latest rates and then its accelerations, where they come apart. Every decoder works on this one copy."""

    def __init__(self) -> None:
        self.own: MutableSequence[float] = [math.nan] * 6  # in the unit's own axes
        self.heard_s: MutableSequence[float] = [-math.inf] * 2
        self.clipped: MutableSequence[bool] = [False] * 2
        self.memory: object = None  # what those point into, once generated code shares them


class Samples:
    """One flat list of floats, since a tick cannot afford more. NaN means that nothing has come yet."""

    def __init__(self) -> None:
        self.values: list[float] = []
        self.slots: dict[str, int] = {}
        self.feeds: list[Feed] = []
        self.lost: list[Feed] = []  # those that the guard has given up on, and is carrying on without

    def add(self, *names: str, initial: float = math.nan) -> int:
        """Make room for signals, side by side, and return the slot of the first."""
        first = len(self.values)
        for name in names:
            if not NAME.fullmatch(name):
                raise InputError(
                    f"{name!r} cannot name a signal; use lower-case letters, digits and single underscores"
                )
            if name in self.slots:
                raise InputError(f"two sources give the signal {name!r}; remove or rename one")
            self.slots[name] = len(self.values)
            self.values.append(initial)
        return first

    def add_feed(self, spec: FeedSpec) -> "Feed":
        self.feeds.append(Feed(spec, self))
        return self.feeds[-1]

    def feed_of(self, signal: str) -> "Feed | None":
        return next((feed for feed in self.feeds if signal in feed.spec.signals), None)

    def slot(self, name: str) -> int:
        """Where a signal is in `values`. Look it up once, before the loop."""
        if name not in self.slots:
            raise InputError(f"the device has no signal {name!r}; {suggest(name, self.slots)}")
        return self.slots[name]

    def __getitem__(self, name: str) -> float:
        return self.values[self.slot(name)]

    def __setitem__(self, name: str, value: float) -> None:
        self.values[self.slot(name)] = value


class Feed:
    """The signals that arrive together from one sensor. The guard watches the age and health of every feed."""

    def __init__(self, spec: FeedSpec, samples: Samples) -> None:
        self.spec = spec
        self.values = samples.values
        self.start = samples.add(*spec.signals)
        self.end = self.start + len(spec.signals)
        self.heard_slot = samples.add(f"{spec.name}_heard_s", initial=-math.inf)
        self.saturated_slot = samples.add(f"{spec.name}_saturated", initial=0.0)
        self.rejected = ""  # why the latest unreadable message was ignored
        self.turns: Sequence[Rotation] = ()  # from an IMU's own axes to its limb's
        self.halves = HalfSamples()

    def overdue_s(self, now_s: float) -> float:
        """The age of its latest sample, less the period of a sensor that is slow by design."""
        return max(now_s - self.values[self.heard_slot] - self.spec.period_s, 0.0)

    def put(self, values: Sequence[float], now_s: float, saturated: bool = False) -> None:
        """Store one value per signal, in SI units and our signs."""
        if len(values) != self.end - self.start:
            raise ValueError(f"{self.spec.name} has {self.end - self.start} signals, not {len(values)}")
        self.values[self.start : self.end] = values
        for (i, j, k), (xx, xy, xz, yx, yy, yz, zx, zy, zz) in self.turns:
            x, y, z = values[i], values[j], values[k]
            self.values[self.start + i] = xx * x + xy * y + xz * z
            self.values[self.start + j] = yx * x + yy * y + yz * z
            self.values[self.start + k] = zx * x + zy * y + zz * z
        self.values[self.heard_slot] = now_s
        self.values[self.saturated_slot] = 1.0 if saturated else 0.0
