"""What a lab can say about its motion capture, in `mocap.toml`. Everything has a default."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from exo_runtime.contracts.settings import SettingError, parse, setting
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.contracts.text import read_text
from exo_runtime.errors import InputError, suggest
from exo_training.data.resample import LABEL_FILTER_HZ

SETTINGS_FILE = "mocap.toml"
FORMAT = 1
SEGMENTS = ("pelvis", "thigh", "shank", "foot")
Moments = Literal["auto", "lab", "computed"]


@dataclass(frozen=True)
class Place:
    """A point on a right body segment, mirrored on the left. An omitted key takes the default IMU's position."""

    # the position along the segment, from the upper joint (0) to the lower (1); on the foot, from heel to tip
    along: float | None = setting(None, low=-0.5, high=1.5)
    forward_m: float | None = setting(None, low=-0.5, high=0.5)  # the offset forward from that position
    up_m: float | None = setting(None, low=-0.5, high=0.8)  # the offset upward from that position
    outward_m: float | None = setting(None, low=-0.5, high=0.5)  # the offset away from the other leg


@dataclass(frozen=True)
class ImuPlace(Place):
    # the IMU's rotation: first about x (forward), then y (up), then z (right)
    turn_deg: tuple[float, float, float] = setting((0.0, 0.0, 0.0), low=-180, high=180)


@dataclass(frozen=True)
class AddedMass(Place):
    mass_kg: float = setting(0.0, low=0, high=50)  # the exoskeleton's mass at this point, on each leg


@dataclass(frozen=True)
class MarkerNames:
    """The lab's marker names, with <s> for the side. Single markers locate the joints, and lists track segments."""

    sides: tuple[str, str] = ("L", "R")  # what <s> stands for, left first
    asis: str = ""  # the marker on the anterior superior iliac spine, at the front of the pelvis
    psis: str = ""  # the marker on the posterior superior iliac spine, at the back of the pelvis
    sacrum: str = ""  # one marker on the sacrum, instead of `psis`
    hip_centre: str = ""  # a marker at the hip joint's centre, which locates that joint more exactly
    knee: str = ""  # the outside of the knee
    medial_knee: str = ""  # the inside of the knee, which locates that joint more exactly
    ankle: str = ""  # the outside of the ankle
    medial_ankle: str = ""  # the inside of the ankle, which locates that joint more exactly
    heel: str = ""  # the back of the heel
    toe: str = ""  # the forefoot
    first_metatarsal: str = ""  # the first metatarsal; give it with `fifth_metatarsal`, instead of `toe`
    fifth_metatarsal: str = ""  # the fifth metatarsal; give it with `first_metatarsal`, instead of `toe`
    pelvis: tuple[str, ...] = ()  # further markers on the pelvis
    thigh: tuple[str, ...] = ()  # further markers on the thigh
    shank: tuple[str, ...] = ()  # further markers on the shank
    foot: tuple[str, ...] = ()  # further markers on the foot


@dataclass(frozen=True)
class MocapSettings:
    format: int = setting(FORMAT, low=1, high=FORMAT)  # the version of the file's format
    mass_kg: float | None = setting(None, low=MASS_RANGE_KG[0], high=MASS_RANGE_KG[1])  # the person's body mass
    model: str = ""  # the name of the OpenSim model's file, where a person has several
    # where the joint moments come from: "lab" takes those in the C3D file, "computed" uses inverse dynamics, and "auto"
    # takes the lab's if there are any
    moments: Moments = "auto"
    # whether the lab's moments include the exoskeleton's torque ("total"), or are the person's own ("biological"), in
    # which case that torque is added
    lab_moments: Literal["total", "biological"] = "total"
    recordings: bool = True  # whether real sensors' recordings in the same folder replace the virtual sensors
    motion_filter_hz: float = setting(10.0, low=2, high=30)  # the low-pass cut-off for motion; Molinaro 2023 used 6
    # the low-pass cut-off for ground forces; Molinaro 2023 used 20
    force_filter_hz: float = setting(10.0, low=2, high=80)
    # the low-pass cut-off for the joint moments; 0 for none
    label_filter_hz: float = setting(LABEL_FILTER_HZ, low=0, high=80)
    markers: MarkerNames = field(default_factory=MarkerNames)  # marker names that exoloop does not recognise by itself
    # where the virtual IMUs sit, by segment: pelvis, thigh, shank or foot
    imus: dict[str, ImuPlace] = field(default_factory=dict)
    # the exoskeleton's masses, by segment, which are included in the moments
    exoskeleton: dict[str, AddedMass] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, table in (("imus", self.imus), ("exoskeleton", self.exoskeleton)):
            for name in table:
                if name not in SEGMENTS:
                    raise SettingError(f"{key}.{name}", f"is not a body segment; {suggest(name, SEGMENTS)}")
        for key, names in vars(self.markers).items():
            for name in [names] if isinstance(names, str) else names:
                if name and "<s>" not in name and key not in ("sides", "sacrum", "pelvis"):
                    raise SettingError(f"markers.{key}", f"{name!r} names one side; write <s> in place of its L or R")

    @property
    def exoskeleton_kg(self) -> float:
        return sum(each.mass_kg * (1 if name == "pelvis" else 2) for name, each in self.exoskeleton.items())


def read_settings(path: Path) -> MocapSettings:
    try:
        return parse(MocapSettings, tomllib.loads(read_text(path, limit_bytes=2**20)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML ({error}); correct it") from None
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None
