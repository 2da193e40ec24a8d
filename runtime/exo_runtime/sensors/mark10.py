"""Mark-10 force and torque gauges (GCL2), which are polled for each reading."""

import math
import re
from dataclasses import dataclass

from exo_runtime.contracts.samples import Feed
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.errors import suggest
from exo_runtime.sensors.serial_text import Lines
from exo_runtime.sensors.torque import Reader, TorqueSensor

_LBF_N, _INCH_M = 0.45359237 * GRAVITY_M_S2, 0.0254
FORCES_N = {"N": 1.0, "kN": 1e3, "mN": 1e-3, "kgF": GRAVITY_M_S2, "gF": GRAVITY_M_S2 / 1e3}
FORCES_N |= {"lbF": _LBF_N, "ozF": _LBF_N / 16}
TORQUES_NM = {"Nm": 1.0, "Ncm": 1e-2, "Nmm": 1e-3, "kgFmm": GRAVITY_M_S2 / 1e3}
TORQUES_NM |= {"lbFin": _LBF_N * _INCH_M, "lbFft": _LBF_N * _INCH_M * 12, "ozFin": _LBF_N / 16 * _INCH_M}
_ANSWER = re.compile(rb"([-+]?) *(\d+\.?\d*) *([A-Za-z]*)")
_LIVE_READING = b"?C\r"  # a bare ? may give a held peak
_PATIENCE_S = 0.04


@dataclass(frozen=True, kw_only=True)
class Mark10(TorqueSensor):
    unit: str = ""  # the unit, if the instrument sends bare numbers, such as "N", "lbF", "Nm" or "lbFin"
    rate_hz: float = setting(200.0, low=1, high=1000)  # the highest polling rate

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit and self.unit not in self.units:
            raise SettingError("unit", f"{self.unit!r} {self.unit_problem}; {suggest(self.unit, self.units)}")

    @property
    def units(self) -> dict[str, float]:
        return FORCES_N if self.lever_arm_m else TORQUES_NM

    @property
    def unit_problem(self) -> str:
        if self.lever_arm_m:
            return "is not a known unit of force, which lever_arm_m needs"
        return "is not a known unit of torque, and a force needs lever_arm_m"

    @property
    def repeats_when_steady(self) -> bool:
        return True

    @property
    def period_s(self) -> float:
        return 1 / self.rate_hz

    def reader(self, feed: Feed) -> Reader:
        return _Mark10Reader(self, feed)


class _Mark10Reader(Reader):
    def __init__(self, sensor: Mark10, feed: Feed) -> None:
        super().__init__(sensor, feed)
        self._sensor, self._lines = sensor, Lines()
        self._asked_s, self._answered = -math.inf, True

    def talk(self, now_s: float) -> bytes:
        if now_s - self._asked_s < max(1 / self._sensor.rate_hz, 0 if self._answered else _PATIENCE_S):
            return b""
        self._asked_s, self._answered = now_s, False
        return _LIVE_READING

    def hear(self, chunk: bytes, now_s: float) -> None:
        sensor = self._sensor
        self._answered |= b"\n" in chunk
        for line in self._lines.split(chunk):
            if not (match := _ANSWER.fullmatch(line)):
                self.feed.rejected = f"the answer {line[:40].decode('latin-1')!a} is not a reading"
            elif (unit := match[3].decode() or sensor.unit) in sensor.units:
                self.give(float(match[1] + match[2]) * sensor.units[unit], now_s)
            else:
                self.feed.rejected = f"{unit!r} {sensor.unit_problem}" if unit else "it sends no unit, so set `unit`"
