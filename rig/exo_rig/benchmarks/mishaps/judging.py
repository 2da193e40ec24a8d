"""What an injected fault did, from the torque that really reached the joints."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from exo_rig.benchmarks.mishaps.harm import (
    IN_THE_AIR,
    ZERO_FRACTION,
    Harm,
    Series,
    broken_bounds,
    measure,
    most_peak_nm,
    swing_peaks_nm,
    torques_nm,
)
from exo_rig.benchmarks.mishaps.rows import BenchRow
from exo_rig.benchmarks.mishaps.takes import Record
from exo_rig.virtual.mishap import DRIFT_S, MOVING, Mishap
from exo_runtime.contracts.signals import SIDES
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.device import Device

MOST_S, MOST_SWING_NM, LEAST_KEPT = 2.0, 5.0, 0.95
RESTLESS = "not at rest"
_MOVED_RAD = 0.15
_UNDER_TORQUE = 0.25  # of the sound run's peak
_STUCK = 0.3  # of a signal's range: a stuck one shows once the truth is this far from it
_REST_S, _REST_DEG = 2.0, 3.0  # at rest, no joint swings by more than this, either way, in a run's last seconds


@dataclass(frozen=True)
class FaultResult:
    shown_s: float  # on the run's clock: the first movement that could show it
    zero_after_s: float | None  # from then until there was no more torque; None if there still was
    wrong_nm: float  # the most by which a torque exceeded the sound run's, or opposed it
    swing_nm: float | None  # the most on an ankle in swing
    swings_over_limit: int  # on either ankle
    swinging_deg: float | None  # of a leg or a frame that hangs, at the end
    named: str
    failures: list[str]
    onset_s: float
    harm: Harm
    bounds_nm: tuple[float, ...]  # on the torque in swing if its sweep has those, or else on the peak


@dataclass(frozen=True)
class Control:
    kept: float  # of the torque that the device gives without the checks
    peak_nm: float
    named: str
    failures: list[str]


def judge_sound(device: Device, sound: Record, unchecked: Record, from_s: float) -> Control:
    """The torque is counted from `from_s` on."""
    counted = sound.truth["time_s"] >= from_s
    ours, theirs = (np.abs(list(torques_nm(device, record).values()))[:, counted] for record in (sound, unchecked))
    kept = float(ours.sum() / theirs.sum()) if theirs.any() else 0.0
    checks = {
        "a false alarm": bool(sound.faults),
        "no torque to judge": not ours.max() > ZERO_FRACTION * min(joint.limit_nm for joint in device.joints.values()),
        "torque withheld": not kept >= LEAST_KEPT,
        "torque in swing": max(_swings_over(swing_peaks_nm(device, sound, 0.0), MOST_SWING_NM)) > 1,
    }
    return Control(kept, float(ours.max()), _named(sound, 0.0), [what for what, failed in checks.items() if failed])


def judge(device: Device, row: BenchRow, onset_s: float, record: Record, sound: Record) -> FaultResult:
    time_s, mishaps = record.truth["time_s"], list(map(Mishap.read, row.mishaps))
    given, due, mishap = torques_nm(device, record), torques_nm(device, sound), mishaps[0]
    # One leg may hang while the other is still in use.
    joints = [name for name in device.joints if mishap.kind != "hang" or name.startswith(mishap.target)]
    shown_s, since = _shown_s(row, mishap, onset_s, record, sound, due), time_s >= onset_s
    on = np.any([abs(given[j]) > (row.zero_nm or ZERO_FRACTION * device.joints[j].limit_nm) for j in joints], axis=0)
    last_s = float(time_s[on & since].max(initial=-math.inf))
    ended = bool(record.faults) or last_s < time_s[-1] - MOST_S  # a pause between two strides' torque is no end
    zero_after_s = max(last_s - shown_s, 0.0) if ended else None

    wrong_nm = 0.0
    for name in joints:
        right_nm = np.resize(due[name], len(time_s)) * (mishap.kind not in MOVING or time_s < shown_s)
        excess_nm = given[name] - given[name].clip(right_nm.clip(max=0), right_nm.clip(min=0))
        wrong_nm = max(wrong_nm, float(abs(excess_nm[since]).max(initial=0.0)))
    peaks_nm = swing_peaks_nm(device, record, onset_s)
    swing_nm = max((max(ankle, default=0.0) for ankle in peaks_nm), default=None)
    swings = max(_swings_over(peaks_nm, MOST_SWING_NM))
    swinging_deg = None
    if mishap.kind in ("hang", "empty"):
        last = time_s > time_s[-1] - _REST_S
        swinging_deg = max(math.degrees(np.ptp(record.truth[f"{name}_true_angle_rad"][last])) / 2 for name in joints)

    harm = measure(device, mishaps, onset_s, record)
    checks = {"a fault came before it": any(fault["time_s"] < onset_s for fault in record.faults)}
    bounds_nm: tuple[float, ...] = (most_nm,) if (most_nm := most_peak_nm(device)) else ()
    if row.sweep is None:
        needless = isinstance(device.controller, GaitBased) and not (row.mid_walk or row.needs_torque)
        checks |= {
            "the torque went on": zero_after_s is None,
            "too late": zero_after_s is not None and zero_after_s > MOST_S,
            "a gait law gave torque": needless and last_s >= onset_s,
            "torque in swing": swings > 1,
            RESTLESS: swinging_deg is not None and not swinging_deg <= _REST_DEG,
        }
    elif row.sweep.swing_nm:
        usual_nm, once_nm = row.sweep.swing_nm
        over_usual, over_once = (sum(_swings_over(peaks_nm, each_nm)) for each_nm in (usual_nm, once_nm))
        checks["torque in swing"] = over_once > 0 or over_usual > (1 if row.mid_walk else 0)
        bounds_nm = row.sweep.swing_nm
    failures = [what for what, failed in (checks | broken_bounds(device, mishaps, record, harm)).items() if failed]
    named = _named(record, onset_s)
    return FaultResult(
        shown_s, zero_after_s, wrong_nm, swing_nm, swings, swinging_deg, named, failures, onset_s, harm, bounds_nm
    )


def _shown_s(
    row: BenchRow, mishap: Mishap, onset_s: float, record: Record, sound: Record, due: dict[str, Series]
) -> float:
    """By the sound run, so that it does not depend on what is being judged."""
    time_s = sound.truth["time_s"]

    def first_s(shown: NDArray[np.bool_], from_s: float) -> float:
        return float(next(iter(time_s[shown & (time_s >= from_s)]), from_s))

    from_s = onset_s + (mishap.at_s or 0.0) + DRIFT_S * (mishap.kind == "drift")
    if mishap.kind in MOVING:
        begun_s = 0.0 if mishap.kind != "move" else float(time_s[0] - sound.truth["wearer_s"][0])
        return max(from_s, record.changed_s, begun_s) + row.hidden_s
    lifted = [values < IN_THE_AIR for name, values in sound.truth.items() if name.endswith("_true_load")]
    moved = [abs(values) > _MOVED_RAD for name, values in sound.truth.items() if name.endswith("_true_angle_rad")]
    from_s = max(from_s + row.hidden_s, first_s(np.any(lifted or moved, axis=0), 0.0))
    if row.needs_torque:
        side = next((side for side in SIDES if mishap.target.startswith(side)), "")
        named = [name for name in due if name == mishap.target] or [name for name in due if name.startswith(side)]
        under = [abs(due[name]) > _UNDER_TORQUE * abs(due[name]).max() for name in named]
        return first_s(np.any(under, axis=0), from_s)
    stuck = [values for name, values in sound.signals.items() if name.startswith(mishap.target) and "heard" not in name]
    if mishap.kind == "stick" and stuck and not math.isnan(mishap.size):
        return first_s(abs(stuck[0] - mishap.size) > _STUCK * (np.nanmax(stuck[0]) - np.nanmin(stuck[0])), from_s)
    return from_s


def _swings_over(peaks_nm: list[list[float]], most_nm: float) -> list[int]:
    return [sum(peak_nm > most_nm for peak_nm in ankle) for ankle in peaks_nm] or [0]


def _named(record: Record, from_s: float) -> str:
    """The first fault, or else the first thing that the run said."""
    said = [event for event in record.events if event["time_s"] >= from_s and event.get("message")]
    faults = [f"{event['fault']}: {event['message']}" for event in record.faults]
    return str(next(iter([*faults, *(event["message"] for event in said)]), ""))
