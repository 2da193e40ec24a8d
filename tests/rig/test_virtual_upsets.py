"""Trips, falls and the like: each does what it says, and the sensors go on describing one body."""

import copy
import functools

import numpy as np
import pytest
from pytest import approx

from exo_rig.virtual import Scene
from exo_rig.virtual.mishap import UPSETS, Mishap
from exo_rig.virtual.wearer import wearer_for
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.device.files import parse_device, preset_text

RATE_HZ, IN_THE_AIR = 200, 0.03


@functools.cache
def walker():
    return wearer_for(parse_device(preset_text("hip-knee"), "hip-knee"), Scene(walk=((8.0, 1.25),)))


@functools.cache
def played(text="", onset=0):
    """Three seconds from the row `onset`."""
    wearer, rows = copy.deepcopy(walker()), []
    wearer.move_to(onset / RATE_HZ)
    if text:
        mishap = Mishap.read(text)
        wearer.upset(mishap.kind, mishap.size)
    for row in range(onset, onset + 3 * RATE_HZ):
        wearer.move_to(row / RATE_HZ)
        rows.append(wearer.now)
    return dict(zip(wearer.names, np.transpose(rows), strict=True))


def at_phase(phase):
    """The row in mid-walk at which the left leg is at this phase."""
    return 500 + int(abs(played("", 500)["left_true_strides"][:250] % 1 - phase).argmin())


def toe_off_s(signals):
    return np.argmax(signals["left_true_load"] < IN_THE_AIR) / RATE_HZ


@pytest.mark.parametrize("phase", [0.05, 0.3, 0.45, 0.6, 0.8])
@pytest.mark.parametrize("kind", UPSETS)
def test_the_sensors_describe_one_body(kind, phase):
    signals = played(kind, at_phase(phase))
    for joint in ("left_hip", "right_knee", "left_ankle"):
        rate_rad_s = np.gradient(signals[f"{joint}_angle_rad"]) * RATE_HZ
        assert np.std(rate_rad_s - signals[f"{joint}_velocity_rad_s"]) < 0.15
        assert abs(rate_rad_s).max() < 15
    between_rad_s = signals["left_shank_imu_gyro_z_rad_s"] - signals["left_thigh_imu_gyro_z_rad_s"]
    assert np.std(between_rad_s - signals["left_knee_velocity_rad_s"]) < 0.3
    assert signals["left_insole_force_y_n"] == approx(signals["left_true_load"] * walker().mass_kg * GRAVITY_M_S2)
    assert abs(np.diff(signals["left_true_load"])).max() < 0.25
    if kind not in ("fall", "lift"):
        assert (signals["left_true_load"] + signals["right_true_load"]).min() > 0.5


def test_a_hurried_stance_ends_early():
    onset = at_phase(0.1)
    assert toe_off_s(played("", onset)) - toe_off_s(played("hurry=0.12", onset)) == approx(0.12, abs=0.011)


@pytest.mark.parametrize("kind", ["trip", "fall", "lift"])
@pytest.mark.parametrize("unload_s", [0.04, 0.1])
def test_the_load_goes_in_the_middle_of_the_push(kind, unload_s):
    signals = played(f"{kind}={unload_s}", at_phase(0.42))
    assert signals["left_true_load"][0] > 0.8
    assert toe_off_s(signals) == approx(unload_s, abs=0.015)
    assert signals["right_true_load"][round(unload_s * RATE_HZ) :].any() == (kind == "trip")
    assert (np.ptp(signals["left_knee_angle_rad"][-250:]) > 0.5) == (kind != "fall")


def test_a_step_back_undoes_the_last_step_and_a_stop_ends_in_standing():
    strides = played("backstep=0.7", at_phase(0.3))["left_true_strides"]
    assert strides.min() < np.floor(strides[0]) < strides[-1] - 1
    stopped = played("stop", at_phase(0.8))
    ends = [stopped[name][-1] for name in ("left_true_load", "left_hip_angle_rad", "left_shank_imu_accel_y_m_s2")]
    assert ends == approx([0.5, 0, GRAVITY_M_S2])


@pytest.mark.parametrize("kind", UPSETS)
def test_one_from_the_start_comes_when_the_wearer_sets_off(kind):
    signals = played(kind, -100)
    assert signals["left_true_load"][:100] == approx(0.5)
    assert not np.allclose(signals["left_true_load"], played("", -100)["left_true_load"])
