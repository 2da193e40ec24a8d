"""All that the virtual hardware knows and the runtime does not."""

from dataclasses import dataclass, field
from typing import Literal

from exo_rig.virtual.traits import MotorTraits


@dataclass(frozen=True, kw_only=True)
class Scene:
    shaft: Literal["worn", "locked", "free"] = "worn"  # a joint that is no body's is worn by a hand that swings it
    wearer: str = ""  # a trial's folder; by default, synthetic walking
    link: Literal["socketcand", "slcan"] = "socketcand"
    motor: MotorTraits = field(default_factory=MotorTraits)
    sensor_offset_nm: float = 0.0  # what a torque sensor that can be tared reads with no load
    trace_s: float = 600.0  # how much of the start is kept for `trace`
    seed: int = 0
