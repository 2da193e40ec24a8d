"""A guard on a virtual clock, with one motor and one sensor whose readings a test sets."""

import functools
import math
from dataclasses import replace

from exo_runtime.contracts.rules import RULES
from exo_runtime.device.files import parse_device
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.readers.replay.earlier import pipeline_of
from exo_runtime.safety.guard import State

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


class Desk:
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

    def run(self, seconds, period_s=PERIOD_S):
        """Returns the torque sent at each tick."""
        return [self.tick(period_s) for _ in range(round(seconds / period_s))]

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

    @property
    def messages(self):
        return " ".join(event.get("message", "") for event in self.guard.events)

    @property
    def faults(self):
        return [event["fault"] for event in self.guard.events if event["event"] == "fault"]
