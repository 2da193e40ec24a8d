"""RobStride, and the Xiaomi CyberGear whose protocol it took over. A command's torque is in its CAN ID.

Types 22 and 25 are never sent: they change a CyberGear's bit rate and a RobStride's protocol.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

from exo_runtime.contracts.layouts import Field, MotorLayouts, StateLayout, TorqueLayout, centred
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors.mit import torque_coding
from exo_runtime.motors.probe import MotorSeen, Probe
from exo_runtime.motors.protocols import MotorProtocol, Reading, name_bits, no_timeout
from exo_runtime.motors.setup import TIMEOUT_S, Register, SetUp, timeout_register
from exo_runtime.motors.spec import MotorModel, MotorSpec

IDENTIFY, COMMAND, FEEDBACK, ENABLE, STOP, READ, WRITE, FAULTS = 0, 1, 2, 3, 4, 17, 18, 21
RUN_MODE, TORQUE_LIMIT, POSITION, TIMEOUT = 0x7005, 0x700B, 0x7019, 0x7028
HOST = 0xFD
_IDENTITY_TO = 0xFE
_TICKS_PER_S = 20_000
_TOP_CODE = 0xFFFF
_OFF, _RUNNING = 0, 2
_NO_GAINS = bytes.fromhex("7fff7fff00000000")
_VERSION = bytes.fromhex("00c456")  # starts an answer that has the type of feedback
_FORMATS = {RUN_MODE: "<B", TIMEOUT: "<I"}  # the rest are floats
_TURNS_RAD = 4 * math.pi
_MANUALS = "RobStride's manuals of April 2026"
_DISPUTED = f"{_MANUALS}; the vendor's Python package has other ranges"

# An error code has the six fault bits of feedback, and from bit 8 those of a fault report.
_FEEDBACK_BITS = {0: "under-voltage", 1: "over-current", 2: "too hot", 3: "magnetic encoder", 5: "uncalibrated"}
_REPORT_BITS = {0: "too hot", 1: "gate driver", 2: "under-voltage", 3: "over-voltage", 7: "uncalibrated"}
_REPORT_BITS |= dict.fromkeys((4, 5, 16), "phase current")


def _bits(feedback: Mapping[int, str], report: Mapping[int, str]) -> dict[int, str]:
    return {**_FEEDBACK_BITS, **feedback, **{8 + bit: name for bit, name in {**_REPORT_BITS, **report}.items()}}


def request(kind: int, motor_id: int, payload: bytes = bytes(8)) -> Frame:
    return kind << 24 | HOST << 8 | motor_id, True, payload


def read_parameter(motor_id: int, index: int) -> Frame:
    return request(READ, motor_id, struct.pack("<H6x", index))


def write_parameter(motor_id: int, index: int, value: int) -> Frame:
    return request(WRITE, motor_id, struct.pack("<H2xI", index, value))


class DriveParameter(NamedTuple):
    number: int
    value: float  # NaN if the read failed, when the drive sends a zero that means nothing


def decode_parameter(can_id: int, payload: bytes) -> DriveParameter:
    index = int.from_bytes(payload[:2], "little")
    (value,) = struct.unpack_from(_FORMATS.get(index, "<f"), payload, 4)
    return DriveParameter(index, math.nan if can_id >> 16 & 0xFF else value)


class RobStrideProbe(Probe):
    """A stop frame would drop a loaded joint, so it only identifies and reads."""

    IDS = range(1, HOST)

    def find(self, motor_id: int) -> list[Frame]:
        return [request(IDENTIFY, motor_id)]

    def examine(self, motor_id: int) -> list[Frame]:
        return [read_parameter(motor_id, index) for index in (POSITION, RUN_MODE, TIMEOUT, TORQUE_LIMIT)]

    def takes(self, motor_id: int, frame: Frame) -> bool:
        return frame[1] and frame[0] & 0xFF == motor_id

    def hear(self, frame: Frame) -> bool:
        can_id, extended, payload = frame
        kind, motor_id = can_id >> 24, can_id >> 8 & 0xFF
        if not extended or len(payload) != 8:
            return False
        if kind == IDENTIFY and can_id & 0xFF00FF == _IDENTITY_TO and motor_id in self.IDS:
            self.found.setdefault(motor_id, MotorSeen(("robstride", "cybergear"), can_id))
            return True
        if kind == READ and motor_id in self.found:
            index, value = decode_parameter(can_id, payload)
            key = {POSITION: "position_rad", RUN_MODE: "run_mode", TIMEOUT: "timeout_s", TORQUE_LIMIT: "limit_nm"}
            if index in key and math.isfinite(value):
                self.found[motor_id].facts[key[index]] = value / _TICKS_PER_S if index == TIMEOUT else value
            return True
        return False

    def problems(self, motor: MotorSpec, seen: MotorSeen) -> Iterator[tuple[str, str]]:
        if motor.protocol == "robstride" and "timeout_s" not in seen.facts:
            yield "no_timeout", f"reports no command time-out, so it will not be armed; {_NO_TIMEOUT_ADVICE}"

    def remarks(self, motor: MotorSpec, seen: MotorSeen) -> Iterator[str]:
        if seen.facts.get("limit_nm", 0) > 1.1 * motor.torque_range_nm:
            limit = f"has a torque limit of {seen.facts['limit_nm']:g} Nm, beyond the range of a {motor.model}"
            yield f"{limit}; check the model, since a larger one gives more torque for the same frame"


_NO_TIMEOUT_ADVICE = 'update its firmware, or write protocol = "cybergear" if it is one'


class _Family(MotorProtocol):
    PROBE = RobStrideProbe
    CODES_SPEED = True
    BITS: ClassVar[Mapping[int, str]]
    setup: SetUp
    layouts: MotorLayouts

    def __init__(self, motor: MotorSpec, limit_nm: float) -> None:
        super().__init__(motor, limit_nm)
        state = StateLayout(
            (FEEDBACK << 24 | _RUNNING << 22 | motor.id << 8 | HOST,),
            True,
            8,
            (),
            centred(0, 16, motor.position_range_rad),
            centred(16, 16, motor.velocity_range_rad_s),
            centred(32, 16, motor.torque_range_nm),
            Field(48, 16, 0.1, signed=True),
            unless=(_VERSION,),
        )
        coding = torque_coding(motor.torque_range_nm, limit_nm, _TOP_CODE)
        self.layouts = MotorLayouts((state,), TorqueLayout(COMMAND << 24 | motor.id, True, _NO_GAINS, coding, 16, 8))
        neutral = self.torque(0.0)
        self.enable = (neutral, request(ENABLE, motor.id), neutral)
        self.release = (request(STOP, motor.id), neutral)
        self.setup = SetUp(self._registers())
        self._reported = 0

    @classmethod
    def check(cls, motor: MotorSpec) -> None:
        super().check(motor)
        if motor.id not in RobStrideProbe.IDS:
            raise SettingError("id", f"give an ID from 1 to {HOST - 1}; the others are reserved for the computer")

    @classmethod
    def describe_error(cls, error: int) -> str:
        return name_bits(error, cls.BITS)

    def torque(self, command_nm: float) -> Frame:
        return self.layouts.torque.frame(command_nm)

    def poll(self, count: int) -> Frame:
        return read_parameter(self.motor.id, POSITION)

    def hears(self, can_id: int, extended: bool) -> bool:
        kind, low, high = can_id >> 24, can_id & 0xFF, can_id >> 8 & 0xFF
        if kind == FAULTS:  # the manuals disagree about which byte is the motor's
            return extended and self.motor.id in (low, high)
        return extended and kind in (FEEDBACK, READ) and high == self.motor.id

    def read(self, can_id: int, payload: bytes) -> Reading | None:
        if len(payload) != 8:
            return None
        kind = can_id >> 24
        if kind == READ:
            return self._read_parameter(decode_parameter(can_id, payload))
        if kind == FAULTS:  # its second half holds warnings
            self._reported |= int.from_bytes(payload[:4], "little") << 8
            self.pending = bool(self._reported)
        if kind != FEEDBACK or payload.startswith(_VERSION):
            return None
        state, error = can_id >> 22 & 3, can_id >> 16 & 0x3F | self._reported
        self._reported, self.pending = 0, False
        return Reading(*self.layouts.states[0].values(payload), error, on=state == _RUNNING, released=state == _OFF)

    def _read_parameter(self, parameter: DriveParameter) -> Reading | None:
        if parameter.number == RUN_MODE:
            self.setup.answer("run_mode", parameter.value)
        elif parameter.number == TIMEOUT:
            self.setup.answer("timeout_s", parameter.value / _TICKS_PER_S)
        return Reading(parameter.value, math.nan, released=False) if parameter.number == POSITION else None

    def _registers(self) -> dict[str, Register]:
        read, write = read_parameter(self.motor.id, RUN_MODE), write_parameter(self.motor.id, RUN_MODE, 0)
        return {"run_mode": Register("run mode", read, 0, 0, "it must be 0; power the motor off and on", write)}


class RobStride(_Family):
    MODELS: ClassVar[Mapping[str, MotorModel]] = {
        "RS00": MotorModel(_TURNS_RAD, 33, 14, 0, _DISPUTED, continuous_nm=5),
        "RS01": MotorModel(_TURNS_RAD, 44, 17, 0, _MANUALS, continuous_nm=6),
        "RS02": MotorModel(_TURNS_RAD, 44, 17, 0, _MANUALS, continuous_nm=6),
        "RS03": MotorModel(_TURNS_RAD, 20, 60, 0, _DISPUTED, continuous_nm=20),
        "RS04": MotorModel(_TURNS_RAD, 15, 120, 0, _MANUALS, continuous_nm=40),
        "RS05": MotorModel(_TURNS_RAD, 50, 5.5, 0, _DISPUTED, continuous_nm=1.6),
        "RS06": MotorModel(_TURNS_RAD, 50, 36, 0, _DISPUTED, continuous_nm=11),
    }
    BITS = _bits({4: "stall"}, {8: "hardware identification", 9: "position initialisation", 14: "stall"})

    def _registers(self) -> dict[str, Register]:
        write = write_parameter(self.motor.id, TIMEOUT, round(TIMEOUT_S * _TICKS_PER_S))
        timeout = timeout_register(read_parameter(self.motor.id, TIMEOUT), write, _NO_TIMEOUT_ADVICE)
        return {**super()._registers(), "timeout_s": timeout}


class CyberGear(_Family):
    """It documents no time-out parameter, and writing the stored one had no effect on a real motor."""

    MODELS: ClassVar[Mapping[str, MotorModel]] = {
        "CyberGear": MotorModel(_TURNS_RAD, 30, 12, 0, "Xiaomi's manual", continuous_nm=4)
    }
    BITS = _bits({4: "Hall encoder"}, dict.fromkeys(range(8, 16), "overload"))

    @classmethod
    def model(cls, name: str) -> MotorModel | None:
        return super().model("CyberGear" if name.casefold() == "cybergear" else name)

    @classmethod
    def warnings(cls, name: str, motor: MotorSpec) -> list[str]:
        return [no_timeout(name)]
