"""A wearer who stands, and then replays a recording over and over. The exoskeleton's torque does not move them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exo_rig.virtual.scene import Scene
from exo_runtime.contracts import signals
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.device import Device
from exo_runtime.errors import InputError
from exo_runtime.motors.cable import encoder_signals

_BLEND_S = 0.5
_DEFAULT_SECONDS, _GAIT_SECONDS, _LONGEST_STEADY_S = 12.0, 20.0, 600.0
_USUAL_M_S = 1.25
_SWITCH_N = 25.0  # closes a foot switch
_HAND_RAD, _HAND_HZ = 0.8, 0.5
_BODY = {
    channel.signal(side): (channel, side)
    for channel in (*signals.CHANNELS.values(), *signals.MOMENTS.values())
    for side in signals.SIDES
}
MOMENT_SIGNALS = [channel.signal(side) for channel in signals.MOMENTS.values() for side in signals.SIDES]
_SWITCHES = {f"{side}_foot_switch": f"{side}_insole_force_y_n" for side in signals.SIDES}
_ENCODERS = {
    encoder: f"{side}_{joint}_{what}"
    for side in signals.SIDES
    for joint in signals.JOINTS
    for encoder, what in zip(encoder_signals(f"{side}_{joint}"), ("angle_rad", "velocity_rad_s"), strict=True)
}
# A stride count is whole at each heel strike, so its fraction is the true phase.
_TRUTHS = [*MOMENT_SIGNALS, *_SWITCHES.values(), *(f"{side}_true_strides" for side in signals.SIDES), "true_speed_m_s"]
Recorded = dict[str, NDArray[np.floating]]


class Wearer:
    def __init__(self, recorded: Mapping[str, NDArray[np.floating]], rate_hz: float, mass_kg: float | None) -> None:
        self.mass_kg, self._rate_hz = mass_kg, rate_hz
        body = np.column_stack(list(recorded.values())).astype(float)
        blend = round(_BLEND_S * rate_hz)
        if len(body) < 3 * blend:
            raise InputError(
                f"the wearer's trial lasts {len(body) / rate_hz:.2f} s; give one of {3 * _BLEND_S:g} s or more"
            )
        self.seconds = (len(body) - blend) / rate_hz
        standing = np.array([_standing(name, mass_kg or 70.0) for name in recorded])
        weight = (0.5 - 0.5 * np.cos(np.linspace(0, np.pi, blend)))[:, None]
        angles = [index for index, name in enumerate(recorded) if name.endswith("_angle_rad")]
        self.names = [
            *recorded,
            *(name.replace("_angle_rad", "_velocity_rad_s") for name in np.array([*recorded])[angles]),
        ]
        self._columns = {name: index for index, name in enumerate(self.names)}
        self._columns |= {name: self._columns[same] for name, same in _ENCODERS.items() if same in self._columns}
        self.truths = [name for name in _TRUTHS if name in recorded]  # for a trace

        def one_pass(before: NDArray[np.float64]) -> NDArray[np.float64]:
            rows = np.vstack([before * (1 - weight) + body[:blend] * weight, body[blend : len(body) - blend + 1]])
            return np.hstack([rows, np.gradient(rows[:, angles], axis=0) * rate_hz])

        self._first, self._later = one_pass(standing), one_pass(body[-blend:])
        self._standing = [*standing, *[0.0] * len(angles)]
        self._now: list[float] = self._standing

    def move_to(self, time_s: float) -> None:
        """Before time 0 the wearer stands."""
        if time_s < 0:
            self._now = self._standing
            return
        rows = self._first if time_s < self.seconds else self._later
        part, whole = math.modf(time_s % self.seconds * self._rate_hz)
        row = min(int(whole), len(rows) - 2)
        self._now = (rows[row] * (1 - part) + rows[row + 1] * part).tolist()

    def __getitem__(self, signal: str) -> float:
        if signal in _SWITCHES:
            return float(self[_SWITCHES[signal]] > _SWITCH_N)
        return self._now[self._columns[signal]]

    def truth(self) -> list[float]:
        return [self._now[self._columns[name]] for name in self.truths]


def _standing(signal: str, mass_kg: float) -> float:
    if signal.endswith("_accel_y_m_s2"):
        return signals.GRAVITY_M_S2
    return mass_kg * signals.GRAVITY_M_S2 / 2 if signal.endswith("_force_y_n") else 0.0


def wearer_for(device: Device, scene: Scene) -> Wearer:
    """One who gives all that the device senses, and by default walks as its controller expects."""
    sensed = [signal for name, s in device.sensors.items() for feed in s.feeds(name) for signal in feed.signals]
    needed = [name for name in sensed if name.removesuffix("_torque_nm") not in device.joints]
    needed += [f"{name}_angle_rad" for name in device.joints if scene.shaft == "worn"]
    if not isinstance(device.controller, GaitBased):
        return make_wearer(scene.wearer, needed, scene.seed, scene.walk)
    speed_m_s = device.controller.gait.speed_m_s or _USUAL_M_S
    end_s = min(max(scene.walk_s, _GAIT_SECONDS), _LONGEST_STEADY_S)
    walk = scene.walk or ((0.5, 0.0), (0.6, speed_m_s), (end_s, speed_m_s))
    unused = [name for name in needed if "thigh_imu" in name or "pelvis_imu" in name]
    return make_wearer(scene.wearer, needed, scene.seed, walk, unused)


def make_wearer(
    trial: str, needed: Iterable[str], seed: int, walk: Sequence[tuple[float, float]] = (), unused: Collection[str] = ()
) -> Wearer:
    """One who has the `needed` signals, and the truths that are known. Those `unused` rest if the trial lacks them."""
    same = _SWITCHES | {name: source.replace("_velocity_rad_s", "_angle_rad") for name, source in _ENCODERS.items()}
    sources = [same.get(name, name) for name in needed]
    of_body = [name for name in sources if name in _BODY]
    by_hand = [name for name in sources if name not in _BODY]
    if unknown := [name for name in by_hand if not name.endswith("_angle_rad")]:
        raise InputError(f"the virtual exoskeleton cannot play the signal {unknown[0]}; remove its sensor to simulate")
    recorded: Recorded = {}
    rate_hz, mass_kg, rows = 200.0, None, round((_DEFAULT_SECONDS + _BLEND_S) * 200)
    if trial:
        recorded, rate_hz, mass_kg = _from_trial(Path(trial), of_body, unused)
    elif of_body:
        recorded, rate_hz, mass_kg = _from_synthetic(of_body, seed, walk or ((_DEFAULT_SECONDS, _USUAL_M_S),))
    rows = max(map(len, recorded.values()), default=rows)
    swing_rad = _HAND_RAD * np.sin(math.tau * _HAND_HZ * np.arange(rows) / rate_hz)
    return Wearer(recorded | dict.fromkeys(by_hand or ["hand_angle_rad"], swing_rad), rate_hz, mass_kg)


def _from_synthetic(
    names: list[str], seed: int, points: Sequence[tuple[float, float]]
) -> tuple[Recorded, float, float | None]:
    from exo_rig.synthetic import Person, walk  # it loads SciPy, which a desk motor does not need

    person, rate_hz = Person.random(1000 + seed), 200.0
    times_s, speeds_m_s = np.transpose(points)
    time_s = np.arange(round((times_s[-1] + _BLEND_S) * rate_hz)) / rate_hz
    motion = walk(person, np.interp(time_s, times_s, speeds_m_s), rate_hz, seed)
    known = motion.signals | {f"{side}_true_strides": np.unwrap(motion.phase[side], period=1) for side in signals.SIDES}
    known["true_speed_m_s"] = motion.speed_m_s
    return {name: known[name] for name in (*names, *_TRUTHS)}, rate_hz, person.mass_kg


def _from_trial(folder: Path, names: list[str], unused: Collection[str]) -> tuple[Recorded, float, float | None]:
    from exo_training.data import read_data_set, read_trial  # it loads pandas

    trial = read_trial(folder)
    absent = [name for name in unused if not trial.has(*_BODY[name])]
    recorded: Recorded = {name: trial.signal(*_BODY[name]) for name in names if name not in absent}
    recorded |= {name: np.full(len(trial.time_s), _standing(name, 0.0)) for name in absent}
    # The longest stretch with every sensor, since a wearer cannot have gaps.
    whole = np.isfinite([np.zeros(len(trial.time_s)), *recorded.values()]).all(axis=0)
    stretches = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
    start, end = max(stretches.tolist(), key=lambda stretch: stretch[1] - stretch[0], default=(0, 0))
    recorded |= {name: trial.signal(*_BODY[name]) for name in MOMENT_SIGNALS if trial.has(*_BODY[name])}
    try:
        subject_folder = folder.absolute().parent
        mass_kg = read_data_set(subject_folder.parent).subjects[subject_folder.name].mass_kg
    except (InputError, KeyError):
        mass_kg = None  # a trial by itself; --mass must say
    return {name: values[start:end] for name, values in recorded.items()}, trial.rate_hz, mass_kg
