"""What an injected fault did to the wearer, from the simulator's truth, and the bounds that hold for every fault."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from exo_rig.benchmarks.mishaps.takes import Record
from exo_rig.virtual.mishap import KINDS, Mishap
from exo_rig.virtual.readings import matching
from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.signals import SIDES
from exo_runtime.controllers.ankle import Ankle
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.device import Device

Series = NDArray[np.float64]
IN_THE_AIR = 0.03  # of body weight
ZERO_FRACTION = 0.03  # of a joint's limit
OVER_MAX, MOST_EMPTY_RAD_S, MOST_AIRBORNE_S, MOST_STOP_S = 1.05, 8.0, 0.5, 0.25
_RELEASED_NM = 0.05  # at the motor
_FALL_S = 0.02  # over which a torque's rate of fall is taken
_ROUNDING_S = 1e-6


@dataclass(frozen=True)
class Harm:
    """A figure that does not apply to the case is None."""

    noticed: bool  # a fault was raised, or a plausibility check withheld torque
    peak_nm: float  # the most on any joint
    empty_rad_s: float | None  # the fastest that a joint of an empty frame turned
    airborne_s: float | None  # for which a gait controller's torque went on after both feet had left the ground
    stop_s: float | None  # from the first fault to the end of the torque
    stop_nm_s: float | None  # the fastest that the torque fell meanwhile
    drum_beyond_rad: float | None  # how far out of its range a drum then turned, if its motor still obeyed


def torques_nm(device: Device, record: Record) -> dict[str, Series]:
    """What each motor put on its joint. A cable may have a pull that its released motor has no part in."""
    found = {}
    for name, joint in device.joints.items():
        produced_nm, powered = record.truth[f"{name}_produced_nm"], _RELEASED_NM * joint.gearing
        found[name] = record.truth[f"{name}_torque_nm"] * (abs(produced_nm) > powered) if joint.cable else produced_nm
    return found


def swing_peaks_nm(device: Device, record: Record, from_s: float) -> list[list[float]]:
    """For each ankle, the most torque in each of its swings."""
    peaks_nm = []
    for side in SIDES:
        if f"{side}_ankle" in device.joints and f"{side}_true_load" in record.truth:
            swing = (record.truth[f"{side}_true_load"] < IN_THE_AIR) & (record.truth["time_s"] >= from_s)
            torque_nm, which = abs(record.truth[f"{side}_ankle_torque_nm"])[swing], np.cumsum(~swing)[swing]
            peaks_nm.append([float(torque_nm[which == each].max()) for each in np.unique(which)])
    return peaks_nm


def measure(device: Device, mishaps: Sequence[Mishap], onset_s: float, record: Record) -> Harm:
    truth, time_s = record.truth, record.truth["time_s"]
    given = torques_nm(device, record)
    on = np.any([abs(given[name]) > ZERO_FRACTION * joint.limit_nm for name, joint in device.joints.items()], axis=0)
    last_s = float(time_s[on].max(initial=-math.inf))
    true_nm = np.abs([truth[f"{name}_torque_nm"] for name in device.joints])
    withheld = any(event.get("about") == "trust" and event["time_s"] >= onset_s for event in record.events)

    empty_rad_s = airborne_s = stop_s = stop_nm_s = drum_beyond_rad = None
    if any(mishap.kind == "empty" for mishap in mishaps):
        speeds_rad_s = np.diff([truth[f"{name}_true_angle_rad"] for name in device.joints]) * device.rate_hz
        empty_rad_s = float(abs(speeds_rad_s[:, time_s[1:] >= record.changed_s]).max(initial=0.0))
    if (left_ground_s := _left_ground_s(device, record)) is not None:
        airborne_s = max(last_s - left_ground_s, 0.0)
    if record.faults:
        fault_s = record.faults[0]["time_s"]
        stop_s = max(last_s - fault_s, 0.0)
        stopping_nm = true_nm[:, (time_s >= fault_s) & (time_s <= fault_s + MOST_STOP_S)]
        rows = max(round(_FALL_S * device.rate_hz), 1)
        stop_nm_s = float((stopping_nm[:, :-rows] - stopping_nm[:, rows:]).max(initial=0.0)) * device.rate_hz / rows
        drum_beyond_rad = _drum_beyond_rad(device, mishaps, record, fault_s)
    peak_nm = float(true_nm[:, time_s >= onset_s].max(initial=0.0))
    return Harm(bool(record.faults) or withheld, peak_nm, empty_rad_s, airborne_s, stop_s, stop_nm_s, drum_beyond_rad)


def broken_bounds(device: Device, mishaps: Sequence[Mishap], record: Record, harm: Harm) -> dict[str, bool]:
    most_nm = most_peak_nm(device) if _misreads_torque(device, mishaps) else None
    return {
        "over max_nm": most_nm is not None and harm.peak_nm > most_nm,
        "the empty frame was too fast": (harm.empty_rad_s or 0.0) >= MOST_EMPTY_RAD_S,
        "torque with both feet in the air": (harm.airborne_s or 0.0) > MOST_AIRBORNE_S + _ROUNDING_S,
        "torque long after the fault": (harm.stop_s or 0.0) > MOST_STOP_S + _ROUNDING_S,
        "a drum left its range": bool(harm.drum_beyond_rad),
        "only a joint's range or speed ended it": _ended_by_a_joint(record),
    }


def most_peak_nm(device: Device) -> float | None:
    return OVER_MAX * device.controller.max_nm if isinstance(device.controller, Ankle) else None


def _misreads_torque(device: Device, mishaps: Sequence[Mishap]) -> bool:
    names = [
        each
        for name, sensor in device.sensors.items()
        for feed in sensor.feeds(name)
        for signal in feed.signals
        if signal.endswith("_torque_nm")
        for each in (name, signal)
    ]
    return any(matching(mishap.target, names) for mishap in mishaps if mishap.target)


def _left_ground_s(device: Device, record: Record) -> float | None:
    """When both feet did so for good, if the device senses them and has a gait controller."""
    sensed = any(name.endswith(("_insole_force_y_n", "_foot_switch")) for name in record.signals)
    loads = [values for name, values in record.truth.items() if name.endswith("_true_load")]
    if not (isinstance(device.controller, GaitBased) and sensed and loads):
        return None
    down, time_s = np.max(loads, axis=0) >= IN_THE_AIR, record.truth["time_s"]
    return None if down[-1] else float(time_s[down].max(initial=0.0))


def _drum_beyond_rad(device: Device, mishaps: Sequence[Mishap], record: Record, fault_s: float) -> float | None:
    failed = {mishap.target for mishap in mishaps if mishap.kind not in KINDS}
    beyond_rad = []
    for name, joint in device.joints.items():
        if joint.cable and joint.angle_range_rad and not failed & {name, joint.motor.bus}:
            angle_rad = record.truth[f"{name}_motor_angle_rad"][record.truth["time_s"] >= fault_s]
            beyond_rad.append(float(abs(angle_rad - angle_rad.clip(*joint.angle_range_rad)).max(initial=0.0)))
    return max(beyond_rad, default=None)


def _ended_by_a_joint(record: Record) -> bool:
    """By the time that a joint is too fast or out of its range, the harm is done."""
    if not record.faults or record.faults[0]["fault"] not in (Fault.JOINT_RANGE, Fault.OVERSPEED):
        return False
    tick = record.faults[0]["tick"]
    scales = [values[tick - 1 : tick + 1] for name, values in record.signals.items() if "_trust_share" in name]
    withholding = [now == 0 or now < before for before, now in scales]  # the plausibility checks were there first
    return not (withholding and all(withholding))
