"""A drum, a compliant cable and a heel spur. Its figures are ours, and differ from what the device file declares."""

import math

from exo_rig.virtual.motor import VirtualMotor

_DAMPING_S = 0.003  # over its stiffness
_SLACK_AT_START_RAD = 0.03
_LONGEST_STEP_S, _LONGEST_GAP_S = 0.0011, 0.1


class VirtualCable:
    """The rotor turns freely under the motor's torque and the cable's pull. The lever shortens as the joint turns."""

    def __init__(self, motor: VirtualMotor, ratio: float, sign: float, stiffness_nm_rad: float, now_s: float) -> None:
        """`ratio` is motor turns per joint turn, and `sign` that of the torque which the cable can give."""
        self._motor, self._ratio, self._sign, self._stiffness_nm_rad = motor, ratio, sign, stiffness_nm_rad
        self._taut_rad = motor.position_rad / ratio + sign * _SLACK_AT_START_RAD  # the drum's, with the joint at 0
        self._now_s, self._joint_rad = now_s, 0.0
        self.torque_nm = 0.0  # on the joint

    def advance(self, now_s: float, joint_rad: float, joint_rad_s: float) -> None:
        # Time that this process lost is skipped, or a stall would fling the rotor.
        motor, gap_s = self._motor, min(now_s - self._now_s, _LONGEST_GAP_S)
        steps = math.ceil(gap_s / _LONGEST_STEP_S)
        for left in reversed(range(steps)):
            motor.advance(now_s - left * gap_s / steps, free=False)
            self._step(gap_s / steps, joint_rad + (self._joint_rad - joint_rad) * left / steps, joint_rad_s)
        self._now_s, self._joint_rad = now_s, joint_rad

    def _step(self, step_s: float, joint_rad: float, joint_rad_s: float) -> None:
        motor, ratio, sign, lever = self._motor, self._ratio, self._sign, math.cos(joint_rad)
        motor.position_rad += motor.velocity_rad_s * step_s
        stretch_rad = sign * (motor.position_rad / ratio - self._taut_rad - math.sin(joint_rad))
        stretching_rad_s = sign * (motor.velocity_rad_s / ratio - lever * joint_rad_s)
        pull_nm = max(self._stiffness_nm_rad * (stretch_rad + _DAMPING_S * stretching_rad_s), 0.0) * (stretch_rad > 0)
        motor.velocity_rad_s += (motor.delivered_nm - sign * pull_nm / ratio) / motor.traits.inertia_kg_m2 * step_s
        self.torque_nm = sign * pull_nm * lever
