"""The wearer, and what torque does to them."""

import functools

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from exo_rig.synthetic import Person, walk
from exo_rig.virtual import Scene, Setpoint
from exo_rig.virtual.legs import Legs
from exo_rig.virtual.recording import WearerTrial
from exo_rig.virtual.wearer import Wearer, movement_for, wearer_for
from exo_rig.virtual.world import World
from exo_runtime.device.files import parse_device, preset_text

SHORT = Scene(walk=((3.0, 1.25),))
KNEE, THIGH, SHANK = "left_knee_angle_rad", "left_thigh_imu_gyro_z_rad_s", "left_shank_imu_gyro_z_rad_s"


@functools.cache
def preset(name):
    return parse_device(preset_text(name), name)


def worn(names, seconds, knee_nm=lambda _: 0.0, stand_s=0.0):
    world, rows = World(preset("hip-knee"), SHORT, -0.005), []
    world.stand_s, readers, knee = stand_s, list(map(world.body.reader, names)), world.joints["left_knee"]
    for now_s in np.arange(0, seconds, 0.005).tolist():
        knee.motor.command(Setpoint(knee_nm(now_s) / knee.ratio), now_s)
        world.polled(now_s)
        rows.append([read() for read in readers])
    return np.transpose(rows)


def played(wearer, from_s, to_s):
    rows = []
    for time_s in np.arange(from_s, to_s, 0.005):
        wearer.move_to(time_s)
        rows.append(wearer.now)
    return dict(zip(wearer.names, np.transpose(rows), strict=True))


def assert_one_body(run, forward=True):
    for side in ("left", "right"):
        thigh, shank = (run[f"{side}_{segment}_imu_gyro_z_rad_s"] for segment in ("thigh", "shank"))
        assert abs(np.gradient(run[f"{side}_knee_angle_rad"], 0.005) - (shank - thigh))[1:-1].max() < 0.5
        # No foot is loaded in mid-swing.
        assert run[f"{side}_true_load"][shank > 2.5 if forward else shank < -4.5].max(initial=0) < 0.05
    assert (run["left_true_load"] + run["right_true_load"]).min() > 0.6


def test_with_no_torque_the_wearer_reproduces_the_recording():
    names = [KNEE, SHANK, "left_shank_imu_accel_x_m_s2", "right_insole_force_y_n"]
    motion = walk(Person.random(1000), np.full(700, 1.25), 200.0)
    for name, values in zip(names, worn(names, 2.5), strict=True):
        assert values[300:] == approx(motion.signals[name][300:500], abs=1e-6)


def test_the_knee_gives_way_more_in_swing_and_every_sensor_reads_that():
    names = [KNEE, THIGH, SHANK, "left_true_load"]
    free, pushed = worn(names, 2.5), worn(names, 2.5, lambda now_s: -5.0 * min(now_s / 0.3, 1))
    knee, thigh, shank, _ = (pushed - free)[:, 260:]
    load = free[3, 260:]
    assert -0.2 < knee[load == 0].min() < -0.05
    assert -0.03 < np.median(knee[load > 0.7]) < -0.005
    assert np.corrcoef(np.diff(knee) / 0.005, (shank - thigh)[1:])[0, 1] > 0.98
    assert np.std(shank - thigh) == approx(np.std(np.diff(knee) / 0.005), rel=0.1)


def test_an_accelerometer_feels_a_shaking_that_the_recording_lacks():
    names = [KNEE, "left_hip_angle_rad", "left_shank_imu_accel_x_m_s2"]
    legs_away = worn(names, 1, lambda now_s: 5 * np.sin(60 * now_s), stand_s=9)
    knee, hip, felt = legs_away[:, 100:]
    forward_m = 0.42 * hip + 0.2 * (hip + knee)
    expected = np.diff(forward_m, 2) / 0.005**2
    assert np.corrcoef(expected, felt[2:])[0, 1] > 0.95
    assert np.std(felt) == approx(np.std(expected), rel=0.3)


def test_a_limp_leg_swings_as_a_double_pendulum():
    legs, hips = Legs(72.0, [0.0] * 6), []
    legs.become(0, "limp")
    legs.nudge(0, 0.3)
    for _ in range(800):
        legs.advance(0.005, lambda: ([0.0] * 6, [0.0, 0.0], [0.0] * 6))
        hips.append(legs.away_rad[0])
    # Rods of 7.2 kg and 4.4 kg, for small angles from the vertical. The knee is taken to be locked.
    masses, depths = np.array([7.2, 3.4, 1.0]), np.array([0.18, 0.62, 0.88])
    inertia, gravity = masses @ depths**2 + 10.6 * 0.42**2 / 10, 9.81 * masses @ depths
    swing = solve_ivp(
        lambda _, x: [x[1], -(x[1] + gravity * x[0]) / inertia], (0, 4), [0, 0.3], t_eval=np.arange(1, 801) / 200
    )
    assert np.corrcoef(hips, swing.y[0])[0, 1] > 0.85
    assert max(hips) == approx(swing.y[0].max(), rel=0.25)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_starting_and_repeating_keep_one_body(seed):
    wearer = wearer_for(preset("hip-knee"), Scene(walk=SHORT.walk, seed=seed))
    run = played(wearer, -0.1, 9)
    assert_one_body(run)
    assert np.ptp(run[KNEE][-250:]) > 0.8


def test_a_recording_that_cannot_be_joined_to_itself_repeats_by_way_of_standing():
    whole = movement_for(preset("hip-knee"), SHORT, "sit", 70.0)
    run = played(Wearer(WearerTrial({name: values[:480] for name, values in whole.signals.items()})), 0, 8)
    assert abs(np.diff(run[KNEE])).max() < 0.03
    assert np.diff(run[KNEE] < -0.5).sum() >= 4


@pytest.mark.parametrize("name", ["rock", "tap-left", "backward", "still"])
def test_a_change_of_movement_keeps_one_body(name):
    wearer = wearer_for(preset("hip-knee"), SHORT)
    before = played(wearer, 0, 2)
    reached_s = wearer.change(movement_for(preset("hip-knee"), SHORT, name, wearer.mass_kg))
    after = played(wearer, 2, 6)
    whole = {signal: np.concatenate([before[signal], after[signal]]) for signal in before}
    assert_one_body(whole, forward=name != "backward")
    assert 2 < reached_s < 3.5
    assert after["right_true_load"][-400:].min() > 0.4 or name in ("rock", "backward")
    assert after[SHANK][-400:].max() < 0.7 * before[SHANK].max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "trial", "moving"),
    [
        ("knee", "knee_exo/AB01/level_1", "right_foot_switch"),
        ("hip-knee", "tasks/T04/sit_to_stand_1", KNEE),
        ("hip-knee", "tasks/W01/walk_1", KNEE),
        ("hip-knee", "running/R01/run_2-5", KNEE),
    ],
)
def test_real_trials_play_past_their_end(real_data, device, trial, moving):
    wearer = wearer_for(preset(device), Scene(wearer=str(real_data / trial)))
    run = played(wearer, wearer.seconds - 2, wearer.seconds + 12)
    assert np.ptp(run[moving][500:]) > 0.8
    assert abs(np.diff(run["right_knee_angle_rad"])).max() < 0.07
    assert bool(wearer.notes) == (device == "knee")


@pytest.mark.slow
def test_a_knee_is_worked_out_from_imus_and_a_missing_insole_is_made_up(real_data):
    text = preset_text("knee").partition("# Under each foot")[0]
    device = parse_device(text + '[sensors.right_shank_imu]\ntype = "openimu"\naddress = 0x83\n', "knee")
    scene = Scene(wearer=str(real_data / "daily/H01/daily_1"))
    knee_rad = played(wearer_for(device, scene), 0, 20)["right_knee_angle_rad"]
    assert -2.3 < knee_rad.min() < -0.8
    assert knee_rad.max() < 0.3
    wearer = wearer_for(preset("hip-knee"), scene)
    assert np.ptp(played(wearer, 0, 20)["left_insole_force_y_n"]) > 300
    assert "left_insole_force_y_n" in wearer.notes[-1]
