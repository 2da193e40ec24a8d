"""From a take to a trial's columns: labels, masks and sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.errors import InputError
from exo_training.data.columns import MOCAP_PREFIX, TORQUES, exoskeleton_torque
from exo_training.data.resample import low_pass
from exo_training.data.streams import Doubles
from exo_training.mocap.contacts import Contacts
from exo_training.mocap.labels import (
    Moments,
    exoskeleton_moments,
    far_apart,
    ground_moments,
    lab_moments,
    without_ground,
)
from exo_training.mocap.recordings import Match, real_columns
from exo_training.mocap.sensors import as_columns, insole, motion_sensors
from exo_training.mocap.series import RATE_HZ, Flags, known, lasting, steps, widened
from exo_training.mocap.settings import MocapSettings
from exo_training.mocap.support import OFF_PLATES, SEATED, Support
from exo_training.mocap.takes import MocapTake

LOST, LAB_GAP = "a marker is lost", "the lab's moments are missing, or have the wrong ground force"
_EDGE_S = 0.05  # filters and differences are wrong this near to the end of what was seen
_SHORTEST_S = 0.1  # a label needs a stretch this long to be filtered
_HISTORY_S = 2.0  # of a device's own recording, kept from before the capture so that a network's window is full


@dataclass
class MocapTrial:
    path: Path
    time_s: Doubles
    sensors: dict[str, Doubles]  # by column, as a data set has them
    labels: dict[str, Doubles]
    labels_from: str
    masked: dict[str, dict[str, float]]  # seconds, by side and reason
    notes: list[str]
    name: str = ""
    real: list[str] = field(default_factory=list)  # the sensors' columns that are not virtual
    biological: dict[str, Doubles] = field(default_factory=dict)

    def labelled_s(self, side: str) -> float:
        column = self.labels.get(signals.MOMENTS["knee"].column(side), np.zeros(0))
        return float(np.isfinite(column).sum() / RATE_HZ)


def make_trial(take: MocapTake, contacts: Contacts, mass_kg: float, settings: MocapSettings) -> MocapTrial:
    motion, notes = take.motion, [*take.notes, *contacts.notes]
    leg_masks, seated = Support(motion, contacts).masks(mass_kg + settings.exoskeleton_kg)
    sensors = motion_sensors(motion, settings.imus)
    for side, leg in motion.legs.items() if take.plates else ():
        sensors |= as_columns(side, insole(leg, contacts.feet[side], _any(leg_masks[side])))
    moments, origin = ground_moments(motion, contacts, mass_kg), "inverse dynamics of the markers"
    lost = {key: widened(motion.legs[key[0]].joints[key[1]].lost | ~known(moments[key]), _EDGE_S) for key in moments}
    if take.capture is None:
        origin = "OpenSim's inverse dynamics"
    elif theirs := _from_lab(take, contacts, moments, leg_masks, mass_kg, settings, notes):
        moments, origin = moments | theirs, "the lab's own moments"
    added = exoskeleton_moments(motion, settings.exoskeleton, mass_kg)
    notes += (
        [f"the exoskeleton's {settings.exoskeleton_kg:g} kg are included in the moments"]
        if settings.exoskeleton
        else []
    )
    labels, masked, kept = {}, {}, slice(steps(_EDGE_S) + 2, -steps(_EDGE_S) - 2)
    for (side, joint), values in moments.items():
        reasons = {LOST: lost[side, joint], **leg_masks[side], **({SEATED: seated} if joint == "hip" else {})}
        usable = lasting(~_any(reasons) & known(values), _SHORTEST_S)
        label = low_pass(np.where(usable, values + added[side, joint], np.nan), RATE_HZ, settings.label_filter_hz)
        labels[signals.MOMENTS[joint].column(side)] = label[kept]
        if joint == "hip":  # whatever masks another joint masks the hip too
            masked[side] = _seconds({reason: flags[kept] for reason, flags in reasons.items()})
    if not any(np.isfinite(values).any() for values in labels.values()):
        reasons_s = {reason: seconds for by_reason in masked.values() for reason, seconds in by_reason.items()}
        raise InputError(f"{take.path} gives no reliable label: {'; '.join(reasons_s)}")
    sensors = {name: values[kept] for name, values in sensors.items()}
    return MocapTrial(take.path, motion.time_s[kept], sensors, labels, origin, masked, notes)


def _any(reasons: Mapping[str, Flags]) -> Flags:
    return np.asarray(np.any(list(reasons.values()), axis=0))


def _seconds(reasons: Mapping[str, Flags]) -> dict[str, float]:
    """Each row counts for its first reason."""
    told, seconds = np.zeros_like(_any(reasons)), {}
    for reason, flags in reasons.items():
        if (new := flags & ~told).any():
            seconds[reason], told = float(new.sum() / RATE_HZ), told | new
    return seconds


def _from_lab(
    take: MocapTake,
    contacts: Contacts,
    ours: Moments,
    leg_masks: dict[str, dict[str, Flags]],
    mass_kg: float,
    settings: MocapSettings,
    notes: list[str],
) -> Moments:
    """The lab's moments for each leg that has all three, if they are wanted. It adds to `leg_masks` and `notes`."""
    assert take.capture
    reliable = {key: np.where(_any(leg_masks[key[0]]), np.nan, values) for key, values in ours.items()}
    theirs: Moments = {}
    note = ""
    if settings.moments != "computed":
        stance = {key: np.where(contacts.feet[key[0]].load_n > 0, values, np.nan) for key, values in reliable.items()}
        theirs, note = lab_moments(take.capture, take.motion.time_s, stance if take.plates else None, mass_kg)
    sides = [side for side in take.motion.legs if all((side, joint) in theirs for joint in signals.JOINTS)]
    if not sides and (settings.moments == "lab" or not take.plates):
        cause = note or "it has no points such as LHipMoment, LKneeMoment and LAnkleMoment"
        raise InputError(
            f"{take.path}: {cause}; " + ("leave out --moments lab" if take.plates else "it has no force plates either")
        )
    notes += [note if sides else f"{note}, so ours are used"] if note else []
    notes += [f"the lab has no moments of the {side} leg" for side in take.motion.legs if sides and side not in sides]
    for side in sides:
        foot, ankle = contacts.feet[side], theirs[side, "ankle"]
        if take.plates:
            wrong = without_ground(ankle, reliable[side, "ankle"], foot.load_n > 0)
            wrong |= far_apart(ankle, reliable[side, "ankle"])
        else:  # only the moments themselves show whether a plate was under the foot
            wrong, leg_masks[side] = np.zeros_like(foot.down), {OFF_PLATES: without_ground(ankle, None, foot.down)}
        leg_masks[side][LAB_GAP] = wrong | ~known(theirs[side, "hip"])
    return {key: values for key, values in theirs.items() if key[0] in sides}


def use_recording(trial: MocapTrial, found: Match) -> None:
    """Real sensors take the place of the virtual ones. The capture's joint angles stay, under other names."""
    if not found.recording.unturned:
        rows = steps(float(np.clip(trial.time_s[0] + found.shift_s - found.recording.span_s[0], 0, _HISTORY_S)))
        trial.time_s = trial.time_s[0] + np.arange(-rows, len(trial.time_s)) / RATE_HZ
        for columns in (trial.sensors, trial.labels):
            columns |= {name: np.pad(values, (rows, 0), constant_values=np.nan) for name, values in columns.items()}
    real, notes = real_columns(found, trial.time_s, trial.sensors)
    for side in signals.SIDES:
        for joint in signals.JOINTS:
            angle = signals.CHANNELS[f"{joint}_angle"].column(side)
            if angle in real and angle in trial.sensors:
                trial.sensors[MOCAP_PREFIX + angle] = trial.sensors[angle]
                for name in (f"{angle}_velocity", f"{angle}_velocity_filt"):
                    del trial.sensors[name]
                if not {f"{angle}_velocity", f"{angle}_velocity_filt"} & set(real):
                    real[f"{angle}_velocity"] = np.gradient(real[angle], 1 / RATE_HZ)
    trial.sensors |= real
    trial.real, trial.notes = list(real), trial.notes + notes


def use_torque(trial: MocapTrial, mass_kg: float, settings: MocapSettings) -> None:
    """A label is the total of the person's moment and the exoskeleton's torque, so each gives the other."""
    add = settings.lab_moments == "biological" and trial.labels_from == "the lab's own moments"
    for side in signals.SIDES:
        for joint, moment in signals.MOMENTS.items():
            torques = [exoskeleton_torque(joint, kind) for kind in TORQUES]
            torque = next((each for each in torques if each.column(side) in trial.sensors), None)
            if torque and (label := moment.column(side)) in trial.labels:
                torque_nm_kg = trial.sensors[torque.column(side)] * torque.si_per_column / mass_kg
                torque_nm_kg = low_pass(torque_nm_kg, RATE_HZ, settings.label_filter_hz)
                if add:
                    trial.labels[label] = trial.labels[label] + torque_nm_kg
                trial.biological[f"{label}_bio"] = trial.labels[label] - torque_nm_kg
                trial.notes.append(f"{torque.column(side)} is {'added to' if add else 'part of'} the label")
    if add and not trial.biological:
        raise InputError(
            f"{trial.path}: lab_moments = 'biological' says that the exoskeleton's torque was subtracted from the "
            "lab's joint moments, so exoloop must add it back; put a recording of the exoskeleton's torque in the "
            "person's folder"
        )
