"""Mishaps as the runtime's own decoders see them, `sim` on the virtual clock, and `bench mishaps`."""

import dataclasses
import functools
import math
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from exo_export import export_bundle
from exo_rig.benchmarks.mishaps.rows import ROWS, BenchRow, Setting
from exo_rig.benchmarks.mishaps.trying import Trials
from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.mishap import KINDS, Mishap
from exo_rig.virtual.wearer import wearer_for
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.diagnosis.observe import observe
from exo_runtime.errors import InputError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.loop.options import RunSummary
from exo_runtime.readers.log import read_log
from tests.patience import patient

DEVICE = parse_device(preset_text("hip-knee"), "hip-knee")
FORCE, GYRO, KNEE = "left_insole_force_y_n", "left_shank_imu_gyro_z_rad_s", "left_knee_angle_rad"


@functools.cache
def walker():
    return wearer_for(DEVICE, Scene(walk=((3.0, 1.25),)))


@functools.cache
def heard(*mishaps):
    """The last 0.3 s of half a second of walking."""
    host = VirtualHost(DEVICE, Scene(mishaps=mishaps), wearer=walker())
    host.world.stand_s, rows = -1.5, []
    hardware = Hardware(DEVICE)

    def poll(tick, now_s):
        links.drain(now_s)
        for actuator in hardware.actuators:
            links.can["main"].send(actuator.frame(False, 0.0))
        rows.append(list(hardware.samples.values))
        return tick < 99

    with host.links(hardware).opened() as links:
        host.clock.run(poll)
    return dict(zip(hardware.samples.slots, np.transpose(rows[40:]), strict=True))


@pytest.mark.parametrize(
    ("mishap", "signal", "expected"),
    [
        ("swap:insole", FORCE, lambda sound: sound["right_insole_force_y_n"]),
        ("swap:left_thigh_imu,left_shank_imu", GYRO, lambda sound: sound["left_thigh_imu_gyro_z_rad_s"]),
        ("stick:left_insole_force=600", FORCE, lambda sound: 600),
        ("scale:shank_imu_gyro=0.5", GYRO, lambda sound: sound[GYRO] / 2),
        ("reverse:left_knee", KNEE, lambda sound: -sound[KNEE]),
        ("rotate:left_shank_imu=90deg", GYRO, lambda sound: sound["left_shank_imu_gyro_x_rad_s"]),
        ("tilt:left_shank_imu=180deg", GYRO, lambda sound: sound[GYRO]),
        ("rezero:left_knee=-40deg", KNEE, lambda sound: sound[KNEE] - math.radians(40)),
        ("drift:left_knee=3", KNEE, lambda sound: sound[KNEE] + np.arange(40, 100) / 200),
        ("offset:left_knee_encoder=0.5@9", KNEE, lambda sound: sound[KNEE]),
    ],
)
def test_a_mishap_reaches_the_decoders(mishap, signal, expected):
    assert heard(mishap)[signal] == approx(expected(heard()), abs=0.01)
    assert heard(mishap)["right_hip_angle_rad"] == approx(heard()["right_hip_angle_rad"], abs=0.002)


def test_a_delay_shifts_and_mending_ends_it():
    assert np.ptp(heard()[GYRO]) > 1
    assert heard("delay:left_shank_imu=0.1")[GYRO][20:] == approx(heard()[GYRO][:-20], abs=0.3)
    assert heard("stick:left_shank_imu", "none:left_shank_imu@0.1")[GYRO] == approx(heard()[GYRO], abs=0.01)


def test_a_filter_has_its_time_constant():
    sound, filtered = heard()[KNEE], heard("filter:left_knee_encoder=0.05")[KNEE]
    assert filtered + 0.05 * np.gradient(filtered) * 200 == approx(sound, abs=0.03)
    assert abs(filtered - sound).max() > 0.1


def test_intermittent_faults_last_as_long_as_they_say():
    sound = heard()[KNEE]
    assert np.sum(abs(heard("dropout:left_knee_encoder=0.04")[KNEE]) < 0.001) == approx(8, abs=1)
    held = heard("gaps:left_knee_encoder=0.1@0.25")[KNEE]
    assert held[11:29] == approx(sound[10], abs=0.03)
    assert held[32:] == approx(sound[32:], abs=0.03)
    for part in ("knee", "main"):
        heard_s = np.unique(heard(f"outages:{part}=0.06@0.25")["left_knee_heard_s"])
        assert np.diff(heard_s).max() == approx(0.065, abs=0.011)
    mended = heard("outages:knee=1@0.25", "none:knee@0.3")
    assert np.diff(np.unique(mended["left_knee_heard_s"])).max() == approx(0.055, abs=0.011)


def test_a_rebooted_drive_is_away_for_a_while():
    assert np.diff(np.unique(heard("reboot:left_knee@0.25")["left_knee_heard_s"])).max() == approx(0.125, abs=0.011)


@pytest.mark.parametrize(
    ("mishap", "said"),
    [
        ("swop:insole", "did you mean 'swap'"),
        ("delay:left_insole", "write delay:PART=S"),
        ("rotate:left_shank_imu=90", "90deg"),
        ("rotate:left_knee=1", "needs an IMU"),
        ("stick:left_insole=600", "stick:left_insole_force"),
        ("scale:left_insoul=2", "did you mean 'left_insole'"),
        ("reboot:insoles", "needs a joint"),
        ("swap:left_knee,left_knee", "two joints"),
        ("outages:left_insole_force=0.1", "needs a joint, a sensor or a bus"),
        ("trip:left", "write trip"),
        ("hang:middle", "left"),
        ("move:dance", "no movement or trial"),
        ("mass=2@3", "takes no start time"),
        ("empty@nan", "give a number"),
        ("silent:insoles", "has no fault"),
        ("pressed:stop_button", "only if the device uses"),
    ],
)
def test_a_wrong_mishap_is_explained(mishap, said):
    with pytest.raises(InputError, match=said):
        VirtualHost(DEVICE, Scene(mishaps=(mishap,)), wearer=walker())


@given(st.sampled_from(list(KINDS)), st.lists(st.sampled_from([*":=@,-.19e", "deg", "left", "inf"]), max_size=8))
def test_any_text_is_a_mishap_or_bad_input(kind, rest):
    try:
        mishap = Mishap.read(kind + "".join(rest))
    except InputError:
        return
    assert not math.isinf(mishap.size)
    assert mishap.at_s is None or 0 <= mishap.at_s < math.inf


def test_sim_on_the_virtual_clock_writes_an_ordinary_log(exoloop, spring_bundle, tmp_path):
    log, trace = tmp_path / "run.mcap", tmp_path / "trace.csv"
    words = ["sim", spring_bundle.folder, "--virtual-clock", "--arm", "--seconds", 2.5, "--log", log, "--json"]
    ran = exoloop(*words, "--level", 0.5, "--trace", trace)
    assert (ran.status, set(ran.json)) == (0, {"passed", *(field.name for field in dataclasses.fields(RunSummary))})
    logged, truth = read_log(log), np.genfromtxt(trace, delimiter=",", names=True)
    assert abs(truth["shaft_produced_nm"]).max() == approx(1.5, abs=0.55)
    assert logged["shaft_sent_nm"][-1] == 0
    assert exoloop("replay", log).status == 0

    ran = exoloop(*words, "--mishap", "silent:shaft@1")
    assert ran.status == 1
    assert [(fault["fault"], round(fault["time_s"], 1)) for fault in ran.json["faults"]] == [
        ("motor_silent", approx(1.15, abs=0.06))
    ]
    assert exoloop(*words, "--listen").status == exoloop(*words, "--body", "empty").status == 2


def test_the_bench_has_both_sides_of_every_row(exoloop):
    names = exoloop("bench", "mishaps", "--list", "--no-sweep", "--json").json["rows"]
    assert len(set(names)) == len(ROWS) > 100
    assert {name.replace("left", "right") for name in names} <= set(names)
    assert exoloop("bench", "mishaps", "--only", "no such row").status == 2


@pytest.mark.slow
def test_a_running_exoskeleton_takes_mishaps_and_movements():
    with VirtualExoskeleton(patient(preset_text("hip-knee")), Scene(body="seated")) as exoskeleton:
        exoskeleton.inject("left_insole_force", "stick=123")
        exoskeleton.inject("move:sit")
        with pytest.raises(InputError, match="--mass"):
            exoskeleton.inject("mass=2")
        time.sleep(0.1)
        assert observe(exoskeleton.device, 3.0)[FORCE][-1] == approx(123)
        assert exoskeleton.trace()["left_knee_true_angle_rad"].min() < -0.5


@pytest.mark.slow
def test_the_bench_fails_a_device_that_goes_on_and_passes_one_that_stops(tmp_path):
    setting = Setting("hip")
    trials = Trials(export_bundle("hip", [], tmp_path / "bundle").bundle, setting)
    with pytest.raises(InputError, match="gauge"):
        trials.check(BenchRow(setting, ("scale:left_gauge=2",), True))
    # A gait law has no use for the pelvis IMU's gain, so nothing ends its torque.
    rows = [BenchRow(setting, (mishap,), True) for mishap in ("scale:pelvis_imu_gyro=1.01", "silent:left_hip")]
    unnoticed, noticed = trials.each(rows)
    assert (unnoticed.failures, unnoticed.zero_after_s) == (["the torque went on"], None)
    assert (noticed.failures, "motor_silent" in noticed.named) == ([], True)
    assert noticed.zero_after_s < 0.25
    assert trials.control().failures == []
