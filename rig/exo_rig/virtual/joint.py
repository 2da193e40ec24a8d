"""One virtual joint: its drive, and what its motor is coupled to."""

import math
from collections.abc import Callable

from exo_rig.virtual.drives import virtual_drive
from exo_rig.virtual.motor import Setpoint, VirtualMotor
from exo_rig.virtual.scene import Scene
from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors.joint import Joint

_DAMPING_S = 0.003  # over its stiffness
_SLACK_AT_START_RAD = 0.03
_LONGEST_STEP_S, _LONGEST_GAP_S = 0.0011, 0.1
_NO_TORQUE_NM = 0.05  # a frame cannot code an exact zero
_CUFF_S = 0.01  # a cuff is too soft to pass on a quicker change of acceleration


class VirtualCable:
    """A drum, a compliant cable and a heel spur, whose figures differ from those in the device file.

    The rotor turns freely under the motor's torque and the cable's pull. The lever shortens as the joint rotates.
    """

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


class VirtualJoint:
    def __init__(self, name: str, joint: Joint, scene: Scene, now_s: float, offset_rad: float = 0.0) -> None:
        """`offset_rad` is what the motor reads while the wearer stands."""
        self.name, self.motor = name, VirtualMotor(scene.motor, now_s)
        self.drive = virtual_drive(joint.motor, self.motor)
        self.ratio = joint.motor.direction * joint.gearing * scene.motor.gearing_error
        self.misread: Callable[[], tuple[float, float]] | None = None  # in place of `angle_rad` and `velocity_rad_s`
        self._shaft, self._offset_rad = scene.shaft, offset_rad
        self._now_s, self._back_s, self._rad_s2 = now_s, -math.inf, 0.0
        self._cable = None
        if scene.shaft == "worn":  # on a bench the shaft itself is held
            self.motor.position_rad = offset_rad
            if joint.cable:
                self._cable = VirtualCable(self.motor, self.ratio, joint.cable.sign, scene.cable_nm_rad, now_s)
        self.rotor_kg_m2 = 0.0 if self._cable else scene.motor.inertia_kg_m2 * self.ratio**2  # that turns with it

    def angle_rad(self) -> float:
        """The motor's, as seen at the joint."""
        return (self.motor.position_rad - self._offset_rad) / self.ratio

    def velocity_rad_s(self) -> float:
        return self.motor.velocity_rad_s / self.ratio

    @property
    def torque_nm(self) -> float:
        return self._cable.torque_nm if self._cable else self.motor.delivered_nm * self.ratio

    @property
    def powered_nm(self) -> float:
        """Its torque without the drag that it has when released, which a wearer's recording already allows for."""
        return self._cable.torque_nm if self._cable else self.motor.produced_nm * self.ratio

    @property
    def holds_torque(self) -> bool:
        return abs(self.motor.produced_nm) > _NO_TORQUE_NM

    def interaction_nm(self) -> float:
        """What reaches the leg, and a torque sensor reads: some of the torque goes into turning the rotor."""
        return self.torque_nm - self.rotor_kg_m2 * self._rad_s2

    def advance(self, now_s: float, limb: tuple[float, float] | None) -> None:
        """`limb` is the angle and velocity of what wears it, if anything does."""
        step_s, self._now_s = now_s - self._now_s, now_s
        if self._cable and limb:
            self._cable.advance(now_s, *limb)
            return
        self.motor.advance(now_s, free=self._shaft == "free")
        if limb:
            self._rad_s2 += (limb[1] - self.velocity_rad_s() - self._rad_s2 * step_s) / (_CUFF_S + step_s)
            self.motor.position_rad = limb[0] * self.ratio + self._offset_rad
            self.motor.velocity_rad_s = limb[1] * self.ratio

    def exchange(self, frame: Frame | None, now_s: float) -> list[Frame]:
        """What its drive answers to a frame or, with none, sends unasked."""
        drive = self.drive
        if now_s < self._back_s:
            return []
        if self.misread is None:
            return drive.broadcast(now_s) if frame is None else drive.hear(frame, now_s)
        motor, (angle_rad, velocity_rad_s) = drive.motor, self.misread()
        true = motor.position_rad, motor.velocity_rad_s
        motor.position_rad, motor.velocity_rad_s = (
            angle_rad * self.ratio + self._offset_rad,
            velocity_rad_s * self.ratio,
        )
        frames = drive.broadcast(now_s) if frame is None else drive.hear(frame, now_s)
        motor.position_rad, motor.velocity_rad_s = true
        return frames

    def interrupt(self, away_s: float, forgets: bool) -> None:
        """Its drive is gone for a while. One that `forgets` returns as from power-up."""
        self._back_s = self._now_s + away_s
        self.drive.motor.command(Setpoint(), self._now_s)
        if forgets:
            self.drive = virtual_drive(self.drive.settings, self.drive.motor)
