"""What all IMUs share: their places on the body, their axis maps, and the rotation that `calibrate` finds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from exo_runtime.contracts import signals
from exo_runtime.contracts.samples import Feed, FeedSpec, HalfSamples, Rotation
from exo_runtime.contracts.settings import SettingError
from exo_runtime.sensors.sensor import Sensor

Axes = tuple[str, str, str]
SAME_AXES: Axes = ("x", "y", "z")
Rotations = Mapping[str, Sequence[Sequence[float]]]  # by place, the matrix from a unit's axes to its limb's
Give = Callable[[Sequence[float], Sequence[float], float, bool], None]
LARGEST = 5000.0  # in rad/s and m/s² together; beyond any unit's range

# Every place where an IMU can be, with its signals: gyro x, y, z, then acceleration x, y, z.
PLACES = {
    f"{side}_{sensor}" if sensor != "pelvis_imu" else sensor: tuple(
        signals.CHANNELS[name].signal(side) for name in signals.sensor_channels(sensor)
    )
    for sensor in signals.SENSORS
    if sensor.endswith("_imu")
    for side in signals.SIDES
}


def axis_map(key: str, axes: Sequence[str]) -> list[tuple[int, float]]:
    """For each of our axes, the sensor's field and its sign: ("-y", "x", "z") says that our x is its -y."""
    letters = list("xyz"[: len(axes)])
    bare = [axis.removeprefix("-") for axis in axes]
    if sorted(bare) != letters:
        raise SettingError(
            key,
            f"must name each of {', '.join(letters)} once, with a minus sign before any sensor axis that points the "
            'opposite way, as in "-y"',
        )
    return [(letters.index(name), 1.0 if name == axis else -1.0) for name, axis in zip(bare, axes, strict=True)]


@dataclass(frozen=True, kw_only=True)
class Imu(Sensor):
    """Name each IMU after its body segment."""

    # the gyro's axes that point forward, up and right, such as ["-y", "x", "z"]. It is rarely needed, since `exoloop
    # calibrate` finds the IMU's orientation
    gyro_axes: Axes = SAME_AXES
    accel_axes: Axes = SAME_AXES  # the same for the accelerometer

    def __post_init__(self) -> None:
        for key in ("gyro_axes", "accel_axes"):
            axis_map(key, getattr(self, key))

    def feed(self, name: str, advice: str, noisy: bool = True) -> list[FeedSpec]:
        if name not in PLACES:
            raise SettingError("", f"name an IMU after its place: {', '.join(PLACES)}")
        return [FeedSpec(name, PLACES[name], noisy, advice)]

    def rescaling(self, scale: float) -> str:
        """What to change in its table if its gyro reads about `scale` times the truth, where that is known."""
        return ""

    def picks(self) -> tuple[tuple[int, float], ...]:
        """For each signal, which of the unit's rates and accelerations it is, and its sign."""
        return *axis_map("", self.gyro_axes), *((3 + index, sign) for index, sign in axis_map("", self.accel_axes))

    def giver(self, feed: Feed) -> Give:
        """What takes the unit's own rates in rad/s and accelerations in m/s², their time, and whether they clipped."""
        picks = self.picks()

        def give(rates: Sequence[float], accelerations: Sequence[float], now_s: float, saturated: bool) -> None:
            own = *rates, *accelerations
            values = [own[index] * sign for index, sign in picks]
            # A wild value is passed on as NaN, which the guard cuts at once.
            feed.put(values if math.hypot(*values) < LARGEST else [math.nan] * 6, now_s, saturated)

        return give


class Halves:
    """Joins a unit's two vectors, which may come apart, into samples that are as old as the older of them."""

    def __init__(self, give: Give, kept: HalfSamples | None = None) -> None:
        self._give, self._kept = give, kept or HalfSamples()

    def rates(self, rates_rad_s: Sequence[float], now_s: float, clipped: bool = False) -> None:
        self._take(0, rates_rad_s, now_s, clipped)

    def accelerations(self, felt_m_s2: Sequence[float], now_s: float, clipped: bool = False) -> None:
        self._take(1, felt_m_s2, now_s, clipped)

    def _take(self, half: int, vector: Sequence[float], now_s: float, clipped: bool) -> None:
        kept = self._kept
        kept.own[3 * half : 3 * half + 3], kept.heard_s[half], kept.clipped[half] = vector, now_s, clipped
        if (older_s := min(kept.heard_s)) > -math.inf:
            own = [*kept.own]
            self._give(own[:3], own[3:], older_s, any(kept.clipped))


def imu_places(sensors: Mapping[str, Sensor]) -> dict[str, str]:
    """Each place for which one feed gives all six signals, with the name of its sensor. That may be an insole."""
    return {
        place: name
        for name, sensor in sensors.items()
        for spec in sensor.feeds(name)
        for place, names in PLACES.items()
        if set(names) <= set(spec.signals)
    }


def turning(spec: FeedSpec, rotations: Rotations) -> list[Rotation]:
    """What takes a feed's values to its limbs' axes, if it has an IMU with a rotation."""
    return [
        Rotation(
            [*map(spec.signals.index, PLACES[place][first : first + 3])], [float(each) for row in rows for each in row]
        )
        for place, rows in rotations.items()
        if set(PLACES[place]) <= set(spec.signals)
        for first in (0, 3)
    ]
