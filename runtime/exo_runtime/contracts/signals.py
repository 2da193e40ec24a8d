"""The one table of channels: names, units, signs and left/right mirroring.

Inside the product all is SI. Hip flexion, knee extension and ankle dorsiflexion are positive, and IMU
axes are x forward, y up, z right. Data set files keep the names and units of Molinaro 2024.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from exo_runtime.errors import InputError, suggest

SIDES = ("left", "right")  # also the order of the legs in every array
JOINTS = ("hip", "knee", "ankle")
GRAVITY_M_S2 = 9.80665
MASS_RANGE_KG = (10.0, 250.0)

_RAD_PER_DEG = math.pi / 180
_SIDE = "<s>"


@dataclass(frozen=True)
class Channel:
    """One quantity of one leg, named without its side."""

    name: str
    sensor: str
    unit: str  # as it is spelt in signal names
    column_pattern: str  # its data set column, with <s> for l or r
    si_per_column: float = 1.0  # the column times this is the value in our unit and sign
    mirrored: bool = False  # negated for the left leg, so that both legs look like a right one
    per_kg: bool = False  # a network takes it divided by body mass

    def column(self, side: str) -> str:
        """Its name in a data set file, such as `hip_angle_l`."""
        return self.column_pattern.replace(_SIDE, side[0])

    def signal(self, side: str) -> str:
        """Its name in the runtime and in logs, such as `left_hip_angle_rad`."""
        prefix = f"{side}_" if _SIDE in self.column_pattern else ""
        return f"{prefix}{self.name}_{self.unit}".removesuffix("_")

    def input_gain(self, side: str, mass_kg: float) -> float:
        """The signal times this is a network's input. Training and the runtime both use it."""
        sign = -1.0 if self.mirrored and side == "left" else 1.0
        return sign / mass_kg if self.per_kg else sign


def _channels() -> Iterator[Channel]:
    for segment in ("foot", "shank", "thigh", "pelvis"):
        imu = f"{segment}_imu"
        stem = imu if segment == "pelvis" else f"{imu}_<s>"
        for axis in "xyz":
            yield Channel(f"{imu}_gyro_{axis}", imu, "rad_s", f"{stem}_gyro_{axis}", _RAD_PER_DEG, axis != "z")
        for axis in "xyz":
            yield Channel(f"{imu}_accel_{axis}", imu, "m_s2", f"{stem}_accel_{axis}", 1.0, axis == "z")
    yield Channel("insole_cop_x", "insole", "", "insole_<s>_cop_x")
    yield Channel("insole_cop_z", "insole", "", "insole_<s>_cop_z", mirrored=True)
    yield Channel("insole_force_y", "insole", "n", "insole_<s>_force_y", per_kg=True)
    # The files have hip extension and ankle plantarflexion positive.
    for joint, sign in (("hip", -1), ("knee", 1), ("ankle", -1)):
        encoder, stem, scale = f"{joint}_encoder", f"{joint}_angle_<s>", sign * _RAD_PER_DEG
        yield Channel(f"{joint}_angle", encoder, "rad", stem, scale)
        yield Channel(f"{joint}_velocity", encoder, "rad_s", f"{stem}_velocity", scale)
        yield Channel(f"{joint}_velocity_filt", encoder, "rad_s", f"{stem}_velocity_filt", scale)


CHANNELS = {channel.name: channel for channel in _channels()}
SENSORS = tuple(dict.fromkeys(channel.sensor for channel in CHANNELS.values()))

# The labels. The files have them in Nm/kg and in our signs already.
MOMENTS = {
    joint: Channel(f"{joint}_moment", "", "nm_kg", f"{stem}_<s>_moment")
    for joint, stem in (("hip", "hip_flexion"), ("knee", "knee_angle"), ("ankle", "ankle_angle"))
}

# What `velocity_filt` means: a causal Butterworth low-pass.
VELOCITY_FILTER_ORDER = 2
VELOCITY_FILTER_HZ = 10.0


def other_side(side: str) -> str:
    return SIDES[1 - SIDES.index(side)]


def channel(name: str) -> Channel:
    """A channel of the table, or a lab's own column, written with <s> for the side and used as recorded."""
    if name in CHANNELS:
        return CHANNELS[name]
    if _SIDE in name:
        own = name.replace(f"_{_SIDE}", "").replace(f"{_SIDE}_", "").replace(_SIDE, "")
        return Channel(own, own, "", name)
    raise InputError(
        f"no channel {name!r} is known; {suggest(name, CHANNELS)} (to use a data column of your own, give its name "
        f"with {_SIDE} in place of the l or r that marks the side)"
    )


def sensor_channels(sensor: str) -> tuple[str, ...]:
    """The channels that Molinaro 2024 takes from a sensor, in its order. Raw velocity is not among them."""
    if sensor not in SENSORS:
        raise InputError(f"no sensor {sensor!r}; {suggest(sensor, SENSORS)}")
    return tuple(c.name for c in CHANNELS.values() if c.sensor == sensor and not c.name.endswith("_velocity"))
