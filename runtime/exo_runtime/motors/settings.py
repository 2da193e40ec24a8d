"""A motor as the device file describes it."""

from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.errors import suggest
from exo_runtime.motors.models import MODELS

_FROM_MODEL = ("position_range_rad", "velocity_range_rad_s", "torque_range_nm", "gear_ratio", "pole_pairs", "nm_per_a")
_CONTINUOUS_SHARE = 7 / 18  # the AK80-9's by the thermal model, and our default for every model


@dataclass(frozen=True, kw_only=True)
class Motor:
    """A setting left at 0 takes its model's value."""

    model: str
    protocol: Literal["mit", "mit_v3", "servo"]
    id: int = setting(low=0, high=254)  # 255 is a broadcast on V3
    bus: str = "main"
    direction: Literal[1, -1] = 1
    reply_id: int = setting(0, low=0, high=0x7FF)
    temperature_offset_c: float = setting(-40.0, low=-100, high=100)
    position_range_rad: float = setting(0.0, low=1, high=1000)
    velocity_range_rad_s: float = setting(0.0, low=1, high=1000)
    torque_range_nm: float = setting(0.0, low=0.1, high=1000)
    gear_ratio: float = setting(0.0, low=1, high=1000)
    pole_pairs: int = setting(0, low=1, high=100)
    nm_per_a: float = setting(0.0, low=0.01, high=100)
    continuous_nm: float = setting(0.0, low=0.01, high=1000)

    def __post_init__(self) -> None:
        if self.model != "custom":
            self._fill_from_model()
        needed = ["position_range_rad", "velocity_range_rad_s", "torque_range_nm"]
        needed += ["gear_ratio", "pole_pairs"] * (self.protocol != "mit") + ["nm_per_a"] * (self.protocol == "servo")
        for key in needed:
            if not getattr(self, key):
                raise SettingError(key, f"is not known for {self.model!r} in {self.protocol} mode; add it")
        if self.protocol == "mit" and self.id == 0x7F:
            raise SettingError("id", "a reply from ID 127 cannot be told from a command; give the motor another ID")
        if not self.continuous_nm:
            object.__setattr__(self, "continuous_nm", _CONTINUOUS_SHARE * self.torque_range_nm)

    def _fill_from_model(self) -> None:
        if self.model not in MODELS:
            raise SettingError("model", f"{self.model!r} is unknown; {suggest(self.model, [*MODELS, 'custom'])}")
        model = MODELS[self.model]
        own = "mit_v3" if model.v3 else "mit"
        if self.protocol not in (own, "servo"):
            raise SettingError("protocol", f"an {self.model} speaks {own!r} or 'servo'; change this or the model")
        for key in _FROM_MODEL:
            object.__setattr__(self, key, getattr(self, key) or getattr(model, key) or 0)
