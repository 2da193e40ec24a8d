"""The library's torques against those of the runtime's pipeline, sample for sample."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from exo_firmware.mcu import replay
from exo_firmware.mcu.replay import LibraryFault, ReplayCommand
from exo_rig.synthetic import Person
from exo_rig.synthetic.circuits import write_circuit
from exo_runtime.contracts import signals
from exo_runtime.contracts.gait_model import load_gait_model
from exo_training.data import read_trial
from tests.firmware_gen.mcu.libraries import GAIT_MODEL, HostLibrary, edited
from tests.networks import random_model

pytestmark = pytest.mark.slow
RIGHT_HIP = """[joints.right_hip]
limit_nm = 12.0
angle_range_rad = [-0.9, 2.3]
speed_limit_rad_s = 25.0
motor = { model = "AK80-9", protocol = "mit", id = 2, direction = 1 }
"""
GAUGE = '[sensors.gauge]\ntype = "serial"\nport = "none"\nsignals = ["left_hip_torque_nm"]\nscales = [1.0]\n\n[guard]'


def jittered(asked):
    asked["now_us"][1:] += np.random.default_rng(3).integers(0, 900, len(asked) - 1, np.uint32)
    return asked


@pytest.mark.parametrize(
    ("changes", "label_delays"),
    [([], (10, 0)), ([("rate_hz = 200", "rate_hz = 500"), ("[guard]", GAUGE), ("= 15.0", "= 4.0")], (4, -6))],
)
def test_the_moment_law(tmp_path, changes, label_delays):
    model = random_model()
    model = replace(model, interface=replace(model.interface, label_delay_steps=label_delays))
    library = HostLibrary(tmp_path, edited("hip-knee", *changes), model)
    asked = jittered(replay.exercise(library.plan))
    asked["command"][[-200, -120]] = ReplayCommand.STOP, ReplayCommand.ARM
    expected_nm = library.runtime_torques(asked)
    assert np.abs(expected_nm).max() > 3
    assert library.play(asked)["torque_nm"] == approx(expected_nm, abs=0.01)


def test_a_network_that_saturates_is_a_fault(tmp_path):
    model = random_model()
    model.network.scale[0] = 1e-3
    library = HostLibrary(tmp_path, edited("hip-knee"), model)
    asked = replay.exercise(library.plan)
    asked["values"][300, library.names.index("left_foot_imu_gyro_x_rad_s")] = 60
    answers = library.play(asked)
    assert answers["torque_nm"][299].all()
    assert set(answers["fault"][300:]) == {LibraryFault.NO_ESTIMATE}
    assert not answers["torque_nm"][300:].any()


def unruly_walk(strides=60):
    """Bouts at several paces, with stumbles, stops, long stances, missed strikes and chatter."""
    rng, found = np.random.default_rng(5), {}
    paces_s = np.repeat(rng.choice([0.7, 0.9, 1.1, 1.3], strides // 10), 10) * rng.normal(1, 0.03, strides)
    ends_s = np.cumsum(paces_s * rng.choice([1, 0.6, 1.5, 4], strides, p=[0.88, 0.04, 0.04, 0.04]))
    turns = np.interp(np.arange(0, ends_s[-1], 0.005), [0, *ends_s], range(strides + 1))
    for side, lead in zip(signals.SIDES, (0, 0.5), strict=True):
        stride, phase = np.divmod(turns + lead, 1)
        stance = rng.choice([0.6, 0.85, 0.0], strides + 1, p=[0.9, 0.05, 0.05])[stride.astype(int)]
        down = (phase < stance) ^ (rng.random(len(phase)) < 0.01)
        down |= (rng.random(strides + 1) < 0.1)[stride.astype(int)] & (abs(phase - stance - 0.2) < 0.02)
        swing = np.sin(np.pi * (phase - 0.6) / 0.4) * 5
        rate = np.where(phase > 0.6, swing, -1 - 4 * abs(phase - 0.3) - (phase < 0.1) * (stride % 20 < 10) * 3)
        found[f"{side}_foot_switch"] = 1.0 * down
        found[f"{side}_insole_force_y_n"] = 600 * down * np.minimum(phase * 9, 1) + rng.normal(30, 8, len(phase))
        found[f"{side}_shank_imu_gyro_z_rad_s"] = rate + rng.normal(0, 0.1, len(phase))
    return found


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param([], id="switches"),
        pytest.param([("gait = { ", 'gait = { events = "heel", speed_m_s = 1.2, ')], id="heels"),
        pytest.param([("_foot_switch", "_insole_force_y_n"), ("scale = 1.0", "scale = 1.3")], id="insoles"),
        pytest.param([("thigh_imu", "shank_imu"), ("gait = { ", 'gait = { events = "gyro", ')], id="gyros"),
        pytest.param([(RIGHT_HIP, ""), ("right_foot_switch", "spare")], id="one leg"),
    ],
)
def test_splines_timed_by_the_feet(tmp_path, changes):
    library = HostLibrary(tmp_path, edited("hip", *changes))
    asked = library.ask(unruly_walk(), start_us=2**32 - 10**7)
    asked["command"][[2000, 3500, 6000]] = ReplayCommand.FIRST_MODE + np.array([1, 4, 3])
    asked["command"][[7000, 7100]] = ReplayCommand.STOP, ReplayCommand.ARM
    expected_nm = library.runtime_torques(jittered(asked))
    assert 0.2 < (np.abs(expected_nm) > 0.5).mean() < 0.6
    assert library.play(asked)["torque_nm"] == approx(expected_nm, abs=1e-4)


def test_splines_timed_and_chosen_by_a_network(tmp_path):
    text = edited("hip-terrain", ("modes.stair_ascent", "modes.own"), ("rate_hz = 200", "rate_hz = 400"))
    library = HostLibrary(tmp_path / "library", text, load_gait_model(GAIT_MODEL))
    parts = [("stand", 3.0), ("walk_1-25", 6.0), ("stairs-up_15", 5.0), ("squat_90", 4.0), ("walk_1-25", 9.0)]
    (tmp_path / "trial").mkdir()
    write_circuit(tmp_path / "trial", Person.random(77), parts, seed=5)
    trial, hold = read_trial(tmp_path / "trial"), round(library.device.rate_hz / 200)
    recorded = {
        channel.signal(side): trial.signal(channel, side).repeat(hold)
        for channel in signals.CHANNELS.values()
        for side in signals.SIDES
        if channel.signal(side) in library.names
    }
    asked = library.ask(recorded)
    asked["command"][[4400 * hold, 4900 * hold]] = ReplayCommand.FIRST_MODE + np.array([1, 5])
    expected_nm, answers = library.runtime_torques(asked), library.play(asked)
    assert answers["enabled"].argmax() == (library.model.interface.window_steps - 1) * hold
    assert np.abs(expected_nm).max() > 8
    ramped = answers["enabled"].argmax() + 310 * hold  # the runtime does not wait for a gait network's history
    assert answers["torque_nm"][ramped:] == approx(expected_nm[ramped:], abs=0.05)
