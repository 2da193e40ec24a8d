"""A device's motors and sensors as decoders into one table of samples, with no link opened."""

from collections.abc import Mapping
from typing import Generic, TypeVar

from exo_runtime.contracts.rules import RULES
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import Wiring
from exo_runtime.hardware.parts import Parts
from exo_runtime.motors.actuator import Actuator
from exo_runtime.sensors.imu import Rotations, turning

TICK_SLOT, TIME_SLOT = 0, 1  # every device's samples begin with these
DeviceParts = TypeVar("DeviceParts", bound=Parts, covariant=True)


class Hardware(Generic[DeviceParts]):
    def __init__(
        self,
        device: DeviceParts,
        zeros_rad: Mapping[str, float] | None = None,
        rules: int = RULES,
        rotations: Rotations | None = None,
    ) -> None:
        """`zeros_rad` is the stored standing pose, by joint. `rules` is the behaviour version, for a replay."""
        self.device, self.rules = device, rules
        self.has_pose = zeros_rad is not None
        self.samples = Samples()
        self.samples.add("tick", "time_s")
        self.wiring = Wiring()
        self.actuators = [
            Actuator(name, joint, self.samples, zeros_rad[name] if zeros_rad else 0.0)
            for name, joint in device.joints.items()
        ]
        for actuator in self.actuators:
            actuator.wire(self.wiring)
        for name, sensor in device.sensors.items():
            try:
                sensor.wire(name, [self.samples.add_feed(spec) for spec in sensor.feeds(name)], self.wiring)
            except SettingError as error:
                raise error.within(f"sensors.{name}") from None
        for feed in self.samples.feeds:
            feed.turns = turning(feed.spec, rotations or {})
