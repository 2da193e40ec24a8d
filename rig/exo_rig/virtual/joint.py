"""One virtual joint: its drive, and what its motor is coupled to."""

import math
from collections.abc import Callable

from exo_rig.virtual.cable import VirtualCable
from exo_rig.virtual.drives import virtual_drive
from exo_rig.virtual.motor import Setpoint, VirtualMotor
from exo_rig.virtual.scene import Scene
from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors.joint import Joint

_NO_TORQUE_NM = 0.05  # a frame cannot code an exact zero
_CUFF_S = 0.01  # a cuff is too soft to pass on a quicker change of acceleration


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
        """What reaches the leg, and a gauge reads: some of the torque goes into turning the rotor."""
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
