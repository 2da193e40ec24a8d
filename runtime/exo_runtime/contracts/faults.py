"""What can go wrong. All latch. Minor faults fade every joint; the rest fade only a leg in stance whose motor obeys."""

from collections.abc import Iterable, Mapping
from enum import StrEnum, auto
from typing import Any


class Fault(StrEnum):
    MOTOR_SILENT = auto()
    DRIVER_ERROR = auto()
    OVERSPEED = auto()
    JOINT_RANGE = auto()
    NOT_FINITE = auto()
    POSE_UNKNOWN = auto()
    BUS_ERROR = auto()
    LOOP_STALLED = auto()
    WATCHDOG_LOST = auto()
    SOFTWARE_ERROR = auto()
    SENSORS_DISAGREE = auto()
    TORQUE_NOT_DELIVERED = auto()
    ANGLE_JUMP = auto()
    WRONG_MASS = auto()

    SENSOR_SILENT = auto()
    SENSOR_FROZEN = auto()
    SENSOR_SATURATED = auto()
    OVERHEATED = auto()
    LOOP_OVERLOADED = auto()
    NO_ESTIMATE = auto()
    OPERATOR_LOST = auto()
    LOG_LOST = auto()


MINOR = {
    Fault.SENSOR_SILENT,
    Fault.SENSOR_FROZEN,
    Fault.SENSOR_SATURATED,
    Fault.OVERHEATED,
    Fault.LOOP_OVERLOADED,
    Fault.NO_ESTIMATE,
    Fault.OPERATOR_LOST,
    Fault.LOG_LOST,
}

Trouble = tuple[Fault, str]  # with what was seen and what to try


def fault_lines(faults: Iterable[Mapping[str, Any]]) -> list[str]:
    return [f"fault at {fault['time_s']:.2f} s: {fault['message']}" for fault in faults]
