import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from exo_firmware import build_firmware
from exo_runtime.errors import InputError
from exo_runtime.firmware import Clamp, Delay, Pid, Scale, Slew

DELAY, NO_DELAY = Delay("delay", 50, 12), Delay("no_delay", 50, 0)
SCALE, SLEW, CLAMP = Scale("scale", 50, 2.5), Slew("slew", 50, 0.3), Clamp("clamp", 50, -0.1, 15.3)
PID = Pid("pid", 50, rate_hz=1000, limit=30, max_kp=10, max_ki=200, max_kd=0.1, derivative_cutoff_hz=40)
samples = st.lists(st.floats(-60, 60) | st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30)


@pytest.fixture(scope="module")
def firmware(load):
    return load([DELAY, NO_DELAY, SCALE, SLEW, CLAMP, PID])


def run(block, inputs):
    return np.array([block.step(value) for value in inputs])


def assert_within_bound(firmware, spec, found, expected):
    assert np.abs(found - expected).max() <= firmware.error_bounds[spec.name] < 1e-3


@given(samples, st.data())
def test_a_delay_reads_true_history_as_its_length_changes(firmware, inputs, data):
    block, past = firmware.block(DELAY), [0.0] * 12
    assert block.steps == 12
    for value in inputs:
        block.steps = data.draw(st.integers(0, 12))
        past.append(np.clip(value, -50, 50))
        assert_within_bound(firmware, DELAY, block.step(value), past[-1 - block.steps])
    assert_within_bound(firmware, NO_DELAY, run(firmware.block(NO_DELAY), inputs), past[12:])


@given(samples, st.floats(-2.5, 2.5))
def test_scale_multiplies_and_starts_at_zero(firmware, inputs, gain):
    block = firmware.block(SCALE)
    assert not run(block, inputs).any()
    block.gain = gain
    assert_within_bound(firmware, SCALE, run(block, inputs), gain * np.clip(inputs, -50, 50))


@given(samples)
def test_slew_follows_and_never_passes_its_rate(firmware, inputs):
    inputs, expected = np.repeat(inputs, 15), [0.0]
    for value in np.clip(inputs, -50, 50):
        expected.append(np.clip(value, expected[-1] - 0.3, expected[-1] + 0.3))
    found = run(firmware.block(SLEW), inputs)
    assert np.abs(np.diff(found, prepend=0)).max() <= 0.3
    assert_within_bound(firmware, SLEW, found, expected[1:])


@given(samples)
def test_clamp_never_passes_its_limits(firmware, inputs):
    found = run(firmware.block(CLAMP), inputs)
    assert -0.1 <= found.min() <= found.max() <= 15.3
    assert_within_bound(firmware, CLAMP, found, np.clip(inputs, -0.1, 15.3))


@given(st.floats(0, 10), st.floats(0, 200), st.floats(0, 0.1))
def test_an_unsaturated_pid_is_its_transfer_function(firmware, kp, ki, kd):
    errors = 0.1 * np.random.default_rng(0).uniform(-1, 1, 1000)
    keep = math.exp(-2 * math.pi * 40 / 1000)
    slope = 1000 * signal.lfilter([1 - keep, keep - 1], [1, -keep], errors - errors[0])
    block = firmware.block(PID)
    block.set_gains(kp, ki, kd)
    assert_within_bound(
        firmware, PID, run(block, errors.tolist()), kp * errors + ki * errors.cumsum() / 1000 + kd * slope
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pid_does_not_wind_up(firmware, sign):
    block = firmware.block(PID)
    block.set_gains(2, 100)
    assert run(block, [sign * 10.0] * 5000)[-1] == sign * 30
    # The integral stopped at the 10 Nm that took the proportional 20 Nm to the limit.
    assert block.step(0.0) == pytest.approx(sign * 10, abs=1e-4)
    run(block, [sign * 1e9] * 100)
    assert block.step(0.0) == pytest.approx(sign * 10, abs=1e-4)


def test_a_new_integral_gain_causes_no_jump_and_zero_gains_give_nothing(firmware):
    block = firmware.block(PID)
    block.set_gains(0, 50)
    held = run(block, [1.0] * 100)[-1]
    block.set_gains(0, 200)
    assert block.step(0.0) == held == pytest.approx(5, abs=1e-4)
    block.set_gains(0)
    assert block.step(1.0) == 0


def test_a_pid_closes_the_loop_on_a_lagging_motor_with_friction(firmware):
    block, torque_nm = firmware.block(PID), 0.0
    block.set_gains(1.5, 60, 0.002)
    for _ in range(1000):
        torque_nm += (0.8 * block.step(12 - torque_nm) - 1 - torque_nm) / 20
    assert torque_nm == pytest.approx(12, abs=1e-4)


def test_a_pid_whose_gains_would_magnify_rounding_is_refused(tmp_path):
    with pytest.raises(InputError, match="block wild: with such large gains"):
        build_firmware(tmp_path, [Pid("wild", 100, 1000, 1, 1e6, 0, 0)])


@pytest.mark.parametrize(
    ("spec", "change"),
    [
        (DELAY, lambda block: setattr(block, "steps", 13)),
        (DELAY, lambda block: setattr(block, "steps", -1)),
        (SCALE, lambda block: setattr(block, "gain", 2.51)),
        (SCALE, lambda block: setattr(block, "gain", math.nan)),
        (PID, lambda block: block.set_gains(1, 200.1)),
        (PID, lambda block: block.set_gains(-1)),
        (PID, lambda block: block.set_gains(1, 1, math.inf)),
    ],
)
def test_a_parameter_out_of_range_changes_nothing(firmware, spec, change):
    block = firmware.block(spec)
    with pytest.raises(InputError, match=f"block {spec.name}: .* keep it from"):
        change(block)
    assert (run(block, range(20)) == run(firmware.block(spec), range(20))).all()
