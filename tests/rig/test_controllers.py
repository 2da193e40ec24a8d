"""The controllers on the virtual joints and wearer, on a virtual clock, against SciPy and the wearer's truth."""

import functools
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline, PchipInterpolator

from exo_export import export_bundle
from exo_rig.benchmarks.gait_tracking import endurance, learning, stride_errors
from exo_rig.virtual import MotorTraits, Scene
from exo_runtime import InputError, load_device
from exo_runtime.contracts.model import save_model
from exo_runtime.contracts.signals import sensor_channels
from exo_runtime.controllers.ankle import Ankle
from exo_runtime.device.files import preset_text
from tests.networks import random_model
from tests.simulation import worn

MANUAL = Path(__file__).parents[2] / "docs/guides/controllers.md"
WALK = Scene(walk=((0, 1.25), (13, 1.25)))
ARM = (0.0, {"do": "arm"})


def setting(at_s, values):
    return at_s, {"do": "set", "values": values}


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    """A preset's, with other tables for its controller if they are given."""

    @functools.cache
    def exported(name, controller="", model=None):
        folder, text = tmp_path_factory.mktemp("bundle"), preset_text(name).partition("[personalisation]")[0]
        if controller:
            text = re.sub(r"(?ms)^\[controller.*?(?=^\[(?!controller)|\Z)", "", text) + f"\n{controller}"
        (folder / "device.toml").write_text(text)
        return export_bundle(folder / "device.toml", [model] if model else [], folder / "bundle").bundle

    return exported


@pytest.fixture
def wear(bundle):
    def run(device, scene=WALK, *orders, seconds=None):
        return worn(bundle(device) if isinstance(device, str) else device, scene, [ARM, *orders], seconds)

    return run


def with_controller(bundle, **keys):
    return replace(bundle, device=replace(bundle.device, controller=replace(bundle.device.controller, **keys)))


def settled(run):
    """At full torque, and past the blend that follows a heel strike."""
    return (run["right_gait_share"] == 1) & (run["right_gait_phase"] > 0.13)


def pchip(phases, torques_nm, phase):
    return PchipInterpolator(np.r_[np.subtract(phases, 1), phases, np.add(phases, 1)], np.tile(torques_nm, 3))(phase)


def test_a_hip_changes_mode_at_its_next_heel_strike(wear):
    device = load_device("hip")
    run = wear("hip", WALK, (10.0, {"do": "mode", "name": "ramp_ascent"}))
    after = run["right_gait_strides"] > run["right_gait_strides"][2000]
    for mode, rows in (("level", settled(run) & ~after), ("ramp_ascent", settled(run) & after)):
        nodes = device.controller.modes[mode].hip
        assert rows.sum() > 200
        assert run["right_hip_sent_nm"][rows] == approx(
            pchip(**vars(nodes), phase=run["right_gait_phase"][rows]), abs=1e-3
        )
    assert np.abs(np.diff(run["right_hip_sent_nm"])).max() < 0.4
    assert run["changes_pending"][[1999, 2000, -1]].tolist() == [0, 1, 0]


def test_the_manuals_hip_and_knee_splines_run(wear, bundle):
    table = next(text for text in re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.S) if "level.knee" in text)
    controller = tomllib.loads(table)["controller"]
    run = wear(bundle("hip-knee", table))
    rows = settled(run)
    for kind, count in (("hip", 8), ("knee", 6)):
        nodes = controller["modes"]["level"][kind]
        assert (len(nodes["phases"]), rows.any()) == (count, True)
        assert run[f"right_{kind}_sent_nm"][rows] == approx(
            pchip(**nodes, phase=run["right_gait_phase"][rows]), abs=1e-3
        )


def test_the_hip_preset_runs_a_hip_network_whose_scale_and_delay_are_live(wear, bundle, tmp_path):
    inputs = [name for sensor in ("hip_encoder", "thigh_imu", "pelvis_imu") for name in sensor_channels(sensor)]
    save_model(random_model(inputs=inputs), tmp_path / "model")
    weak = bundle("hip", '[controller]\ntype = "moment"\nhip = { scale = 0.02, delay_s = 0.1 }', tmp_path / "model")

    def sent_nm(device, *orders):
        return wear(device, WALK, *orders, seconds=5)["left_hip_sent_nm"]

    before = sent_nm(weak)
    after = sent_nm(with_controller(weak, hip=replace(weak.device.controller.hip, scale=0.04, delay_s=0.15)))
    moved = sent_nm(weak, setting(2.5, {"hip.scale": 0.04, "hip.delay_s": 0.15}))
    assert np.abs(after - before)[800:].max() > 0.2
    assert (moved[:500], moved[800:]) == (approx(before[:500]), approx(after[800:], abs=1e-3))
    assert np.abs(np.diff(moved)).max() < 1.5 * np.abs(np.diff(after)).max()
    with pytest.raises(InputError, match=r"hip.delay_s: the model's estimate already lags by 0.05 s"):
        sent_nm(weak, setting(0, {"hip.delay_s": 0.01}))


def test_a_springs_stiffness_changes_without_a_jump(wear):
    run = wear("spring", Scene(), setting(2.6, {"stiffness_nm_rad": 1.0}), seconds=5)
    assert run["shaft_sent_nm"][640:] == approx(-run["shaft_angle_rad"][640:])
    assert np.abs(np.diff(run["shaft_sent_nm"])).max() < 0.15


def test_impedance_is_a_spring_in_stance_and_nothing_in_swing(wear, bundle):
    run = wear(bundle("hip", '[controller]\ntype = "impedance"'), seconds=6)
    held = (np.convolve(run["right_gait_stance"], np.ones(22))[:1200] == 22) & (run["time_s"] > 2)
    swing = (run["right_insole_force_y_n"] < 1) & (run["right_gait_stance"] == 0)
    assert (held.sum() > 300, swing.sum() > 300) == (True, True)
    assert run["right_hip_sent_nm"][held] == approx(-5 * run["right_hip_angle_rad"][held])
    assert not run["right_hip_sent_nm"][swing].any()


@pytest.mark.parametrize("name", ["spring", "hip", "ankle", "knee"])
def test_zero_torque_as_a_controller_and_as_a_mode(wear, bundle, name):
    zeroed = wear(name, WALK, (0.0, {"do": "mode", "name": "zero"}), seconds=5)
    for run in (wear(bundle(name, '[controller]\ntype = "zero"'), seconds=3), zeroed):
        assert (run["fault"], run["guard_state"][-1]) == ("", 2)
        for joint in load_device(name).joints:
            assert not run[f"{joint}_sent_nm"].any()
            assert np.sqrt(np.mean(run[f"{joint}_true_nm"] ** 2)) < 0.3  # a cable stays slack


@pytest.mark.parametrize(("name", "speed_m_s", "stop_s"), [("hip", 1.25, 9), ("ankle", 1.25, 9.3), ("knee", 0.42, 10)])
def test_a_wearer_who_has_stopped_gets_no_torque(wear, name, speed_m_s, stop_s):
    run = wear(name, Scene(walk=((0, speed_m_s), (stop_s, speed_m_s), (stop_s + 0.1, 0), (stop_s + 3, 0))))
    standing = (run["true_speed_m_s"] < 0.01) & (run["time_s"] > 1)
    sent_nm = run[f"right_{name}_sent_nm"]
    assert (np.abs(sent_nm).max() > 2, standing.any(), sent_nm[standing].any()) == (True, True, False)


@pytest.mark.parametrize("feedback", ["motor", "sensor"])
def test_the_knee_tracks_a_natural_spline_that_is_read_at_100_hz(wear, bundle, feedback):
    device = load_device("knee")
    change = setting(1, {"flexion_peak_nm": 4.0, "extension_peak_nm": 2.0, "shape.5": -0.5})
    scene = Scene(walk=((0, 0.42), (11, 0.42)), motor=MotorTraits(gain=0.8))
    run = wear(with_controller(bundle("knee"), feedback=feedback), scene, change)
    shape, rows, target_nm = np.array(device.controller.shape), settled(run), run["right_knee_target_nm"]
    shape[4] = -0.5
    spline = CubicSpline(device.controller.phases, shape * np.where(shape > 0, 2, 4), bc_type="natural")
    assert (len(shape), rows.sum() > 1500) == (13, True)
    assert target_nm[rows] == approx(spline(run["right_gait_phase"][rows]), abs=1e-3)
    assert set(run["tick"][1:][np.diff(target_nm) != 0] % 10) == {0}
    assert run["right_knee_interaction_nm"][rows] == approx(run["right_knee_true_nm"][rows], abs=0.25)
    if feedback == "sensor":  # only this sees the weak motor
        assert run["right_knee_true_nm"][rows].min() == approx(-4, abs=0.15)


@pytest.mark.parametrize(
    ("speed_m_s", "peak_nm_kg", "rise"), [(0.375, 0.32025, 0.2347), (1.0, 0.68385, 0.2592), (3.0, 0.8089, 0.34)]
)
def test_the_ankles_law_follows_speed(speed_m_s, peak_nm_kg, rise):
    assert Ankle().shape_at(speed_m_s) == approx((peak_nm_kg, 0.546, rise, 0.1))


def test_a_heavy_wearers_ankle_gets_up_to_54_nm_and_nothing_in_swing(wear):
    run = wear("ankle", replace(WALK, mass_kg=110.0))
    swing = run["right_insole_force_y_n"] < 1
    assert run["right_ankle_target_nm"].min() == approx(-54, abs=0.05)
    assert -54 < run["right_ankle_true_nm"].min() < -48.5  # feedback may not make up the losses beyond max_nm
    assert not run["right_ankle_sent_nm"][swing].any()
    assert np.sqrt(np.mean(run["right_ankle_true_nm"][swing] ** 2)) < 0.5


def test_learning_cuts_the_error_and_holds_while_the_speed_swings(bundle):
    scene = Scene(cable_nm_rad=500, motor=MotorTraits(gain=0.85, friction_nm=0.3), seed=9, mass_kg=55.0)
    ankle = bundle("ankle")
    # The guard trims the pull in a stride that ends early, which is no error of the learning.
    ankle = replace(ankle, device=replace(ankle.device, guard=replace(ankle.device.guard, ankle_swing_nm=200.0)))
    early = learning(ankle, scene)
    assert (early["cut"] > 3, early["learnt"] < 0.03) == (True, True)
    assert endurance(ankle, scene, 28)["mean"] < 0.03


def test_torque_that_keeps_overshooting_is_a_fault(wear):
    run = wear("ankle", replace(WALK, cable_nm_rad=800, mass_kg=50.0, motor=MotorTraits(delay_s=0.02)), seconds=9)
    assert "overshooting its peak" in run["fault"]
    assert not run["right_ankle_sent_nm"][-200:].any()


def test_arming_again_while_walking_reels_the_cable_in_first(wear):
    scene = Scene(walk=((0, 1.25), (16.7, 1.25)), seed=0)
    run = wear("ankle", scene, (8, {"do": "stop"}), (10.7, {"do": "arm"}))
    assert (run["fault"], run["right_ankle_angle_rad"][2140] > 0.3) == ("", True)  # paid out at the stop
    assert run["right_ankle_true_nm"][2140:].min() < -15
    assert (run["right_ankle_target_nm"] - run["right_ankle_true_nm"])[2140:].max() < 12


def test_a_gauge_that_shows_nothing_is_a_fault(wear):
    run = wear("ankle", replace(WALK, mishaps=("stick:right_gauge=0",)), seconds=6)
    assert "right_gauge shows 0%" in run["fault"]


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("hip", {"scale": 2.0}, "delivers -12 to 12 Nm"),
        ("hip", {"modes.level.hip.phases.1": 0.5}, "in increasing order"),
        ("ankle", {"normal.fall": 0.2}, "past toe-off"),
        ("ankle", {"normal.peak_nm_kg": 1.1}, "from 0 to 1"),
        ("ankle", {"max_nm": 60}, "no parameter"),
        ("knee", {"flexion_peak_nm": 6}, "from 0 to 5"),
        ("knee", {"phases.7": 0.63, "shape.7": 1.0}, "would peak at"),
    ],
)
def test_a_change_that_cannot_be_run_is_refused(wear, name, values, words):
    with pytest.raises(InputError, match=words):
        wear(name, WALK, setting(0, values))


def test_stride_errors_are_shares_of_each_whole_strides_peak():
    target_nm = np.tile([0.0, 10, 10, 0], 3)
    errors = stride_errors(np.repeat([0, 1, 2], 4), target_nm, 0.9 * target_nm)
    assert (errors.whole.tolist(), errors.pulling.tolist()) == (approx([0.1 / 2**0.5]), approx([0.1]))
