"""The bench's controllers. They are plug-ins like any lab's own, so all that they ask for passes the guard."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from exo_runtime.contracts.settings import setting
from exo_runtime.controllers.controller import Context, Controller, ControllerSettings
from exo_runtime.safety.guard import State

CLOCK_SIGNAL, OVER_SIGNAL = "programme_s", "programme_over"
_PATIENCE_S = 30.0  # for a silent motor to come back and receive its release
_RELEASING_S = 0.5
_MOST_MEASURED_FRACTION = 1.6  # of the joint's limit; no motor that can be calibrated gives as much


@dataclass(frozen=True, kw_only=True)
class Playback(ControllerSettings):
    """One torque a tick, against a locked shaft."""

    MOVEMENT = "bench"

    torques_nm: tuple[float, ...]
    travel_rad: float = setting(low=0, high=100)

    def build(self, context: Context) -> Controller:
        return _Playback(self, context)


@dataclass(frozen=True, kw_only=True)
class Spin(ControllerSettings):
    """Torque grows until a free shaft reaches a speed, and then starts again the other way.

    Unlike a speed controller, this is stable whatever the inertia and the friction.
    """

    MOVEMENT = "bench"

    seconds: float = setting(low=0, high=600)
    top_speed_rad_s: float = setting(low=0, high=200)
    growth_nm_s: float = setting(low=0, high=10_000)
    most_nm: float = setting(low=0, high=200)

    def build(self, context: Context) -> Controller:
        return _Spin(self, context)


class _Programme(Controller):
    """It starts once the guard has ramped in, and plays once: arming again does not bring torque back."""

    def __init__(self, context: Context, ticks: int) -> None:
        self._samples, self._rate_hz, self._ticks = context.samples, context.device.rate_hz, ticks
        (self._joint,) = context.device.joints
        self._ramp_ticks = math.ceil(1.5 * context.guard.ramp_s * self._rate_hz) + 3
        self._first_tick: int | None = None
        self._armed, self._over_s = False, math.inf
        context.samples.add(CLOCK_SIGNAL)
        context.samples.add(OVER_SIGNAL, initial=0.0)

    @abstractmethod
    def _torque_nm(self, index: int) -> float | None: ...

    def step(self, tick: int, now_s: float) -> Sequence[float] | None:
        state = self._samples["guard_state"]
        self._samples[CLOCK_SIGNAL] = math.nan
        if state in (State.FADING, State.FAULT) or (state == State.OFF and self._armed):
            self._over_s = min(self._over_s, now_s)
        self._armed |= state != State.OFF
        if now_s >= self._over_s:
            self._wind_up(now_s)
            return [0.0]
        if self._first_tick is None and state == State.ON:
            self._first_tick = tick + self._ramp_ticks
        if self._first_tick is None or tick < self._first_tick:
            return [0.0]
        index = tick - self._first_tick
        self._samples[CLOCK_SIGNAL] = index / self._rate_hz
        if index >= self._ticks:
            self._samples[OVER_SIGNAL] = 1.0
            return [0.0]
        torque_nm = self._torque_nm(index)
        return None if torque_nm is None else [torque_nm]

    def _wind_up(self, now_s: float) -> None:
        """A motor that fell silent may still hold its torque, so the releases go on until it answers."""
        waited_s, silent = now_s - self._over_s, now_s - self._samples[f"{self._joint}_heard_s"] > 0.1
        if waited_s > (_PATIENCE_S if silent and self._first_tick is not None else _RELEASING_S):
            self._samples[OVER_SIGNAL] = 1.0


class _Playback(_Programme):
    def __init__(self, settings: Playback, context: Context) -> None:
        super().__init__(context, len(settings.torques_nm))
        self._settings = settings
        self._most_nm = _MOST_MEASURED_FRACTION * context.device.joints[self._joint].limit_nm
        self._start_rad: float | None = None

    def _torque_nm(self, index: int) -> float | None:
        angle_rad, measured_nm = self._samples[f"{self._joint}_angle_rad"], self._samples[f"{self._joint}_torque_nm"]
        if self._start_rad is None:
            self._start_rad = angle_rad
        if not abs(angle_rad - self._start_rad) <= self._settings.travel_rad:
            self.waiting_for = "the shaft turned further than rig.travel_rad; lock it to the torque sensor"
        elif not abs(measured_nm) <= self._most_nm:
            fix = "check its scale, and the motor's model and gearing"
            self.waiting_for = f"the sensor reads {measured_nm:.1f} Nm, far over the joint's limit; {fix}"
        return None if self.waiting_for else self._settings.torques_nm[index]


class _Spin(_Programme):
    def __init__(self, settings: Spin, context: Context) -> None:
        super().__init__(context, round(settings.seconds * context.device.rate_hz))
        self._settings, self._way, self._turned = settings, 1.0, 0
        self._turned_at_rad_s = 0.0

    def _torque_nm(self, index: int) -> float | None:
        settings, speed_rad_s = self._settings, self._samples[f"{self._joint}_velocity_rad_s"]
        if abs(speed_rad_s) > settings.top_speed_rad_s and speed_rad_s * self._turned_at_rad_s <= 0:
            self._way, self._turned, self._turned_at_rad_s = -self._way, index, speed_rad_s
        return self._way * min(settings.growth_nm_s * (index - self._turned) / self._rate_hz, settings.most_nm)
