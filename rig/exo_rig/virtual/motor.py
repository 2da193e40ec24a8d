"""The physics of a virtual motor: delay, lag, gain error, saturation, friction and inertia. All in its own sign."""

import cmath
import math
from collections import deque
from typing import NamedTuple

from exo_rig.virtual.scene import MotorTraits

_STILL_RAD_S = 1e-3
_ROUNDING_S = 1e-12
_DECAY_PER_CYCLE = math.exp(-math.tau)  # of a first-order lag, in one cycle at its bandwidth


class Setpoint(NamedTuple):
    """What a virtual drive was last told: a torque, and the gains and targets of its own loop."""

    torque_nm: float = 0.0
    kp: float = 0.0
    kd: float = 0.0
    position_rad: float = 0.0
    velocity_rad_s: float = 0.0


class VirtualMotor:
    def __init__(self, traits: MotorTraits, now_s: float) -> None:
        self.traits = traits
        self.position_rad = self.velocity_rad_s = 0.0
        self.commanded_nm = 0.0  # the latest, whether or not it has taken effect
        self.produced_nm = 0.0  # before friction
        self.delivered_nm = 0.0
        self._friction_nm = self._rate_nm_s = 0.0
        self._now_s = self._commanded_s = now_s
        self._active = Setpoint()
        self._coming: deque[tuple[float, Setpoint]] = deque()

    def command(self, command: Setpoint, now_s: float) -> None:
        self._coming.append((now_s + self.traits.delay_s, command))
        self.commanded_nm, self._commanded_s = self._asked_nm(command), now_s

    def advance(self, now_s: float, free: bool) -> None:
        """A shaft that is not `free` is moved by whoever sets `position_rad` and `velocity_rad_s`."""
        if 0 < self.traits.timeout_s < now_s - self._commanded_s:
            self.command(Setpoint(), now_s)
        coming = self._coming
        while coming and coming[0][0] <= now_s:
            due_s, command = coming.popleft()
            self._integrate(due_s, free)
            self._active = command
        self._integrate(now_s, free)

    def _asked_nm(self, command: Setpoint) -> float:
        torque_nm, kp, kd, aim_rad, aim_rad_s = command
        return torque_nm + kp * (aim_rad - self.position_rad) + kd * (aim_rad_s - self.velocity_rad_s)

    def _rung_down_nm(self, error_nm: float, step_s: float) -> float:
        """What a second-order response leaves of an error after a step, exactly."""
        damping, corner_rad_s = self.traits.damping_ratio, math.tau * self.traits.bandwidth_hz
        shape = 1 - 2 * damping**2
        natural_rad_s = corner_rad_s / math.sqrt(shape + math.hypot(shape, 1))
        spread = cmath.sqrt(damping**2 - 1) or 1e-6
        slow, fast = natural_rad_s * (spread - damping), natural_rad_s * (-spread - damping)
        share = (self._rate_nm_s - fast * error_nm) / (slow - fast)
        slow_nm, fast_nm = share * cmath.exp(slow * step_s), (error_nm - share) * cmath.exp(fast * step_s)
        self._rate_nm_s = (slow * slow_nm + fast * fast_nm).real
        return (slow_nm + fast_nm).real

    def _integrate(self, until_s: float, free: bool) -> None:
        """This is the simulation's innermost step, so it does without calls, even to `min` and `max`."""
        step_s = until_s - self._now_s
        if step_s <= _ROUNDING_S:
            return
        self._now_s, traits, before_nm, speed_rad_s = until_s, self.traits, self.produced_nm, self.velocity_rad_s
        asked_nm, kp, kd, _, _ = active = self._active
        if kp or kd:
            asked_nm = self._asked_nm(active)
        most_nm, reverses_nm = traits.saturation_nm, traits.reverses_nm
        target_nm = asked_nm * traits.gain if -reverses_nm <= asked_nm <= reverses_nm else -asked_nm * traits.gain
        if not -most_nm <= target_nm <= most_nm:
            target_nm = math.copysign(most_nm, target_nm)
        if traits.damping_ratio:
            produced_nm = target_nm + self._rung_down_nm(before_nm - target_nm, step_s)
        else:
            produced_nm = target_nm + (before_nm - target_nm) * _DECAY_PER_CYCLE ** (traits.bandwidth_hz * step_s)
        most_nm = traits.friction_nm
        if free:  # friction takes what would stop the shaft, if it can
            holding_nm = produced_nm + traits.inertia_kg_m2 * speed_rad_s / step_s
        elif -_STILL_RAD_S <= speed_rad_s <= _STILL_RAD_S:  # it takes up each change of torque until it slips
            holding_nm = self._friction_nm + produced_nm - before_nm
        else:
            holding_nm = speed_rad_s * math.inf
        self.produced_nm = produced_nm
        self._friction_nm = most_nm if holding_nm > most_nm else -most_nm if holding_nm < -most_nm else holding_nm
        self.delivered_nm = produced_nm - self._friction_nm - traits.viscous_nm_s_rad * speed_rad_s
        if free:
            self.velocity_rad_s += self.delivered_nm / traits.inertia_kg_m2 * step_s
            self.position_rad += self.velocity_rad_s * step_s
