"""Moticon OpenGo insoles, as the desktop program sends them over UDP with every channel switched on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from exo_runtime.contracts import signals
from exo_runtime.contracts.layouts import TextLayout
from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import setting
from exo_runtime.contracts.wiring import UdpRoute, Wiring
from exo_runtime.sensors.imu import SAME_AXES, Axes, axis_map
from exo_runtime.sensors.sensor import Sensor

_FIELD_COUNT = 51  # the time, then 25 for each foot
_FOOT_STARTS = (1, 26)
_ACCELERATION, _RATES, _CENTRE, _FORCE = 0, 3, 6, 24  # within a foot
_LARGEST = 20_000.0  # no foot gives this much in any of our units
_CHANNELS = (*signals.sensor_channels("foot_imu"), *signals.sensor_channels("insole"))


@dataclass(frozen=True, kw_only=True)
class Insole:
    gyro_axes: Axes = SAME_AXES  # the gyro's axes that point forward, up and right, such as ["-y", "x", "z"]
    accel_axes: Axes = SAME_AXES  # the same for the accelerometer
    cop_axes: tuple[str, str] = ("x", "y")  # the centre of pressure's axes that point forward and right
    # the factor that scales the centre of pressure to the range 0 to 1; give 0.01 if the insole sends per cent
    cop_scale: float = setting(1.0, low=1e-4, high=10)

    def __post_init__(self) -> None:
        self.fields(0)

    def fields(self, start: int) -> list[tuple[int, float]]:
        """For each of our channels, its place in the datagram and its scale."""
        groups = (
            ("gyro_axes", _RATES, math.radians(1)),
            ("accel_axes", _ACCELERATION, signals.GRAVITY_M_S2),
            ("cop_axes", _CENTRE, self.cop_scale),
        )
        mapped = [
            (start + first + index, sign * scale)
            for key, first, scale in groups
            for index, sign in axis_map(key, getattr(self, key))
        ]
        return [*mapped, (start + _FORCE, 1.0)]


@dataclass(frozen=True, kw_only=True)
class Moticon(Sensor):
    host: str = "127.0.0.1"  # the address to listen on; anyone who can reach it can send samples
    port: int = setting(8888, low=1, high=65535)  # the UDP port to which the OpenGo program sends
    left: Insole = field(default_factory=Insole)  # how the left insole's axes are oriented
    right: Insole = field(default_factory=Insole)  # how the right insole's axes are oriented

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        advice = f"check its battery, and that OpenGo sends all channels to {self.host} port {self.port}"
        return [
            FeedSpec(f"{side}_insole", tuple(signals.CHANNELS[c].signal(side) for c in _CHANNELS), True, advice)
            for side in signals.SIDES
        ]

    def layouts(self, name: str) -> Sequence[TextLayout]:
        feet = zip(self.feeds(name), (self.left, self.right), _FOOT_STARTS, strict=True)
        return [
            TextLayout(spec.name, name, _FIELD_COUNT, (*foot.fields(start),), _LARGEST) for spec, foot, start in feet
        ]

    def wire(self, name: str, feeds: Sequence[Feed], wiring: Wiring) -> None:
        feet = list(zip(feeds, self.layouts(name), strict=True))

        def hear(datagram: bytes, now_s: float) -> None:
            words = datagram.split()
            for feed, layout in feet:
                if len(words) != layout.words:
                    feed.rejected = f"a datagram has {len(words)} values instead of {layout.words}"
                    continue
                try:
                    values = [float(words[index]) * scale for index, scale in layout.picks]
                except ValueError:
                    feed.rejected = "a datagram has text that is not a number with a decimal point"
                    continue
                # A wild value is passed on as NaN, which the guard cuts at once.
                feed.put(values if math.hypot(*values) < layout.largest else [math.nan] * len(values), now_s)

        wiring.udp.append(UdpRoute(name, self.host, self.port, hear))
