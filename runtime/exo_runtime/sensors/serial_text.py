"""A board that prints lines of numbers on a serial port: joint torque sensors, foot switches and the like."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul, sub

from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.contracts.wiring import SerialRoute, Wiring
from exo_runtime.sensors.sensor import Sensor

_MAX_LINE_BYTES = 512
_ONE_LINE = re.compile(rb"(\S{1,%d})\r?\n" % _MAX_LINE_BYTES)


def check_pattern(pattern: str, groups: int, needs: str) -> None:
    try:
        found = re.compile(pattern.encode()).groups
    except re.error as error:
        raise SettingError("pattern", f"is not a regular expression: {error}") from None
    if found != groups:
        raise SettingError("pattern", f"needs {needs}")


@dataclass(frozen=True, kw_only=True)
class SerialText(Sensor):
    """Each signal is (number - offset) x scale."""

    port: str  # its serial port; a name in `/dev/serial/by-id` stays the same after a reboot
    baud: int = setting(115_200, low=300, high=12_000_000)  # the baud rate that the board is set to
    signals: tuple[str, ...]  # a name for each number on a line, such as `left_knee_torque_nm`
    scales: tuple[float, ...]  # the factor from each number to its signal's SI unit and sign
    offsets: tuple[float, ...] = ()  # subtracted from each number before scaling; by default 0
    pattern: str = ""  # a regular expression with a group per signal; by default, bare numbers
    # set this to true for an analogue sensor, whose readings always jitter, so that a reading that stops changing is
    # noticed as a failure
    noisy: bool = False
    rate_hz: float | None = setting(None, low=5, high=10_000)  # its sample rate; required if that is under 20

    def __post_init__(self) -> None:
        count = len(self.signals)
        if not count:
            raise SettingError(
                "signals",
                "is empty; give a signal's name for each number on a line that the board prints, such as "
                '"left_knee_torque_nm"',
            )
        if len(self.scales) != count or not all(self.scales):
            raise SettingError("scales", f"needs {count} values, one per signal, and none of them zero")
        if len(self.offsets) not in (0, count):
            raise SettingError("offsets", f"needs {count} values, one per signal")
        if self.pattern:
            check_pattern(self.pattern, count, f"{count} groups in round brackets, one per signal")

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        advice = f"check its cable, and that it sends at {self.baud} baud"
        return [FeedSpec(name, self.signals, self.noisy, advice, 1 / self.rate_hz if self.rate_hz else 0.0)]

    def wire(self, name: str, feeds: Sequence[Feed], wiring: Wiring) -> None:
        (feed,) = feeds
        bare = "^" + r"[\s,;]+".join([r"([^\s,;]+)"] * len(self.signals)) + "[,;]?$"
        expression, lines = re.compile((self.pattern or bare).encode()), Lines()
        offsets, scales = self.offsets or [0.0] * len(self.scales), self.scales

        def hear(chunk: bytes, now_s: float) -> None:
            for line in lines.split(chunk):
                try:
                    words = match.groups(b"") if (match := expression.search(line)) else ()
                    feed.put([*map(mul, map(sub, map(float, words), offsets), scales)], now_s)
                except ValueError:
                    feed.rejected = f"the line {line[:40].decode('latin-1')!a} does not match the pattern"

        wiring.serial.append(SerialRoute(name, self.port, self.baud, hear))


class Lines:
    """Whole lines out of a stream. One whose start was missed is dropped, since "12.5" would read as "2.5"."""

    def __init__(self) -> None:
        self._rest = b""
        self._saw_start = False

    def split(self, chunk: bytes) -> list[bytes]:
        if self._saw_start and not self._rest and (whole := _ONE_LINE.fullmatch(chunk)):  # as nearly every chunk is
            return [whole[1]]
        *lines, self._rest = (self._rest + chunk).replace(b"\r", b"\n").split(b"\n")
        if lines and not self._saw_start:
            lines, self._saw_start = lines[1:], True
        if len(self._rest) > _MAX_LINE_BYTES:
            self._rest, self._saw_start = b"", False
        return [line.strip() for line in lines if line.strip() and len(line) <= _MAX_LINE_BYTES]
