"""An OpenSim model in motion: its bodies' poses, and its inverse dynamics.

The solver gives the moments that the motion needs without the ground. A ground force adds its product with the
foot's Jacobian, as in OpenSim's own tool, so the forces can be given to the feet afterwards.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.contracts.signals import GRAVITY_M_S2, JOINTS, SIDES
from exo_runtime.errors import InputError
from exo_training.data.streams import Doubles
from exo_training.mocap.motion import (
    FOOT_PER_SHANK,
    LEG_SEGMENTS,
    JointMotion,
    Kinematics,
    LegMotion,
    SegmentPose,
    upright,
)
from exo_training.mocap.motion_files import LEG_COORDINATES, Angles
from exo_training.mocap.native import isolated
from exo_training.mocap.series import bridged, clock, derivative, dot, known, middle, rate_of, smoothed_at

_BODIES = ("femur", "tibia", "calcn", "talus")  # LEG_SEGMENTS, and the one whose origin is the ankle
_STRIDE = 2  # the model is posed at every second row: the motion is smooth, and posing is what takes the time
_ROTATIONAL = 1
_BALL_OF_FOOT = 0.72  # from the heel, as a fraction of its length


@dataclass(frozen=True)
class Posed:
    motion: Kinematics
    mass_kg: float
    rotation: Doubles  # from the model's ground to y up
    notes: list[str]


def is_model(head: str) -> bool:
    return "<OpenSimDocument" in head and bool(re.search(r"<Model[\s>]", head))


def pose_model(model: Path, angles: Angles, cutoff_hz: float) -> Posed:
    absolute, duration_s = model.resolve(), angles.time_s[-1] - angles.time_s[0]
    return isolated("opensim", model, lambda: _pose(model, absolute, angles, cutoff_hz), cpu_s=30 + 2 * duration_s)


class _OpenSimModel:
    def __init__(self, path: Path, absolute: Path) -> None:
        import opensim

        opensim.Logger.removeFileSink()
        opensim.Logger.setLevelString("off")
        self._library = opensim
        copy = Path("model.osim")  # OpenSim goes by the name's ending
        copy.symlink_to(absolute)
        self.model = model = opensim.Model(str(copy))
        model.updControllerSet().clearAndDestroy()
        model.updProbeSet().clearAndDestroy()
        model.updForceSet().clearAndDestroy()  # a label is the net moment, whatever makes it
        for coordinate in model.getCoordinateSet():
            coordinate.set_locked(False)
            coordinate.set_clamped(False)
            coordinate.set_prescribed(False)
        self.state = model.initSystem()
        for component in model.getComponentsList():
            if force := opensim.Force.safeDownCast(component):
                force.setAppliesForce(self.state, False)
        self.coordinates = {each.getName().lower(): each for each in model.getCoordinateSet()}
        self.bodies = {each.getName().lower(): each for each in model.getBodySet()}
        self.index = {}
        for name, coordinate in self.coordinates.items():
            self.state.setU(opensim.Vector(self.state.getNU(), 0.0))
            coordinate.setSpeedValue(self.state, 1.0)
            self.index[name] = int(self.state.getU().to_numpy().argmax())
        if not self.state.getNQ() == self.state.getNU() == len(self.index):
            raise InputError(f"{path} has a ball or free joint, which inverse dynamics cannot use; use CustomJoints")
        lacking = {side: self._lacks(side[0]) for side in SIDES}
        self.sides = [side for side in SIDES if not lacking[side]]
        if not self.sides:
            raise InputError(
                f"{path} has no {', '.join(lacking['right'])}; name the model's parts as in OpenSim's gait2392 or "
                "Rajagopal model"
            )

    def _lacks(self, s: str) -> list[str]:
        bodies, coordinates = ["pelvis", *(f"{b}_{s}" for b in _BODIES)], (f"{c}_{s}" for c in LEG_COORDINATES.values())
        return [name for name in bodies if name not in self.bodies] + [c for c in coordinates if c not in self.index]

    def foot_m(self, side: str) -> float:
        """From the distance between heel and toe joint; a model without toes goes by the shank."""
        toes = f"toes_{side[0]}" in self.bodies
        first, second = (
            self.bodies[f"{name}_{side[0]}"] for name in (("calcn", "toes") if toes else ("tibia", "talus"))
        )
        self.model.realizePosition(self.state)
        first_m, second_m = (np.array(_triple(each.getPositionInGround(self.state))) for each in (first, second))
        apart_m = np.linalg.norm(first_m - second_m)
        return float(apart_m / _BALL_OF_FOOT if toes else apart_m * FOOT_PER_SHANK)

    def vector(self, values: Doubles) -> Any:
        return self._library.Vector.createFromMat(np.ascontiguousarray(values))

    def positions(self, angles: Angles) -> tuple[Doubles, list[str]]:
        """[time, coordinate] in the state's order, and the coordinates that nothing gives."""
        values, missing = np.zeros((len(angles.time_s), len(self.index))), []
        for name, coordinate in self.coordinates.items():
            column = angles.columns.get(name, np.full(len(values), coordinate.getDefaultValue()))
            if name not in angles.columns:
                missing.append(name)
            elif coordinate.getMotionType() == _ROTATIONAL:
                column = np.radians(column) if angles.in_degrees else column.copy()
                column[np.isfinite(column)] = np.unwrap(column[np.isfinite(column)])
            values[:, self.index[name]] = column
        for constraint in self.model.getConstraintSet():
            coupler = self._library.CoordinateCouplerConstraint.safeDownCast(constraint)
            if coupler and (name := coupler.getDependentCoordinateName().lower()) in missing:
                leaders = coupler.getIndependentCoordinateNames()
                given = values[:, [self.index[leaders.get(n).lower()] for n in range(leaders.getSize())]]
                values[:, self.index[name]] = [coupler.getFunction().calcValue(self.vector(row)) for row in given]
                missing.remove(name)
        return values, missing

    def follow(self, position: Doubles, speed: Doubles, acceleration: Doubles) -> dict[str, Doubles]:
        """By row: the residual forces, the centre of mass, each body's pose, and each leg joint's twist."""
        model, state, rows = self.model, self.state, len(position)
        solver = self._library.InverseDynamicsSolver(model)
        names = ["pelvis", *(f"{body}_{side[0]}" for side in self.sides for body in _BODIES)]
        found = {"forces": np.full(position.shape, np.nan), "centre": np.full((rows, 3), np.nan)}
        found |= {name: np.full((rows, 4, 3), np.nan) for name in names}
        unit_speeds = {}
        for joint, stem in LEG_COORDINATES.items():
            moving = np.isin(np.arange(len(self.index)), [self.index[f"{stem}_{side[0]}"] for side in self.sides])
            unit_speeds[joint] = self.vector(moving.astype(float))
            found |= {f"{joint}_{side[0]}": np.full((rows, 6), np.nan) for side in self.sides}
        axes = [self._library.Vec3(*axis) for axis in np.eye(3).tolist()]
        for row in np.flatnonzero(known(acceleration) & known(position)):
            state.setQ(self.vector(position[row]))
            state.setU(self.vector(speed[row]))
            found["forces"][row] = solver.solve(state, self.vector(acceleration[row])).to_numpy()
            found["centre"][row] = _triple(model.calcMassCenterPosition(state))
            for name in names:
                body = self.bodies[name]
                found[name][row, 3] = _triple(body.getPositionInGround(state))
                for column in (0, 1) if "talus" not in name else ():
                    found[name][row, column] = _triple(body.expressVectorInGround(state, axes[column]))
            for joint, speeds in unit_speeds.items():
                state.setU(speeds)
                model.realizeVelocity(state)
                for side in self.sides:
                    foot = self.bodies[f"calcn_{side[0]}"]
                    turning, moving = foot.getAngularVelocityInGround(state), foot.getLinearVelocityInGround(state)
                    found[f"{joint}_{side[0]}"][row] = *_triple(turning), *_triple(moving)
        return found


def _triple(vector: Any) -> tuple[float, float, float]:
    return vector.get(0), vector.get(1), vector.get(2)


def _pose(path: Path, absolute: Path, angles: Angles, cutoff_hz: float) -> Posed:
    model = _OpenSimModel(path, absolute)
    gravity, mass_kg = model.model.getGravity().to_numpy(), float(model.model.getTotalMass(model.state))
    if abs(np.abs(gravity).max() / GRAVITY_M_S2 - 1) > 0.02:
        raise InputError(f"{path} has a gravity of {gravity.tolist()}; set it to 9.81 m/s2 along one axis")
    values, missing = model.positions(angles)
    if needed := [n for n in missing if n[:-2] in LEG_COORDINATES.values() or n.startswith("pelvis_")]:
        raise InputError(
            f"{angles.path} lacks {', '.join(needed)}, which the OpenSim model {path.name} has; give the model with "
            "which these angles were computed"
        )
    time_s = clock(angles.time_s[0], angles.time_s[-1])
    position = smoothed_at(bridged(values, rate_of(angles.time_s)), angles.time_s, time_s, cutoff_hz)
    speed = derivative(position)
    found = model.follow(position[::_STRIDE], speed[::_STRIDE], derivative(speed)[::_STRIDE])
    rotation, up = upright(-gravity)

    def at(name: str, part: Any = slice(None)) -> Doubles:
        return smoothed_at(found[name][:, part], time_s[::_STRIDE], time_s, 0)

    def segment(name: str, origin_m: Doubles) -> SegmentPose:
        x_axis, y_axis = at(name, 0) @ rotation.T, at(name, 1) @ rotation.T
        return SegmentPose(np.stack([x_axis, y_axis, np.cross(x_axis, y_axis)], axis=2), origin_m)

    legs = {}
    for side in model.sides:
        origins = {body: at(f"{body}_{side[0]}", 3) @ rotation.T for body in _BODIES}
        segments = {
            name: segment(f"{body}_{side[0]}", origins["talus" if body == "calcn" else body])
            for name, body in zip(LEG_SEGMENTS, _BODIES, strict=False)
        }
        joints = {}
        for joint, below in zip(JOINTS, segments.values(), strict=True):
            turning, moving = (each @ rotation.T for each in np.hsplit(at(f"{joint}_{side[0]}"), 2))
            # Our positive direction is about z at every joint; a model's knee can go either way.
            agreement = middle(dot(turning, below.rotation[:, :, 2]))
            if not abs(agreement) > 0.5:
                raise InputError(
                    f"{path}: the {side} {joint} does not bend about z; define the joint's axes as in OpenSim's "
                    "gait2392 or Rajagopal model"
                )
            sign, index = np.sign(agreement), model.index[f"{LEG_COORDINATES[joint]}_{side[0]}"]
            twist = sign * np.hstack([turning, moving - np.cross(turning, origins["calcn"])])
            free_nm_kg = sign * at("forces", index) / mass_kg
            joints[joint] = JointMotion(sign * position[:, index], twist, free_nm_kg, ~known(twist))
        heel_m = np.nanmedian(segments["foot"].own_axes(origins["calcn"] - origins["talus"]), axis=0)
        legs[side] = LegMotion(segments, joints, heel_m, model.foot_m(side))
    pelvis = segment("pelvis", np.mean([leg.segments["thigh"].origin_m for leg in legs.values()], axis=0))
    notes = [f"poses from {path.name}, whose gravity makes {up} the up axis", angles.note]
    notes += [f"the model's defaults stand in for {', '.join(missing)}"] if missing else []
    return Posed(Kinematics(time_s, pelvis, legs, at("centre") @ rotation.T), mass_kg, rotation, notes)
