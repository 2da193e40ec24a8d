"""Seven rigid segments in the sagittal plane: where they are, and the forces and moments that move them.

Points and forces are complex, x forward + 1j * y up. Angles are anticlockwise seen from the right and zero
when upright, so a joint's angle is its lower segment's minus its upper segment's, in the product's signs.
Time is the last axis; arrays for the legs have left and right first. Everything is per kg of body mass.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from exo_rig.synthetic.curves import Real, smoothstep
from exo_runtime.contracts.signals import GRAVITY_M_S2

Planar = NDArray[np.complex128]
_Series = TypeVar("_Series", Real, Planar)

# Lengths are those of a person this tall, and are multiplied by a `scale` for anyone else.
HEIGHT_M = 1.72
SOLE_M = -0.075j  # from the ankle
HEEL_M, BALL_M = -0.045, 0.138  # along the sole: the points that the foot rolls over
INSOLE_M = (-0.06, 0.2)
_AIM_M = 0.3j  # in double support each leg pushes towards this point above the hip
_LIGHT_N_KG = 0.5  # a foot with less load than this cannot balance the body


class Proportions(NamedTuple):
    mass: float  # as a fraction of the body's
    centre_m: complex  # from the segment's origin
    gyration_m: float
    end_m: complex  # where the next segment begins


# Round figures for an adult. The pelvis carries the trunk, head and arms, and its origin is the hip.
# A pose may also have a "trunk", which then carries them, while the pelvis tilts beneath it.
SHAPES = {
    "pelvis": Proportions(0.678, 0.015 + 0.31j, 0.25, 0),
    "thigh": Proportions(0.1, -0.182j, 0.136, -0.42j),
    "shank": Proportions(0.0465, -0.182j, 0.127, -0.42j),
    "foot": Proportions(0.0145, 0.05 - 0.04j, 0.065, 0),
}


@dataclass(frozen=True)
class BodySegment:
    origin_m: Planar  # hip, knee or ankle
    angle_rad: Real
    axis: Planar  # its forward direction times the body's scale

    def point(self, offset_m: complex | NDArray[np.complexfloating]) -> Planar:
        return self.origin_m + self.axis * offset_m


Pose = dict[str, BodySegment]


@dataclass(frozen=True)
class Loads:
    force_n_kg: Planar  # of the ground on each foot
    cop_m: Real  # along the sole from under the ankle, before scaling
    moments_nm_kg: dict[str, Real]
    residual_nm_kg: Real  # the pitching moment on the trunk that the ground does not supply
    unsupported_n_kg: Planar  # the force that neither the ground nor a seat supplies


@dataclass(frozen=True)
class Burden:
    """What bears on the body besides the ground."""

    load: Real | float = 0.0  # a carried mass, as a fraction of the body's
    reach_m: float = 0.0  # of that mass, ahead of the trunk's centre
    seated: Real | float = 0.0  # 1 when a seat bears all but the resting feet
    resting: float = 0.12  # the fraction of the weight that is then on the feet
    shoe: float = 0.0  # each, as a fraction of body mass, which includes them


UNBURDENED = Burden()


def pose(hip_m: Planar, pelvis_rad: Real, legs_rad: Real, scale: float = 1.0) -> Pose:
    """Forward kinematics. `legs_rad` holds the hip, knee and ankle angles of both legs."""
    segments: Pose = {}
    origin_m, angle_rad = hip_m, pelvis_rad
    for (name, shape), joint_rad in zip(SHAPES.items(), (0.0, *legs_rad), strict=True):
        angle_rad = angle_rad + joint_rad
        segments[name] = BodySegment(origin_m, angle_rad, scale * np.exp(1j * angle_rad))
        origin_m = segments[name].point(shape.end_m)
    return segments


def acceleration(values: _Series, step_s: float) -> _Series:
    result = np.empty_like(values)
    result[..., 1:-1] = np.diff(values, 2) / step_s**2
    result[..., 0], result[..., -1] = result[..., 1], result[..., -2]
    return result


def _cross(arm: Planar, force: Planar) -> Real:
    return arm.real * force.imag - arm.imag * force.real


def inverse_dynamics(
    body: Pose, share: Real, cop_m: Real, step_s: float, *, balance: bool, burden: Burden = UNBURDENED
) -> Loads:
    """Newton-Euler, from the feet up. `share` is each leg's part of the vertical force; in flight both are 0.

    With `balance`, the centres of pressure move from `cop_m`, as far as the soles allow, to cancel the residual.
    """
    hip_m, foot, upright = body["pelvis"].origin_m, body["foot"], 1 - burden.seated
    forces, moments = {}, {}  # what each segment's motion needs, the moments about the hip
    for name, shape in SHAPES.items():
        segment = body.get("trunk", body[name]) if name == "pelvis" else body[name]
        centre_m = segment.point(shape.centre_m)
        felt_m_s2 = acceleration(centre_m, step_s) + 1j * GRAVITY_M_S2
        mass = shape.mass + burden.shoe * {"foot": 1, "pelvis": -2}.get(name, 0)
        forces[name] = mass * felt_m_s2
        inertia = mass * (shape.gyration_m * abs(segment.axis.flat[0])) ** 2
        moments[name] = inertia * acceleration(segment.angle_rad, step_s) + _cross(centre_m - hip_m, forces[name])
        if name == "pelvis":
            forces[name] += burden.load * felt_m_s2
            moments[name] += burden.load * _cross(centre_m + burden.reach_m - hip_m, felt_m_s2)
    total = forces["pelvis"] + (forces["thigh"] + forces["shank"] + forces["foot"]).sum(axis=0)
    needed = moments["pelvis"] + (moments["thigh"] + moments["shank"] + moments["foot"]).sum(axis=0)
    total = upright * total + 1j * GRAVITY_M_S2 * burden.seated * burden.resting

    contact_m = foot.point(SOLE_M + cop_m)
    ground = _share_force(total * (total.imag > 0), share, hip_m + _AIM_M - contact_m)
    if balance:
        pressing = _cross(foot.axis, ground).sum(axis=0)
        lacking = upright**2 * (needed - _cross(contact_m - hip_m, ground).sum(axis=0))
        shift_m = lacking / np.maximum(pressing, _LIGHT_N_KG)
        room_m = np.where(shift_m > 0, INSOLE_M[1] - cop_m, cop_m - INSOLE_M[0])
        cop_m = cop_m + room_m * np.tanh(shift_m / room_m)
        contact_m = foot.point(SOLE_M + cop_m)

    force, moment = -ground, -_cross(contact_m - hip_m, ground)
    residual = upright * (needed + moment.sum(axis=0))
    joints = {}
    for joint, name in (("ankle", "foot"), ("knee", "shank"), ("hip", "thigh")):
        force, moment = force + forces[name], moment + moments[name]
        joints[joint] = moment - _cross(body[name].origin_m - hip_m, force)
    # A seat first meets the body under the hip. Once it bears half of the weight, it holds up the thighs too.
    joints["hip"] *= smoothstep(2 * np.asarray(upright))
    return Loads(ground, cop_m, joints, residual, total - ground.sum(axis=0))


def _share_force(total: Planar, share: Real, aim_m: Planar) -> Planar:
    """The leading leg brakes while the trailing leg pushes, and together they give exactly `total`."""
    along = share * total.imag * (aim_m.real / aim_m.imag + 1j)
    force: Planar = along + share * (total - along.sum(axis=0))
    return force
