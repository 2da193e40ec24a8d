"""A trial as something to wear. What it recorded is played as it is, and the notes say what had to be made up."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from exo_rig.synthetic import Person
from exo_rig.virtual.in_step import cues_in, keep_step
from exo_rig.virtual.planar import fill_in, imu_signal
from exo_rig.virtual.recording import (
    ANGLES,
    CHANNELS,
    FORCES,
    MOMENTS,
    SWITCHES,
    USUAL_MASS_KG,
    Series,
    WearerTrial,
    completed,
    derived,
    pressures,
    require_length,
)
from exo_runtime.contracts.signals import SIDES
from exo_runtime.errors import InputError, suggest
from exo_training.data import read_data_set, read_trial
from exo_training.data.sources import is_foreign_trial
from exo_training.data.subjects import find_index
from exo_training.data.trial import Trial

_FASTEST_HZ = 2000.0
_FULL_PRESSURE = 2.5  # of an analogue switch at the top of its range, so that it closes at a fifth of that
_WORTH_SAYING_S = 0.5


def from_trial(folder: Path, needed: Collection[str], person: Person, own: Collection[str] = ()) -> WearerTrial:
    """`needed` are signals of the body. `own` are a lab's own, and are left out if the trial has no column for them."""
    trial, mass_kg = read_trial(folder), _mass_kg(folder)
    columns = {name: column for name in own if (column := _column_of(name, trial))}
    # On the slower clock of the other sensors, little would be left of a signal such as raw EMG.
    holders = zip(trial.streams, trial.timings, strict=True)
    rates_hz = [timing.rate_hz for stream, timing in holders if any(map(stream.has, columns.values()))]
    trial = trial.at_rate(max(trial.rate_hz, min(max(rates_hz, default=0), _FASTEST_HZ)))
    notes = [f"{name} is the column {column} of {folder}, with no change of unit" for name, column in columns.items()]
    notes += [
        f"{folder} has no column for {name}; {suggest(name, trial.columns)}" for name in own if name not in columns
    ]
    known = _read(trial, needed, notes) | {name: trial.values(column) for name, column in columns.items()}
    known = _unbroken(known, [*needed, *columns], trial, notes)
    found = derived(known, trial.rate_hz)
    if lacking := [name for name in needed if name not in found and name not in MOMENTS and "_filt_" not in name]:
        if not mass_kg and set(lacking) & set(FORCES):
            mass_kg = USUAL_MASS_KG
            notes.append(f"{folder} is in no data set with a subjects.csv, so its wearer weighs {mass_kg:g} kg")
        person = replace(person, mass_kg=mass_kg or USUAL_MASS_KG)
        known = _made_up(lacking, needed, known, trial, person, notes) | known
    return completed(known, [*needed, *columns], trial.rate_hz, mass_kg, notes)


def _made_up(
    lacking: Collection[str],
    needed: Collection[str],
    known: Mapping[str, Series],
    trial: Trial,
    person: Person,
    notes: list[str],
) -> dict[str, Series]:
    if not (cues := cues_in(known)):
        wanted = "a joint angle, an IMU, an insole's force or a foot switch"
        raise InputError(
            f"{trial.folder} lacks {_parts(lacking)}, and the simulator cannot fill that in, since no signal in the "
            f"trial shows when steps occur; add {wanted}"
        )
    lacks, implied = f"{trial.folder} lacks", fill_in(known, trial.rate_hz)
    worked_out = "worked out from its other sensors"
    if set(lacking) <= set(implied):
        simply = ", with IMUs that feel gravity alone" * any("_imu_" in name for name in lacking)
        simply += ", under an upright pelvis" * (imu_signal("pelvis", "gyro_z", "") not in known)
        notes.append(f"{lacks} {_parts(lacking)}: {worked_out}{simply}")
        return {name: implied[name] for name in lacking}
    if angles := [name for name in lacking if name in ANGLES and name in implied]:
        notes.append(f"{lacks} {_parts(angles)}: {worked_out}")
    caveat = ", which cannot tell left from right" * cues[0].startswith("pelvis")
    sensors = ", ".join(name.partition("_gyro_")[0] for name in cues)
    invented = _parts(name for name in lacking if name not in angles)
    notes.append(f"{lacks} {invented}: synthesised from a walk that keeps step with its {sensors}{caveat}")
    walker = keep_step(known, trial.rate_hz, person)
    # A real foot under a made-up shank makes a poor ankle, so it only sets the pace unless the device senses it too.
    loose = [imu_signal("foot", "gyro_z", side) for side in SIDES if imu_signal("shank", "gyro_z", side) not in known]
    tied = {name: values for name, values in known.items() if name in needed or name not in loose}
    made = fill_in(tied, trial.rate_hz, walker.legs) | walker.insoles
    made |= pressures(made | dict(known)) | pressures(known)  # a recorded switch outranks a made-up force
    # The legs under torque need every angle, and a load on each foot.
    loads = [force for side, force in zip(SIDES, FORCES, strict=True) if f"{side}_foot_switch" not in pressures(known)]
    return {name: made[name] for name in (*lacking, *ANGLES, *loads, *SWITCHES)}


def _parts(signals: Iterable[str]) -> str:
    """By name, but the axes of one IMU as one if there are all six."""
    names = list(signals)
    imus = [name.partition("_imu_")[0] + "_imu" for name in names]
    return ", ".join(
        dict.fromkeys(imu if imus.count(imu) == 6 else name for imu, name in zip(imus, names, strict=True))
    )


def _column_of(signal: str, trial: Trial) -> str | None:
    """It has the signal's name, or that with the leading side as an l or r anywhere. The unit must be spelt alike."""
    if (name := signal.lower()) in trial.columns:
        return name
    side, *words = name.split("_")
    spellings = ["_".join([*words[:at], side[0], *words[at:]]) for at in range(len(words) + 1) if side in SIDES]
    found = [column for column in trial.columns if column in spellings]
    if len(found) > 1:
        raise InputError(f"{trial.folder}: {' and '.join(found)} could both be {signal}; rename one of them")
    return found[0] if found else None


def _read(trial: Trial, needed: Collection[str], notes: list[str]) -> dict[str, Series]:
    usable = [
        name for name, source in CHANNELS.items() if ("_filt_" not in name or name in needed) and trial.has(*source)
    ]
    known = {name: trial.signal(*CHANNELS[name]).astype(np.float64) for name in usable}
    for name in SWITCHES:
        if column := _column_of(name.replace("switch", "fsr"), trial) or _column_of(name, trial):
            values = trial.values(column)
            low, high = np.percentile(finite if len(finite := values[np.isfinite(values)]) else 0, [2, 98])
            if "fsr" not in column and low > -0.25 and high < 1.25:  # resampling overshoots
                known[name] = values.clip(0, 1)
                continue
            known[name] = _FULL_PRESSURE * ((values - low) / max(high - low, 1e-9)).clip(0, 2)
            closed = low + (high - low) / (2 * _FULL_PRESSURE)
            notes.append(
                f"{name} follows the analogue column {column} of {trial.folder}, and closes above {closed:.3g}"
            )
    return known


def _unbroken(
    known: Mapping[str, Series], needed: Collection[str], trial: Trial, notes: list[str]
) -> dict[str, Series]:
    """The longest stretch with every sensor that is used, since a wearer cannot have gaps."""
    known = {name: values for name, values in known.items() if np.isfinite(values).any()}
    sensed = [name for name in (*needed, *FORCES * bool(set(needed) & set(SWITCHES))) if name in known]
    sensed += [] if cues_in({name: known[name] for name in sensed}) else cues_in(known)
    whole = np.isfinite([np.zeros(len(trial.time_s)), *(known[name] for name in sensed)]).all(axis=0)
    stretches = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
    start, end = max(stretches.tolist(), key=lambda stretch: stretch[1] - stretch[0], default=(0, 0))
    gappy = ", ".join(name for name in sensed if not np.isfinite(known[name]).all())
    what = f"{trial.folder}: the longest stretch with no gap in {gappy}" if gappy else str(trial.folder)
    require_length(end - start, trial.rate_hz, what)
    if len(trial.time_s) - (end - start) > _WORTH_SAYING_S * trial.rate_hz:
        notes.append(
            f"{trial.folder} has gaps, so only {trial.time_s[start]:.1f} to {trial.time_s[end - 1]:.1f} s is played"
        )
    known = {name: values[start:end] for name, values in known.items()}
    return {name: values for name, values in known.items() if name in MOMENTS or np.isfinite(values).all()}


def _mass_kg(folder: Path) -> float | None:
    subject_folder = folder.absolute().parent
    try:
        if not (find_index(subject_folder.parent) or is_foreign_trial(folder.absolute())):
            return None  # opening any folder as a data set would search all that lies under it
        return read_data_set(subject_folder.parent).subjects[subject_folder.name].mass_kg
    except (InputError, KeyError):
        return None  # a trial by itself; --mass must say
