"""How much of each CAN bus a device needs."""

import itertools

from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import frame_bits
from exo_runtime.device.device import Device
from exo_runtime.motors.settings import Motor

MAX_LOAD = 0.8  # beyond this, frames of low priority wait for more than a tick


def bus_loads(device: Device) -> dict[str, float]:
    """Each bus's load as a fraction, with the worst bit stuffing and one reply to every command."""
    bits_s = dict.fromkeys(device.buses, 0.0)
    for joint in device.joints.values():
        _, extended, command = joint.motor.make(joint.motor, 0.0).torque(0.0)
        bits_s[joint.motor.bus] += device.rate_hz * (frame_bits(extended, len(command)) + frame_bits(extended, 8))
    for sensor in device.sensors.values():
        if use := sensor.can_use():
            bits_s[use.bus] += use.bits_s
    return {name: bits_s[name] / bus.bitrate for name, bus in device.buses.items()}


def check_buses(device: Device) -> None:
    for motor in (joint.motor for joint in device.joints.values()):
        if motor.make.BITRATE not in (None, device.buses[motor.bus].bitrate):
            raise SettingError(f"buses.{motor.bus}.bitrate", f"{motor.model} motors need {motor.make.BITRATE}")
    for (name, joint), (other_name, other) in itertools.permutations(device.joints.items(), 2):
        if joint.motor.bus == other.motor.bus and (why := _clash(joint.motor, other.motor)):
            raise SettingError(f"joints.{name}.motor.id", f"this motor cannot share a bus with {other_name}: {why}")
    for name, load in bus_loads(device).items():
        if load > MAX_LOAD:
            problem = f"would be {load:.0%} full and the limit is {MAX_LOAD:.0%}; lower rate_hz or add a bus"
            raise SettingError(f"buses.{name}", problem)


def _clash(motor: Motor, other: Motor) -> str:
    if motor.make.PROBE is not other.make.PROBE:
        theirs, probe = other.make(other, 0.0), motor.make.PROBE()
        reads = [register.read for register in theirs.setup.registers.values()] if theirs.setup else []
        if any(probe.takes(motor.id, frame) for frame in (*theirs.enable, *theirs.release, *reads)):
            return "it would obey the other motor's frames; change an ID, or add a bus"
    return motor.make.clash(motor, other)
