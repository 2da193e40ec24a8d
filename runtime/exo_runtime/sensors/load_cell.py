"""A load cell or strain gauge behind a board that prints one number a line, such as an HX711 with an Arduino."""

import re
from dataclasses import dataclass

from exo_runtime.contracts.samples import Feed
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.sensors.serial_text import Lines, check_pattern
from exo_runtime.sensors.torque import Reader, TorqueSensor


@dataclass(frozen=True, kw_only=True)
class LoadCell(TorqueSensor):
    scale: float  # Nm per count (the number that the board prints), or N per count if `lever_arm_m` is given
    # a regular expression with one group, around the number; the default allows a label before it
    pattern: str = r"^(?:[ -~]*[:=])?\s*([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)$"
    # the count at which it saturates; the default is an HX711's
    full_scale: float = setting(2**23 - 1, low=1e-6, high=1e18)
    # set this to true if the count always jitters, so that a count that stops changing is noticed as a failure
    noisy: bool = False
    rate_hz: float | None = setting(None, low=5, high=10_000)  # its sample rate; by default 10, as for an HX711

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.scale:
            raise SettingError(
                "scale",
                "must not be zero; give the Nm for each unit of the number that the board prints, or the N for each "
                "unit if you also give lever_arm_m",
            )
        check_pattern(self.pattern, 1, "one group in round brackets, around the number")

    @property
    def repeats_when_steady(self) -> bool:
        return not self.noisy

    @property
    def period_s(self) -> float:
        return 1 / (self.rate_hz or 10.0)

    def reader(self, feed: Feed) -> Reader:
        return _LoadCellReader(self, feed)


class _LoadCellReader(Reader):
    def __init__(self, sensor: LoadCell, feed: Feed) -> None:
        super().__init__(sensor, feed)
        self._sensor, self._lines, self._expression = sensor, Lines(), re.compile(sensor.pattern.encode())

    def hear(self, chunk: bytes, now_s: float) -> None:
        for line in self._lines.split(chunk):
            try:
                counts = float(match[1] or b"" if (match := self._expression.search(line)) else b"")
            except ValueError:
                self.feed.rejected = f"the line {line[:40].decode('latin-1')!a} does not match the pattern"
            else:
                self.give(counts * self._sensor.scale, now_s, abs(counts) >= self._sensor.full_scale)
