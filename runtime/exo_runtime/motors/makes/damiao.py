"""Damiao motors in MIT mode. Their ranges and the ID on which they answer are settings, so both are asked for."""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import ClassVar

from exo_runtime.contracts.layouts import MotorLayouts, StateLayout
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors import mit
from exo_runtime.motors.probe import MotorSeen, Probe
from exo_runtime.motors.protocols import MotorProtocol, Reading
from exo_runtime.motors.setup import TIMEOUT_S, Register, SetUp, timeout_register
from exo_runtime.motors.spec import MotorModel, MotorSpec

REGISTER_ID = 0x7FF
READ, WRITE, SEND_STATE = 0x33, 0x55, 0xCC
TIMEOUT, MODE, PMAX, VMAX, TMAX = 9, 10, 21, 22, 23
CLEAR_ERRORS = b"\xff" * 7 + b"\xfb"
_MIT_MODE = 1
_TICKS_PER_S = 20_000
_DISABLED, _ENABLED, _TIMED_OUT = 0, 1, 0xD
_KEYS = {
    PMAX: "position_range_rad",
    VMAX: "velocity_range_rad_s",
    TMAX: "torque_range_nm",
    TIMEOUT: "timeout_s",
    MODE: "mode",
}
_TOOL = "set it with Damiao's tool"


def request(motor_id: int, operation: int, register: int = 0, value: int = 0) -> Frame:
    return REGISTER_ID, False, struct.pack("<HBBI", motor_id, operation, register, value)


def register_value(payload: bytes) -> float:
    """Of a register's reply, in SI units."""
    register = payload[3]
    value: float = struct.unpack_from("<f" if register in (PMAX, VMAX, TMAX) else "<I", payload, 4)[0]
    return value / _TICKS_PER_S if register == TIMEOUT else value


class DamiaoProbe(Probe):
    IDS = range(1, 0x80)
    ALSO_ANSWERS = ("mit",)
    IF_SILENT = "a Damiao that is set to 5 Mbit/s answers in CAN FD, which exoloop cannot receive"

    def __init__(self) -> None:
        super().__init__()
        self._asked: set[bytes] = set()

    def find(self, motor_id: int) -> list[Frame]:
        return [self._ask(motor_id, PMAX)]

    def examine(self, motor_id: int) -> list[Frame]:
        return [*(self._ask(motor_id, register) for register in _KEYS), request(motor_id, SEND_STATE)]

    def takes(self, motor_id: int, frame: Frame) -> bool:
        return not frame[1] and frame[0] < 0x400 and frame[0] & 0xFF == motor_id  # each mode adds 0x100

    def hear(self, frame: Frame) -> bool:
        can_id, extended, payload = frame
        if extended or len(payload) != 8 or can_id == REGISTER_ID:
            return False
        if payload[:4] in self._asked:
            seen = self.found.setdefault(int.from_bytes(payload[:2], "little"), MotorSeen(("damiao",), can_id))
            if math.isfinite(value := register_value(payload)):
                seen.facts[_KEYS[payload[3]]] = value
            return True
        for motor_id, seen in self.found.items():
            if seen.reply_id == can_id and payload[0] & 0xF == motor_id & 0xF:
                if (status := payload[0] >> 4) not in (_DISABLED, _ENABLED, _TIMED_OUT):
                    seen.error = Damiao.describe_error(status)
                return True
        return False

    def problems(self, motor: MotorSpec, seen: MotorSeen) -> Iterator[tuple[str, str]]:
        if unread := [key for key in (_KEYS[PMAX], _KEYS[VMAX], _KEYS[TMAX]) if not seen.facts.get(key, 0) > 0]:
            yield "no_ranges", f"does not report its {unread[0]}, so it will not be armed; {_TOOL}"
        if motor.reply_id not in (0, seen.reply_id):
            yield "reply_id", f"answers on {seen.reply_id:#x}; set its reply_id to that"

    def _ask(self, motor_id: int, register: int) -> Frame:
        frame = request(motor_id, READ, register)
        self._asked.add(frame[2][:4])
        return frame


class Damiao(MotorProtocol):
    MODELS: ClassVar[Mapping[str, MotorModel]] = {
        "DM4310": MotorModel(12.5, 30, 10, 0, "the DM-J4310 manual and OpenArm's driver", continuous_nm=3),
        "DM4340": MotorModel(12.5, 10, 28, 0, "OpenArm's bench notes; disputed"),
        "DM8006": MotorModel(12.5, 45, 40, 0, "OpenArm's driver"),
        "DM8009": MotorModel(12.5, 45, 54, 0, "OpenArm's bench notes"),
    }
    ERRORS: ClassVar[Mapping[int, str]] = {
        0x8: "over-voltage",
        0x9: "under-voltage",
        0xA: "over-current",
        0xB: "driver too hot",
        0xC: "winding too hot",
        _TIMED_OUT: "communication lost",
        0xE: "overload",
    }
    TIMEOUT_ERRORS = frozenset({_TIMED_OUT})
    PROBE = DamiaoProbe
    CODES_SPEED = True
    setup: SetUp
    layouts: MotorLayouts

    def __init__(self, motor: MotorSpec, limit_nm: float) -> None:
        super().__init__(motor, limit_nm)
        self._ranges = mit.Ranges(motor.position_range_rad, motor.velocity_range_rad_s, motor.torque_range_nm)
        self._unread = set(mit.Ranges._fields)
        neutral = (motor.id, False, mit.encode(self._ranges))  # the same under any ranges
        self.enable = (neutral, (motor.id, False, mit.ENTER), neutral)
        self.release = (neutral, (motor.id, False, mit.EXIT))
        self.clear_timeout = (motor.id, False, CLEAR_ERRORS)
        self.scaled = False
        self._reply_id = motor.reply_id or None  # until a register's reply shows it
        read = {register: request(motor.id, READ, register) for register in _KEYS}
        set_timeout = request(motor.id, WRITE, TIMEOUT, round(TIMEOUT_S * _TICKS_PER_S))
        set_mode = request(motor.id, WRITE, MODE, _MIT_MODE)
        short = f"the joint's limit needs {limit_nm:g} Nm; lower limit_nm, or {_TOOL}"
        registers = {
            PMAX: Register("position range (PMAX)", read[PMAX], 0.1, 1e4, _TOOL),
            VMAX: Register("velocity range (VMAX)", read[VMAX], 0.1, 1e4, _TOOL),
            TMAX: Register("torque range (TMAX)", read[TMAX], max(0.999 * limit_nm, 0.01), 1e4, short),
            TIMEOUT: timeout_register(read[TIMEOUT], set_timeout, "update its firmware"),
            MODE: Register("control mode", read[MODE], _MIT_MODE, _MIT_MODE, f"it must be MIT; {_TOOL}", set_mode),
        }
        self.setup = SetUp({_KEYS[register]: each for register, each in registers.items()})
        # These share an ID with feedback, from which nothing less than all four bytes tells them.
        self._headers = {frame[2][:4] for frame in (*read.values(), set_timeout, set_mode)}
        self._lay_out()

    @classmethod
    def check(cls, motor: MotorSpec) -> None:
        super().check(motor)
        if not motor.id:
            raise SettingError("id", "0 is kept for the replies of factory-new motors; give the motor another ID")

    @classmethod
    def clash(cls, motor: MotorSpec, other: MotorSpec) -> str:
        apart = motor.reply_id and other.reply_id and motor.reply_id != other.reply_id
        if other.protocol == motor.protocol and (motor.id - other.id) % 16 == 0 and not apart:
            return "their replies hold only the last hex digit of the ID; change one ID, or give each its own reply_id"
        return ""

    def torque(self, command_nm: float) -> Frame:
        return self.layouts.torque.frame(command_nm)

    def poll(self, count: int) -> Frame | None:
        return request(self.motor.id, SEND_STATE) if count % 2 else self.setup.read_next()

    def hears(self, can_id: int, extended: bool) -> bool:
        return not extended and can_id != REGISTER_ID

    def read(self, can_id: int, payload: bytes) -> Reading | None:
        if len(payload) != 8:
            return None
        if payload[:4] in self._headers:
            if payload[2] == READ:
                self._take_register(can_id, payload)
            return None
        if self._reply_id not in (None, can_id) or payload[0] & 0xF != self.motor.id & 0xF:
            return None
        if not (reply := mit.decode(self._ranges, payload)):
            return None
        status = payload[0] >> 4
        error, on = 0 if status in (_DISABLED, _ENABLED) else status, status == _ENABLED
        return Reading(reply.position_rad, reply.velocity_rad_s, reply.torque_nm, payload[6], error, on, not on)

    def _take_register(self, can_id: int, payload: bytes) -> None:
        register, value = payload[3], register_value(payload)
        if not self.setup.answer(_KEYS[register], value):
            return
        self._reply_id = can_id
        if register in (PMAX, VMAX, TMAX):
            field = mit.Ranges._fields[register - PMAX]
            self._ranges = self._ranges._replace(**{field: value})
            self._unread.discard(field)
            self.scaled = not self._unread
        self._lay_out()

    def _lay_out(self) -> None:
        """By what is known so far of its ranges and of the ID on which it answers."""
        motor, ranges = self.motor, self._ranges
        running, unless = (mit.SENDER, _ENABLED << 4 | motor.id & 0xF), tuple(sorted(self._headers))
        fields = *mit.motion_fields(ranges), mit.TEMPERATURE
        state = StateLayout((self._reply_id or 0,), False, 8, (running,), *fields, unless)
        self.layouts = MotorLayouts((state,), mit.feed_forward(motor.id, ranges, self.limit_nm))
        self.position_period_rad = 2 * ranges.position_rad
