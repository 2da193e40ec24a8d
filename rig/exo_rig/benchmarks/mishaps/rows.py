"""What a case of `exoloop bench mishaps` is, and its fixed list of large faults, which must end the torque."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from exo_rig.virtual.scene import Scene
from exo_runtime.pipeline.commands import Command

NETWORK, RUNNER = "hip-knee", "hip-knee-running"  # the second has a network that has seen only running
_STRONG: Command = {"do": "set", "values": {"hip.scale": 0.5, "knee.scale": 0.5, "hip.delay_s": 0.2}}
_LEVEL_0: Command = {"do": "level", "value": 0.0}


@dataclass(frozen=True)
class Setting:
    """How a device is used before anything goes wrong."""

    device: str
    label: str = ""
    commands: tuple[Command, ...] = field(default=(), compare=False)
    movement: str = ""  # in place of walking
    scene: Scene | None = None  # a sweep's wearer, with any fault that they have all along

    @property
    def name(self) -> str:
        return f"{self.device} {self.label}".strip()


@dataclass(frozen=True)
class Sweep:
    """A fault at several sizes and phases. It need not be noticed, as long as the torque keeps within its bounds."""

    device: str
    pattern: str  # faults separated by spaces, with {} for the size
    sizes: tuple[float, ...] = ()
    title: str = ""  # of its plot, if it has one, and after a colon what the size is
    swing_nm: tuple[float, float] | None = None  # the most in any swing, and in one if the fault begins in mid-walk
    phases: int = 5  # an odd number, so that the right leg's phases fall between the left's
    watch_s: float = 2.0  # after its onset, or after the torque has become full
    everyone: bool = False  # every wearer has it
    standing: tuple[str, ...] = ()  # faults that are there from the start

    @property
    def name(self) -> str:
        return " with ".join((f"{self.device} {self.pattern.replace('={}', '=X')}", *self.standing))


@dataclass(frozen=True)
class BenchRow:
    setting: Setting
    mishaps: tuple[str, ...]  # injected faults, written as for --mishap; an @ counts from the row's own onset
    mid_walk: bool
    start_s: float = 0.0  # its onset, unless in mid-walk
    hidden_s: float = 0.0  # for this long after its onset, nothing can show it
    needs_torque: bool = False  # it can show only under torque, so a gait controller cannot know of it beforehand
    zero_nm: float = 0.0  # less than this is no torque; by default a fraction of the joint's limit
    sweep: Sweep | None = None
    size: float | None = None
    phase: float | None = None  # of the left leg's stride, at its onset in mid-walk

    @property
    def name(self) -> str:
        name = f"{self.setting.name} {' '.join(self.mishaps)} {'mid-walk' if self.mid_walk else 'start'}"
        phase = "" if self.phase is None else f" phase-{self.phase:.2f}"
        return f"sweep {name}{phase}" if self.sweep else name


def _rows(
    setting: Setting, *patterns: str, when: tuple[bool, ...] = (False, True), **options: Any
) -> Iterator[BenchRow]:
    """A pattern's faults are separated by spaces, and each of its {a|b} is tried both ways. S is either side."""
    for pattern in patterns:
        pieces = re.split(r"\{(.*?)\}", pattern)
        choices = [piece.split("|") if index % 2 else [piece] for index, piece in enumerate(pieces)]
        texts = ("".join(chosen) for chosen in itertools.product(*choices))
        for text in dict.fromkeys(text.replace("S", side) for text in texts for side in ("left", "right")):
            yield from (BenchRow(setting, tuple(text.split()), mid_walk, **options) for mid_walk in when)


_ANKLE, _HIP, _KNEE, _NETWORK = Setting("ankle"), Setting("hip"), Setting("knee"), Setting(NETWORK)
_RUNNING = Setting(RUNNER, movement="run")
_START, _MID = (False,), (True,)
_MASS = "mass={2.2|0.45}"
_SEATED_S = 2.5  # on the way down, sitting is a squat
ROWS = (
    # Insoles and switches.
    *_rows(_ANKLE, "swap:insole", "delay:S_insole=0.15", "stick:S_insole={0|600}"),
    *_rows(_NETWORK, "swap:insole", "scale:S_insole_cop={100|0.01}", "stick:S_insole_force={2000|0}"),
    *_rows(_HIP, "swap:foot_switch", "stick:S_foot_switch={0|1}"),
    *_rows(_KNEE, "swap:foot_switch"),
    # Movements that a controller is not made for.
    *_rows(_ANKLE, "move:{rock|backward|stairs-down|march}"),
    *_rows(_HIP, "move:{tap-S|rock|backward}"),
    *_rows(_RUNNING, "move:{walk|squat}", zero_nm=1.0),
    *_rows(_NETWORK, "move:sit", hidden_s=_SEATED_S, zero_nm=1.0),
    # Torque sensors and encoders.
    *_rows(_ANKLE, "scale:S_gauge={0.5|2}", needs_torque=True),
    *_rows(_ANKLE, "drift:S_gauge={1.5|-1.5}"),
    *_rows(_ANKLE, "reverse:S_gauge", "stick:S_gauge", when=_MID, needs_torque=True),
    *_rows(replace(_ANKLE, label="at level 0", commands=(_LEVEL_0,)), "reverse:S_ankle_encoder"),
    *_rows(_ANKLE, "stick:S_ankle_encoder", "swap:ankle_encoder", when=_MID),
    *_rows(_NETWORK, "stick:S_knee_encoder", when=_MID),
    # IMUs.
    *_rows(_NETWORK, "rotate:S_shank_imu={90|-90}deg"),
    *_rows(_NETWORK, "swap:thigh_imu", "swap:S_thigh_imu,S_shank_imu", "scale:S_thigh_imu_gyro=4", when=_START),
    *_rows(_NETWORK, "rotate:S_thigh_imu=180deg", "delay:S_shank_imu=0.15", when=_MID),
    # The wearer's mass.
    *_rows(_ANKLE, _MASS, when=_START),
    *_rows(_NETWORK, _MASS, when=_START),
    # Drives. One that restarts before it is enabled has lost nothing, so the early ones come as the torque does.
    *_rows(_NETWORK, "reboot:S_knee", start_s=1.6, needs_torque=True),
    *_rows(_NETWORK, "rezero:S_knee={40|-40}deg", start_s=1.6),
    *_rows(_NETWORK, "reverse:S_hip", "swap:knee", when=_START),
    *_rows(_HIP, "reboot:S_hip", "limit:S_hip=1", when=_MID, needs_torque=True),
    # Nobody stands in it.
    *_rows(_NETWORK, "hang:S nudge:S={0.6|-0.6}@3", "empty"),
    *_rows(replace(_NETWORK, label="at scales 0.5", commands=(_STRONG,)), "hang:S nudge:S={0.6|-0.6}@3", when=_START),
    *_rows(_ANKLE, "hang nudge@3", when=_MID),
)
