"""Joint moments in Nm/kg: computed, or the lab's own."""

import re
from collections.abc import Mapping

import numpy as np

from exo_runtime.contracts.signals import JOINTS, SIDES
from exo_training.data.check.legs import correlation_where_known
from exo_training.data.resample import LABEL_FILTER_HZ, low_pass
from exo_training.data.streams import Doubles, runs
from exo_training.mocap.capture import Capture
from exo_training.mocap.contacts import Contacts
from exo_training.mocap.markers import plain
from exo_training.mocap.motion import LEG_SEGMENTS, Kinematics, wrench_at
from exo_training.mocap.series import RATE_HZ, Flags, bridged, dot, known, rate_of, smoothed_at, widened
from exo_training.mocap.settings import AddedMass

Moments = dict[tuple[str, str], Doubles]  # by side and joint
_PLUG_IN_GAIT_SIGNS = {"hip": -1.0, "knee": 1.0, "ankle": -1.0}  # extension and plantarflexion are positive there
_TYPICAL_PEAK_NM_KG = 1.2
_LEAST_R = 0.3
_FAR_NM_KG = 0.5


def ground_moments(motion: Kinematics, contacts: Contacts, mass_kg: float) -> Moments:
    """Inverse dynamics of the body alone."""
    return {
        (side, joint): moving.free_nm_kg - dot(moving.twist, contacts.feet[side].wrench) / mass_kg
        for side, leg in motion.legs.items()
        for joint, moving in leg.joints.items()
    }


def exoskeleton_moments(motion: Kinematics, masses: Mapping[str, AddedMass], mass_kg: float) -> Moments:
    """What it takes to move the exoskeleton's parts below each joint, each as a point."""
    moments = {}
    for side, leg in motion.legs.items():
        wrench = np.zeros((len(motion.time_s), 6))
        for joint, segment in reversed(list(zip(JOINTS, LEG_SEGMENTS, strict=True))):
            if segment in masses:
                pose, local_m = motion.place(segment, side, masses[segment])
                wrench = wrench + wrench_at(pose.point(local_m), masses[segment].mass_kg * pose.felt(local_m))
            moments[side, joint] = dot(leg.joints[joint].twist, wrench) / mass_kg
    return moments


def lab_moments(capture: Capture, time_s: Doubles, ours: Moments | None, mass_kg: float) -> tuple[Moments, str]:
    """Those that the file has as points, and how they were read. `ours`, in sound stance alone, checks them."""
    found = {}
    for name, values in capture.moments.items():
        if parts := re.fullmatch("(l|r)(?:eft|ight)?(hip|knee|ankle)moments?", plain(name)):
            sagittal = bridged(values[:, 0], rate_of(capture.time_s)) * _PLUG_IN_GAIT_SIGNS[parts[2]]
            found[SIDES["lr".index(parts[1])], parts[2]] = smoothed_at(sagittal, capture.time_s, time_s, 0)
    found = {key: values for key, values in found.items() if np.nan_to_num(values).any() and key in (ours or found)}
    if not found:
        return {}, ""
    smooth = {key: low_pass(values, RATE_HZ, LABEL_FILTER_HZ) for key, values in found.items()}
    theirs = np.concatenate(list(smooth.values()))
    size = _TYPICAL_PEAK_NM_KG / np.nanquantile(np.abs(theirs), 0.99)
    if ours:
        mine = np.concatenate([ours[key] for key in found])
        agreement = [
            correlation_where_known(
                *(np.concatenate([each[key] for key in found if key[1] == joint]) for each in (smooth, ours))
            )
            for joint in {joint for _, joint in found}
        ]
        if doubtful := [r for r in agreement if r < _LEAST_R]:
            return {}, f"the lab's moments are not in Plug-in Gait's axes and signs (r = {min(doubtful):.2f} with ours)"
        if (both := known(theirs) & known(mine)).any() and theirs[both].any():
            size = np.sqrt(np.mean(mine[both] ** 2) / np.mean(theirs[both] ** 2))
    per_kg = capture.facts.get("mass_kg", mass_kg) / mass_kg  # the lab divided by the mass that it had
    gains = {"Nmm/kg": per_kg / 1000, "Nm/kg": per_kg, "Nm": 1 / mass_kg, "Nmm": 0.001 / mass_kg}
    unit = min(gains, key=lambda name: abs(np.log(gains[name] / size)))
    note = f"the labels are the lab's own moments, in {unit} by their size, with Plug-in Gait's signs"
    return {key: values * gains[unit] for key, values in found.items()}, note


def far_apart(theirs: Doubles, ours: Doubles) -> Flags:
    """Where two ankle moments differ by more than any model does, as when the lab gave this foot the other's plate."""
    return widened(np.abs(theirs - ours) > _FAR_NM_KG + 0.3 * np.abs(ours), 0.1)


def without_ground(lab_ankle: Doubles, our_ankle: Doubles | None, stance: Flags) -> Flags:
    """The contacts in which the lab's moments leave out the ground, as they do when it gave a plate to no foot."""
    wrong = np.zeros_like(stance)
    for start, end in runs(stance):
        theirs = lab_ankle[start:end]
        mine = np.full(end - start, 0.6) if our_ankle is None else our_ankle[start:end]
        if (both := known(theirs) & known(mine)).any():
            wrong[start:end] = np.abs(theirs[both]).max() < 0.5 * np.abs(mine[both]).max() - 0.05
    return widened(wrong, 0.06, 0.1)
