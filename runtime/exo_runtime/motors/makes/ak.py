"""T-Motor (CubeMars) AK actuators, in their three protocols. None can be given a command time-out over CAN."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from exo_runtime.contracts.layouts import Coding, Field, MotorLayouts, StateLayout, TorqueLayout
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors import mit
from exo_runtime.motors.probe import MotorSeen, Probe
from exo_runtime.motors.protocols import MotorProtocol, Reading
from exo_runtime.motors.spec import MotorModel, MotorSpec

_MANUAL = "CubeMars driver manual V1.0.15"
_MANUAL_V3 = "CubeMars AK manual V3.0.1"
_DFKI = "DFKI's mini-cheetah-tmotor-python-can"

_BEFORE_V3 = {
    "AK80-9": MotorModel(12.5, 50, 18, 9, _MANUAL, 21, 0.855),
    "AK80-9 V1.1": MotorModel(12.5, 22.5, 18, 9, _DFKI, 21, 0.855),
    "AK80-9 V2": MotorModel(12.5, 25.64, 18, 9, f"{_DFKI}; disputed", 21, 0.855),
    "AK60-6": MotorModel(12.5, 45, 15, 6, f"{_MANUAL}; disputed"),
    "AK70-10": MotorModel(12.5, 50, 25, 10, f"{_MANUAL}; disputed"),
    "AK80-6": MotorModel(12.5, 76, 12, 6, _MANUAL),
    "AK80-6 V1.0": MotorModel(95.5, 45, 18, 6, f"{_DFKI}, which reverses its direction"),
    "AK80-6 V1.1": MotorModel(12.5, 22.5, 12, 6, f"{_DFKI}; its direction is disputed"),
    "AK80-8": MotorModel(12.5, 37.5, 32, 8, _MANUAL),
    "AK80-64": MotorModel(12.5, 8, 144, 64, _MANUAL),
    "AK10-9": MotorModel(12.5, 50, 65, 9, _MANUAL),
}
_V3 = {
    "AK80-9 V3": MotorModel(12.56, 65, 18, 9, _MANUAL_V3, 21, 0.855),
    "AK60-6 V3": MotorModel(12.56, 60, 12, 6, f"{_MANUAL_V3}; disputed"),
    "AK70-9 V3": MotorModel(12.56, 30, 32, 9, _MANUAL_V3),
    "AK10-9 V3": MotorModel(12.56, 28, 54, 9, _MANUAL_V3, nm_per_a=1.1314),
}

V3_FUNCTION = 0x800
CURRENT_FUNCTION = 0x100
STATUS_FUNCTION = 0x2900
BOOT_FUNCTION = 0x2C00
POSITION_PERIOD_DEG = 6553.6
_MAX_CURRENT_A = 60.0
_IDLE_A = 0.5  # the most that is put down to noise
_POSITION_DEG, _SPEED_ERPM = Field(0, 16, 0.1, signed=True), Field(16, 16, 10.0, signed=True)
_CURRENT_A, _TEMPERATURE_C = Field(32, 16, 0.01, signed=True), Field(48, 8, signed=True)

ERRORS = {
    1: "motor too hot",
    2: "over-current",
    3: "over-voltage",
    4: "under-voltage",
    5: "encoder",
    6: "driver too hot, or phases unbalanced",
    7: "stall",
}


class Status(NamedTuple):
    position_deg: float
    speed_erpm: float
    current_a: float
    temperature_c: float
    error: int


def _current_layout(motor_id: int, nm_per_a: float, limit_nm: float) -> TorqueLayout:
    most_ma = int(min(limit_nm / nm_per_a, _MAX_CURRENT_A) * 1000)
    return TorqueLayout(
        CURRENT_FUNCTION + motor_id, True, bytes(4), Coding(nm_per_a, 0.0, 1000.0, -most_ma, most_ma), 32
    )


def decode_status(payload: bytes) -> Status | None:
    if len(payload) != 8:
        return None
    position, speed, current = (field.value(payload) for field in (_POSITION_DEG, _SPEED_ERPM, _CURRENT_A))
    return Status(position, speed, current, _TEMPERATURE_C.value(payload), mit.ERROR.count(payload))


def _scaled(field: Field, factor: float) -> Field:
    return field._replace(gain=field.gain * factor)


def _ranges(motor: MotorSpec) -> mit.Ranges:
    return mit.Ranges(motor.position_range_rad, motor.velocity_range_rad_s, motor.torque_range_nm)


class AkProbe(Probe):
    """In MIT mode a motor speaks only when spoken to, and the most harmless word is the one that releases it."""

    PASSIVE = False
    IDS = range(0x7F)
    IF_SILENT = "a servo or V3 motor is silent while its status messages are switched off"

    def find(self, motor_id: int) -> list[Frame]:
        return [(motor_id, False, mit.EXIT)]

    def takes(self, motor_id: int, frame: Frame) -> bool:
        can_id, extended, _ = frame
        seen = self.found.get(motor_id)
        return extended and can_id & 0xFF in (motor_id, 0xFF) and not (seen and "mit" in seen.protocols)

    def overhear(self, frame: Frame) -> bool:
        can_id, extended, payload = frame
        if extended and can_id & ~0xFF == STATUS_FUNCTION and (status := decode_status(payload)):
            self._see(can_id & 0xFF, ("servo", "mit_v3"), status.error, can_id)
        elif extended and can_id & ~0xFF == BOOT_FUNCTION:
            self.found.setdefault(can_id & 0xFF, MotorSeen(("servo", "mit_v3"), can_id))
        else:
            return False
        return True

    def hear(self, frame: Frame) -> bool:
        can_id, extended, payload = frame
        if extended or payload[:1] >= b"\x7f" or not (reply := mit.decode(mit.Ranges(1, 1, 1), payload)):
            return False
        self._see(reply.motor_id, ("mit",), reply.error, can_id)
        return True

    def problems(self, motor: MotorSpec, seen: MotorSeen) -> Iterator[tuple[str, str]]:
        if motor.protocol == "mit" and seen.reply_id not in (0, motor.id, motor.reply_id):
            yield "reply_id", f"answers on {seen.reply_id:#x}; set its reply_id to that"

    def _see(self, motor_id: int, protocols: tuple[str, ...], error: int, can_id: int) -> None:
        self.found[motor_id] = MotorSeen(protocols, can_id, _Ak.describe_error(error) if error else "")


class _Ak(MotorProtocol):
    MODELS = _BEFORE_V3 | _V3
    ERRORS = ERRORS
    PROBE = AkProbe
    layouts: MotorLayouts

    @classmethod
    def check(cls, motor: MotorSpec) -> None:
        own = "mit_v3" if motor.model in _V3 else "mit"
        if motor.model in cls.MODELS and motor.protocol not in (own, "servo"):
            raise SettingError(
                "protocol",
                f"an {motor.model} uses {own!r} or 'servo'; correct `protocol` or `model` in the motor's table",
            )
        super().check(motor)

    def hears(self, can_id: int, extended: bool) -> bool:
        state = self.layouts.states[0]
        return extended == state.extended and can_id in state.can_ids

    def torque(self, command_nm: float) -> Frame:
        return self.layouts.torque.frame(command_nm)


class Mit(_Ak):
    CODES_SPEED = SPEED_WRAPS = True

    def __init__(self, motor: MotorSpec, limit_nm: float) -> None:
        super().__init__(motor, limit_nm)
        self._ranges, ids = _ranges(motor), tuple(sorted({0, motor.id, motor.reply_id}))
        sender, motion = (mit.SENDER, motor.id), mit.motion_fields(self._ranges)
        temperature = mit.TEMPERATURE._replace(offset=motor.temperature_offset_c)
        states = [StateLayout(ids, False, 8, (sender, (mit.ERROR, 0)), *motion, temperature)]
        states += [StateLayout(ids, False, length, (sender,), *motion, None) for length in (6, 7)]  # older firmware
        self.layouts = MotorLayouts(tuple(states), mit.feed_forward(motor.id, self._ranges, limit_nm))
        neutral = self.torque(0.0)
        # A drive remembers its last command, even one that came while it was disabled.
        self.enable = (neutral, (motor.id, False, mit.ENTER), neutral)
        self.release = (neutral, (motor.id, False, mit.EXIT))

    @classmethod
    def check(cls, motor: MotorSpec) -> None:
        super().check(motor)
        if motor.id == 0x7F:
            raise SettingError("id", "a reply from ID 127 looks the same as a command; give the motor another ID")

    def read(self, can_id: int, payload: bytes) -> Reading | None:
        if not payload or payload[0] != self.motor.id or not (reply := mit.decode(self._ranges, payload)):
            return None
        _, position_rad, velocity_rad_s, torque_nm, temperature_raw, error = reply
        driver_c = temperature_raw + self.motor.temperature_offset_c
        return Reading(position_rad, velocity_rad_s, torque_nm, driver_c, error)

    def describe_temperature(self, driver_c: float) -> str:
        """With the raw byte, since firmware versions disagree about the offset."""
        offset_c = self.motor.temperature_offset_c
        return f"{driver_c:.0f} °C (raw byte {driver_c - offset_c:.0f}, temperature_offset_c {offset_c:g})"


class _ReportsStatus(_Ak):
    NEEDS = (*_Ak.NEEDS, "gear_ratio", "pole_pairs")

    def __init__(self, motor: MotorSpec, limit_nm: float, torque: TorqueLayout) -> None:
        super().__init__(motor, limit_nm)
        self.position_period_rad = math.radians(POSITION_PERIOD_DEG)
        state = StateLayout(
            (STATUS_FUNCTION + motor.id,),
            True,
            8,
            ((mit.ERROR, 0),),
            _scaled(_POSITION_DEG, math.radians(1)),
            _scaled(_SPEED_ERPM, math.tau / (60 * motor.pole_pairs * motor.gear_ratio)),
            _scaled(_CURRENT_A, motor.nm_per_a) if motor.nm_per_a else None,
            _TEMPERATURE_C,
        )
        self.layouts = MotorLayouts((state,), torque)
        self.release = (self.torque(0.0),)

    def read(self, can_id: int, payload: bytes) -> Reading | None:
        if len(payload) != 8:
            return None
        released = abs(_CURRENT_A.value(payload)) < _IDLE_A  # it reports even if it receives nothing
        return Reading(*self.layouts.states[0].values(payload), mit.ERROR.count(payload), None, released)


class MitV3(_ReportsStatus):
    """It has no enter or exit frame: to a V3 those bytes are a command near full scale."""

    REPORTS_TORQUE = False  # the sign of its current is not the torque's

    def __init__(self, motor: MotorSpec, limit_nm: float) -> None:
        super().__init__(motor, limit_nm, mit.feed_forward(V3_FUNCTION + motor.id, _ranges(motor), limit_nm, v3=True))


class Servo(_ReportsStatus):
    NEEDS = (*_ReportsStatus.NEEDS, "nm_per_a")

    def __init__(self, motor: MotorSpec, limit_nm: float) -> None:
        super().__init__(motor, limit_nm, _current_layout(motor.id, motor.nm_per_a, limit_nm))

    @classmethod
    def describe_scale(cls, motor: MotorSpec) -> str:
        return f"{motor.nm_per_a:g} Nm/A"
