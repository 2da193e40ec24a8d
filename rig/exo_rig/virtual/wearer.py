"""What a wearer means to do: stand, and then follow a recording over and over. `body` adds what torque does to them."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exo_rig.virtual.joining import Joiner, Rows
from exo_rig.virtual.recording import (
    BLEND_S,
    CHANNELS,
    FORCES,
    LOADS,
    RATE_HZ,
    SWITCHES,
    TRUTHS,
    USUAL_MASS_KG,
    Series,
    WearerTrial,
    require_length,
)
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.sensors import is_of_the_body
from exo_rig.virtual.upsets import REACH_S, Upsetter
from exo_runtime.contracts import signals
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.device import Device
from exo_runtime.motors.cable import encoder_signals
from exo_runtime.sensors.ads1115 import Ads1115
from exo_runtime.sensors.sync import Sync

_DEFAULT_SECONDS, _GAIT_SECONDS, _LONGEST_STEADY_S = 12.0, 20.0, 600.0
_USUAL_M_S = 1.25
_HAND_RAD, _HAND_HZ = 0.8, 0.5
_SWUNG = ("_angle_rad", "_velocity_rad_s")
_REST_S = 0.25
_ROUNDING = 1e-6  # of a row
_LOOK_AHEAD_S = 4.0  # for a step at which to change to another movement
# Signals that are another's under a second name.
SAME = {
    encoder: f"{side}_{joint}_{what}"
    for side in signals.SIDES
    for joint in signals.JOINTS
    for encoder, what in zip(encoder_signals(f"{side}_{joint}"), ("angle_rad", "velocity_rad_s"), strict=True)
}


class _Course(NamedTuple):
    start: int  # the row of the wearer's time at which it begins
    first: Rows
    loop: Rows

    def row(self, index: int) -> Rows:
        index -= self.start
        row: Rows = (
            self.first[index] if index < len(self.first) else self.loop[(index - len(self.first)) % len(self.loop)]
        )
        return row

    def rows(self, begin: int, end: int) -> Rows:
        return np.array([self.row(index) for index in range(begin, end)])

    def rest(self, index: int) -> tuple[Rows, Rows]:
        """Its `first` and `loop` from this row on."""
        index -= self.start
        return self.first[index:].copy(), np.roll(self.loop, min(len(self.first) - index, 0), axis=0)


class Wearer:
    def __init__(self, recording: WearerTrial) -> None:
        self.mass_kg, self.notes, self._rate_hz = recording.mass_kg, list(recording.notes), recording.rate_hz
        self.names = list(recording.signals)
        self.columns = {name: index for index, name in enumerate(self.names)}
        self.columns |= {name: self.columns[same] for name, same in SAME.items() if same in self.columns}
        self.truths = [name for name in TRUTHS if name in self.columns]  # for a trace
        self._rows = rows = np.column_stack(list(recording.signals.values()))
        require_length(len(rows), self._rate_hz)
        self.seconds = (len(rows) - round(BLEND_S * self._rate_hz)) / self._rate_hz
        self._joiner = Joiner(self.names, self._rate_hz, self.mass_kg or USUAL_MASS_KG)
        for column, name in enumerate(self.names):
            if name not in (*CHANNELS, *SWITCHES, *TRUTHS) and not name.endswith(_SWUNG):
                self._joiner.standing[column] = _at_rest(rows[:, column], self._rate_hz)
        self._course = self._afresh = self._own = _Course(0, *self._joiner.looped(rows))
        self._heeds_prompts = True
        self._standing: list[float] = self._joiner.standing.tolist()
        self._time_s, self.now = -math.inf, self._standing  # a value for each of `names`
        self._whole, self._row, self._next = math.nan, self._standing, self._standing  # the rows around the time

    def move_to(self, time_s: float) -> None:
        """Before time 0 the wearer stands."""
        self._time_s = time_s
        if time_s < 0:
            self._course, self._whole, self.now = self._afresh, math.nan, self._standing
            return
        part, whole = math.modf(time_s * self._rate_hz + _ROUNDING)
        if whole != self._whole:
            self._row = self._next if whole == self._whole + 1 else self._course.row(int(whole)).tolist()
            self._whole, self._next = whole, self._course.row(int(whole) + 1).tolist()
        if part < 2 * _ROUNDING:  # as at each tick of the virtual clock
            self.now = self._row
        else:
            self.now = [value + part * (then - value) for value, then in zip(self._row, self._next, strict=True)]

    def change(self, recording: WearerTrial) -> float:
        """Go over to another movement, within a step if both have steps. Returns the time at which it is reached."""
        reached_s = self._go_over(recording, at_once=True)
        self._own, self._heeds_prompts = self._afresh, False
        return reached_s

    def upset(self, kind: str, size_s: float) -> None:
        """One of `UPSETS` happens now or, if they have yet to start, as they do."""
        course, reach = self._course, round(REACH_S * self._rate_hz)
        now = int(max(self._time_s, 0.0) * self._rate_hz)
        start = max(now - reach, course.start)
        rows = course.rows(start, now + reach)
        upset = Upsetter(self.names, self._rate_hz, self._joiner).upset(kind, size_s, rows, now - start)
        rest, loop = (rows[:0], upset.rows[-1:]) if upset.resumes is None else course.rest(start + upset.resumes)
        if upset.airborne:
            rest[:, self._joiner.loads] = loop[:, self._joiner.loads] = 0.0
        self._course, self._whole = _Course(start, np.vstack([rows[: now - start], upset.rows, rest]), loop), math.nan
        if self._time_s < 0:
            self._afresh = self._course

    def detour(self, recording: WearerTrial, at_once: bool) -> None:
        """Do as asked until `resume`: at once, or from their next start. One who has been changed keeps to that."""
        if self._heeds_prompts:
            self._go_over(recording, at_once)

    def resume(self) -> None:
        """From their next start, they follow their own recording again."""
        self._afresh = self._own

    def _go_over(self, recording: WearerTrial, at_once: bool) -> float:
        count = len(next(iter(recording.signals.values())))
        at = np.arange(0, count - 1, recording.rate_hz / self._rate_hz)
        rows = np.resize(self._rows, (len(at), len(self.names)))  # a hand goes on swinging
        for column, name in enumerate(self.names):
            if name in recording.signals:
                rows[:, column] = np.interp(at, np.arange(count), recording.signals[name])
            elif name in TRUTHS and name not in (*FORCES, *LOADS):
                rows[:, column] = math.nan
            elif name in CHANNELS or not name.endswith(_SWUNG):
                rows[:, column] = self._standing[column]
        self._afresh = _Course(0, *self._joiner.looped(rows))
        if self._time_s < 0:
            self._course = self._afresh
        if self._time_s < 0 or not at_once:
            return self._time_s
        start = int(self._time_s * self._rate_hz)
        coming = self._course.rows(start, start + round(_LOOK_AHEAD_S * self._rate_hz))
        first, loop, reached = self._joiner.changed(coming, rows)
        self._course, self._whole = _Course(start, first, loop), math.nan
        return (start + reached) / self._rate_hz

    def __getitem__(self, signal: str) -> float:
        if signal not in self.columns and not is_of_the_body(signal):
            return 0.0
        value = self.now[self.columns[signal]]
        return float(value > 0.5) if signal in SWITCHES else value


def _at_rest(values: Series, rate_hz: float) -> float:
    """What a lab's own signal reads in standing: its mean where it is quietest, since it may have an offset."""
    length = round(_REST_S * rate_hz)
    pieces = values[: len(values) // length * length].reshape(-1, length)
    return float(pieces[pieces.std(axis=1).argmin()].mean())


def _needed(device: Device, scene: Scene) -> tuple[list[str], list[str]]:
    """What the device senses: the signals of the body, and a lab's own, such as EMG or the angle of a desk motor."""
    needed = [
        signal
        for name, sensor in device.sensors.items()
        for feed in sensor.feeds(name)
        for signal in feed.signals
        if is_of_the_body(signal) or not isinstance(sensor, Ads1115 | Sync)
    ]
    needed = [name for name in needed if name.removesuffix("_torque_nm") not in device.joints]
    needed += [f"{name}_angle_rad" for name in device.joints if scene.shaft == "worn"]
    names = dict.fromkeys(SAME.get(name, name) for name in needed)
    of_body = [name for name in names if name in CHANNELS or name in SWITCHES]
    own = [name for name in names if name not in of_body]
    return list(dict.fromkeys(name.replace("_velocity_rad_s", "_angle_rad") for name in of_body)), own


def wearer_for(device: Device, scene: Scene) -> Wearer:
    """One who gives all that the device senses, and by default walks as its controller expects."""
    of_body, own = _needed(device, scene)
    recording = WearerTrial({})
    if scene.wearer:  # these imports load SciPy, which a desk motor does not need
        from exo_rig.virtual.movements import person_of
        from exo_rig.virtual.trials import from_trial

        recording = from_trial(Path(scene.wearer), of_body, person_of(scene.seed, None), own)
    elif of_body:
        from exo_rig.virtual.movements import person_of, walking

        recording = walking(person_of(scene.seed, scene.mass_kg), _walk(device, scene), of_body, scene.seed)
    known, rate_hz, notes = dict(recording.signals), recording.rate_hz, list(recording.notes)
    rows = max(map(len, known.values()), default=round((_DEFAULT_SECONDS + BLEND_S) * RATE_HZ))
    turn_rad = math.tau * _HAND_HZ * np.arange(rows) / rate_hz
    for angle in [name for name in own if name.endswith("_angle_rad")] or ["hand_angle_rad"] * (not of_body):
        velocity = angle.replace("_angle_rad", "_velocity_rad_s")
        if angle in known:
            known.setdefault(velocity, np.gradient(known[angle]) * rate_hz)
            continue
        known[angle] = _HAND_RAD * np.sin(turn_rad)
        known.setdefault(velocity, _HAND_RAD * math.tau * _HAND_HZ * np.cos(turn_rad))
        if angle in own and angle.removesuffix("_angle_rad") not in device.joints:
            notes.append(f"{angle} is made up, as if a hand swung it")
    if lacking := [name for name in (*of_body, *own) if name not in known]:
        known |= {name: np.zeros(rows) for name in lacking}
        notes.append(
            f"the wearer's trial has no {', '.join(lacking)}, so it stays at 0; give --wearer a trial that has it"
        )
    return Wearer(WearerTrial(known, rate_hz, recording.mass_kg, notes))


def movement_for(device: Device, scene: Scene, name: str, mass_kg: float | None) -> WearerTrial:
    """For `Wearer.change`."""
    from exo_rig.virtual.movements import movement, person_of

    of_body, own = _needed(device, scene)
    return movement(name, person_of(scene.seed, mass_kg), of_body, scene.seed, own)


def _walk(device: Device, scene: Scene) -> Sequence[tuple[float, float]]:
    if scene.walk or not isinstance(device.controller, GaitBased):
        return scene.walk or ((_DEFAULT_SECONDS, _USUAL_M_S),)
    speed_m_s = device.controller.gait.speed_m_s or _USUAL_M_S
    return (0.5, 0.0), (0.6, speed_m_s), (min(max(scene.walk_s, _GAIT_SECONDS), _LONGEST_STEADY_S), speed_m_s)
