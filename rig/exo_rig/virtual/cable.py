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
        gap_s = now_s - self._now_s
        if gap_s > _LONGEST_GAP_S:  # time that this process lost is skipped, or a stall would fling the rotor
            gap_s = _LONGEST_GAP_S
        motor, ratio, sign, steps = self._motor, self._ratio, self._sign, math.ceil(gap_s / _LONGEST_STEP_S)
        for left in range(steps - 1, -1, -1):
            step_s, at_rad = gap_s / steps, joint_rad + (self._joint_rad - joint_rad) * left / steps
            motor.advance(now_s - left * step_s, False)
            motor.position_rad += motor.velocity_rad_s * step_s
            stretch_rad = sign * (motor.position_rad / ratio - self._taut_rad - math.sin(at_rad))
            self.torque_nm = pull_nm = 0.0
            if stretch_rad > 0:
                lever = math.cos(at_rad)
                stretch_rad += _DAMPING_S * sign * (motor.velocity_rad_s / ratio - lever * joint_rad_s)
                if stretch_rad > 0:
                    pull_nm = sign * self._stiffness_nm_rad * stretch_rad
                    self.torque_nm = pull_nm * lever
            motor.velocity_rad_s += (motor.delivered_nm - pull_nm / ratio) / motor.traits.inertia_kg_m2 * step_s
        self._now_s, self._joint_rad = now_s, joint_rad
