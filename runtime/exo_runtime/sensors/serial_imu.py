"""What IMUs on a serial port share: each is told what to send, and then streams it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.contracts.wiring import SerialRoute, Wiring
from exo_runtime.sensors.imu import Halves, Imu

_BITS_PER_BYTE, _MOST_LOAD = 10, 0.9
_RETRY_S, _SILENCE_S = 0.25, 0.5
_DEAF_S = 1.0


@dataclass(frozen=True, kw_only=True)
class SerialImu(Imu):
    port: str  # its serial port; a name in `/dev/serial/by-id` stays the same after a reboot
    baud: int = setting(115_200, low=9600, high=4_000_000)  # the baud rate that the IMU is set to
    rate_hz: int = setting(200, low=50, high=1000)  # the sample rate, which is set at each start

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rate_hz > (most_hz := _MOST_LOAD * self.baud / _BITS_PER_BYTE / self.sample_bytes):
            fix = "lower rate_hz, or raise `baud` here and on the IMU"
            raise SettingError("rate_hz", f"{self.baud} baud carries at most {most_hz:.0f} samples a second; {fix}")

    @property
    @abstractmethod
    def sample_bytes(self) -> int: ...

    @property
    def advice(self) -> str:
        return f"check its cable and power, and that it is set to {self.baud} baud"

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        return self.feed(name, self.advice)

    def wire(self, name: str, feeds: Sequence[Feed], wiring: Wiring) -> None:
        stream = self.stream(feeds[0])
        wiring.serial.append(SerialRoute(name, self.port, self.baud, stream.hear, stream.talk))

    @abstractmethod
    def stream(self, feed: Feed) -> "ImuStream": ...


class ImuStream(ABC):
    """One unit's side of the conversation. It is set up afresh after a silence, since it may have lost power.

    It gives no sample before the set-up has ended: the pause in its stream would look like a fault.
    """

    def __init__(self, imu: SerialImu, feed: Feed) -> None:
        self.feed, self._give, self._rate_hz = feed, imu.giver(feed), imu.rate_hz
        self.halves = Halves(self._sample)
        self.step = 0  # which command is being said
        self._due_s = -math.inf
        self._streaming = False
        self._unanswered_s, self._vectors_meanwhile = math.inf, 0

    @abstractmethod
    def commands(self) -> Sequence[bytes]:
        """The set-up, in order."""

    @abstractmethod
    def hear(self, chunk: bytes, now_s: float) -> None:
        """Pass vectors to `halves`, and call `accepted` when the unit has taken the present command."""

    def talk(self, now_s: float) -> bytes:
        if now_s < self._due_s:
            return b""
        if self._streaming:
            self._streaming, self.step = False, 0
        if self._unanswered_s == math.inf:
            self._unanswered_s, self._vectors_meanwhile = now_s, 0
            self.feed.rejected = "it does not answer its set-up commands"
        self._due_s = now_s + _RETRY_S
        return self.commands()[self.step]

    def awaits(self) -> bytes:
        """The command whose answer is due, if any."""
        return b"" if self._streaming else self.commands()[self.step]

    def accepted(self, now_s: float, pause_s: float = 0.0) -> None:
        self.feed.rejected, self._unanswered_s = "", math.inf
        self.step += 1
        self._streaming = self.step == len(self.commands())
        self._due_s = now_s + (_DEAF_S if self._streaming else pause_s)

    def _sample(self, rates: Sequence[float], accelerations: Sequence[float], now_s: float, saturated: bool) -> None:
        """It is called for each of a sample's two vectors."""
        if not self._streaming:
            self._vectors_meanwhile += 1
            # A unit wired to send only, and set up beforehand, will do if it is fast enough.
            waited_s = now_s - self._unanswered_s
            if not (waited_s >= _DEAF_S and self._vectors_meanwhile >= 1.6 * self._rate_hz * waited_s):
                return
            self._streaming, self._unanswered_s, self.feed.rejected = True, math.inf, ""
            self._due_s = math.inf
        # A stream at under a third of its rate runs out of time too: some units wake up sending slowly.
        self._due_s = min(max(self._due_s, now_s) + 1.5 / self._rate_hz, now_s + _SILENCE_S)
        self._give(rates, accelerations, now_s, saturated)
