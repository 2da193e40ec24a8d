"""What a make is told of one motor, and what it publishes about each of its models."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from exo_runtime.contracts.settings import setting


class MotorModel(NamedTuple):
    """A motor model's data. The ranges scale its CAN frames and vary with firmware; they are not safe limits."""

    position_range_rad: float
    velocity_range_rad_s: float
    torque_range_nm: float
    gear_ratio: float  # 0 where the protocol does not need it
    source: str
    pole_pairs: int | None = None
    nm_per_a: float | None = None  # at the output shaft, per ampere as the driver reports it
    continuous_nm: float | None = None


@dataclass(frozen=True, kw_only=True)
class MotorSpec:
    """A key that is left out takes the motor model's value. The ranges scale CAN frames; they are not safe limits."""

    # the motor's model, from the table of motor models below. For another model, write "custom" and give
    # `position_range_rad`, `velocity_range_rad_s` and `torque_range_nm`. An ODrive may have any name
    model: str
    protocol: str  # its CAN protocol, by a built-in name or as "module:Class"
    # its CAN ID, or an ODrive's node ID; 255 is refused, since every AK motor with V3 firmware answers to it
    id: int = setting(low=0, high=254)
    bus: str = "main"  # the name of its bus
    direction: Literal[1, -1] = 1  # -1 if the motor's positive direction is the joint's negative
    # the CAN ID with which the motor replies; `exoloop doctor`, the check of the hardware, says if you must set it
    reply_id: int = setting(0, low=0, high=0x7FF)
    # with the protocol `mit`, this is added to the raw value that the drive reports, to give its temperature
    temperature_offset_c: float = setting(-40.0, low=-100, high=100)
    position_range_rad: float = setting(0.0, low=1, high=1000)  # the largest position that a frame can hold
    velocity_range_rad_s: float = setting(0.0, low=1, high=1000)  # the largest speed that a frame can hold
    # the largest torque that a frame can hold; a wrong range gives a wrong torque, and no error
    torque_range_nm: float = setting(0.0, low=0.1, high=1000)
    # the motor's built-in gear ratio, which the protocols `mit_v3`, `servo` and `odrive` need
    gear_ratio: float = setting(0.0, low=1, high=1000)
    # the rotor's pairs of magnetic poles, with which `mit_v3` and `servo` turn electrical speed into shaft speed
    pole_pairs: int = setting(0, low=1, high=100)
    # the torque constant at the output shaft, per ampere as the drive reports it; `servo` needs it
    nm_per_a: float = setting(0.0, low=0.01, high=100)
    # the torque that the motor can give continuously, from which its heating is estimated; by default the model's rated
    # torque, or else 7/18 of the torque range
    continuous_nm: float = setting(0.0, low=0.01, high=1000)
    # lets exoloop set the time-out of an ODrive with firmware 0.6. Give the numbers of `axis0.config.watchdog_timeout`
    # and `axis0.config.enable_watchdog`, in that order, from that build's `flat_endpoints.json`. Wrong numbers would
    # write other settings
    timeout_endpoints: tuple[int, ...] = setting((), low=1, high=0xFFFF)
