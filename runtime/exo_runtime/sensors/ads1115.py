"""Force-sensing resistors as foot switches, through an ADS1115 converter on I2C."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.sensors.i2c import ChipError, I2cSensor, Sample, Take
from exo_runtime.sensors.i2c_bus import Chip

_RESULT, _CONFIGURATION = 0, 1
_START = _DONE = 0x8000
_ONCE = 1 << 9 | 1 << 8 | 7 << 5 | 3  # ±4.096 V, a single shot, at 860 a second, with no comparator
_VOLTS_PER_COUNT = 4.096 / 32768
_CONVERSION_S, _AGAIN_S, _MOST_ASKS = 0.0013, 0.0003, 30
_MOST_CONVERSIONS_HZ = 600  # with the transfers around each


@dataclass(frozen=True, kw_only=True)
class Fsr:
    """One resistor, between the supply and an input that another resistor pulls to ground."""

    signal: str  # the switch that it gives, such as `left_foot_switch` or `right_heel_switch`
    on_v: float = setting(0.8, low=0.01, high=4)  # it counts as pressed from this voltage
    off_v: float = setting(0.5, low=0.005, high=4)  # it counts as released below this voltage

    def __post_init__(self) -> None:
        if not self.off_v < self.on_v:
            raise SettingError(
                "off_v",
                "the voltage at which the switch opens must be below on_v, at which it closes, so that noise does "
                "not flip the switch back and forth",
            )


@dataclass(frozen=True, kw_only=True)
class Ads1115(I2cSensor):
    """Each signal is 1 while any resistor that names it is pressed. Voltages are logged, to help set thresholds."""

    address: int = setting(0x48, low=0x48, high=0x4B)
    rate_hz: float = setting(100.0, low=50, high=_MOST_CONVERSIONS_HZ)
    a0: Fsr | None = None  # the force-sensing resistor on input A0
    a1: Fsr | None = None  # the same for A1
    a2: Fsr | None = None  # the same for A2
    a3: Fsr | None = None  # the same for A3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.inputs:
            raise SettingError(
                "a0",
                "is missing; say which signal at least one of the converter's inputs gives, as in a0 = "
                '{ signal = "left_foot_switch" }',
            )
        if self.rate_hz > (most_hz := _MOST_CONVERSIONS_HZ / len(self.inputs)):
            raise SettingError("rate_hz", f"its inputs share one converter; give {most_hz:g} or less")

    @property
    def inputs(self) -> dict[int, Fsr]:
        return {number: fsr for number, fsr in enumerate((self.a0, self.a1, self.a2, self.a3)) if fsr}

    @property
    def switches(self) -> list[str]:
        return list(dict.fromkeys(fsr.signal for fsr in self.inputs.values()))

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        return [FeedSpec(name, (*self.switches, *(f"{name}_a{n}_v" for n in self.inputs)), advice=self.advice)]

    def converse(self, chip: Chip) -> Iterator[float | Sample]:
        while True:
            volts = []
            for number in self.inputs:
                wanted = (4 + number) << 12 | _ONCE
                chip.write(_CONFIGURATION, *(_START | wanted).to_bytes(2))
                yield _CONVERSION_S
                for _ in range(_MOST_ASKS):  # until then, the result is the previous input's
                    if int.from_bytes(chip.read(_CONFIGURATION, 2)) == _DONE | wanted:
                        break
                    yield _AGAIN_S
                else:
                    raise ChipError("it does not respond like an ADS1115")
                volts.append(struct.unpack(">h", chip.read(_RESULT, 2))[0] * _VOLTS_PER_COUNT)
            yield Sample(volts)

    def taker(self, feed: Feed) -> Take:
        resistors, switches = list(self.inputs.values()), self.switches
        pressed = [False] * len(resistors)

        def take(volts: list[float], now_s: float, saturated: bool) -> None:
            closed = dict.fromkeys(switches, 0.0)
            for index, (fsr, value_v) in enumerate(zip(resistors, volts, strict=True)):
                pressed[index] = value_v >= (fsr.off_v if pressed[index] else fsr.on_v)
                if pressed[index]:
                    closed[fsr.signal] = 1.0
            feed.put([*closed.values(), *volts], now_s, saturated)

        return take
