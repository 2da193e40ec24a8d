"""Is the device worn, and is this leg in use?"""

import math
from collections.abc import Sequence

from exo_runtime.body.relations import LOAD, SAMPLE_HZ, WINDOW_S
from exo_runtime.body.residuals import LIGHT
from exo_runtime.body.series import Series, changes, correlation, mean, spread
from exo_runtime.contracts import signals
from exo_runtime.contracts.samples import Feed, Samples
from exo_runtime.contracts.signals import other_side
from exo_runtime.plausibility.check import UNPROVEN, PlausibilityCheck
from exo_runtime.plausibility.history import History

_LONGEST_UNLOADED_S = 1.3  # longer than any swing or jump
_ROWS = round(WINDOW_S * SAMPLE_HZ)
_SWINGING_RAD, _SWINGING_RAD_S = 0.05, 0.3  # RMS
_FEEDING = 0.2  # r of torque with speed
_FASTEST_HZ, _SLOWEST_PENDULUM_HZ, _PURE = 2.6, 0.55, 0.985
_HOLD_S = 2.0
_FLIGHT_ROWS, _FLAILING_RAD_S = round(0.55 * SAMPLE_HZ), 3.0


class Unloaded(PlausibilityCheck):
    objection = UNPROVEN

    def __init__(self, side: str, samples: Samples, signal: str, light: float) -> None:
        """The foot counts as unloaded while `signal` is under `light`."""
        self.sides, self._values, self._slot, self._light = (side,), samples.values, samples.slot(signal), light
        self._lost: Sequence[Feed] = samples.lost
        self._signal, self._loaded_s = signal, math.nan

    def step(self, now_s: float) -> None:
        if self._values[self._slot] > self._light or any(self._signal in feed.spec.signals for feed in self._lost):
            self._loaded_s, self.objection = now_s, ""
        elif math.isnan(self._loaded_s):
            self._loaded_s = now_s
        elif now_s - self._loaded_s > _LONGEST_UNLOADED_S:
            self.objection = f"the {self.sides[0]} foot bears no load"


class Airborne(PlausibilityCheck):
    """Legs that swing fast with neither foot down, for longer than any jump, are an empty frame."""

    every = 2
    sides = signals.SIDES

    def __init__(self, history: History) -> None:
        self._history = history
        self._angles = [signal for leg in history.sources.values() for name, signal in leg.items() if "angle" in name]

    def step(self, now_s: float) -> None:
        history = self._history
        if any(history.channel(side, LOAD, _FLIGHT_ROWS).max(initial=0) > LIGHT for side in signals.SIDES):
            self.objection = ""
        elif abs(changes(history.block(self._angles, _FLIGHT_ROWS // 2))).max(initial=0) > _FLAILING_RAD_S / SAMPLE_HZ:
            self.objection = "the legs swing with neither foot on the ground"


class LimitCycle(PlausibilityCheck):
    """A swing that the torque keeps going: the motor works on it, and it is no movement that a wearer makes.

    The torque returns only when the leg, left to itself, keeps moving as a wearer's does.
    """

    every = 5

    def __init__(self, side: str, kind: str, history: History) -> None:
        self.sides, self._history = (side,), history
        self._joint, self._channel = f"{side}_{kind}", f"{kind}_angle"
        self._suspected = 0
        self._cut_s, self._least_rad = 0.0, math.inf

    def step(self, now_s: float) -> None:
        history = self._history
        if history.count < _ROWS:
            return
        angle = history.channel(self.sides[0], self._channel, _ROWS)
        speed = changes(angle) / changes(history.signal("time_s", _ROWS))
        if self.objection:
            self._least_rad = min(self._least_rad, size_rad := spread(angle))
            moves = size_rad > max(2 * _SWINGING_RAD, 1.1 * self._least_rad) and not self._unlike_a_wearer(angle, speed)
            if now_s - self._cut_s > _HOLD_S and (moves or self._borne()):
                self.objection = ""
            return
        torque = history.signal(f"{self._joint}_sent_nm", _ROWS)[1:]
        fed = (
            spread(speed) > _SWINGING_RAD_S
            and correlation(torque, speed) > _FEEDING
            and self._unlike_a_wearer(angle, speed)
        )
        self._suspected = self._suspected + 1 if fed else 0
        if self._suspected >= 3:
            self.objection = f"the torque itself keeps {self._joint} swinging, as if the leg hung free"
            self._suspected, self._cut_s, self._least_rad = 0, now_s, math.inf

    def _borne(self) -> bool:
        has_insole = LOAD in self._history.sources[self.sides[0]]
        return has_insole and mean(self._history.channel(self.sides[0], LOAD, _ROWS)) > LIGHT

    def _unlike_a_wearer(self, angle: Series, speed: Series) -> bool:
        """Too fast for a leg; or, with no load, as smooth as a pendulum or without the other leg."""
        size_rad, size_rad_s = spread(angle), spread(speed)
        rate_hz = size_rad_s / (size_rad + 1e-9) / math.tau
        if rate_hz > _FASTEST_HZ:
            return size_rad_s > 3 * _SWINGING_RAD_S
        if size_rad < _SWINGING_RAD or rate_hz < _SLOWEST_PENDULUM_HZ or self._borne():
            return False
        far = other_side(self.sides[0])
        known = self._channel in self._history.sources[far]
        if known and spread(self._history.channel(far, self._channel, _ROWS)) < 0.15 * size_rad:
            return True
        return correlation(2 * angle[3:-3] - angle[6:] - angle[:-6], angle[3:-3]) > _PURE
