"""The virtual hardware of one device, with its wearer. It reads no clock, so that either one can drive it."""

import math
import random
from collections.abc import Mapping

from exo_rig.virtual.body import Body, Reader
from exo_rig.virtual.buses import VirtualBus
from exo_rig.virtual.i2c_chips import divider_v
from exo_rig.virtual.injector import FaultInjector
from exo_rig.virtual.joint import VirtualJoint
from exo_rig.virtual.readings import Readings
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.sensors import VirtualSensor
from exo_rig.virtual.wearer import Wearer, wearer_for
from exo_runtime.contracts.wiring import Frame
from exo_runtime.device.device import Device
from exo_runtime.sensors.ads1115 import Ads1115

STAND_S = 1.0  # the wearer stands until the motors have been polled for this long,
PAUSE_S = 0.25  # and stands again once they have not been for this long
_BURST_S = 3e-4  # frames this close together see one state
_LONGEST_STEP_S = 0.0031  # over which the legs and a taut cable can hold each other's latest values
_LONGEST_GAP_S = 0.05  # more time than this, lost by a stalled process, is skipped
_TRACED = ("commanded_nm", "produced_nm", "torque_nm", "enabled", "interaction_nm", "true_angle_rad", "motor_angle_rad")


class World:
    def __init__(
        self, device: Device, scene: Scene, now_s: float, lost_rad: float = 0.0, wearer: Wearer | None = None
    ) -> None:
        """Each motor's zero is off by up to `lost_rad`."""
        self.rng, self.stand_s = random.Random(scene.seed), STAND_S
        self.wearer = wearer or wearer_for(device, scene)
        self.joints = {
            name: VirtualJoint(name, joint, scene, now_s, self.rng.uniform(-lost_rad, lost_rad))
            for name, joint in device.joints.items()
        }
        self._on_bus = {bus: [j for j in self.joints.values() if j.drive.settings.bus == bus] for bus in device.buses}
        worn = self.joints if scene.shaft == "worn" else {}
        self.body = body = Body(self.wearer, worn, scene.cable_nm_rad * any(j.cable for j in device.joints.values()))
        self._limbs = {name: (body.reader(f"{name}_angle_rad"), body.reader(f"{name}_velocity_rad_s")) for name in worn}
        self._worn_by = [(joint, self._limbs.get(name)) for name, joint in self.joints.items()]
        self._readings = self._sense(device)
        self.injector = FaultInjector(body, self.joints, self._readings)
        self._buses: Mapping[str, VirtualBus] = {}
        self._sensors: Mapping[str, VirtualSensor] = {}
        self._now_s, self._longest_step_s = now_s, min(_LONGEST_STEP_S, body.period_s)
        self._polled_s = self._polled_from_s = -math.inf
        traced = (f"{name}_{what}" for name in self.joints for what in _TRACED)
        self.trace_names = ["time_s", "wearer_s", *self.wearer.truths, *traced]

    def connect(self, buses: Mapping[str, VirtualBus], sensors: Mapping[str, VirtualSensor]) -> None:
        self._buses, self._sensors = buses, sensors
        self.injector.wired |= {**buses, **sensors}

    def advance(self, now_s: float) -> None:
        gap_s = now_s - self._now_s
        if gap_s <= 0:
            return
        self._now_s, gap_s, run_s = now_s, min(gap_s, _LONGEST_GAP_S), self._run_s(now_s)
        self.injector.advance(run_s)
        steps = math.ceil(gap_s / self._longest_step_s)
        for left in range(steps - 1, -1, -1):
            before_s = left * gap_s / steps
            self.body.move(run_s - before_s - self.stand_s, gap_s / steps)
            for joint, limb in self._worn_by:
                joint.advance(now_s - before_s, limb and (limb[0](), limb[1]()))
        self._readings.advance(now_s)

    def speak(self) -> None:
        """Let each part send what is due."""
        now_s, read = self._now_s, self._readings.read
        for name, bus in self._buses.items():
            bus.publish([frame for joint in self._on_bus[name] for frame in joint.exchange(None, now_s)])
        for sensor in self._sensors.values():
            sensor.poll(now_s, read)

    def polled(self, now_s: float) -> None:
        """A run is sending frames."""
        if now_s - self._polled_s >= PAUSE_S:
            self._polled_from_s = now_s
        self._polled_s = now_s
        if now_s - self._now_s > _BURST_S:
            self.advance(now_s)

    def hear(self, bus: str, frame: Frame, now_s: float) -> list[Frame]:
        self.polled(now_s)
        return [answer for joint in self._on_bus[bus] for answer in joint.exchange(frame, now_s)]

    def trace(self) -> list[float]:
        """A value for each of `trace_names`."""
        row = [self._now_s, max(self._run_s(self._now_s), 0.0) - self.stand_s, *self.body.truth()]
        for name, joint in self.joints.items():
            motor, angle = joint.motor, self._limbs[name][0] if self._limbs else joint.angle_rad
            row += motor.commanded_nm * joint.ratio, motor.produced_nm * joint.ratio, joint.torque_nm
            row += joint.drive.enabled, joint.interaction_nm(), angle(), joint.angle_rad()
        return row

    def _run_s(self, now_s: float) -> float:
        return now_s - self._polled_from_s if now_s - self._polled_s < PAUSE_S else -math.inf

    def _sense(self, device: Device) -> Readings:
        parts: dict[str, list[str]] = {}
        for name, sensor in device.sensors.items():
            parts |= {feed.name: list(feed.signals) for feed in sensor.feeds(name)}
            parts[name] = [signal for feed in sensor.feeds(name) for signal in feed.signals]
        torque_sensors = {f"{name}_torque_nm": joint.interaction_nm for name, joint in self.joints.items()}
        sensed = (signal for signals in parts.values() for signal in signals)
        truths: dict[str, Reader] = {
            signal: torque_sensors.get(signal) or self.body.reader(signal) for signal in sensed
        }
        for name, joint in self.joints.items():
            own = {f"{name}_angle_rad": joint.angle_rad, f"{name}_velocity_rad_s": joint.velocity_rad_s}
            truths |= own
            parts[name] = list(own)
            if f"{name}_encoder_rad" not in truths:
                parts.setdefault(f"{name}_encoder", list(own))
        for name, sensor in device.sensors.items():
            if isinstance(sensor, Ads1115):
                parts[name] = sensor.switches
                truths |= self._resistors(name, sensor)
        return Readings(truths, parts)

    def _resistors(self, name: str, converter: Ads1115) -> dict[str, Reader]:
        """Each switch as its load, and the volts that follow from that, so that a fault of either reaches the chip."""

        def volts(switch: str) -> Reader:
            return lambda: divider_v(self._readings.read(switch))

        readers = {switch: self.body.reader(switch, analogue=True) for switch in converter.switches}
        for number, resistor in converter.inputs.items():
            if (signal := f"{name}_a{number}_v") not in self.wearer.columns:  # or else the trial has them
                readers[signal] = volts(resistor.signal)
        return readers
