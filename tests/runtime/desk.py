"""A guard on a virtual clock, whose readings a test sets: on a desk with one motor and one sensor, or on a wearer."""

import functools
import math
from dataclasses import replace

from exo_runtime.contracts.rules import RULES
from exo_runtime.contracts.signals import GRAVITY_M_S2, SIDES
from exo_runtime.device.files import parse_device
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.readers.replay.earlier import pipeline_of
from exo_runtime.safety.feet import Wearing
from exo_runtime.safety.guard import Guard, State

PERIOD_S = 0.005
DEVICE = """
format = 1
name = "desk"
zero = "{zero}"
buses.main = {{ interface = "virtual", channel = "desk" }}
controller = {{ type = "spring", stiffness_nm_rad = 5.0 }}
sensors.gauge = {{ type = "serial", port = "none", signals = ["gauge_n"], scales = [1.0], noisy = {noisy} }}

[joints.shaft]
limit_nm = {limit_nm}
angle_range_rad = [-1.0, 2.0]
speed_limit_rad_s = 10.0
slew_limit_nm_s = 200.0
motor = {{ {motor} }}
{joint}

[guard]
ramp_s = 0.1
start_s = 0.5
{guard}
"""
MOTORS = {
    "mit": 'model = "AK80-9", protocol = "mit", id = 1',
    "mit_v3": 'model = "AK80-9 V3", protocol = "mit_v3", id = 104',
    "servo": 'model = "AK80-9", protocol = "servo", id = 104',
}


@functools.cache
def desk_device(zero="motor", limit_nm=10.0, motor=MOTORS["mit"], joint="", guard="", noisy="true"):
    return parse_device(DEVICE.format(**locals()), "desk")


class Clocked:
    def run(self, seconds, period_s=PERIOD_S):
        """Returns the torque sent at each tick."""
        return [self.tick(period_s) for _ in range(round(seconds / period_s))]

    @property
    def messages(self):
        return " ".join(event.get("message", "") for event in self.guard.events)

    @property
    def faults(self):
        return [event["fault"] for event in self.guard.events if event["event"] == "fault"]


class Desk(Clocked):
    def __init__(self, pose=None, tolerates=None, rules=RULES, period_s=0.0, **device):
        self.hardware = Hardware(desk_device(**device), pose, rules)
        for feed in self.hardware.samples.feeds:
            feed.spec = replace(feed.spec, period_s=period_s)
        self.guard = pipeline_of(rules).GUARD(self.hardware, self.hardware.device.guard, *filter(None, [tolerates]))
        self.samples, (self.gauge,) = self.hardware.samples, self.hardware.samples.feeds
        self.now_s, self.count = -PERIOD_S, 0
        self.motor = {"angle_rad": 0.0, "velocity_rad_s": 0.0, "driver_c": 25.0, "error": 0}
        self.motor_talks = self.sensor_talks = True
        self.reading, self.saturated = None, False  # no reading: a changing one
        self.wanted_nm, self.added_nm = [5.0], []

    def tick(self, gap_s=PERIOD_S):
        self.now_s, self.count = self.now_s + gap_s, self.count + 1
        if self.motor_talks:
            for name, value in {**self.motor, "heard_s": self.count}.items():
                self.samples[f"shaft_{name}"] = value
        if self.sensor_talks:
            self.gauge.put([math.sin(self.count) if self.reading is None else self.reading], self.count, self.saturated)
        self.guard.step(self.wanted_nm, self.now_s, "it is thinking", self.added_nm)
        return self.guard.sent_nm[0]

    def armed(self):
        self.guard.arm()
        self.run(0.2)
        assert self.guard.state is State.ON
        return self


WORN = """
format = 1
name = "worn"
zero = "motor"
buses.main = { interface = "virtual", channel = "desk" }
controller = { type = "spring", stiffness_nm_rad = 5.0 }
guard.ramp_s = 0.05
"""
WORN_JOINT = """
[joints.{name}]
limit_nm = 50.0
gearing = 3.0
speed_limit_rad_s = 16.0
angle_range_rad = [-99.0, 99.0]
slew_limit_nm_s = {slew_nm_s}
motor = {{ model = "AK80-9", protocol = "mit", id = {number} }}
"""
UPRIGHT = Wearing()
FOOT_SIGNALS = {"insole": "insole_force_y_n", "switch": "foot_switch"}


@functools.cache
def worn_device(joints, feet, pulls, encoder, slew_nm_s, guard):
    sensors = {f"{side}_foot": [f"{side}_{FOOT_SIGNALS[kind]}"] for side, kind in zip(SIDES, feet, strict=True) if kind}
    if pulls and encoder:
        sensors["encoder"] = [f"{joints[0]}_encoder_rad", f"{joints[0]}_encoder_rad_s"]
    if encoder == "angle alone":
        sensors["tachometer"] = [sensors["encoder"].pop()]
    text = WORN + "".join(f"guard.{key} = {value}\n" for key, value in guard)
    for name, signals in sensors.items():
        scales = [1.0] * len(signals)
        text += f'sensors.{name} = {{ type = "serial", port = "{name}", signals = {signals}, scales = {scales} }}\n'
    for number, name in enumerate(joints, 1):
        text += WORN_JOINT.format(name=name, number=number, slew_nm_s=slew_nm_s)
        if pulls and number == 1:
            text += f'cable = {{ pulls = "{pulls}" }}\n'
    return parse_device(text, "worn")


class Wearer(Clocked):
    """It stands on both feet. Only the first joint moves, and only that one has a cable, if one `pulls`."""

    def __init__(
        self,
        *joints,
        feet=("insole", "insole"),
        pulls="",
        encoder=True,
        slew_nm_s=1e5,
        wearing=UPRIGHT,
        zeroed=True,
        **guard,
    ):
        device = worn_device(joints, feet, pulls, encoder, slew_nm_s, (*guard.items(),))
        hardware = Hardware(device)
        self.guard = Guard(hardware, device.guard, lambda _: True, wearing)
        self.samples, self._actuators, self._cable = (
            hardware.samples,
            hardware.actuators,
            device.joints[joints[0]].cable,
        )
        weight_n = ((wearing or UPRIGHT).mass_kg or 70.0) * GRAVITY_M_S2
        self._scales = [weight_n if kind == "insole" else 1.0 for kind in feet]
        self.now_s = -PERIOD_S
        self.angle_rad = self.speed_rad_s = self.drum_rad = self.drum_rad_s = 0.0
        self.silent, self.errors = set(), {}  # by the names of joints and sensors
        self.wanted_nm, self.added_nm = [0.0] * len(joints), []
        self.loads = 0.0, 0.0  # left and right, in body weights
        if zeroed:  # the guard has seen what each insole reads in the air
            self.tick()
        self.loads = 0.5, 0.5

    def tick(self, gap_s=PERIOD_S):
        self.now_s = now_s = self.now_s + gap_s
        if math.isfinite(self.speed_rad_s):
            self.angle_rad += self.speed_rad_s * gap_s
        self.drum_rad += self.drum_rad_s * gap_s
        motion = [self.angle_rad, self.speed_rad_s]
        if self._cable:  # the drum also winds in what the cable stretches
            motion = [self.drum_rad + self.guard.sent_nm[0] / self._cable.stiffness_nm_rad, self.drum_rad_s]
        for actuator in self._actuators:
            if actuator.name not in self.silent:
                readings = [*motion, 0.0, 25.0, self.errors.get(actuator.name, 0), now_s]
                self.samples.values[actuator.start : actuator.start + len(readings)] = readings
            motion = [0.0, 0.0]
        readings = {
            "left_foot": [self.loads[0] * self._scales[0]],
            "right_foot": [self.loads[1] * self._scales[1]],
            "encoder": [self.angle_rad, self.speed_rad_s],
            "tachometer": [self.speed_rad_s],
        }
        for feed in self.samples.feeds:
            if feed.spec.name not in self.silent:
                feed.put(readings[feed.spec.name][: len(feed.spec.signals)], now_s)
        self.guard.step(self.wanted_nm, now_s, "it is thinking", self.added_nm)
        return self.guard.sent_nm[0]

    def armed(self, *wanted_nm, loads=(0.5, 0.5)):
        self.wanted_nm, self.loads = [*wanted_nm], loads
        self.guard.arm()
        self.run(0.1)
        assert self.guard.state is State.ON
        return self

    @property
    def total_nm(self):
        """What the first motor is told, as seen at its joint."""
        return self.guard.command_nm[0] * self._actuators[0].ratio

    @property
    def notes(self):
        return [event["message"] for event in self.guard.events if event["event"] == "note"]
