"""What all serial torque sensors share: tare, lever arm, sign and latency."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.contracts.wiring import SerialRoute, Wiring
from exo_runtime.sensors.sensor import Sensor

Axis = Literal["fx", "fy", "fz", "mx", "my", "mz"]
AXES = ("fx", "fy", "fz", "mx", "my", "mz")


@dataclass(frozen=True, kw_only=True)
class TorqueSensor(Sensor):
    """It gives `<joint>_torque_nm`."""

    port: str  # its serial port; a name in `/dev/serial/by-id` stays the same after a reboot
    baud: int = setting(115_200, low=300, high=12_000_000)  # the baud rate that the sensor is set to
    joint: str = ""  # the joint whose torque it measures; required, except in `[rig.sensor]`
    direction: Literal[1, -1] = 1  # -1 if its positive direction is the joint's negative
    lever_arm_m: float | None = setting(None, low=0.001, high=5)  # the lever arm, if the sensor measures force
    # the sensor is zeroed at the start of a run: its mean reading over this time is taken as zero torque
    tare_s: float = setting(0.2, low=0, high=10)
    offset_nm: float = 0.0  # subtracted from each reading; to use it, turn the zeroing off with `tare_s = 0`
    latency_s: float = setting(0.0, low=0, high=1)  # the sensor's delay, from torque to received sample

    def __post_init__(self) -> None:
        if self.offset_nm and self.tare_s:
            raise SettingError(
                "offset_nm",
                "this offset would have no effect, because the sensor is zeroed at the start of each run; set tare_s "
                "= 0 to turn the zeroing off, or remove offset_nm",
            )

    @property
    def repeats_when_steady(self) -> bool:
        """Whether a live one may give the same number for long, so that a frozen one cannot be told."""
        return False

    @property
    def period_s(self) -> float:
        """Between its samples, if it may be so slow that the guard must allow for that."""
        return 0.0

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        advice = f"check its cable and power, and that it is set to {self.baud} baud"
        return [FeedSpec(name, (f"{self.joint}_torque_nm",), not self.repeats_when_steady, advice, self.period_s)]

    def wire(self, name: str, feeds: Sequence[Feed], wiring: Wiring) -> None:
        reader = self.reader(feeds[0])
        wiring.serial.append(SerialRoute(name, self.port, self.baud, reader.hear, reader.talk))

    @abstractmethod
    def reader(self, feed: Feed) -> "Reader": ...

    def check_axis(self, axis: Axis) -> None:
        if axis.startswith("f") != bool(self.lever_arm_m):
            raise SettingError(
                "lever_arm_m",
                "a lever arm is required if `axis` is a force (fx, fy or fz), and must be left out if `axis` is a "
                "torque",
            )


class Reader(ABC):
    """One sensor's side of the conversation. It gives no sample before its tare, so the guard waits for that."""

    def __init__(self, sensor: TorqueSensor, feed: Feed) -> None:
        self.feed = feed
        self._scale = sensor.direction * (sensor.lever_arm_m or 1.0)
        self._tare_s = sensor.tare_s
        self._zero_nm = None if sensor.tare_s else sensor.offset_nm
        self._taring: list[tuple[float, float]] = []

    @abstractmethod
    def hear(self, chunk: bytes, now_s: float) -> None: ...

    def talk(self, now_s: float) -> bytes:
        """What to send now, if anything."""
        return b""

    def give(self, reading: float, now_s: float, saturated: bool = False) -> None:
        """`reading` is in Nm, or in N where there is a lever arm."""
        torque_nm = reading * self._scale
        if self._zero_nm is not None:
            self.feed.put((torque_nm - self._zero_nm,), now_s, saturated)
        elif saturated or not abs(torque_nm) < 1e9:
            self.feed.rejected = "it reads out of range, so it cannot be tared"
        else:
            self._taring.append((now_s, torque_nm))
            if now_s - self._taring[0][0] >= self._tare_s:
                # The middle half, since what was waiting in the port may be from an earlier load.
                ranked = sorted(value for _, value in self._taring)
                middle = ranked[len(ranked) // 4 : len(ranked) - len(ranked) // 4]
                self._zero_nm = sum(middle) / len(middle)
