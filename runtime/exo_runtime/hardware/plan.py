"""Which of a device's messages generated code may take over from the Python codecs."""

import itertools
import math

from exo_runtime.contracts.layouts import CanImuLayout, MotorPlan, TextLayout, WirePlan
from exo_runtime.errors import InputError
from exo_runtime.firmware import Firmware
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.parts import Parts
from exo_runtime.links.can import KernelLink
from exo_runtime.sensors.sensor import Sensor

_TRIED_NM = (0.0, 0.3, -0.3, 1.7, -1.7, 1e6, -1e6, math.nan, math.inf)


def wire_plan(hardware: Hardware[Parts]) -> WirePlan:
    """Those of built-in makes that have layouts, unless something else listens to the same frames."""
    device, listeners = hardware.device, hardware.wiring.listener_count
    motors = [plan for number, actuator in enumerate(hardware.actuators) if (plan := actuator.plan(number))]

    def unshared(motor: MotorPlan) -> bool:
        peers = [hardware.actuators[each.number].protocol for each in motors if each.bus == motor.bus]
        ids = [(can_id, state.extended) for state in motor.layouts.states for can_id in state.can_ids]
        return all(listeners(motor.bus, *each) == sum(peer.hears(*each) for peer in peers) for each in ids)

    layouts = [
        layout
        for name, sensor in device.sensors.items()
        if f"{type(sensor).__module__}:{type(sensor).__name__}" in Sensor.BUILT_IN.values()
        for layout in sensor.layouts(name)
    ]
    imus = [
        imu
        for imu in layouts
        if isinstance(imu, CanImuLayout)
        and all(listeners(imu.bus, can_id, True) == 1 for vector in imu.vectors for can_id in vector.can_ids)
    ]
    texts = [text for text in layouts if isinstance(text, TextLayout)]
    starts = {feed.spec.name: feed.start for feed in hardware.samples.feeds}
    feed_starts = [(name, starts[name]) for name in (*(imu.feed for imu in imus), *(text.feed for text in texts))]
    return WirePlan((*device.buses,), (*filter(unshared, motors),), (*imus,), (*texts,), (*feed_starts,))


def use_generated_codecs(hardware: Hardware[Parts], firmware: Firmware) -> bool:
    """Put them before the listeners. With firmware that has none for this hardware, the listeners do it all."""
    plan, motors = wire_plan(hardware), [(actuator.zero_rad, actuator.steady) for actuator in hardware.actuators]
    if not (wire := firmware.wire(plan, hardware.samples, motors)):
        return False
    _check_encoders(plan, hardware, firmware)
    wire.share_halves()
    hardware.wiring.bus_codecs.update(wire.buses)
    hardware.wiring.text_codecs.update(wire.texts)
    return True


def _check_encoders(plan: WirePlan, hardware: Hardware[Parts], firmware: Firmware) -> None:
    """They make the torque frames, so they must give the Python codecs' bytes, within the limits and beyond them."""
    count = len(hardware.actuators)
    spare = firmware.wire(plan, hardware.samples, [(0.0, bytearray([1]))] * count)
    for (bus, codec), torque_nm in itertools.product(spare.buses.items() if spare else (), _TRIED_NM):
        commands_nm = [torque_nm * (number + 1) for number in range(count)]
        frames = [motor.layouts.torque.frame(commands_nm[motor.number]) for motor in plan.motors if motor.bus == bus]
        if codec.command(KernelLink.FRAMING, commands_nm) != b"".join(map(KernelLink.encode, frames)):
            raise InputError(
                f"{firmware.folder}: the generated C code produces wrong CAN messages for the motors, so it will not "
                "be used; run `exoloop export` again"
            )
