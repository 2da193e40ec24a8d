"""Tells the wearer what to do next in a calibration, by watching them move."""

import math
from collections.abc import Callable, Sequence

from exo_runtime.contracts.samples import Samples
from exo_runtime.diagnosis.prompts import Prompt
from exo_runtime.diagnosis.standing import STANDING_S
from exo_runtime.sensors.mounting.episodes import MOVING_RAD_S

LONGEST_S = 45.0
_PATIENCE_S = 6.0  # for a movement that was asked for to begin
_PAUSE_S, _HALT_S = 0.8, 2.0  # of stillness that ends the lift, and the steps
_LEAST_LIFT_S, _LONGEST_LIFT_S = 0.5, 4.0  # of movement; after more, they are walking already
_LEAST_STEPS_S, _STEPS_S = 4.0, 8.0
_SMOOTHING_S = 0.1


class Guide:
    """A watcher for `observe`. A wearer who stays still ends it, so that standing alone is a whole calibration."""

    def __init__(self, rate_signals: Sequence[str], side: str, ask: Callable[[Prompt], None]) -> None:
        self._rate_signals, self._side, self._ask = rate_signals, side, ask
        above_the_knee = any(word in name for name in rate_signals for word in ("hip", "thigh", "knee"))
        self._how = "with the knee high" if above_the_knee else "well out in front"  # so that a sensor tilts
        self._stage = self._standing
        self._began_s = self._now_s = math.nan
        self._speed_rad_s = self._moved_s = self._still_s = 0.0

    def __call__(self, samples: Samples) -> bool:
        now_s = samples["time_s"]
        if math.isnan(self._now_s):
            self._began_s = self._now_s = now_s
        step_s, self._now_s = now_s - self._now_s, now_s
        fastest_rad_s = max(abs(samples[name]) for name in self._rate_signals)
        self._speed_rad_s += (fastest_rad_s - self._speed_rad_s) * min(step_s / _SMOOTHING_S, 1.0)
        if self._speed_rad_s > MOVING_RAD_S:
            self._moved_s, self._still_s = self._moved_s + step_s, 0.0
        else:
            self._still_s += step_s
        return self._stage()

    def _begin(self, stage: Callable[[], bool], prompt: Prompt) -> None:
        self._stage, self._moved_s, self._still_s = stage, 0.0, 0.0
        self._ask(prompt)

    def _standing(self) -> bool:
        if self._now_s - self._began_s >= STANDING_S:
            words = f"now lift your {self._side.upper()} foot {self._how}, and put it down"
            self._begin(self._lifting, Prompt(f"lift-{self._side}", words))
        return True

    def _lifting(self) -> bool:
        if self._moved_s >= _LONGEST_LIFT_S or (self._moved_s >= _LEAST_LIFT_S and self._still_s >= _PAUSE_S):
            words = "now walk six steps straight ahead, turn round if you can, and go on until told"
            self._begin(self._walking, Prompt("walk", words))
        return self._still_s < _PATIENCE_S

    def _walking(self) -> bool:
        return self._moved_s < _STEPS_S and self._still_s < (
            _HALT_S if self._moved_s >= _LEAST_STEPS_S else _PATIENCE_S
        )
