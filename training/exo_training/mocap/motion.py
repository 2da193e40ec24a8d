"""A body's movement, from markers or from a model. The world has y up; a segment has x forward, y up and z right."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_training.data.streams import Doubles
from exo_training.mocap.series import Flags, derivative, length, middle, nearest_rotation, smoothed_at
from exo_training.mocap.settings import Place

GRAVITY = np.array([0.0, GRAVITY_M_S2, 0.0])  # as an accelerometer at rest feels it
LEG_SEGMENTS = ("thigh", "shank", "foot")  # each hangs from the joint with its place in JOINTS
OUTWARD = {"left": -1.0, "right": 1.0}
FOOT_PER_SHANK = 0.62  # of their lengths. A toe marker is no measure, since labs put it anywhere from ball to tip
# Where an exoskeleton's IMUs sit: on the back of the belt, on the struts beside the leg, and in the insole.
DEFAULT_PLACES = {
    "pelvis": Place(0.0, -0.12, 0.1, 0.0),
    "thigh": Place(0.55, 0.0, 0.0, 0.08),
    "shank": Place(0.45, 0.0, 0.0, 0.06),
    "foot": Place(0.45, 0.0, 0.0, 0.0),
}


@dataclass(frozen=True)
class SegmentPose:
    rotation: Doubles  # [time, 3, 3]: its columns are the segment's axes
    origin_m: Doubles  # [time, 3]: the joint that it hangs from; for the pelvis, midway between the hips

    def point(self, local_m: Doubles) -> Doubles:
        return np.asarray(self.origin_m + self.rotation @ local_m)

    def felt(self, local_m: Doubles) -> Doubles:
        """The acceleration of a point, with gravity, in the world's axes."""
        return np.asarray(derivative(derivative(self.point(local_m))) + GRAVITY)

    def own_axes(self, vectors: Doubles) -> Doubles:
        return np.asarray(np.einsum("tij,ti->tj", self.rotation, vectors))

    def turning(self) -> Doubles:
        """Angular velocity in rad/s, in its own axes."""
        spin = self.rotation.swapaxes(1, 2) @ derivative(self.rotation)
        return np.asarray((spin - spin.swapaxes(1, 2))[:, [2, 0, 1], [1, 2, 0]] / 2)

    def at(self, own_s: Doubles, time_s: Doubles, cutoff_hz: float) -> "SegmentPose":
        rotation, origin_m = (smoothed_at(each, own_s, time_s, cutoff_hz) for each in (self.rotation, self.origin_m))
        return SegmentPose(nearest_rotation(rotation), origin_m)


@dataclass(frozen=True)
class JointMotion:
    angle_rad: Doubles
    twist: Doubles  # [time, 6]: its product with a wrench on the limb below is that wrench's moment at this joint
    free_nm_kg: Doubles  # the moment that the movement would need with no ground force
    lost: Flags  # where a marker that places this joint was not seen


@dataclass(frozen=True)
class LegMotion:
    segments: Mapping[str, SegmentPose]
    joints: Mapping[str, JointMotion]
    heel_m: Doubles  # the back of the sole, in the foot's axes
    foot_m: float  # its length

    def length_m(self, segment: str) -> float:
        if segment == "foot":
            return self.foot_m
        below = LEG_SEGMENTS[LEG_SEGMENTS.index(segment) + 1]
        return middle(length(self.segments[segment].origin_m - self.segments[below].origin_m))

    def sole(self, along: float, right_m: float = 0.0) -> Doubles:
        """The path of a point of the sole: 0 is the heel and 1 the tip."""
        return self.segments["foot"].point(self.heel_m + np.array([along * self.length_m("foot"), 0, right_m]))


@dataclass(frozen=True)
class Kinematics:
    time_s: Doubles
    pelvis: SegmentPose
    legs: Mapping[str, LegMotion]  # one leg is enough
    centre_m: Doubles  # of the body's mass

    def place(self, segment: str, side: str, given: Place) -> tuple[SegmentPose, Doubles]:
        """The segment, and the point in its axes."""
        along, forward_m, up_m, outward_m = (
            usual if getattr(given, key) is None else getattr(given, key)
            for key, usual in vars(DEFAULT_PLACES[segment]).items()
        )
        offset_m = np.array([forward_m, up_m, OUTWARD[side] * outward_m])
        if segment == "pelvis":
            return self.pelvis, offset_m
        leg = self.legs[side]
        start_m, direction = (leg.heel_m, [1, 0, 0]) if segment == "foot" else (np.zeros(3), [0, -1, 0])
        return leg.segments[segment], start_m + along * leg.length_m(segment) * np.array(direction) + offset_m


def wrench_at(point_m: Doubles, force: Doubles) -> Doubles:
    return np.hstack([np.cross(point_m, force), force])


def upright(up: Doubles) -> tuple[Doubles, str]:
    """The rotation that makes y of the axis nearest to `up`, and that axis's name."""
    index = int(np.abs(up).argmax())
    y_axis, x_axis = np.sign(up[index]) * np.eye(3)[index], np.eye(3)[1 if index == 0 else 0]
    return np.array([x_axis, y_axis, np.cross(x_axis, y_axis)]), "-" * int(up[index] < 0) + "xyz"[index]
