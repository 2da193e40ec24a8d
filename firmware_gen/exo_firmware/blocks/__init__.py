"""From a spec to a design: number formats, constants, an error bound, and an integer model of the C."""

from collections.abc import Sequence
from typing import Any

from exo_firmware.blocks.butterworth import ButterworthDesign
from exo_firmware.blocks.design import Design
from exo_firmware.blocks.elementary import ClampDesign, DelayDesign, ScaleDesign, SlewDesign
from exo_firmware.blocks.pid import PidDesign
from exo_firmware.blocks.splines import AnkleDesign, NaturalDesign, PchipDesign
from exo_runtime import firmware
from exo_runtime.errors import InputError

__all__ = ["Design", "design_blocks"]

_DESIGNS: dict[type, Any] = {
    firmware.Butterworth: ButterworthDesign,
    firmware.Delay: DelayDesign,
    firmware.Scale: ScaleDesign,
    firmware.Slew: SlewDesign,
    firmware.Clamp: ClampDesign,
    firmware.Pid: PidDesign,
    firmware.PchipSpline: PchipDesign,
    firmware.NaturalSpline: NaturalDesign,
    firmware.AnkleCurve: AnkleDesign,
}


def design_blocks(specs: Sequence[firmware.BlockSpec]) -> list[Design]:
    """One design for each distinct spec: both legs may ask for the same one."""
    by_name: dict[str, firmware.BlockSpec] = {}
    for spec in specs:
        first = by_name.setdefault(spec.name.upper(), spec)
        if first != spec:
            raise InputError(f"{first} and {spec} would get the same name in the generated C; rename one")
    return [_DESIGNS[type(spec)](spec) for spec in by_name.values()]
