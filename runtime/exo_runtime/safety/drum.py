"""The limits on a cable joint's whole command: its pull, and what is added to move the drum."""

import math

from exo_runtime.motors.cable import Cable
from exo_runtime.safety.checks import JointCheck

_TENSION_S = 0.015  # the time constant with which a cable's tension follows its command
_EXCESS_NM, _RELEASE_GAIN = 2.0, 4.0  # a tension this far over its bound is driven out, with this much for each Nm
_RELEASED_RAD_S = 3.0  # once the drum unwinds this fast, the tension itself does the rest
_LOOSE_RAD_S = 4.5  # a drum that unwinds faster has outrun its joint, so braking it pulls on nothing


class DrumLimits:
    """Inside it, a pull is positive."""

    def __init__(self, check: JointCheck, cable: Cable) -> None:
        self._check, self._cable = check, cable
        self.reset()

    def reset(self) -> None:
        self._total_nm = self._tension_nm = 0.0

    def total_nm(
        self, sent_nm: float, added_nm: float, bounds_nm: tuple[float, float], ramp: float, step_s: float, fading: bool
    ) -> float:
        """`bounds_nm` has this tick's lowest and highest torque."""
        check, sign = self._check, self._cable.sign
        pull_nm = sign * sent_nm
        limit_nm = ramp * check.limit_nm
        most_change_nm = check.joint.slew_limit_nm_s * step_s
        least_nm = self._total_nm - most_change_nm
        if fading:  # the slew limit must not keep up a pull that is being ended
            least_nm = min(least_nm, pull_nm)
        total_nm = pull_nm + sign * added_nm if math.isfinite(added_nm) else pull_nm
        total_nm = min(max(total_nm, -limit_nm), limit_nm)
        total_nm = min(max(total_nm, least_nm), self._total_nm + most_change_nm)
        lowest_nm, highest_nm = bounds_nm
        self._total_nm = min(total_nm, self._most_nm(highest_nm if sign > 0 else -lowest_nm))
        self._tension_nm += (pull_nm - self._tension_nm) * step_s / (_TENSION_S + step_s)
        return sign * self._total_nm

    def _most_nm(self, bound_nm: float) -> float:
        """A stretched cable goes on pulling after its command has been cut, so the drum is driven out."""
        cable = self._cable
        most_nm = bound_nm + cable.reel_nm
        excess_nm = self._tension_nm - bound_nm - _EXCESS_NM
        unwinding_rad_s = -cable.sign * self._check.speed_rad_s
        if excess_nm > 0 and unwinding_rad_s < _RELEASED_RAD_S:
            return max(most_nm - _RELEASE_GAIN * excess_nm, -cable.drum_nm)
        return most_nm + cable.damping_nm_s_rad * max(unwinding_rad_s - _LOOSE_RAD_S, 0.0)
