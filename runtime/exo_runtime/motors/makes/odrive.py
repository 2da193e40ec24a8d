"""ODrive controllers over CANSimple, firmware 0.5 and 0.6. Values are floats at the rotor, in revolutions and Nm."""

import math
import struct
from collections.abc import Iterator

from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors.probe import MotorSeen, Probe
from exo_runtime.motors.protocols import MotorProtocol, Reading, name_bits, no_timeout
from exo_runtime.motors.setup import TIMEOUT_S, Register, SetUp, timeout_register
from exo_runtime.motors.spec import MotorModel, MotorSpec

HEARTBEAT, ASK_ENDPOINT, ENDPOINT, SET_STATE, ESTIMATES, SET_MODES, SET_TORQUE = 1, 4, 5, 7, 9, 0x0B, 0x0E
TEMPERATURES, CLEAR_ERRORS, TORQUES = 0x15, 0x18, 0x1C
IDLE, CLOSED_LOOP = 1, 8
TORQUE_CONTROL = PASS_THROUGH = 1
ERROR_BITS = {
    0: "starting up, or a state that it cannot enter",
    3: "no estimate of position",
    4: "bad configuration",
    5: "gate driver",
    8: "over-voltage",
    9: "under-voltage",
    10: "supply over-current",
    11: "watchdog on firmware 0.5, or too much regeneration on 0.6",
    12: "current limit",
    13: "motor too hot",
    14: "driver too hot, or emergency stop on 0.5",
    15: "velocity limit",
    24: "watchdog",
    25: "emergency stop",
    26: "spin-out",
    30: "calibration",
}
_TIMED_OUT = frozenset({0x800, 0x0100_0000})
_EVERY_NODE = 0x3F
_LAST_STATE = 16
_FRESH_ESTIMATES = 20  # for how many a reported torque or temperature is believed
_UNRATED_NM = 1000.0  # a float needs no range
_ANY_MOTOR = MotorModel(1000, 1000, _UNRATED_NM, 1, "ODrive's CAN guide")
_ENDPOINTS = "check timeout_endpoints against flat_endpoints.json of this very firmware"


def command(node: int, number: int, layout: str, *values: float) -> Frame:
    return node << 5 | number, False, struct.pack(f"<{layout}", *values)


def decode_heartbeat(payload: bytes) -> tuple[int, int] | None:
    """The error and the state. Later bytes differ between firmware versions."""
    return struct.unpack_from("<IB", payload) if len(payload) >= 5 else None


class ODriveProbe(Probe):
    """It only listens, since any frame feeds the watchdog of firmware 0.5."""

    IF_SILENT = "an ODrive with firmware 0.5 starts at 250 kbit/s"

    def takes(self, motor_id: int, frame: Frame) -> bool:
        return not frame[1] and frame[0] >> 5 in (motor_id, _EVERY_NODE)

    def overhear(self, frame: Frame) -> bool:
        can_id, extended, payload = frame
        node, number = can_id >> 5, can_id & 0x1F
        if extended or node >= _EVERY_NODE:
            return False
        if number == HEARTBEAT and (beat := decode_heartbeat(payload)) and IDLE <= beat[1] <= _LAST_STATE:
            seen = self.found.setdefault(node, MotorSeen(("odrive",), can_id))
            seen.error = "" if beat[0] in (0, *_TIMED_OUT) else ODrive.describe_error(beat[0])
            seen.facts["state"] = beat[1]
        elif number == ESTIMATES and len(payload) == 8:
            seen = self.found.setdefault(node, MotorSeen(("odrive",), can_id))
            turns = struct.unpack_from("<f", payload)[0]
            seen.facts["position_turns"] = turns if math.isfinite(turns) else 0.0
        return node in self.found

    def problems(self, motor: MotorSpec, seen: MotorSeen) -> Iterator[tuple[str, str]]:
        for fact, what, period_ms in (("position_turns", "encoder estimates", 10), ("state", "heartbeat", 100)):
            if fact not in seen.facts:
                yield "no_status", f"sends no {what}; have odrivetool set that message's period to {period_ms} ms"


class ODrive(MotorProtocol):
    NEEDS = ("torque_range_nm", "gear_ratio")
    TIMEOUT_ERRORS = _TIMED_OUT
    ERRORS_EVERY_S = 0.1  # its heartbeat
    BITRATE = None
    PROBE = ODriveProbe
    REPORTS_TORQUE = False  # only firmware 0.6 can, and only when set up to
    setup: SetUp

    def __init__(self, motor: MotorSpec, limit_nm: float) -> None:
        super().__init__(motor, limit_nm)
        node, neutral = motor.id, self.torque(0.0)
        modes = command(node, SET_MODES, "II", TORQUE_CONTROL, PASS_THROUGH)
        self.enable = (modes, neutral, command(node, SET_STATE, "I", CLOSED_LOOP))
        # The modes cannot be read back, and in another one the motor would run to a set-point: so they are repeated.
        self.release = (neutral, command(node, SET_STATE, "I", IDLE), modes)
        self.clear_timeout = command(node, CLEAR_ERRORS, "B", 0)
        self.position_period_rad = 1e12  # it does not wrap
        self.setup = SetUp(self._registers())
        self._error, self._on, self._idle = 0, False, False
        self._estimates = 0
        self._extras = dict.fromkeys((TORQUES, TEMPERATURES), (math.nan, 0))  # each with the count when it came

    @classmethod
    def model(cls, name: str) -> MotorModel:
        """Any name will do, since the drive itself holds what it knows of its motor."""
        return _ANY_MOTOR

    @classmethod
    def check(cls, motor: MotorSpec) -> None:
        super().check(motor)
        if motor.id >= _EVERY_NODE:
            raise SettingError("id", f"give the ODrive's node ID, from 0 to {_EVERY_NODE - 1}")
        if len(motor.timeout_endpoints) not in (0, 2):
            raise SettingError(
                "timeout_endpoints",
                "give two endpoint numbers from the ODrive firmware's flat_endpoints.json: first that of "
                "axis0.config.watchdog_timeout, then that of axis0.config.enable_watchdog",
            )

    @classmethod
    def warnings(cls, name: str, motor: MotorSpec) -> list[str]:
        found = []
        if not motor.timeout_endpoints:
            found.append(f"{no_timeout(name)}, or give timeout_endpoints, or enable the watchdog with odrivetool")
        if motor.continuous_nm > _UNRATED_NM / 3:
            found.append(f"{name}'s motor is not known, so it has no thermal limit; give its continuous_nm")
        return found

    @classmethod
    def describe_error(cls, error: int) -> str:
        return name_bits(error, ERROR_BITS)

    @classmethod
    def describe_scale(cls, motor: MotorSpec) -> str:
        return f"gear ratio {motor.gear_ratio:g}"

    def torque(self, command_nm: float) -> Frame:
        self._idle = False  # the last heartbeat may be from before it was enabled
        return command(self.motor.id, SET_TORQUE, "f", self.limited(command_nm) / self.motor.gear_ratio)

    def poll(self, count: int) -> None:
        return None

    def hears(self, can_id: int, extended: bool) -> bool:
        return not extended and can_id >> 5 == self.motor.id

    def read(self, can_id: int, payload: bytes) -> Reading | None:
        number, ratio = can_id & 0x1F, self.motor.gear_ratio
        if number == HEARTBEAT and (beat := decode_heartbeat(payload)):
            self._error, self._on, self._idle = beat[0], beat[1] == CLOSED_LOOP, beat[1] == IDLE
        elif number == ENDPOINT and len(payload) >= 5:
            self._take_endpoint(payload.ljust(8, b"\0"))
        elif len(payload) == 8:
            first, second = struct.unpack("<ff", payload)
            if number in self._extras:
                self._extras[number] = second * ratio if number == TORQUES else first, self._estimates
            elif number == ESTIMATES:
                self._estimates += 1
                torque_nm, driver_c = (
                    value if self._estimates - came <= _FRESH_ESTIMATES else math.nan
                    for value, came in self._extras.values()
                )
                per_turn = math.tau / ratio
                state = self._error, self._on, self._idle
                return Reading(first * per_turn, second * per_turn, torque_nm, driver_c, *state)
        return None

    def _take_endpoint(self, payload: bytes) -> None:
        endpoint = int.from_bytes(payload[1:3], "little")
        if self.motor.timeout_endpoints[:1] == (endpoint,):
            self.setup.answer("timeout_s", struct.unpack_from("<f", payload, 4)[0])
        elif self.motor.timeout_endpoints[1:] == (endpoint,):
            self.setup.answer("watchdog", payload[4])

    def _registers(self) -> dict[str, Register]:
        """Firmware 0.6 reaches its settings by numbers, which change from one build to the next."""
        if not self.motor.timeout_endpoints:
            return {}
        node, (timeout, switch) = self.motor.id, self.motor.timeout_endpoints
        read_timeout, read_switch = (command(node, ASK_ENDPOINT, "BHx", 0, each) for each in (timeout, switch))
        set_timeout = command(node, ASK_ENDPOINT, "BHxf", 1, timeout, TIMEOUT_S)
        switch_on = command(node, ASK_ENDPOINT, "BHxB", 1, switch, 1)
        return {
            "timeout_s": timeout_register(read_timeout, set_timeout, _ENDPOINTS),
            "watchdog": Register("enable_watchdog", read_switch, 1, 1, _ENDPOINTS, switch_on),
        }
