"""Movements by name: the synthetic tasks, and others that a controller may mistake for walking."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from exo_rig.synthetic import EVERY_TASK, Person, simulate, walk
from exo_rig.synthetic.person import check_range
from exo_rig.virtual.planar import SEGMENTS, leg_signals
from exo_rig.virtual.recording import BLEND_S, RATE_HZ, Series, WearerTrial, completed, from_motion
from exo_runtime.contracts.signals import GRAVITY_M_S2, MASS_RANGE_KG, SIDES
from exo_runtime.errors import InputError, suggest

_SECONDS = 15.0
_USUAL_M_S, _BACKWARD_M_S = 1.25, 1.0
_BEAT_S = 1.1  # of rocking and tapping: that of a stride, which is the hardest to tell from walking
_SLOW_BEAT_S = 3.5
_LIFT_FRACTION, _SHIFT_FRACTION = 0.38, 0.12  # of a beat: with the foot off the ground, and while its load changes
_THIGH_M, _SHANK_M = 0.42, 0.42
_SITTING_DOWN_S, _SEATED_LOAD = 2.0, 0.09
# A sketch gives each leg's pitches, by segment, and its load as a fraction of body weight.
_Sketch = Callable[[Series], Sequence[tuple[Sequence[Series], Series]]]


def person_of(seed: int, mass_kg: float | None) -> Person:
    person = Person.random(1000 + seed)
    check_range("the wearer's mass", mass_kg or person.mass_kg, MASS_RANGE_KG)
    return replace(person, mass_kg=mass_kg or person.mass_kg)


def walking(person: Person, points: Sequence[tuple[float, float]], needed: Collection[str], seed: int) -> WearerTrial:
    """`points` are (s, m/s), with lines between."""
    times_s, speeds_m_s = np.transpose(points)
    time_s = np.arange(round((times_s[-1] + BLEND_S) * RATE_HZ)) / RATE_HZ
    return from_motion(walk(person, np.interp(time_s, times_s, speeds_m_s), RATE_HZ, seed), person, needed)


def _step(share: Series) -> Series:
    return np.asarray(0.5 - 0.5 * np.cos(np.pi * share.clip(0, 1)))


def _lifting(thigh_rad: float, knee_rad: float, sides: Collection[str] = SIDES, foot_rad: float = -0.15) -> _Sketch:
    """On the spot. Each of `sides` is unloaded once a beat, and meanwhile bends by this much."""

    def sketch(time_s: Series) -> list[tuple[Sequence[Series], Series]]:
        lifts, reliefs = [], []
        for side, lag in zip(SIDES, (0.0, 0.5), strict=True):
            phase, used = (time_s / _BEAT_S + lag) % 1, side in sides
            lifts.append(used * np.sin(np.pi * ((phase - _SHIFT_FRACTION) / _LIFT_FRACTION).clip(0, 1)) ** 2)
            reliefs.append(used * (_step(phase / _SHIFT_FRACTION) - _step((phase - 0.5) / _SHIFT_FRACTION)))
        shift = (reliefs[1] - reliefs[0]) / 2
        return [
            ((0 * lift, thigh_rad * lift, (thigh_rad - knee_rad) * lift, foot_rad * lift), load)
            for lift, load in zip(lifts, (0.5 + shift, 0.5 - shift), strict=True)
        ]

    return sketch


def _lifting_once(side: str) -> _Sketch:
    """One foot goes up with the knee high, and down again, as `calibrate` asks."""
    lifting = _lifting(1.0, 1.2, [side], foot_rad=-0.7)  # the foot hangs
    first = 0.0 if side == "left" else 0.5  # the part of a beat at which its turn begins
    return lambda time_s: lifting(_BEAT_S * (first + ((time_s - BLEND_S) / _SLOW_BEAT_S).clip(0, 1)))


def _sitting(time_s: Series) -> list[tuple[Sequence[Series], Series]]:
    share = (time_s - BLEND_S) / _SITTING_DOWN_S
    down, bow = _step(share), np.sin(np.pi * (share / 1.3).clip(0, 1)) ** 2
    load = 0.5 + (_SEATED_LOAD - 0.5) * _step((share - 0.8) / 0.4)
    return [((-0.45 * bow, 1.5 * down, -0.05 * down - 0.3 * bow, 0 * down), load)] * 2


_SKETCHES: dict[str, _Sketch] = {
    "still": _lifting(0, 0, ()),
    "rock": _lifting(0.08, 0.2),
    "march": _lifting(0.6, 1.0),
    "tap-left": _lifting(0.15, 0.25, ["left"]),
    "tap-right": _lifting(0.15, 0.25, ["right"]),
    "lift-left": _lifting_once("left"),
    "lift-right": _lifting_once("right"),
    "sit": _sitting,
}
NAMES = tuple(dict.fromkeys(("walk", "backward", *_SKETCHES, *(task.partition("_")[0] for task in EVERY_TASK))))


def movement(name: str, person: Person, needed: Collection[str], seed: int, own: Collection[str] = ()) -> WearerTrial:
    """One of NAMES, a synthetic task's full name, or a trial's folder. Only a trial can have a lab's `own` signals."""
    if name == "walk":
        return walking(person, [(_SECONDS, _USUAL_M_S)], needed, seed)
    if name == "backward":  # mechanics holds as well with time reversed
        forward = walking(person, [(_SECONDS, _BACKWARD_M_S)], needed, seed)
        signs = {signal: -1 if signal.endswith(("_rad_s", "_speed_m_s")) else 1 for signal in forward.signals}
        return replace(
            forward, signals={signal: sign * forward.signals[signal][::-1] for signal, sign in signs.items()}
        )
    if name in _SKETCHES:
        return _drawn(_SKETCHES[name], person.mass_kg, needed)
    if task := next((task for task in EVERY_TASK if name in (task, task.partition("_")[0])), None):
        return from_motion(simulate(person, task, _SECONDS, RATE_HZ, seed), person, needed)
    if Path(name).is_dir():
        from exo_rig.virtual.trials import from_trial  # it loads pandas

        return from_trial(Path(name), needed, person, own)
    raise InputError(f"there is no movement or trial {name!r}; {suggest(name, NAMES)}")


def _drawn(sketch: _Sketch, mass_kg: float, needed: Collection[str]) -> WearerTrial:
    time_s = np.arange(math.ceil(_SECONDS * RATE_HZ)) / RATE_HZ
    legs, known = sketch(time_s), dict[str, Series]()
    knees_m = [-1j * _THIGH_M * np.exp(1j * pitches[1]) for pitches, _ in legs]
    ankles_m = [knee - 1j * _SHANK_M * np.exp(1j * leg[0][2]) for knee, leg in zip(knees_m, legs, strict=True)]
    # The feet that bear the load stay where they are.
    hip_m = -sum(ankle * leg[1] for ankle, leg in zip(ankles_m, legs, strict=True)) / (legs[0][1] + legs[1][1])
    for side, (pitches, load), knee_m, ankle_m in zip(SIDES, legs, knees_m, ankles_m, strict=True):
        places_m = hip_m + np.array([0 * knee_m, knee_m / 2, (knee_m + ankle_m) / 2, ankle_m])
        accelerations = np.gradient(np.gradient(places_m, axis=1), axis=1) * RATE_HZ**2
        by_segment = dict(zip(SEGMENTS, pitches, strict=True)), dict(zip(SEGMENTS, accelerations, strict=True))
        known |= leg_signals(side, by_segment[0], RATE_HZ, by_segment[1])
        known[f"{side}_insole_force_y_n"] = load * mass_kg * GRAVITY_M_S2
        known[f"{side}_insole_cop_x"] = known[f"{side}_insole_cop_z"] = 0 * load
    return completed(known, needed, RATE_HZ, mass_kg)
