"""All that the virtual hardware knows and the runtime does not."""

from dataclasses import dataclass, field
from typing import Literal

from exo_runtime.contracts.settings import setting

# A run can be armed only while upright, so the nudge and the chair come once its torque has ramped in.
BODIES = {"worn": (), "hanging": ("hang", "nudge@4"), "seated": ("move:still", "move:sit@3"), "empty": ("empty",)}


@dataclass(frozen=True, kw_only=True)
class MotorTraits:
    """How a virtual motor differs from a perfect one. The runtime is never told."""

    gain: float = setting(0.97, low=-5, high=5)  # delivered over commanded; negative for a reversed motor
    friction_nm: float = setting(0.08, low=0, high=20)
    delay_s: float = setting(0.002, low=0, high=1)
    bandwidth_hz: float = setting(60.0, low=0.1, high=10_000)  # at -3 dB
    damping_ratio: float = setting(0.0, low=0, high=5)  # of a second-order response; 0: a first-order lag
    saturation_nm: float = setting(1000.0, low=0.01, high=1000)
    reverses_nm: float = setting(1000.0, low=0.01, high=1000)  # a larger command gives torque the other way
    inertia_kg_m2: float = setting(0.0049, low=1e-4, high=10)
    viscous_nm_s_rad: float = setting(0.0, low=0, high=1)
    gearing_error: float = setting(1.0, low=-10, high=10)  # true over declared; negative if mounted the other way
    timeout_s: float = setting(0.0, low=0, high=60)  # 0: it holds its last command for ever
    fixed_timeout: bool = False  # it ignores a time-out that is written over the bus
    range_scale: float = setting(1.25, low=0.05, high=10)  # a Damiao's own ranges, over the device file's
    stale_command_nm: float = 0.0  # an old command, which it applies if enabled before a new one
    driver_c: float = setting(30.0, low=-40, high=120)
    reply_on_own_id: bool = False
    reply_bytes: Literal[6, 7, 8] = 8
    status_hz: float = setting(200.0, low=0, high=1000)  # of servo and V3 motors; 0: one frame per command


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What the virtual exoskeleton simulates: its wearer, its motors and its links."""

    shaft: Literal["worn", "locked", "free"] = "worn"  # a "worn" joint that is on no leg is swung by hand
    wearer: str = ""  # a trial's folder; by default, synthetic walking
    walk: tuple[tuple[float, float], ...] = ()  # its speed, as (s, m/s) with lines between; by default, steady
    walk_s: float = 0.0  # how long steady walking must last before it repeats
    cable_nm_rad: float = setting(300.0, low=20, high=5000)  # the true stiffness of a cable, at its joint
    link: str = "socketcand"  # or slcan, socketcan (vcan0, vcan1, ...) or socketcan:CHANNEL
    motor: MotorTraits = field(default_factory=MotorTraits)
    sensor_offset_nm: float = 0.0  # what a torque sensor that can be tared reads with no load
    trace_s: float = 600.0  # how much of the start is kept for `trace`
    seed: int = 0
    mass_kg: float = setting(0.0, low=0, high=250)  # the synthetic wearer's; 0 leaves it to the seed
    body: Literal["worn", "hanging", "seated", "empty"] = "worn"
    mishaps: tuple[str, ...] = ()  # injected faults, written as for --mishap

    @property
    def all_mishaps(self) -> tuple[str, ...]:
        return (*BODIES[self.body], *self.mishaps)
