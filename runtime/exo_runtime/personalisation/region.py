"""The part of the unit cube that a search may try, and how each rejection narrows it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from exo_runtime.effort.rows import Doubles

# More of a gain is stronger, and more of a time is later. A lead begins the torque sooner, and a tail ends it later.
Role = Literal["gain", "time", "lead", "tail", "other"]
Reason = Literal["too strong", "too early", "too late"]
_GENTLER = 0.1  # the fraction of each gain that a rejection takes away
_LEAST_STEP, _TIME_STEP = 0.01, 0.1  # of a range
_HALVINGS = 12
_ROUNDING = 2e-5  # parameter sets are rounded by up to half of this


@dataclass(frozen=True, eq=False)
class Region:
    """The part of the search space that rejections still allow. It holds `start`; `roles` default to gains."""

    start: Doubles
    allows: Callable[[Doubles], bool] = lambda _: True
    roles: tuple[Role, ...] = ()
    zero: Doubles | float = 0.0  # where each gain gives no torque, which may be outside the cube
    low: Doubles | float = 0.0
    high: Doubles | float = 1.0
    spent: bool = False  # a parameter set was rejected, and the bounds hold nothing gentler

    def clipped(self, points: Doubles) -> Doubles:
        return np.asarray(np.clip(points, self.low, self.high))

    def holds(self, point: Doubles) -> bool:
        return bool(np.abs(self.clipped(point) - point).max() <= _ROUNDING)

    def repaired(self, point: Doubles) -> Doubles:
        """From the start, each coordinate in turn goes as far towards the point as it may."""
        wanted = self.clipped(point)
        if self.allows(wanted):
            return wanted
        reached = self.start.copy()
        for index, far in enumerate(wanted):
            near, reached[index] = reached[index], far
            if self.allows(reached):
                continue
            for _ in range(_HALVINGS):
                reached[index] = (near + far) / 2
                near, far = (reached[index], far) if self.allows(reached) else (near, reached[index])
            reached[index] = near
        return reached

    def within(self, sizes: Doubles) -> "Region":
        """With no coordinate further from `zero` than its size, as far as the bounds and `allows` permit."""
        narrow = replace(self, low=self.clipped(self.zero - sizes), high=self.clipped(self.zero + sizes))
        start = narrow.clipped(self.start)
        return replace(narrow, start=start) if self.allows(start) else self

    def is_within(self, sizes: Doubles) -> bool:
        largest = np.maximum(np.abs(self.low - self.zero), np.abs(self.high - self.zero))
        return bool((largest <= sizes + _ROUNDING).all())

    def closed(self, rejected: Doubles, reason: Reason = "too strong") -> "Region":
        """What is left after a rejection. Nobody knows which gain was too much, so every one must stay lower."""
        roles = np.array(self.roles or ["gain"] * len(rejected))
        gains, size = roles == "gain", np.abs(rejected - self.zero)
        most = np.maximum(size - np.maximum(_GENTLER * size, _LEAST_STEP), 0)
        low, high = np.where(gains, self.zero - most, -np.inf), np.where(gains, self.zero + most, np.inf)
        low = np.where(roles == "other", rejected, low)  # no way of changing these is known to be gentler
        high = np.where(np.isin(roles, ("other", "lead", "tail")), rejected, high)
        choices = [(low, high)]
        if reason != "too strong":
            way = 1 if reason == "too early" else -1
            ways = way * (roles == "time") if "time" in roles else -way * (roles == "lead")
            moved = rejected + ways * _TIME_STEP
            timed = np.where(ways > 0, moved, low), np.where(ways < 0, moved, np.where(ways > 0, np.inf, high))
            choices.insert(0, timed)
        for low, high in choices:
            narrow = replace(self, low=self.clipped(low), high=self.clipped(high))
            change = np.abs(narrow.clipped(rejected) - self.zero) - size
            if gains.any():
                largest = np.maximum(np.abs(narrow.low - self.zero), np.abs(narrow.high - self.zero))
                relieved = (largest - size)[gains].min() < -_LEAST_STEP / 10 and change[gains].max() <= _ROUNDING
            else:
                relieved = reason != "too strong" and not narrow.holds(rejected)
            for start in (narrow.clipped(self.start), narrow.clipped(rejected)):
                if relieved and self.allows(start):
                    return replace(narrow, start=start)
        return replace(narrow, start=narrow.clipped(self.start), spent=True)
