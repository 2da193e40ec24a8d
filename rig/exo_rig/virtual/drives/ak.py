"""The firmware of a virtual AK drive, with the habits that make real ones dangerous."""

import math
import struct

from exo_rig.virtual.drives.drive import Drive
from exo_rig.virtual.motor import Setpoint, VirtualMotor
from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors.settings import Motor

_SPECIAL = bytes([0xFF] * 7)
_COMMANDS = {"mit": (0, False, 8), "mit_v3": (8, True, 8), "servo": (1, True, 4)}  # function, extended ID, bytes
_KP_PER_CODE, _KD_PER_CODE = 500 / 0xFFF, 5 / 0xFFF


class AkDrive(Drive):
    def __init__(self, settings: Motor, motor: VirtualMotor) -> None:
        super().__init__(settings, motor)
        self._mit = settings.protocol == "mit"
        self.enabled = not self._mit  # the others have no such switch
        self._status_due_s = 0.0
        function, self._extended, self._size = _COMMANDS[settings.protocol]
        self._can_id = function << 8 | settings.id
        self._spans = settings.position_range_rad, settings.velocity_range_rad_s, settings.torque_range_nm

    def obey(self, frame: Frame, now_s: float) -> list[Frame]:
        can_id, extended, payload = frame
        if can_id != self._can_id or extended != self._extended or len(payload) != self._size:
            return []
        if self._mit:
            answers = [self._mit_reply()]  # built first, so it shows the state before the command
            self._obey_mit(payload, now_s)
        else:
            answers = [] if self.motor.traits.status_hz else [self._status()]
            self.motor.command(self._unpack_extended(payload), now_s)
        return answers

    def speak(self, now_s: float) -> list[Frame]:
        status_hz = self.motor.traits.status_hz
        if self._mit or not status_hz or now_s < self._status_due_s:
            return []
        self._status_due_s = max(self._status_due_s + 1 / status_hz, now_s)
        return [self._status()]

    def _obey_mit(self, payload: bytes, now_s: float) -> None:
        if payload[:7] != _SPECIAL or payload[7] not in b"\xfc\xfd\xfe":
            bits = int.from_bytes(payload)
            self.store(self._setpoint(bits >> 48, bits >> 36, bits >> 24, bits >> 12, bits), now_s)
        elif payload[7] != 0xFE:
            self.switch(payload[7] == 0xFC, now_s)

    def _unpack_extended(self, payload: bytes) -> Setpoint:
        if self.settings.protocol == "mit_v3":
            bits = int.from_bytes(payload)
            return self._setpoint(bits >> 24, bits >> 12, bits >> 52, bits >> 40, bits)
        return Setpoint(struct.unpack(">i", payload)[0] / 1000 * self.settings.nm_per_a)

    def _setpoint(self, position: int, velocity: int, kp: int, kd: int, torque: int) -> Setpoint:
        """Each is a field in the lowest bits: 16 for the position, and 12 for the others."""
        most_rad, most_rad_s, most_nm = self._spans
        return Setpoint(
            (torque & 0xFFF) * 2 * most_nm / 0xFFF - most_nm,
            (kp & 0xFFF) * _KP_PER_CODE,
            (kd & 0xFFF) * _KD_PER_CODE,
            (position & 0xFFFF) * 2 * most_rad / 0xFFFF - most_rad,
            (velocity & 0xFFF) * 2 * most_rad_s / 0xFFF - most_rad_s,
        )

    def _error(self) -> int:
        return 2 if self.fault == "driver_error" else 0

    def _mit_reply(self) -> Frame:
        motor, settings, (most_rad, most_rad_s, most_nm) = self.motor, self.settings, self._spans
        traits = motor.traits
        # All three wrap.
        position = round((motor.position_rad / most_rad + 1) % 2 / 2 * 0xFFFF)
        velocity = round((motor.velocity_rad_s / most_rad_s + 1) % 2 / 2 * 0xFFF)
        torque = round((self.reported_nm / most_nm + 1) % 2 / 2 * 0xFFF)
        bits = settings.id << 56 | position << 40 | velocity << 28 | torque << 16
        payload = (bits | round(traits.driver_c) + 40 << 8 | self._error()).to_bytes(8)
        return settings.id if traits.reply_on_own_id else settings.reply_id, False, payload[: traits.reply_bytes]

    def _status(self) -> Frame:
        motor, settings = self.motor, self.settings
        erpm = motor.velocity_rad_s / math.tau * 60 * settings.pole_pairs * settings.gear_ratio
        counts = (
            math.degrees(motor.position_rad) * 10,
            erpm / 10,
            self.reported_nm / (settings.nm_per_a or 1) * 100,
        )
        wrapped = (round(count) & 0xFFFF for count in counts)
        return 0x2900 | settings.id, True, struct.pack(">HHHbB", *wrapped, round(motor.traits.driver_c), self._error())
