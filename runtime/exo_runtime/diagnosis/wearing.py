"""A whole calibration of a worn device: its pose, how its IMUs and motors are mounted, and what to change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from exo_runtime.contracts.signals import JOINTS, SIDES
from exo_runtime.device.device import Device
from exo_runtime.diagnosis.guide import LONGEST_S, Guide
from exo_runtime.diagnosis.observe import Finding, Recording, observe, skipped
from exo_runtime.diagnosis.prompts import Prompt
from exo_runtime.diagnosis.standing import STANDING_S, check_imu, standing_angles
from exo_runtime.motors.cable import encoder_signals
from exo_runtime.sensors.imu import PLACES, Imu, Rotations, imu_places
from exo_runtime.sensors.mounting import Mounting, fit_mounting
from exo_runtime.sensors.mounting.motion import degrees_between

_LEG_JOINTS = [f"{side}_{joint}" for side in SIDES for joint in JOINTS]
_SILENCE_S = 0.5  # the motors are off, and a gyro that clips is better told of afterwards
_FOLLOWING_S = 1.5  # nobody who reads the prompts is walking so soon after the first
_OLDEST_S = 0.06
_MOST_CLIPPED = 0.02


@dataclass
class Wearing:
    zeros_rad: dict[str, float]
    mounting: Mounting
    findings: list[Finding]
    rotations: dict[str, list[list[float]]] = field(default_factory=dict)
    changes: list[str] = field(default_factory=list)  # to the device file


def measure_wearing(device: Device, kept: Rotations, guided: bool, ask: Callable[[Prompt], None]) -> Wearing:
    """`kept` are an earlier calibration's rotations. Each stays if no new one is found, and it still fits."""
    imus, angles = imu_places(device.sensors), _angle_signals(device)
    side = "right" if any(name.startswith(("right", "pelvis")) for name in (*imus, *angles)) else "left"
    rates = [name for place in imus for name in PLACES[place][:3]] + [rate for _, rate in angles.values()]
    ask(Prompt("stand", "stand upright and still"))
    if guided and rates:
        patient = replace(device.guard, sensor_silence_s=_SILENCE_S, motor_silence_s=_SILENCE_S)
        recording = observe(replace(device, guard=patient), LONGEST_S, watcher=Guide(rates, side, ask))
        ask(Prompt("done", "done"))
        mounting = _fit(recording, angles, side)
    else:
        recording, mounting = observe(device, STANDING_S), Mounting()
    standing = {
        name: values[recording["time_s"] <= recording["time_s"][0] + STANDING_S] for name, values in recording.items()
    }
    zeros_rad, findings = standing_angles(device, standing)
    if findings:  # all else is measured from standing
        rest = [skipped("cannot_tell", "the wearer moved, so the IMUs and the motors' directions were not checked")]
        return Wearing(zeros_rad, Mounting(), findings + (rest if rates else []))
    wearing = Wearing(zeros_rad, mounting, findings)
    for place, sensor in imus.items():
        findings.append(_judge_imu(wearing, device, place, sensor, standing, kept))
    findings += _unchecked_gyros(mounting)
    findings += _judge_places(wearing, imus)
    findings += _judge_joints(wearing, device, angles)
    findings += _judge_ranges(device, recording) if mounting.steps_s else ()
    findings += _remarks(mounting, side, bool(imus)) if rates else ()
    return wearing


def _fit(recording: Recording, angles: dict[str, tuple[str, str]], side: str) -> Mounting:
    signals = {name: values for name, values in recording.items() if not name.endswith("_angle_rad")}
    signals |= {f"{joint}_angle_rad": recording[angle] for joint, (angle, _) in angles.items()}
    # A sample that is held through a dropout would look like a wrong gyro.
    heard_s = [recording[name] for part in (*PLACES, *angles) if (name := f"{part}_heard_s") in recording]
    fresh = recording["time_s"] - np.min([recording["time_s"], *heard_s], axis=0) <= _OLDEST_S
    return fit_mounting(
        recording["time_s"][fresh], {name: each[fresh] for name, each in signals.items()}, STANDING_S, side
    )


def _followed(mounting: Mounting) -> bool:
    """A wearer who just walks off after standing, as under a script, gets the checks and no new rotations."""
    return mounting.saw_lift or mounting.first_step_s > STANDING_S + _FOLLOWING_S


def _angle_signals(device: Device) -> dict[str, tuple[str, str]]:
    """The angle and velocity of each joint of a leg. Behind a slack cable, only its own encoder knows them."""
    sensed = {
        signal for name, sensor in device.sensors.items() for feed in sensor.feeds(name) for signal in feed.signals
    }
    found = {}
    for name in [name for name in device.joints if name in _LEG_JOINTS]:
        angle, rate = encoder_signals(name)
        if not device.joints[name].cable:
            found[name] = f"{name}_angle_rad", f"{name}_velocity_rad_s"
        elif {angle, rate} <= sensed:
            found[name] = angle, rate
    return found


def _judge_imu(
    wearing: Wearing, device: Device, place: str, name: str, standing: Recording, kept: Rotations
) -> Finding:
    found, sensor = wearing.mounting.imus.get(place), device.sensors[name]
    fresh = found.rotation if found and _followed(wearing.mounting) else None
    rotation = np.array(kept[place]) if fresh is None and place in kept else fresh
    at_rest = check_imu(place, standing, rotation)
    if found and found.refusal:
        if at_rest.code == "axes" and found.gyro_scale is None:
            return at_rest._replace(message=f"{at_rest.message}; {found.refusal}")
        advice = sensor.rescaling(found.gyro_scale) if isinstance(sensor, Imu) and found.gyro_scale else ""
        wearing.changes += [f"[sensors.{name}] {advice}"] if advice else []
        return Finding(False, "gyro_scale", f"{place}: {found.refusal}; check its range, scale and axis maps")
    if not at_rest.ok or rotation is None:
        return at_rest
    wearing.rotations[place] = rotation.tolist()
    rotated = f"{place} is rotated by {degrees_between(rotation, np.eye(3)):.0f}° from its limb"
    if fresh is None or found is None:
        return Finding(True, "imu", f"{rotated}, as was found before")
    scale = "; its gyro's scale is right" if found.gyro_scale else ""
    return Finding(True, "imu", f"{rotated}, which a run will correct{scale}")


def _unchecked_gyros(mounting: Mounting) -> Iterator[Finding]:
    places = [place for place, imu in mounting.imus.items() if not (imu.gyro_scale or imu.refusal)]
    if places and mounting.steps_s:
        yield skipped("cannot_tell", f"these rotate too little to check their gyros' scales: {', '.join(places)}")


def _judge_places(wearing: Wearing, imus: dict[str, str]) -> Iterator[Finding]:
    for place in wearing.mounting.misplaced():
        found = wearing.mounting.imus[place]
        if not found.place:
            seen = (
                f"is on a {found.limb}"
                if str(found.limb) not in place
                else "is on the same leg as an IMU named for the other side"
            )
            yield Finding(
                False,
                "wrong_place",
                f"{place} {seen}; calibrate again, and lift the foot that the prompt names, so that exoloop can tell "
                "which leg the sensor is on",
            )
            continue
        yield Finding(False, "wrong_place", f"{place} is on the {found.place.removesuffix('_imu').replace('_', ' ')}")
        if imus[place] == place:
            wearing.changes.append(f"[sensors.{place}] becomes [sensors.{found.place}]")
        else:
            wearing.changes.append(
                f"[sensors.{imus[place]}] reports {found.place} as {place}; swap the sensors or their signals"
            )


def _judge_joints(wearing: Wearing, device: Device, angles: dict[str, tuple[str, str]]) -> Iterator[Finding]:
    for name, found in wearing.mounting.joints.items():
        joint = device.joints[name]
        part = f"{name}'s {'encoder' if joint.cable else 'motor'}"
        if found.direction == -1:
            yield Finding(False, "direction", f"{part} rotates opposite to the direction in the device file")
            if joint.cable:
                wearing.changes.append(f"negate the scales of {' and '.join(angles[name])}")
            else:
                wearing.changes.append(f"[joints.{name}] motor: direction = {-joint.motor.direction}")
        elif found.direction:
            yield Finding(True, "direction", f"{part} rotates the right way")
        elif wearing.mounting.steps_s:
            yield skipped("cannot_tell", f"cannot tell which way {part} rotates")
        if found.side and not name.startswith(found.side):
            yield Finding(False, "wrong_side", f"{part} is on the {found.side} leg")
            there = f"{found.side}_{name.partition('_')[2]}"
            wearing.changes.append(
                f"swap the ports of {name}'s and {there}'s sensors"
                if joint.cable
                else f"[joints.{name}] becomes [joints.{there}]"
            )


def _judge_ranges(device: Device, recording: Recording) -> Iterator[Finding]:
    for name, sensor in device.sensors.items():
        if isinstance(sensor, Imu) and (fraction := recording[f"{name}_saturated"].mean()) > _MOST_CLIPPED:
            yield Finding(False, "clipping", f"{name} was saturated {fraction:.0%} of the time; widen its range")


def _remarks(mounting: Mounting, side: str, has_imus: bool) -> Iterator[Finding]:
    """What was not checked, and what may be the wearer's slip."""
    if not mounting.steps_s:
        what = "the IMUs' places, headings and gyro scales, and " if has_imus else ""
        yield skipped("cannot_tell", f"without steady walking, {what}the motors' directions were not checked")
        return
    if has_imus and not _followed(mounting):
        yield skipped("cannot_tell", "the steps began before they were asked for, so no new rotation is stored")
    elif unknown := [place for place, imu in mounting.imus.items() if imu.rotation is None and not imu.refusal]:
        yield skipped("cannot_tell", f"no orientation found for {', '.join(unknown)}; repeat, with longer steps")
    sides = [(name, each.side) for name, each in mounting.imus.items() if each.side]
    sides += [(name, each.side) for name, each in mounting.joints.items() if each.side]
    if not mounting.saw_lift:
        yield skipped(
            "cannot_tell", "no foot was lifted alone, so cannot tell if left and right are swapped throughout"
        )
    elif not any(name.startswith(found) for name, found in sides):
        yield Finding(
            False,
            "wrong_side",
            f"left and right seem swapped; if the wearer did lift the {side} foot, exchange the left and right names "
            "in the device file, and otherwise calibrate again",
        )
