"""What every sensor provides, built in or a lab's own."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from exo_runtime.contracts.layouts import CanImuLayout, TextLayout
from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import Typed
from exo_runtime.contracts.wiring import Frame, Wiring


class CanUse(NamedTuple):
    bus: str
    address: int
    bits_s: float
    advice: str = "check its power, its address and its bit rate"  # for when it sends nothing


class Sensor(Typed, ABC):
    """A `[sensors.NAME]` table. Subclasses are frozen dataclasses, whose fields are its keys."""

    # The one table of makes. Each is a module here, and has its counterpart in exo_rig.virtual.sensor_makes.
    BUILT_IN: ClassVar[Mapping[str, str]] = {
        "openimu": "exo_runtime.sensors.openimu:OpenImu",
        "microstrain": "exo_runtime.sensors.microstrain:MicroStrain",
        "xsens": "exo_runtime.sensors.xsens:Xsens",
        "witmotion": "exo_runtime.sensors.witmotion:WitMotion",
        "mpu6050": "exo_runtime.sensors.invensense:Mpu",
        "mpu9250": "exo_runtime.sensors.invensense:Mpu",
        "icm20948": "exo_runtime.sensors.invensense:Icm20948",
        "ads1115": "exo_runtime.sensors.ads1115:Ads1115",
        "sync": "exo_runtime.sensors.sync:Sync",
        "moticon": "exo_runtime.sensors.moticon:Moticon",
        "serial": "exo_runtime.sensors.serial_text:SerialText",
        "bota": "exo_runtime.sensors.bota:Bota",
        "robotous": "exo_runtime.sensors.robotous:Robotous",
        "mark10": "exo_runtime.sensors.mark10:Mark10",
        "load_cell": "exo_runtime.sensors.load_cell:LoadCell",
    }

    PACKAGES: ClassVar[tuple[str, ...]] = ()  # that it needs beyond the base install, as pip names them

    @abstractmethod
    def feeds(self, name: str) -> Sequence[FeedSpec]:
        """The signals that it gives."""

    @abstractmethod
    def wire(self, name: str, feeds: Sequence[Feed], wiring: Wiring) -> None:
        """Register listeners that decode its messages and `put` them in its feeds."""

    def layouts(self, name: str) -> Sequence[CanImuLayout | TextLayout]:
        """The tables that its listeners read, from which export generates C for a built-in make."""
        return ()

    def can_use(self) -> CanUse | None:
        """Its place and traffic on a CAN bus, if it is on one."""
        return None

    @classmethod
    def recognise(cls, frame: Frame) -> "SensorSeen | None":
        """Its passive probe: which unit of this make sent a CAN frame, if one did."""
        return None


class SensorSeen(NamedTuple):
    make: str  # in words, for a message
    address: int


def sensor_behind(frame: Frame) -> SensorSeen | None:
    """The sensor, of any make, that sent a CAN frame."""
    return next(filter(None, (make.recognise(frame) for make in _makes())), None)


@functools.cache
def _makes() -> list[type[Sensor]]:
    return [Sensor.named(name) for name in Sensor.BUILT_IN]
