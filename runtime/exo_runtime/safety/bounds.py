"""The limits that follow this tick's samples, for the joints of a worn device. They hold for any controller."""

import math
from typing import Any

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.signals import JOINTS, SIDES
from exo_runtime.motors.cable import encoder_signals, has_encoder
from exo_runtime.motors.joint import Joint
from exo_runtime.safety.ankle import AnkleBound, fading
from exo_runtime.safety.feet import Feet, Wearing
from exo_runtime.safety.limits import GuardLimits
from exo_runtime.safety.runaway import Runaway

_STUMBLE_S, _FLIGHT_S = 0.05, 0.3  # with neither foot down: in walking, and after a leap or where switches cannot tell
_ALOFT_FADE_S = 0.05
_NOTED_FRACTION, _NOTE_EVERY_S = 0.2, 10.0  # of a joint's limit: a smaller cut is no news
_NOTED_DELAY_S = 0.03  # the measurement is no finer than this
Events = list[dict[str, Any]]


def motion_signals(name: str, joint: Joint, samples: Samples) -> tuple[str, str] | None:
    """The joint's angle and velocity. Behind a slack cable, the motor does not know them."""
    if not joint.cable:
        return f"{name}_angle_rad", f"{name}_velocity_rad_s"
    return encoder_signals(name) if has_encoder(name, samples) else None


class JointBounds:
    def __init__(self, name: str, joint: Joint, feet: Feet, samples: Samples, limits: GuardLimits) -> None:
        side, _, kind = name.partition("_")
        foot = feet.left if side == "left" else feet.right
        self.name, self.foot, self._values, self._limit_nm = name, foot, samples.values, joint.usable_nm
        motion = motion_signals(name, joint, samples)
        self._ankle = None
        if kind == "ankle":
            self._ankle = AnkleBound(name, joint, motion, foot, samples, limits)
            self._logged_slot = samples.add(f"{name}_pull_limit_nm", f"{foot.side}_contact_delay_s", initial=0.0)
        self._runaway = Runaway(kind, foot, feet, limits.runaway_rad_s)
        self._speed_slot = samples.slot(motion[1]) if motion else None
        self.lowest_nm = self.highest_nm = 0.0
        self._reason = ""
        self._noted_s = -math.inf
        self._noted_delay_s = 0.0

    def blind_spots(self) -> list[str]:
        if not self._ankle:
            return []
        found = []
        if not self.foot.signal:
            found.append(f"a pull on {self.name} in swing, except by its motion; that needs an insole or a foot switch")
        if self._speed_slot is None:
            found.append(f"a late or stuck foot sensor at {self.name}; that needs an encoder on the joint")
        return found

    def step(self, sent_nm: float, ground_scale: float, now_s: float, step_s: float) -> None:
        scale = ground_scale
        self._reason = "neither foot is on the ground"
        if self._speed_slot is not None:
            driving_nm = max(sent_nm, 0.0) if self._ankle else sent_nm  # a push-off is meant to speed the ankle up
            runaway_scale = self._runaway.scale(self._values[self._speed_slot], driving_nm, now_s, step_s)
            if runaway_scale < scale:
                scale = runaway_scale
                self._reason = "its motor was speeding it up with little to resist it; if this recurs, check the straps"
        self.highest_nm = scale * self._limit_nm
        self.lowest_nm = -self.highest_nm
        if self._ankle:
            pull_nm = self._ankle.most_nm(-sent_nm, now_s, step_s)
            self._values[self._logged_slot] = pull_nm
            self._values[self._logged_slot + 1] = self._ankle.delay.seconds
            if pull_nm < self.highest_nm:
                self.lowest_nm = -pull_nm
                self._reason = self._ankle.reason

    def note_cut(self, wanted_nm: float, now_s: float) -> Events:
        """What the operator should be told, if the bounds take much off this torque."""
        cut_nm = max(self.lowest_nm - wanted_nm, wanted_nm - self.highest_nm)
        if not (cut_nm > _NOTED_FRACTION * self._limit_nm and now_s - self._noted_s > _NOTE_EVERY_S):
            return []
        self._noted_s = now_s
        return _note(f"the guard is holding back {self.name}'s torque: {self._reason}")

    def note_delay(self) -> Events:
        if not (self._ankle and abs(self._ankle.delay.seconds - self._noted_delay_s) > _NOTED_DELAY_S):
            return []
        self._noted_delay_s = self._ankle.delay.seconds
        seen = f"{self.foot.signal} is about {self._ankle.delay.seconds * 1e3:.0f} ms late against {self.name}'s motion"
        return _note(f"{seen}, so the torque ends that much before the sensor shows toe-off")


def _note(message: str) -> Events:
    return [{"event": "note", "about": "guard", "message": message}]


class Bounds:
    def __init__(self, joints: dict[str, Joint], samples: Samples, limits: GuardLimits, wearing: Wearing) -> None:
        self._feet = Feet(samples, wearing)
        on_legs = [f"{side}_{kind}" for side in SIDES for kind in JOINTS]
        self.joints = {
            index: JointBounds(name, joint, self._feet, samples, limits)
            for index, (name, joint) in enumerate(joints.items())
            if name in on_legs
        }

    def step(self, sent_nm: list[float], now_s: float, step_s: float) -> Events:
        """Call on each tick, armed or not. `sent_nm` is the last tick's."""
        self._feet.step(now_s)
        allowed_s = _FLIGHT_S if self._feet.may_fly else _STUMBLE_S
        ground_scale = fading(self._feet.aloft_s, allowed_s, allowed_s + _ALOFT_FADE_S)
        notes = []
        for index, joint in self.joints.items():
            joint.step(sent_nm[index], ground_scale, now_s, step_s)
            notes += joint.note_delay()
        return notes

    def in_stance(self, joint: int) -> bool:
        """Whether the joint with this index is on a leg in stance. One whose foot is not sensed may well be."""
        if joint not in self.joints:
            return False
        foot = self.joints[joint].foot
        return foot.down or not foot.sensed

    def blind_spots(self) -> list[str]:
        """What these limits cannot bound on this device."""
        found = [spot for joint in self.joints.values() for spot in joint.blind_spots()]
        if self.joints and not (self._feet.left.signal and self._feet.right.signal):
            missed = "both feet leaving the ground, or an empty frame that is swung up slowly"
            found.append(f"{missed}; that needs an insole or a foot switch under each foot")
        return found
