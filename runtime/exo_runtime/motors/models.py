"""What is published about each AK model. Ranges are wire scalings, not safe limits, and vary with firmware."""

from typing import NamedTuple


class MotorModel(NamedTuple):
    position_range_rad: float
    velocity_range_rad_s: float
    torque_range_nm: float
    gear_ratio: float
    source: str
    pole_pairs: int | None = None
    nm_per_a: float | None = None  # at the output shaft, per ampere as the driver reports it
    v3: bool = False


_MANUAL = "CubeMars driver manual V1.0.15"
_MANUAL_V3 = "CubeMars AK manual V3.0.1"
_DFKI = "DFKI's mini-cheetah-tmotor-python-can"

MODELS = {
    "AK80-9": MotorModel(12.5, 50, 18, 9, _MANUAL, 21, 0.855),
    "AK80-9 V1.1": MotorModel(12.5, 22.5, 18, 9, _DFKI, 21, 0.855),
    "AK80-9 V2": MotorModel(12.5, 25.64, 18, 9, f"{_DFKI}; disputed", 21, 0.855),
    "AK80-9 V3": MotorModel(12.56, 65, 18, 9, _MANUAL_V3, 21, 0.855, v3=True),
    "AK60-6": MotorModel(12.5, 45, 15, 6, f"{_MANUAL}; disputed"),
    "AK60-6 V3": MotorModel(12.56, 60, 12, 6, f"{_MANUAL_V3}; disputed", v3=True),
    "AK70-10": MotorModel(12.5, 50, 25, 10, f"{_MANUAL}; disputed"),
    "AK70-9 V3": MotorModel(12.56, 30, 32, 9, _MANUAL_V3, v3=True),
    "AK80-6": MotorModel(12.5, 76, 12, 6, _MANUAL),
    "AK80-6 V1.0": MotorModel(95.5, 45, 18, 6, f"{_DFKI}, which reverses its direction"),
    "AK80-6 V1.1": MotorModel(12.5, 22.5, 12, 6, f"{_DFKI}; its direction is disputed"),
    "AK80-8": MotorModel(12.5, 37.5, 32, 8, _MANUAL),
    "AK80-64": MotorModel(12.5, 8, 144, 64, _MANUAL),
    "AK10-9": MotorModel(12.5, 50, 65, 9, _MANUAL),
    "AK10-9 V3": MotorModel(12.56, 28, 54, 9, _MANUAL_V3, nm_per_a=1.1314, v3=True),
}
