"""The relations between sensors: which signals each takes, how large its residual may be, and what to blame."""

import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass

from exo_runtime.body import residuals
from exo_runtime.body.series import Series
from exo_runtime.contracts import signals
from exo_runtime.contracts.signals import other_side

WINDOW_S, SAMPLE_HZ = 1.5, 50.0  # what the limits below are for
LOAD = "insole_force_y"  # here in body weights
OTHER = "other_"  # before a name: the other leg's

Leg = Mapping[str, Series]  # "time_s" and channels, not mirrored
Legs = Mapping[str, Leg]  # by side


def place(name: str, side: str) -> tuple[str, str]:
    """The side and the channel that a relation's name stands for."""
    return (other_side(side), name.removeprefix(OTHER)) if name.startswith(OTHER) else (side, name)


@dataclass(frozen=True)
class Relation:
    name: str  # as `[trust] off` lists it; relations that check the same thing share one
    measure: Callable[..., float]
    takes: tuple[str, ...]
    limit: float
    seen: str  # what too large a residual means, in words; {side} is filled in
    suspects: tuple[str, ...]  # the likeliest first
    causes: tuple[str, ...] = ()  # of `diagnosis.CAUSES`, that could explain it
    advice: str = "check that it is firmly strapped on, and its axes and scale"
    also: tuple[str, ...] = ()  # taken too, where all of them are there

    def places(self, has: Mapping[str, Container[str]], side: str) -> list[tuple[str, str]]:
        """The signals that it judges on this side, or none if one that it needs is missing."""
        needed, also = ([place(name, side) for name in names] for names in (self.takes, self.also))
        if not all(name in has[leg] for leg, name in needed):
            return []
        return needed + also if all(name in has[leg] for leg, name in also) else needed

    def residual(self, legs: Legs, side: str) -> float:
        """As a fraction of the limit, so that over 1 fails. NaN if these signals cannot tell."""
        series = [legs[leg][name] for leg, name in self.places(legs, side)]
        return self.measure(legs[side]["time_s"], *series) / self.limit if series else math.nan


def _imu(segment: str) -> tuple[str, ...]:
    return signals.sensor_channels(f"{segment}_imu")


_FOOT, _SHANK, _THIGH = (f"{segment}_imu_gyro_z" for segment in ("foot", "shank", "thigh"))
_BOTH_LOADS, _OTHER_LOAD = (LOAD, OTHER + LOAD), OTHER + LOAD
_KNEE = ("knee_angle", _SHANK, _THIGH)
_MOUNTING = ("reversed", "swapped", "turned", "scaled", "late")
_MOUNT_AGAIN = "check how it is mounted, and run `exoloop calibrate`"
_INSOLE = "check which foot it is under, and that its samples are not delayed"

# Each limit lies between what sound real sensors gave and what the fault gives. The most telling come first.
# fmt: off
RELATIONS = (
    Relation("insole_moves", residuals.stays_put, _BOTH_LOADS, 0.6,
             "the {side} foot's load stays the same while the other's comes and goes", (LOAD,), ("stuck",),
             "restart it, and check its cable"),
    *(Relation("pressure_centre", residuals.off_the_insole, (f"insole_cop_{axis}", LOAD), 0.9,
               "the {side} centre of pressure lies outside the insole", (f"insole_cop_{axis}",),
               advice="it must be a fraction of the insole; set cop_scale = 0.01 if it comes in per cent")
      for axis in "xz"),
    *(Relation("knee_rate", residuals.jitters, (gyro, *_KNEE), 0.38,
               "the {side} knee's rotation disagrees with that gyro", (gyro,), ("erratic",),
               "check its cable, or replace it")
      for gyro in (_THIGH, _SHANK)),
    Relation("knee_rate", residuals.joint_rate, _KNEE, 0.5,
             "the {side} knee's rotation disagrees with its shank's and thigh's gyros", _KNEE, _MOUNTING),
    Relation("hip_rate", residuals.hip_rate, ("hip_angle", _THIGH), 0.55,
             "the {side} hip's rotation disagrees with its thigh's gyro", ("hip_angle", _THIGH), _MOUNTING,
             also=(OTHER + "hip_angle", OTHER + _THIGH)),
    Relation("ankle_rate", residuals.joint_rate, ("ankle_angle", _FOOT, _SHANK), 0.75,
             "the {side} ankle's rotation disagrees with its foot's and shank's gyros", ("ankle_angle", _FOOT, _SHANK),
             _MOUNTING),
    *(Relation("own_rate", residuals.joint_rate, (f"{joint}_angle", f"{joint}_velocity"), 0.9,
               f"the {{side}} {joint}'s speed disagrees with its angle", (f"{joint}_velocity",), ("reversed", "scaled"),
               "check the sign and the scale of its speed")
      for joint in signals.JOINTS),
    *(Relation("swing_axis", residuals.swings_askew, (*_imu(segment)[:3], *_KNEE), 0.65,
               f"the {{side}} {segment} does not swing about the knee's axis", (f"{segment}_imu_gyro_z",),
               advice="its cuff has rotated; " + _MOUNT_AGAIN)
      for segment in ("shank", "thigh")),
    Relation("foot_follows", residuals.foot_follows, (_FOOT, _SHANK, *_BOTH_LOADS), 0.42,
             "the {side} foot does not swing with its shank", (_FOOT,), ("swapped", "reversed", "late", "turned")),
    Relation("swing_load", residuals.swings_loaded, (LOAD, _SHANK, _OTHER_LOAD), 0.3,
             "the {side} foot bears load while its shank swings", (LOAD, _SHANK), ("swapped",), _INSOLE),
    Relation("push_off", residuals.pushes_off_ankle, (LOAD, "ankle_angle", _OTHER_LOAD), 0.18,
             "the {side} foot still bears load when its ankle has pushed off", (LOAD, "ankle_angle"),
             ("late", "swapped", "reversed"), _INSOLE + ", and that the wearer walks forward"),
    Relation("push_off", residuals.pushes_off_foot, (LOAD, _FOOT, _OTHER_LOAD), 0.18,
             "the {side} foot still bears load when it has pushed off", (LOAD, _FOOT), ("late", "swapped"),
             _INSOLE),
    Relation("lift_off", residuals.lifts_toes_first, ("ankle_angle", *_BOTH_LOADS), 0.2,
             "the {side} ankle dorsiflexes fast as its foot leaves the ground", ("ankle_angle", LOAD),
             ("reversed", "swapped", "late"), "dorsiflexion must be positive"),
    Relation("pressure_centre", residuals.stands_on_raised_heel, ("insole_cop_x", _FOOT, *_BOTH_LOADS), 0.28,
             "the {side} centre of pressure is under a heel that has left the ground", ("insole_cop_x",),
             ("reversed",), "forward must be positive; check cop_axes"),
    Relation("pressure_centre", residuals.centre_stays, ("insole_cop_x", *_BOTH_LOADS), 1 / 0.015,
             "the {side} centre of pressure hardly moves during a step", ("insole_cop_x",),
             advice="it must be a fraction of the insole; check cop_scale"),
    *(Relation("gravity", residuals.wrong_gravity, _imu(segment), 1.35,
               "an IMU at rest does not read 1 g", (f"{segment}_imu_accel_y",), advice="check its accelerations' scale")
      for segment in ("foot", "shank", "thigh", "pelvis")),
    *(Relation("upright", residuals.leans, (LOAD, *_imu(segment)), 1.1,
               f"the {{side}} {segment} reads as lying down while bearing weight", (f"{segment}_imu_accel_y",),
               advice="y must point up; " + _MOUNT_AGAIN)
      for segment in ("foot", "shank")),
    Relation("upright", residuals.upside_down, ("hip_angle", OTHER + "hip_angle", *_imu("pelvis")[3:]), 1.0,
             "the pelvis reads as lying down while the legs take steps", ("pelvis_imu_accel_y",),
             advice="y must point up; " + _MOUNT_AGAIN),
    Relation("knee_bend", residuals.bent_otherwise, ("knee_angle", *_imu("shank"), *_imu("thigh")), 0.58,
             "the {side} knee's angle is not the one that gravity shows between thigh and shank",
             ("knee_angle", "shank_imu_accel_y", "thigh_imu_accel_y"), advice=_MOUNT_AGAIN),
    Relation("weight", residuals.wrong_weight, _BOTH_LOADS, 1.6,
             "the load on the feet does not match the wearer's weight", (LOAD,), also=("knee_angle",)),
)
# fmt: on
