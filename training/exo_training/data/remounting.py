"""Turns a data set's IMUs to their limbs' axes and gives them their true names, by the fit that `calibrate` uses."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from exo_runtime.command import progress
from exo_runtime.contracts import signals
from exo_runtime.sensors.imu import PLACES
from exo_runtime.sensors.mounting import SIGNALS, Mounting, fit_mounting
from exo_runtime.sensors.mounting.motion import degrees_between, main_axis, size
from exo_training.data.entries import DataSet
from exo_training.data.streams import Doubles
from exo_training.data.trial import Trial

_CHANNELS = {each.signal(side): (each, side) for each in signals.CHANNELS.values() for side in signals.SIDES}
_COLUMNS = {place: [_CHANNELS[name][0].column(_CHANNELS[name][1]) for name in names] for place, names in PLACES.items()}
_MOST_TILT_DEG, _MOST_SKEW_DEG, _SWINGING_RAD_S = 30.0, 30.0, 0.3
Recipes = dict[str, list[tuple[str, float]]]  # each new column, as a weighted sum of recorded ones


@dataclass(frozen=True)
class _Outline:
    """Enough of an IMU's trial to say whether a rotation from another trial fits it."""

    each_second_m_s2: Doubles
    swing_axis: Doubles | None

    def fits(self, rotation: Doubles) -> bool:
        _, up, right = rotation
        upright = any(degrees_between(felt, up) < _MOST_TILT_DEG for felt in self.each_second_m_s2)
        return upright and (
            self.swing_axis is None or abs(self.swing_axis @ right) > np.cos(np.radians(_MOST_SKEW_DEG))
        )


def find_mountings(data: DataSet) -> dict[str, Mounting]:
    """By SUBJECT/TRIAL. A trial that shows too little, such as squats, takes another's of its subject, if that fits."""
    found = {}
    for subject in data.subjects:
        progress(f"finding how {subject}'s IMUs are mounted")
        fitted = {f"{subject}/{entry.name}": _fit(entry.read()) for entry in data.trials_of([subject])}
        whole = [mounting for mounting, _ in fitted.values() if mounting.imus and _is_whole(mounting)]
        for name, (mounting, outlines) in fitted.items():
            found[name] = mounting if _is_whole(mounting) else _borrowed(mounting, outlines, whole)
    return found


def _is_whole(mounting: Mounting) -> bool:
    return all(imu.rotation is not None for imu in mounting.imus.values())


def _fit(trial: Trial) -> tuple[Mounting, dict[str, _Outline]]:
    held = [name for name in SIGNALS if name in _CHANNELS and trial.has(*_CHANNELS[name])]
    recorded = {name: trial.signal(*_CHANNELS[name]).astype(float) for name in held}
    mounting, outlines = fit_mounting(trial.time_s, recorded), {}
    for place in mounting.imus:
        rows = np.column_stack([recorded[name] for name in PLACES[place]])
        if len(rows := rows[np.isfinite(rows).all(axis=1)]):
            seconds = np.array_split(rows[:, 3:], max(round(len(rows) / trial.rate_hz), 1))
            swings = np.sqrt(np.mean(size(rows[:, :3]) ** 2)) > _SWINGING_RAD_S
            means = np.array([each.mean(axis=0) for each in seconds])
            outlines[place] = _Outline(means, main_axis(rows[:, :3]) if swings else None)
    return mounting, outlines


def _borrowed(own: Mounting, outlines: Mapping[str, _Outline], donors: Sequence[Mounting]) -> Mounting:
    sound = [place for place, imu in own.imus.items() if not imu.refusal]
    for donor in sorted(donors, key=lambda each: -each.steps_s):
        rotations = {place: imu.rotation for place, imu in donor.imus.items() if imu.rotation is not None}
        if own.imus.keys() == rotations.keys() == outlines.keys() and all(
            outlines[p].fits(rotations[p]) for p in sound
        ):
            taken = {place: replace(donor.imus[place], gyro_scale=own.imus[place].gyro_scale) for place in sound}
            return replace(own, imus=own.imus | taken)
    return own


def _new_names(mounting: Mounting) -> dict[str, str]:
    """The units swap names only if every one that must has a known place, and no two want the same."""
    names = {place: imu.place or place for place, imu in mounting.imus.items()}
    return names if set(names.values()) == set(names) else {place: place for place in names}


def problems(mounting: Mounting) -> list[str]:
    """What is known to be wrong, and could not be put right."""
    lines = [f"{place} is left empty: {imu.refusal}" for place, imu in mounting.imus.items() if imu.refusal]
    names = _new_names(mounting)
    for place in [place for place in mounting.misplaced() if names[place] == place]:
        imu = mounting.imus[place]
        seen = imu.place or f"a {imu.limb}, of leg {(imu.leg or 0) + 1}; cannot tell which side that is"
        lines.append(f"{place} keeps its name, which may be wrong: it is on {seen}; rename it in a mapping")
    return lines


def _notes(mounting: Mounting) -> list[str]:
    names, imus = _new_names(mounting), mounting.imus
    turns = [f"{p} by {degrees_between(i.rotation, np.eye(3)):.0f}°" for p, i in imus.items() if i.rotation is not None]
    notes = [f"turned {', '.join(turns)}"] if turns else []
    notes += [f"renamed {place} to {name}" for place, name in names.items() if name != place]
    if unknown := [place for place, imu in imus.items() if imu.rotation is None and not imu.refusal]:
        why = "no steps" if not mounting.steps_s else "no standing" if not mounting.stood else "unclear steps"
        notes.append(f"cannot tell how these are mounted ({why}), so they are unchanged: {', '.join(unknown)}")
    if any(imu.leg is not None and not imu.side for imu in imus.values()):
        notes.append("cannot tell left from right without an encoder or an insole, so the sides are as recorded")
    notes += [
        f"{joint}'s angle seems reversed; check its sign"
        for joint, each in mounting.joints.items()
        if each.direction == -1
    ]
    return notes + problems(mounting)


def _recipes(mounting: Mounting) -> Recipes:
    recipes: Recipes = {}
    for (place, name), first in itertools.product(_new_names(mounting).items(), (0, 3)):
        imu, old = mounting.imus[place], _COLUMNS[place][first : first + 3]
        for axis, column in enumerate(_COLUMNS[name][first : first + 3]):
            if imu.rotation is None:
                recipes[column] = [(old[axis], np.nan if imu.refusal else 1.0)]
            else:
                recipes[column] = list(zip(old, imu.rotation[axis].tolist(), strict=True))
    return recipes


class _Remounted(Trial):
    def __init__(self, trial: Trial, recipes: Recipes, notes: Sequence[str]) -> None:
        super().__init__(trial.folder, trial.streams, trial.rate_hz, [*trial.notes, *notes])
        self._recipes, self._recorded = recipes, functools.lru_cache(3)(trial.values)

    def at_rate(self, rate_hz: float) -> Trial:
        other = super().at_rate(rate_hz)
        return self if other is self else _Remounted(other, self._recipes, ())

    def values(self, column: str) -> Doubles:
        parts = [weight * self._recorded(name) for name, weight in self._recipes.get(column, [(column, 1.0)])]
        return np.asarray(np.sum(parts, axis=0))


def _read_remounted(reader: Callable[[Path], Trial], mounting: Mounting, folder: Path) -> Trial:
    return _Remounted(reader(folder), _recipes(mounting), _notes(mounting))


def remounted(data: DataSet, mountings: Mapping[str, Mounting]) -> DataSet:
    """The same data set, whose trials are put right as they are read."""
    trials = tuple(
        replace(each, reader=functools.partial(_read_remounted, each.reader, mountings[f"{each.subject}/{each.name}"]))
        for each in data.trials
    )
    return replace(data, trials=trials, source={**data.source, "mounting": "fitted"})
