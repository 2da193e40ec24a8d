"""The base of the gait-based controllers. Each joint has a control law, which changes only between strides.

contact ─▶ phase ─▶ law x level ─▶ crossfade ─▶ target ─▶ tracking ─▶ wanted torque
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from exo_runtime.contracts import signals
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.controllers.controller import Context, ControllerSettings
from exo_runtime.controllers.gait_source import make_gait_estimator
from exo_runtime.controllers.tuning import ASSIST, AUTO, Crossfade, Tunable
from exo_runtime.gait import Gait, Walker
from exo_runtime.hardware.parts import Parts

_LIVE_GAIT = ("gait.speed_m_s", "gait.slow_*", "gait.fast_*")


@dataclass(frozen=True, kw_only=True)
class GaitBased(ControllerSettings):
    gait: Gait = field(default_factory=Gait)  # how the gait phase is found
    blend_s: float = setting(0.1, low=0.01, high=0.3)  # a jump in the target torque is smoothed over this time


Settings = TypeVar("Settings", bound=GaitBased)


def side_and_kind(joint: str, kinds: Sequence[str] = signals.JOINTS) -> tuple[str, str]:
    side, _, kind = joint.partition("_")
    if side not in signals.SIDES or kind not in kinds:
        raise SettingError("type", f"name the joints like left_{kinds[0]} or right_{kinds[-1]}, not {joint!r}")
    return side, kind


def is_strict(device: Parts) -> bool:
    """A push-off at the wrong time can trip the wearer, so an ankle treats any irregular step as a stumble."""
    return any(name.endswith("_ankle") for name in device.joints)


class StrideJoint(ABC, Generic[Settings]):
    def __init__(self, name: str, settings: Settings, context: Context, walker: Walker) -> None:
        side, self.kind = side_and_kind(name)
        self.name, self.joint, self.walker, self.leg = name, context.device.joints[name], walker, walker.legs[side]
        self.crossfade = Crossfade(settings.blend_s)
        self.changes, self.assisting = -1, False  # as last taken
        self.settings, self.commanded, self.mode = settings, "", ""  # likewise; `commanded` is a mode, or "auto"
        self.trouble = ""  # why it cannot go on until the next arming
        self.values, self.target_slot = context.samples.values, context.samples.add(f"{name}_target_nm", initial=0.0)

    def check(self, settings: Settings) -> None:
        """Raise SettingError if this joint cannot run them."""

    def check_peak(self, key: str, peak_nm: float) -> None:
        """`peak_nm` is signed."""
        if not self.joint.lowest_nm <= peak_nm <= self.joint.highest_nm:
            reach = f"{self.name} delivers {self.joint.lowest_nm:.3g} to {self.joint.highest_nm:.3g} Nm"
            why = "its calibration" if self.joint.usable_nm < self.joint.limit_nm else "its limit_nm"
            raise SettingError(
                key,
                f"the torque would peak at {peak_nm:.3g} Nm, but {reach}, because of {why}; reduce the peak torque "
                "that this setting asks for",
            )

    @abstractmethod
    def take(self, settings: Settings, mode: str) -> None:
        """Follow these from now on. `mode` is never "zero"."""

    @abstractmethod
    def law_nm(self) -> float:
        """The torque that the control law calls for now, at full level."""

    def track_nm(self, target_nm: float, level: float, now_s: float) -> float:
        """What to ask for, so that the joint gets the target. It is called on every tick."""
        return target_nm

    def reset(self) -> None:
        self.crossfade.restart()
        self.trouble = ""


class StrideController(Tunable[Settings]):
    applies_level = True

    def __init__(
        self,
        settings: Settings,
        context: Context,
        make_joint: Callable[[str, Settings, Context, Walker], StrideJoint[Settings]],
        live: Sequence[str],
        modes: Sequence[str] = (ASSIST,),
        update_hz: float = math.inf,
    ) -> None:
        """Gait and targets are worked out at `update_hz`, if that is slower than the loop."""
        device, samples = context.device, context.samples
        worn = {side_and_kind(name)[0] for name in device.joints}
        self._walker = make_gait_estimator(settings.gait, context, worn, is_strict(device))
        self._own_modes, self._choosing = modes, bool(set(modes) & set(self._walker.modes)) and AUTO not in modes
        offered = (AUTO, *modes) if self._choosing else tuple(modes)
        super().__init__(settings, (*live, *_LIVE_GAIT), offered)
        self._joints = [make_joint(name, settings, context, self._walker) for name in device.joints]
        self._values, self._changes_slot = samples.values, samples.add("changes_in_force", "changes_pending", initial=0)
        self._update_hz, self._loop_hz, self._update = min(update_hz, device.rate_hz), device.rate_hz, -1
        self._in_force = -1
        self.check(settings)

    def check(self, settings: Settings) -> None:
        for joint in self._joints:
            joint.check(settings)

    def step(self, tick: int, now_s: float) -> Sequence[float] | None:
        values, level = self._values, self.level
        update = int(tick * self._update_hz / self._loop_hz + 1e-6)
        if update != self._update:
            self._update = update
            self._walker.step(now_s)
            for joint in self._joints:
                if joint.trouble:
                    self.waiting_for = joint.trouble
                leg = joint.leg
                changed = leg.struck or leg.faltered
                # Without a phase the wearer is standing, and there is no stride to wait for.
                if joint.changes != self.changes and (leg.struck or math.isnan(leg.phase)):
                    joint.changes, joint.settings, joint.commanded = self.changes, self.settings, self.mode
                    self._hand_over(joint)
                    changed = True
                elif self._choosing and joint.commanded == AUTO and joint.mode != self._walker.mode:
                    self._hand_over(joint)  # the terrain has changed already, so this does not wait for a stride
                    changed = True
                law_nm = joint.law_nm() * level if joint.assisting else 0.0
                values[joint.target_slot] = joint.crossfade.step(law_nm, now_s, changed, bounded=self._choosing)
        if self._in_force != self.changes:
            self._in_force = min(joint.changes for joint in self._joints)
            values[self._changes_slot] = self._in_force
            values[self._changes_slot + 1] = float(self._in_force != self.changes)
        if self.waiting_for:
            return None
        return [joint.track_nm(values[joint.target_slot], level, now_s) for joint in self._joints]

    def _hand_over(self, joint: StrideJoint[Settings]) -> None:
        joint.mode = self._walker.mode if self._choosing and joint.commanded == AUTO else joint.commanded
        joint.assisting = joint.mode in self._own_modes
        if joint.assisting:
            joint.take(joint.settings, joint.mode)

    def on_change(self) -> None:
        for leg in self._walker.legs.values():
            leg.gait = self.settings.gait  # a leg plans by it at its next heel strike

    def reset(self) -> None:
        self.waiting_for = ""
        self._walker.reset()
        for joint in self._joints:
            joint.reset()
