"""The pure step on a virtual clock: levels, orders and lost sensors."""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from exo_runtime import InputError
from exo_runtime.contracts.bundle_layout import FIRMWARE
from exo_runtime.controllers.level import Habituation
from exo_runtime.engines.estimator import LocalEstimator
from exo_runtime.firmware import Firmware
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.pipeline.commands import read_command
from exo_runtime.pipeline.pipeline import Pipeline
from exo_runtime.plausibility.settings import CHECKS, TrustSettings
from exo_runtime.safety.guard import State
from exo_runtime.safety.limits import GuardLimits


class Bench:
    def __init__(self, bundle, model=None, **changes):
        device, firmware = replace(bundle.device, **changes), Firmware(bundle.folder / FIRMWARE)
        self.estimator = LocalEstimator(firmware.engine(), model) if model else None
        self.pipeline = Pipeline(Hardware(device, dict.fromkeys(device.joints, 0)), firmware, self.estimator, 70.0)
        self.samples, self.tick, self.silent = self.pipeline.samples, 0, set()
        self.pipeline.obey({"do": "arm"})

    def run(self, seconds):
        sent_nm = []
        for tick in range(self.tick, self.tick + round(seconds * 200)):
            for actuator, given_nm in zip(self.pipeline.hardware.actuators, self.pipeline.guard.sent_nm, strict=True):
                self.samples.values[actuator.angle_slot : actuator.received_slot + 1] = -0.2, 0, given_nm, 25, 0, tick
            for feed in self.samples.feeds:
                if feed.spec.name not in self.silent:
                    feed.put([math.sin(tick)] * len(feed.spec.signals), tick)
            self.pipeline.step(tick, tick / 200)
            sent_nm.append(self.pipeline.guard.sent_nm[0])
        self.tick += len(sent_nm)
        return sent_nm


def test_the_level_moves_without_a_jump(spring_bundle):
    bench = Bench(spring_bundle)
    assert bench.run(1.1)[-1] == approx(1)
    bench.pipeline.obey({"do": "level", "value": 0.25})
    assert bench.run(1)[49::50] == approx([0.75, 0.5, 0.25, 0.25])


def test_habituation_rises_with_time_under_torque(spring_bundle):
    bench = Bench(spring_bundle, habituation=Habituation(levels=(0.2, 0.6, 1.0), step_s=2))
    assert bench.run(1.9)[-1] == approx(0.2)
    bench.pipeline.obey({"do": "stop"})
    bench.run(10)
    bench.pipeline.obey({"do": "arm"})
    assert [bench.run(1.9)[-1], bench.run(10)[-1]] == approx([0.6, 1.0])


VALUES = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3)


@settings(max_examples=40)
@given(st.sampled_from(["level", "mode", "set", "cost", "dance"]), VALUES, st.sampled_from(["stiffness_nm_rad", "x"]))
def test_any_order_is_taken_or_refused_and_the_torque_stays_in_its_limit(spring_bundle, kind, value, name):
    bench = Bench(spring_bundle)
    try:
        bench.pipeline.obey({"do": kind, "value": value, "name": value, "text": value, "values": {name: value}})
    except InputError:
        assert bench.run(0.1) == Bench(spring_bundle).run(0.1)
    assert (abs(bench.run(0.1)[-1]) <= 3, bench.pipeline.guard.state) == (True, State.ON)


@pytest.mark.parametrize(
    ("line", "order"),
    [
        (" ARM\r", {"do": "arm"}),
        ("set a=1 b.c=-2.5", {"do": "set", "values": {"a": 1, "b.c": -2.5}}),
        ("mark Up  stairs", {"do": "mark", "text": "Up stairs"}),
        *((line, None) for line in ("", "arm now", "level", "level x", "set a", "set a=1=2", "trip")),
    ],
)
def test_typed_orders(line, order):
    assert read_command(line) == order


@pytest.mark.parametrize(
    ("level", "silent", "goes_on"),
    [
        (0.5, {"left_thigh_imu"}, True),
        (0.5, {"left_thigh_imu", "right_thigh_imu"}, True),
        (0.5, {"left_insole"}, True),
        (0.0, {"left_thigh_imu"}, False),
        (0.5, {"left_shank_imu"}, False),
        (0.5, {"left_thigh_imu", "left_insole"}, False),
    ],
)
def test_a_lost_sensor_lowers_assistance_or_faults(hip_knee_bundle, level, silent, goes_on):
    model = hip_knee_bundle.model
    model = replace(model, tolerates=("thigh_imu", "foot_imu+insole"), lost_inputs=(7.0,) * len(model.inputs))
    guard = GuardLimits(ramp_s=0.2, lost_sensor_level=level)
    bench = Bench(hip_knee_bundle, model, guard=guard, trust=TrustSettings(off=CHECKS))  # its sensors are on no body
    bench.run(0.5)
    bench.silent = silent
    bench.run(1)
    assert bench.pipeline.guard.state is (State.ON if goes_on else State.FAULT)
    if goes_on:
        bench.silent = set()  # its return changes nothing until someone arms again
        bench.run(1)
        assert bench.samples["assistance_level"] == 0.5
        assert (bench.estimator.inputs == 7).sum() == sum(6 + 3 * ("insole" in name) for name in silent)
