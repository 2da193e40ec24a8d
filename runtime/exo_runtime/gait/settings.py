"""The `[controller.gait]` table."""

import math
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.settings import SettingError, setting


@dataclass(frozen=True, kw_only=True)
class Gait:
    """How the gait phase is estimated, and when a leg is given torque."""

    # the source of heel strikes: a gait network, an insole's force, a switch under the whole foot, a heel switch, or
    # the shank's gyro. "auto" takes the first of these that the device has
    events: Literal["auto", "network", "insole", "switch", "heel", "gyro"] = "auto"
    # a treadmill's speed; if it is given, the stride time follows from it (live)
    speed_m_s: float | None = setting(None, low=0.1, high=6)

    # the duration of a slow stride. Walking speed is estimated from stride time, along the straight line through one
    # slow and one fast stride; `exoloop gait fit` finds these for a wearer. The defaults lie on the line of Slade 2022,
    # where the speed in m/s is 4.747 - 3.278 T for a stride of T seconds (live)
    slow_stride_s: float = setting(1.21934, low=0.4, high=5)
    slow_speed_m_s: float = setting(0.75, low=0.1, high=6)  # the slow stride's speed (live)
    fast_stride_s: float = setting(0.91428, low=0.4, high=5)  # the fast stride's time (live)
    fast_speed_m_s: float = setting(1.75, low=0.1, high=6)  # the fast stride's speed (live)

    longest_stride_s: float = setting(2.0, low=0.8, high=6)  # a longer stride means that walking has stopped
    # a stride that ends early or late by this fraction of its expected time counts as a stumble, and the torque then
    # pauses
    stumble: float = setting(0.2, low=0.05, high=0.5)
    # the number of strides without torque at the start of a walk, and after a stumble
    quiet_strides: int = setting(2, low=1, high=20)
    # the number of strides over which the torque then rises to its full size
    ramp_strides: int = setting(5, low=1, high=50)

    def __post_init__(self) -> None:
        if not self.fast_speed_m_s >= self.slow_speed_m_s + 0.05:
            raise SettingError("fast_speed_m_s", "must be at least 0.05 m/s over slow_speed_m_s")
        if not self.fast_stride_s <= self.slow_stride_s - 0.01:
            raise SettingError("fast_stride_s", "must be at least 0.01 s under slow_stride_s")
        if self.speed_m_s and not (stride_s := self.stride_at(self.speed_m_s)) < self.longest_stride_s:
            problem = f"a stride takes {stride_s:.2f} s at {self.speed_m_s:g} m/s, which counts as having stopped"
            raise SettingError("speed_m_s", f"{problem}; go faster, or raise longest_stride_s")

    def speed_at(self, stride_s: float) -> float:
        """In m/s, on the line through the two strides."""
        slope = (self.fast_speed_m_s - self.slow_speed_m_s) / (self.fast_stride_s - self.slow_stride_s)
        return max(0.0, self.slow_speed_m_s + slope * (stride_s - self.slow_stride_s))

    def stride_at(self, speed_m_s: float) -> float:
        """In s, on the power law through the two strides: unlike the line, it holds for slow walking too."""
        power = math.log(self.fast_stride_s / self.slow_stride_s) / math.log(self.fast_speed_m_s / self.slow_speed_m_s)
        return self.slow_stride_s * math.pow(speed_m_s / self.slow_speed_m_s, power)
