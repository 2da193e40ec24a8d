"""The buses, joints and sensors of a device, with the checks that span those tables."""

import re
from dataclasses import dataclass, field
from typing import Literal

from exo_runtime.contracts.samples import NAME
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.errors import suggest
from exo_runtime.links.bus import Bus
from exo_runtime.motors.joint import Joint
from exo_runtime.sensors.sensor import Sensor
from exo_runtime.sensors.torque import TorqueSensor

MAX_PARTS = 32


@dataclass(frozen=True, kw_only=True)
class Parts:
    name: str  # the device's name, which its logs and its stored standing pose are named after
    # the control loop's rate, which must be at least the model's sample rate
    rate_hz: float = setting(200.0, low=50, high=2000)
    # where joint angles are zero: in the standing pose that `exoloop calibrate` stores, or at the motor's own zero
    zero: Literal["standing", "motor"] = "standing"
    buses: dict[str, Bus]  # the CAN buses, by name
    # the joints that have motors; the controllers for legs expect names such as `left_hip` and `right_knee`
    joints: dict[str, Joint]
    # the sensors; an inertial sensor (IMU) is named after its place, such as `left_thigh_imu`
    sensors: dict[str, Sensor] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.joints:
            raise SettingError("joints", "is empty; add a joint")
        for table in ("buses", "joints", "sensors"):
            _check_names(table, list(getattr(self, table)))
        self._check_addresses()
        for name, sensor in self.sensors.items():
            if isinstance(sensor, TorqueSensor) and sensor.joint not in self.joints:
                hint = suggest(sensor.joint, self.joints)
                raise SettingError(f"sensors.{name}.joint", f"must name the joint whose torque it measures; {hint}")

    @property
    def file_stem(self) -> str:
        """Its name, made safe for files."""
        return re.sub(r"[^\w-]", "_", self.name)[:60] or "device"

    def _check_addresses(self) -> None:
        claims = [(f"joints.{name}.motor", j.motor.bus, "id", j.motor.id) for name, j in self.joints.items()]
        for name, sensor in self.sensors.items():
            if use := sensor.can_use():
                claims.append((f"sensors.{name}", use.bus, "address", use.address))
        taken: dict[tuple[str, str, int], str] = {}
        for table, bus, key, number in claims:
            if bus not in self.buses:
                raise SettingError(f"{table}.bus", f"there is no bus {bus!r}; {suggest(bus, self.buses)}")
            if (other := taken.setdefault((bus, key, number), table)) != table:
                raise SettingError(f"{table}.{key}", f"{other} has {number} too; give each a different one")


def _check_names(table: str, names: list[str]) -> None:
    if len(names) > MAX_PARTS:
        raise SettingError(table, f"has {len(names)} entries; the limit is {MAX_PARTS}")
    for name in names:
        if not NAME.fullmatch(name) or len(name) > 32:
            raise SettingError(
                f"{table}.{name}", "use a name of up to 32 lower-case letters, digits and single underscores"
            )
