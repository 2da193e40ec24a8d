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
    """A point on a right segment; the left one is its mirror image. What is left out is the default IMU's."""

    # from the upper joint (0) to the lower (1); on the foot, from the heel to the tip
    along: float | None = setting(None, low=-0.5, high=1.5)
    forward_m: float | None = setting(None, low=-0.5, high=0.5)  # from that point, forward
    up_m: float | None = setting(None, low=-0.5, high=0.8)  # from that point, up
    outward_m: float | None = setting(None, low=-0.5, high=0.5)  # from that point, away from the other leg


@dataclass(frozen=True)
class ImuPlace(Place):
    # how the IMU is turned: about x forward, then y up, then z right
    turn_deg: tuple[float, float, float] = setting((0.0, 0.0, 0.0), low=-180, high=180)


@dataclass(frozen=True)
class AddedMass(Place):
    mass_kg: float = setting(0.0, low=0, high=50)  # on each leg


@dataclass(frozen=True)
class MarkerNames:
    """The lab's names, with <s> for the side. Landmarks place the joints, and the lists follow the segments."""

    sides: tuple[str, str] = ("L", "R")  # what <s> stands for, left first
    asis: str = ""  # the anterior superior iliac spine
    psis: str = ""  # the posterior superior iliac spine
    sacrum: str = ""  # instead of `psis`
    hip_centre: str = ""  # makes the hip more exact
    knee: str = ""  # the outside of the knee
    medial_knee: str = ""  # the inside of the knee, which makes the joint more exact
    ankle: str = ""  # the outside of the ankle
    medial_ankle: str = ""  # the inside of the ankle, which makes the joint more exact
    heel: str = ""  # the back of the heel
    toe: str = ""  # the forefoot
    first_metatarsal: str = ""  # with the fifth, instead of `toe`
    fifth_metatarsal: str = ""  # with the first, instead of `toe`
    pelvis: tuple[str, ...] = ()  # further markers on the pelvis
    thigh: tuple[str, ...] = ()  # further markers on the thigh
    shank: tuple[str, ...] = ()  # further markers on the shank
    foot: tuple[str, ...] = ()  # further markers on the foot


@dataclass(frozen=True)
class MocapSettings:
    format: int = setting(FORMAT, low=1, high=FORMAT)  # the version of the file's format
    mass_kg: float | None = setting(None, low=MASS_RANGE_KG[0], high=MASS_RANGE_KG[1])  # the person's mass
    model: str = ""  # the name of the OpenSim model's file, where a person has several
    moments: Moments = "auto"  # the lab's own or those computed here; "auto" takes the lab's if there are any
    # what the lab's moments are; biological ones get the exoskeleton's torque added
    lab_moments: Literal["total", "biological"] = "total"
    recordings: bool = True  # whether real sensors beside the capture replace the virtual ones
    motion_filter_hz: float = setting(10.0, low=2, high=30)  # the low-pass on motion; Molinaro 2023 used 6
    force_filter_hz: float = setting(10.0, low=2, high=80)  # the low-pass on ground forces; Molinaro 2023 used 20
    label_filter_hz: float = setting(LABEL_FILTER_HZ, low=0, high=80)  # the low-pass on the moments; 0 for none
    markers: MarkerNames = field(default_factory=MarkerNames)  # names that are not recognised by themselves
    imus: dict[str, ImuPlace] = field(default_factory=dict)  # virtual IMUs, by segment: pelvis, thigh, shank or foot
    exoskeleton: dict[str, AddedMass] = field(default_factory=dict)  # added masses, by segment

    def __post_init__(self) -> None:
        for key, table in (("imus", self.imus), ("exoskeleton", self.exoskeleton)):
            for name in table:
                if name not in SEGMENTS:
                    raise SettingError(f"{key}.{name}", f"is no segment; {suggest(name, SEGMENTS)}")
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
