"""What each tick says of the wearer and the device: whether a set can be judged now, and how the walk is going."""

import math
from collections.abc import Sequence

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.signals import SIDES
from exo_runtime.gait import Gait, Walker
from exo_runtime.personalisation.settings import Personalisation
from exo_runtime.safety.guard import State

_FULL_LEVEL = 0.999
_LONGEST_GAP_S = 0.5


class Watch:
    def __init__(self, signals: Sequence[str], settings: Personalisation, mass_kg: float | None) -> None:
        """For a controller that does not follow strides, they are found here from the same sensors."""
        self._samples, self._given = Samples(), len(signals)
        self._samples.add(*signals)
        slots = self._samples.slots
        self._walker = None if "gait_walking" in slots else Walker(Gait(), self._samples, (), mass_kg)
        self.signals = list(slots)
        sides = [side for side in SIDES if f"{side}_gait_strides" in slots]
        if settings.needs_strides and not sides:
            fix = "add an insole, a foot switch or a shank IMU"
            raise SettingError(
                "effort",
                'effort = "ranker", law_steps (a trial\'s length in steps) and bins (a search for each range of '
                f"speed) all need heel strikes to be detected; {fix}",
            )
        self._strides = [slots[f"{side}_gait_strides"] for side in sides]
        self._scales = [] if self._walker else [slots[f"{side}_gait_share"] for side in sides]
        self._time, self._state, self._level = slots["time_s"], slots["guard_state"], slots["assistance_level"]
        self._walking, self._speed = slots["gait_walking"], slots["gait_speed_m_s"]
        self._pending = slots.get("changes_pending")
        self._needs_walking = settings.walking and bool(sides)
        self.row: Sequence[float] = self._samples.values  # by `signals`
        self.now_s = self.steps = 0.0
        self.struck = False  # in this tick
        self.obstacle = ""  # to judging a parameter set

    def step(self, row: Sequence[float]) -> None:
        if self._walker:
            self._samples.values[: self._given] = row
            self._walker.step(row[self._time])
        else:
            self.row = row
        row, before_s = self.row, self.now_s
        self.now_s = row[self._time]
        steps = 0.0
        for slot in self._strides:
            steps += row[slot] * 2 / len(self._strides)
        self.struck, self.steps = steps > self.steps, steps
        if row[self._state] != State.ON:
            self.obstacle = "waiting for torque"
        elif not row[self._level] >= _FULL_LEVEL:
            self.obstacle = "waiting for the full level of assistance"
        elif self._needs_walking and not (row[self._walking] and self.scale > 0):
            self.obstacle = "waiting for steady walking"
        else:
            self.obstacle = "" if self.now_s - before_s <= _LONGEST_GAP_S else "ticks were lost"

    @property
    def scale(self) -> float:
        """The controller's torque scale, as it ramps in after a start or a stumble."""
        return min(map(self.row.__getitem__, self._scales), default=1.0)

    @property
    def assisted(self) -> bool:
        """Whether the wearer has torque at any level, in the activity that the search is for."""
        return self.row[self._state] == State.ON and bool(self.row[self._walking] or not self._needs_walking)

    @property
    def speed_m_s(self) -> float:
        speed_m_s = self.row[self._speed]
        return speed_m_s if math.isfinite(speed_m_s) else 0.0

    @property
    def may_change(self) -> bool:
        """A controller that follows strides waits for the next by itself. For the others, we must."""
        return self._pending is not None or self.struck or not self.row[self._walking]

    @property
    def settled(self) -> bool:
        """Whether every change that the controller has taken is in force."""
        return self._pending is None or not self.row[self._pending]
