"""The one table from a make of sensor to its virtual counterpart."""

import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from exo_rig.virtual.ends import Ends, Publisher, SerialEnd
from exo_rig.virtual.i2c_chips import VirtualAds1115, VirtualIcm, VirtualMpu
from exo_rig.virtual.sensors import VirtualImu, VirtualInsoles, VirtualSensor, VirtualSerialText, VirtualSync
from exo_rig.virtual.serial_imus import VirtualMicroStrain, VirtualWitMotion, VirtualXsens
from exo_rig.virtual.torque_sensors import virtual_torque_sensor
from exo_runtime.sensors.ads1115 import Ads1115
from exo_runtime.sensors.invensense import Icm20948, Mpu
from exo_runtime.sensors.microstrain import MicroStrain
from exo_runtime.sensors.moticon import Moticon
from exo_runtime.sensors.openimu import OpenImu
from exo_runtime.sensors.sensor import Sensor
from exo_runtime.sensors.serial_text import SerialText
from exo_runtime.sensors.sync import Sync
from exo_runtime.sensors.torque import TorqueSensor
from exo_runtime.sensors.witmotion import WitMotion
from exo_runtime.sensors.xsens import Xsens


@dataclass
class _Surroundings:
    """What a virtual sensor may be plugged into."""

    name: str
    rng: random.Random
    buses: Mapping[str, Publisher]
    ends: Ends
    offset_nm: float

    def line(self) -> SerialEnd:
        return self.ends.line(self.name)


# Each is given the sensor's settings, its signals and the surroundings. None: it is not known what that one sends.
_MAKES: dict[type, Callable[[Any, list[str], _Surroundings], VirtualSensor | None]] = {
    OpenImu: lambda imu, signals, at: VirtualImu(imu, signals, at.rng, at.buses[imu.bus]),
    MicroStrain: lambda imu, signals, at: VirtualMicroStrain(imu, signals, at.rng, at.line()),
    Xsens: lambda imu, signals, at: VirtualXsens(imu, signals, at.rng, at.line()),
    WitMotion: lambda imu, signals, at: VirtualWitMotion(imu, signals, at.rng, at.line()),
    Mpu: lambda imu, signals, at: VirtualMpu(imu, signals, at.rng, at.ends.i2c(imu.port)),
    Icm20948: lambda imu, signals, at: VirtualIcm(imu, signals, at.rng, at.ends.i2c(imu.port)),
    Ads1115: lambda chip, signals, at: VirtualAds1115(chip, signals, at.rng, at.ends.i2c(chip.port)),
    Sync: lambda sync, _, at: VirtualSync(sync, at.rng, at.ends.pin(sync.pin)),
    Moticon: lambda insoles, signals, at: VirtualInsoles(insoles, signals, at.rng, at.ends.datagrams(at.name)),
    TorqueSensor: lambda sensor, _, at: virtual_torque_sensor(sensor, at.rng, at.offset_nm, at.line()),
    SerialText: lambda board, _, at: None if board.pattern else VirtualSerialText(board, at.rng, at.line()),
}


def virtual_sensor(
    name: str, sensor: Sensor, rng: random.Random, buses: Mapping[str, Publisher], ends: Ends, offset_nm: float = 0.0
) -> VirtualSensor | None:
    """None if its wire format is unknown. `offset_nm` is what a torque sensor reads with no load."""
    make = next((_MAKES[kind] for kind in type(sensor).__mro__ if kind in _MAKES), None)
    signals = [signal for feed in sensor.feeds(name) for signal in feed.signals]
    return make(sensor, signals, _Surroundings(name, rng, buses, ends, offset_nm)) if make else None
