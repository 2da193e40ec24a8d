"""The guard and the drum up to the third behaviour version, so that their logs replay. Never change what this does.

The guard had no limits that follow the samples, it added the drum's torque last, and a serious fault cut at once.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from exo_runtime.contracts.faults import MINOR, Fault
from exo_runtime.contracts.samples import Feed
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.parts import Parts
from exo_runtime.motors.cable import Drum, has_encoder
from exo_runtime.safety.feet import Wearing
from exo_runtime.safety.guard import Guard, State, clamp
from exo_runtime.safety.limits import GuardLimits

_PARK_S, _PAYING_S, _PARK_RAD_S = 0.12, 0.13, 6.0


class ThirdDrum(Drum):
    _parked_s = 0.0

    def follow_nm(self, joint_nm: float, withheld: bool) -> float:
        if math.isfinite(
            sum(self._values[at] for at in (self._drum, self._drum_velocity, self._angle, self._velocity))
        ):
            self._parked_s = 0.0
        return super().follow_nm(joint_nm, withheld)

    def park_nm(self, joint_nm: float = 0.0, left_s: float = 0.0) -> float:
        self._parked_s += min(self._values[self._time] - self._last_s, _PAYING_S)
        enough_rad = self._taut_rad + min(self._longest_rad) - self._cable.slack_rad
        most_nm = _PARK_RAD_S * self._cable.damping_nm_s_rad if self._parked_s < _PAYING_S else 0.0
        return self._pay_out_nm(enough_rad, most_nm)

    def _most_reeling_nm(self, pull_nm: float) -> float:
        return super()._most_reeling_nm(0.0)

    def _most_chasing_nm(self, pull_nm: float, slack_rad: float) -> float:
        return math.inf


class ThirdGuard(Guard):
    def __init__(
        self,
        hardware: Hardware[Parts],
        limits: GuardLimits,
        tolerates: Callable[[list[Feed]], bool] = lambda _: False,
        wearing: Wearing | None = None,
    ) -> None:
        super().__init__(hardware, limits, tolerates)
        self._samples = hardware.samples
        self._parks = any(check.joint.cable for check in self._joints)
        self._fading_nm: list[float] = []  # the commands, without what parks a drum
        self._fade_left_s = 0.0

    @cached_property
    def _third_drums(self) -> dict[int, ThirdDrum]:
        return {
            index: ThirdDrum(check.name, check.joint.cable, self._samples)
            for index, check in enumerate(self._joints)
            if check.joint.cable and has_encoder(check.name, self._samples)
        }

    def stop(self) -> None:
        if self.state is State.ON:
            self._fade_left_s = self._limits.fade_s
            self._fading_nm = self.command_nm
            self._enter(State.FADING)
        elif self.state is State.WAITING:
            self._enter(State.OFF)

    def _end_torque(self, fault: Fault) -> None:
        if fault in MINOR:
            self.stop()
        else:
            self._enter(State.FAULT)

    def step(
        self, wanted_nm: Sequence[float] | None, now_s: float, waiting_for: str = "", added_nm: Sequence[float] = ()
    ) -> None:
        super().step(wanted_nm, now_s, waiting_for)
        if not self.enabled:
            for drum in self._third_drums.values():
                drum.rest()

    def _send(self, index: int, joint_nm: float, added_nm: float, step_s: float) -> None:
        check, total_nm = self._joints[index], joint_nm
        if drum := self._third_drums.get(index):
            scale = self._samples.slots.get(f"{check.name.partition('_')[0]}_trust_share")
            total_nm += drum.follow_nm(joint_nm, scale is not None and not self._samples.values[scale])
        self.sent_nm[index] = joint_nm
        self.command_nm[index] = clamp(check.actuator.command_nm(total_nm), check.command_limit_nm)

    def _fade(self, added_nm: Sequence[float], gap_s: float) -> None:
        before_s = self._fade_left_s
        self._fade_left_s -= gap_s
        scale = self._fade_left_s / before_s if self._fade_left_s > 0 else 0.0
        self.sent_nm = [torque_nm * scale for torque_nm in self.sent_nm]
        self._fading_nm = [torque_nm * scale for torque_nm in self._fading_nm]
        self.command_nm = list(self._fading_nm)
        if self._parks and not self.fault and self._fade_left_s > gap_s - _PARK_S:
            for index, check in enumerate(self._joints):
                park_nm = (
                    self._third_drums[index].park_nm() / check.actuator.ratio if index in self._third_drums else 0.0
                )
                self.command_nm[index] = clamp(self._fading_nm[index] + park_nm, check.command_limit_nm)
        elif not scale:
            self._enter(State.FAULT if self.fault else State.OFF)
