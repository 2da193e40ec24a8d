"""Markers in motion: the segments' poses, and Newton-Euler inverse dynamics."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from exo_runtime.contracts.signals import JOINTS, SIDES
from exo_runtime.errors import InputError
from exo_training.data.streams import Doubles
from exo_training.mocap.anatomy import Points, Shape, leg_shapes, pelvis_shape, standing_points, upright_points
from exo_training.mocap.markers import Markers, lacking, unknown_markers
from exo_training.mocap.motion import FOOT_PER_SHANK, JointMotion, Kinematics, LegMotion, SegmentPose, wrench_at
from exo_training.mocap.series import Flags, bridged, clock, derivative, dot, known, length, nearest_rotation, rate_of

_ASTRAY_M = 0.035  # skin moves less than this against the bone
_LEAST_WIDTH_M = 0.006  # markers in a line leave the rotation about it open
_MOST_ASTRAY = 2


def follow(shape: Mapping[str, Doubles], paths: Mapping[str, Doubles], rows: int, rate_hz: float) -> SegmentPose:
    """A segment's pose from its markers, whose places in its axes are `shape`. NaN where fewer than three agree."""
    names = [name for name in shape if name in paths]
    if len(names) < 3:
        return SegmentPose(np.full((rows, 3, 3), np.nan), np.full((rows, 3), np.nan))
    local, seen = np.array([shape[name] for name in names]), np.stack([paths[name] for name in names], axis=1)
    used = np.asarray(np.isfinite(seen).all(axis=2))
    seen = np.nan_to_num(seen)
    for _ in range(_MOST_ASTRAY + 1):
        weights = (used / np.maximum(used.sum(axis=1, keepdims=True), 1))[..., None]
        local_mean, seen_mean = (weights * local).sum(axis=1), (weights * seen).sum(axis=1)
        centred = local - local_mean[:, None]
        rotation = nearest_rotation((weights * (seen - seen_mean[:, None])).swapaxes(1, 2) @ centred)
        origin_m = seen_mean - np.einsum("tij,tj->ti", rotation, local_mean)
        errors_m = used * length(origin_m[:, None] + local @ rotation.swapaxes(1, 2) - seen)
        astray = errors_m.max(axis=1) > _ASTRAY_M
        if not astray.any():
            break
        used[astray, errors_m[astray].argmax(axis=1)] = False
    narrow = np.linalg.eigvalsh((weights * centred).swapaxes(1, 2) @ centred)[:, 1] < _LEAST_WIDTH_M**2
    rotation[astray | narrow], origin_m[astray | narrow] = np.nan, np.nan
    return SegmentPose(nearest_rotation(bridged(rotation, rate_hz)), bridged(origin_m, rate_hz))


class _Inertia(NamedTuple):
    mass: float  # of the body's
    centre: float  # the rest are fractions of the segment's length
    gyration: tuple[float, float, float]


# De Leva 1996, midway between women and men.
_INERTIAS = {
    "thigh": _Inertia(0.1447, 0.385, (0.349, 0.156, 0.347)),
    "shank": _Inertia(0.0457, 0.444, (0.263, 0.098, 0.258)),
    "foot": _Inertia(0.0133, 0.421, (0.132, 0.278, 0.262)),
}
_LEG_LANDMARKS = ("knee", "ankle", "heel", "toe")
_LEAST_FOLLOWED = 0.75  # of what the trial's own shapes follow; less, and the standing trial is not of these markers


def marker_motion(markers: Markers, standing: Markers | None, cutoff_hz: float) -> tuple[Kinematics, list[str]]:
    """With what was decided."""
    stood = _move(markers, dict.fromkeys(SIDES, standing_points(standing)), standing, cutoff_hz) if standing else None
    motion, why = stood, f"{standing.capture.path.name} does not fit" if standing else "there is no standing trial"
    if not stood or _followed(stood) < _LEAST_FOLLOWED * len(SIDES) * len(stood.time_s):
        own = _move(markers, {side: upright_points(markers, side) for side in SIDES}, markers, cutoff_hz)
        motion = own if _followed(stood) < _LEAST_FOLLOWED * _followed(own) else stood
    if motion is None:
        names = {**markers.points, **(standing.points if standing else {})}
        if missing := min((lacking(names, side) for side in reversed(SIDES)), key=len):
            raise unknown_markers(markers.capture, missing)
        raise InputError(
            f"{markers.capture.path}: neither leg can be tracked, since each segment needs three markers that stay "
            "at fixed distances from each other; check the markers' labels and gaps, or list more of them under "
            "[markers]"
        )
    placed = f"{why}, so the joints were placed from each leg's most upright frame"
    if standing and motion is stood:
        placed = f"the joints were placed from the standing trial {standing.capture.path.name}"
    left_out = [f"the {side} leg is left out: it lacks markers" for side in SIDES if side not in motion.legs]
    return motion, [markers.note, placed, *left_out]


def _followed(motion: Kinematics | None) -> int:
    return sum(int(known(leg.joints["hip"].free_nm_kg).sum()) for leg in motion.legs.values()) if motion else 0


def _move(markers: Markers, stances: Mapping[str, Points], source: Markers, cutoff_hz: float) -> Kinematics | None:
    sides = [side for side in SIDES if not lacking(stances[side], side)]
    if not sides:
        return None
    own_s, facts = markers.capture.time_s, {**source.capture.facts, **markers.capture.facts}
    time_s, rate_hz = clock(own_s[0], own_s[-1]), rate_of(own_s)
    paths = {name: bridged(path, rate_hz) for name, path in markers.points.items()}

    def lost(*names: str) -> Flags:
        gone = sum((~known(paths[name]) for name in names if name in paths), np.zeros(len(own_s)))
        return np.asarray(np.interp(time_s, own_s, gone) > 0)

    shape = pelvis_shape(stances[sides[-1]], source.on["pelvis"])
    raw_pelvis = follow(shape.points, paths, len(own_s), rate_hz)
    pelvis, legs = raw_pelvis.at(own_s, time_s, cutoff_hz), {}
    for side in sides:
        shapes, segments = leg_shapes(stances[side], source.on, side, facts), {}
        upper_m = raw_pelvis.point(shape.points[f"{side}_hip"])
        for name, each in shapes.items():  # the joint above counts as a marker: some sets have only two of their own
            pose = follow(each.points, {**paths, "upper": upper_m}, len(own_s), rate_hz)
            upper_m = pose.point(each.points.get("lower", np.zeros(3)))
            segments[name] = pose.at(own_s, time_s, cutoff_hz)
        leg_lost = lost(*(f"{side}_{role}" for role in _LEG_LANDMARKS))
        hip_m = pelvis.point(shape.points[f"{side}_hip"])
        leg = _dynamics(pelvis, hip_m, segments, shapes, [leg_lost | lost(f"{side}_asis"), leg_lost, leg_lost])
        if known(leg.joints["hip"].free_nm_kg).any():
            legs[side] = leg
    if not legs:
        return None
    # All that is above the legs, and a leg that is not seen, is taken to move with the pelvis.
    centre_m = pelvis.origin_m.copy()
    for leg in legs.values():
        for name, inertia in _INERTIAS.items():
            local_m = _centre(name, leg.length_m(name), leg.heel_m)
            centre_m += inertia.mass * (leg.segments[name].point(local_m) - pelvis.origin_m)
    return Kinematics(time_s, pelvis, legs, centre_m)


def _centre(segment: str, length_m: float, heel_m: Doubles) -> Doubles:
    along_m = _INERTIAS[segment].centre * length_m
    return heel_m * [1, 0.5, 1] + [along_m, 0, 0] if segment == "foot" else np.array([0, -along_m, 0])


def _dynamics(
    pelvis: SegmentPose,
    hip_m: Doubles,
    segments: Mapping[str, SegmentPose],
    shapes: Mapping[str, Shape],
    lost: list[Flags],
) -> LegMotion:
    """From the foot up. Each joint bends about the z axis of the segment above it."""
    heel_m = shapes["foot"].points["sole"]
    lengths_m = {name: float(length(shapes[name].points["lower"])) for name in ("thigh", "shank")}
    lengths_m["foot"] = FOOT_PER_SHANK * lengths_m["shank"]
    uppers = [pelvis, segments["thigh"], segments["shank"]]
    joints, needed = {}, np.zeros((len(hip_m), 6))
    for joint, name, upper, gone in reversed(list(zip(JOINTS, segments, uppers, lost, strict=True))):
        pose, inertia, local_m = segments[name], _INERTIAS[name], _centre(name, lengths_m[name], heel_m)
        needed = needed + wrench_at(pose.point(local_m), inertia.mass * pose.felt(local_m))
        spin = inertia.mass * (np.array(inertia.gyration) * lengths_m[name]) ** 2 * pose.turning()
        needed[:, :3] += derivative(np.einsum("tij,tj->ti", pose.rotation, spin))
        axis = upper.rotation[:, :, 2]
        twist = np.hstack([axis, np.cross(hip_m if joint == "hip" else pose.origin_m, axis)])
        # The angle of the segment's long axis, which its turning about that axis cannot spoil.
        x, y, _ = upper.own_axes(pose.rotation[:, :, 0 if name == "foot" else 1]).T
        angle_rad = np.arctan2(y, x) if name == "foot" else np.arctan2(-x, y)
        joints[joint] = JointMotion(angle_rad, twist, dot(twist, needed), gone)
    return LegMotion(segments, {joint: joints[joint] for joint in JOINTS}, heel_m, lengths_m["foot"])
