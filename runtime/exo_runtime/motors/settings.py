"""A motor as the device file describes it."""

from dataclasses import dataclass

from exo_runtime.motors.makes import protocol_named
from exo_runtime.motors.protocols import MotorProtocol
from exo_runtime.motors.spec import MotorModel, MotorSpec

_FROM_MODEL = [key for key in MotorModel._fields if key != "source"]
_CONTINUOUS_FRACTION = 7 / 18  # the AK80-9's by the thermal model, and our default where no rating is published


@dataclass(frozen=True, kw_only=True)
class Motor(MotorSpec):
    def __post_init__(self) -> None:
        if model := self.make.model(self.model):
            for key in _FROM_MODEL:
                object.__setattr__(self, key, getattr(self, key) or getattr(model, key) or 0)
        self.make.check(self)
        if not self.continuous_nm:
            object.__setattr__(self, "continuous_nm", _CONTINUOUS_FRACTION * self.torque_range_nm)

    @property
    def make(self) -> type[MotorProtocol]:
        return protocol_named(self.protocol)
