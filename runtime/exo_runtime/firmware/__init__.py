"""The generated C at run time: declare blocks as specs, load the library, and step them in SI units."""

from exo_runtime.firmware.blocks import (
    AnkleCurveBlock,
    DelayBlock,
    FixedBlock,
    PidBlock,
    ScaleBlock,
    SplineBlock,
)
from exo_runtime.firmware.engine import NativeEngine
from exo_runtime.firmware.loader import Firmware
from exo_runtime.firmware.specs import (
    AnkleCurve,
    BlockSpec,
    Butterworth,
    Clamp,
    Delay,
    NaturalSpline,
    PchipSpline,
    Pid,
    Scale,
    Slew,
)

__all__ = [
    "AnkleCurve",
    "AnkleCurveBlock",
    "BlockSpec",
    "Butterworth",
    "Clamp",
    "Delay",
    "DelayBlock",
    "Firmware",
    "FixedBlock",
    "NativeEngine",
    "NaturalSpline",
    "PchipSpline",
    "Pid",
    "PidBlock",
    "Scale",
    "ScaleBlock",
    "Slew",
    "SplineBlock",
]
