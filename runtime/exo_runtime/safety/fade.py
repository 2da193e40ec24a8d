"""How the torque ends: each joint fades at its own pace, drums are braked, and then all motors are released."""

from collections.abc import Mapping, Sequence

from exo_runtime.motors.cable import BRAKE_S
from exo_runtime.motors.joint import Joint

_LATEST_RELEASE_S = 0.02


class Fade:
    def __init__(self, joints: Mapping[str, Joint]) -> None:
        self._joints = joints
        self._left_s = [0.0] * len(joints)
        self.cut: set[str] = set()  # the joints whose motors cannot be relied on, and get no command but zero
        self.release_in_s = 0.0

    def begin(self, quick_s: float, all_s: float, leaned_on: Sequence[bool], under_way: bool) -> None:
        """A joint that may be `leaned_on` fades for `all_s`, less any braking. A fade `under_way` is only shortened."""
        if under_way:
            all_s = min(all_s, self.release_in_s)
        self.release_in_s = 0.0
        for index, (name, joint) in enumerate(self._joints.items()):
            fade_s = quick_s
            if leaned_on[index]:
                fade_s = max(quick_s, all_s - BRAKE_S if joint.cable else all_s)
            if under_way:
                fade_s = min(fade_s, self._left_s[index])
            self._left_s[index] = fade_s
            if name not in self.cut:
                self.release_in_s = max(self.release_in_s, all_s if joint.cable else fade_s)

    def step(self, gap_s: float) -> list[float] | None:
        """What each joint keeps of its last torque, or None when it is time to release the motors."""
        self.release_in_s -= gap_s
        next_late_s = gap_s - self.release_in_s  # how late the release would be, if it waited for another such tick
        if not (self.release_in_s > 0 and next_late_s < _LATEST_RELEASE_S):
            return None
        scales = []
        for index, before_s in enumerate(self._left_s):
            left_s = max(before_s - gap_s, 0.0)
            self._left_s[index] = left_s
            scales.append(left_s / before_s if left_s else 0.0)
        return scales
