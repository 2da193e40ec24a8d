"""A wearer who stands, and then replays a recording over and over. The exoskeleton's torque does not move them."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.errors import InputError

_BLEND_S = 0.5
_DEFAULT_SECONDS = 12.0
_HAND_RAD, _HAND_HZ = 0.8, 0.5
_BODY = {
    channel.signal(side): (channel, side)
    for channel in (*signals.CHANNELS.values(), *signals.MOMENTS.values())
    for side in signals.SIDES
}
MOMENT_SIGNALS = [channel.signal(side) for channel in signals.MOMENTS.values() for side in signals.SIDES]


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
        return self._now[self._columns[signal]]


def _standing(signal: str, mass_kg: float) -> float:
    if signal.endswith("_accel_y_m_s2"):
        return signals.GRAVITY_M_S2
    return mass_kg * signals.GRAVITY_M_S2 / 2 if signal.endswith("_force_y_n") else 0.0


def make_wearer(trial: str, needed: Iterable[str], seed: int) -> Wearer:
    """One who has the `needed` signals, and the true moments where they are known."""
    of_body = [name for name in needed if name in _BODY]
    by_hand = [name for name in needed if name not in _BODY]
    if unknown := [name for name in by_hand if not name.endswith("_angle_rad")]:
        raise InputError(f"the virtual exoskeleton cannot play the signal {unknown[0]}; remove its sensor to simulate")
    recorded: dict[str, NDArray[np.floating]] = {}
    rate_hz, mass_kg, rows = 200.0, None, round((_DEFAULT_SECONDS + _BLEND_S) * 200)
    if trial or of_body:
        recorded, rate_hz, mass_kg = _from_trial(Path(trial), of_body) if trial else _from_synthetic(of_body, seed)
        rows = max(map(len, recorded.values()), default=rows)
    swing_rad = _HAND_RAD * np.sin(math.tau * _HAND_HZ * np.arange(rows) / rate_hz)
    return Wearer(recorded | dict.fromkeys(by_hand or ["hand_angle_rad"], swing_rad), rate_hz, mass_kg)


def _from_synthetic(names: list[str], seed: int) -> tuple[dict[str, NDArray[np.floating]], float, float | None]:
    from exo_rig.synthetic import Person, walk  # it loads SciPy, which a desk motor does not need

    person, rate_hz = Person.random(1000 + seed), 200.0
    motion = walk(person, np.full(round((_DEFAULT_SECONDS + _BLEND_S) * rate_hz), 1.25), rate_hz, seed)
    return {name: motion.signals[name] for name in (*names, *MOMENT_SIGNALS)}, rate_hz, person.mass_kg


def _from_trial(folder: Path, names: list[str]) -> tuple[dict[str, NDArray[np.floating]], float, float | None]:
    from exo_training.data import read_data_set, read_trial  # it loads pandas

    trial = read_trial(folder)
    recorded: dict[str, NDArray[np.floating]] = {name: trial.signal(*_BODY[name]) for name in names}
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
