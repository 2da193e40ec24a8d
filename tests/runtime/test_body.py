"""The relations between sensors, on a textbook walker. These tests take no fixtures, so that mutants can be tried."""

import math
import warnings

import numpy as np
from pytest import approx

from exo_runtime.body import residuals
from exo_runtime.contracts.faults import Fault
from tests.runtime.walker import STILL, WEIGHT_N, G, body, changed, imu, joined, only, play, swapped

WALK, STAND = body(), body(1.0, base=STILL)
HIP_KNEE = ("hip_angle", "knee_angle", "thigh", "shank", "foot_imu", "insole")
ANKLE = ("ankle_angle", "force")
T = WALK["time_s"][:75]
ONE = np.ones(75)


def window(*names, of=WALK, start=10):
    return [of[name][start : start + 75] / (WEIGHT_N if "force" in name else 1) for name in names]


LOAD, OTHER = window("left_insole_force_y_n", "right_insole_force_y_n")
FOOT, SHANK, THIGH = window(*(f"left_{part}_imu_gyro_z_rad_s" for part in ("foot", "shank", "thigh")))
HIP, KNEE, ANKLE_RAD = window(*(f"left_{joint}_angle_rad" for joint in ("hip", "knee", "ankle")))


def late(values):
    return np.roll(values, 8)


def test_a_sound_body_has_all_its_torque_soon():
    for sound in (WALK, STAND, body(stride_s=1.9)):
        played = play(sound)
        assert played.trusted, played.said
        assert played.shares[:10].max() == 0  # not before anything was checked


def test_each_lie_in_walking_is_a_fault_that_names_the_sensor():
    turned = {"left_shank_imu_gyro_x_rad_s": WALK["left_shank_imu_gyro_z_rad_s"]}
    noise = np.random.default_rng(0).normal(0, 5, len(WALK["time_s"]))
    both = {f"left_shank_imu_gyro_{axis}_rad_s": 0.7 * WALK["left_shank_imu_gyro_z_rad_s"] for axis in "xz"}
    for lie, sensors, words in [
        (changed(WALK, "right_knee", np.negative), HIP_KNEE, "right_knee_encoder looks reversed"),
        (changed(WALK, "left_hip", np.negative), HIP_KNEE, "left_hip_encoder looks reversed"),
        (
            changed(WALK, "imu_gyro", lambda v: 4 * v),
            HIP_KNEE,
            "left_shank_imu and left_thigh_imu looks wrongly scaled",
        ),
        (changed(WALK, "left_shank_imu_gyro_z", lambda v: 0.05 * late(v)) | turned, HIP_KNEE, "shank_imu looks turned"),
        (WALK | both, HIP_KNEE, "left_shank_imu is wrong: the left shank does not swing about"),
        (changed(WALK, "right_shank", late), HIP_KNEE, "right_shank_imu looks late"),
        (changed(WALK, "right_knee", lambda v: 0 * v), HIP_KNEE, "right_knee_encoder seems stuck"),
        (changed(WALK, "left_thigh_imu_gyro_z", lambda v: v + noise), HIP_KNEE, "left_thigh_imu jumps about"),
        (swapped(WALK, "foot_imu"), HIP_KNEE, "foot_imu fits the other leg"),
        (swapped(WALK, "force"), HIP_KNEE, "insole fits the other leg"),
        (changed(WALK, "left_insole_cop", lambda v: 100 * v), HIP_KNEE, "left_insole is wrong: the left centre"),
        (changed(WALK, "left_insole_cop", np.negative), HIP_KNEE, "left_insole looks reversed"),
        (changed(WALK, "left_insole_cop", lambda v: v / 100), HIP_KNEE, "left centre of pressure hardly moves"),
        (swapped(WALK, "force"), ANKLE, "insole fits the other leg"),
        (changed(WALK, "right_insole", late), ANKLE, "right_insole looks late"),
        (changed(WALK, "left_ankle", np.negative), ANKLE, "left_ankle_encoder looks reversed"),
        (changed(WALK, "left_insole", lambda v: 0 * v), ANKLE, "left_insole seems stuck"),
        (changed(WALK, "right_insole", lambda v: 0 * v + 600), ANKLE, "right_insole seems stuck"),
        (changed(WALK, "left_knee_velocity", np.negative), ("knee",), "speed disagrees with its angle"),
        (WALK | imu("pelvis", 0 * WALK["time_s"] + 3, 0 * WALK["time_s"]), ("hip", "pelvis"), "pelvis_imu is wrong"),
    ]:
        played = play(only(lie, *sensors))
        assert words in played.said, played.said
        assert played.faults[0][0] < 2.1
        assert played.faults[0][1] is Fault.SENSORS_DISAGREE


def test_a_lie_that_shows_in_standing_gets_no_torque_at_all():
    flat = 0 * STAND["time_s"]
    for lie, mass_kg, words in [
        (STAND, 154, "the mass looks wrong: the feet carry 0.45 times"),
        (STAND, 32, "the mass looks wrong: the feet carry 2.19 times"),
        (changed(STAND, "right_insole_force", lambda v: v + 2000), 70, "right_insole is wrong"),
        (changed(STAND, "left_insole_force", lambda v: 0 * v), 70, "left_insole is wrong"),
        (changed(STAND, "pelvis_imu_accel", lambda v: v / G), 70, "pelvis_imu is wrong: an IMU at rest"),
        (STAND | imu("left_foot", flat + 1.6, flat), 70, "left_foot_imu is wrong: the left foot reads as lying"),
        (changed(STAND, "right_knee_angle", lambda v: v - 0.7), 70, "right_knee_encoder or right_shank_imu or"),
    ]:
        played = play(lie, mass_kg=mass_kg)
        assert words in played.said, played.said
        assert (played.faults[0][1] is Fault.WRONG_MASS, played.shares.max()) == (mass_kg != 70, 0)


def test_a_moment_of_doubt_is_no_fault():
    odd = changed(STAND, "pelvis_imu_accel", lambda v: 3 * v)
    played = play(only(joined(STAND, {name: v[:15] for name, v in odd.items()}, STAND), "pelvis"))
    assert (played.faults, played.shares[30:].min(), played.shares[-1].min()) == ([], approx(0, abs=0.01), 1)
    assert ["no torque on the left" in played.notes[0], played.notes[-1]] == [True, "the right leg has its torque back"]


def test_a_second_lie_gets_its_own_name():
    loads = only(STAND, "force")
    high = [changed(loads, f"{side}_insole", lambda v: v + 2000) for side in ("left", "right")]
    said = [message.split()[0] for _, _, message in play(joined(*[high[0]], loads, loads, *[high[1]] * 3)).faults]
    assert (said[0], said[-1]) == ("left_insole", "right_insole")


def test_a_relation_is_left_out_if_it_is_off_or_its_sensor_is_lost_or_the_mass_is_unknown():
    heavy = only(changed(STAND, "force", lambda v: 3 * v), "force")
    assert play(heavy).faults
    assert play(heavy, off=("weight",)).trusted
    stuck = changed(only(WALK, "force"), "left", lambda v: 0 * v + 2000)
    assert ["stuck:" in play(stuck, off=off).said for off in ((), ("insole_moves",))] == [True, False]
    assert play(heavy, mass_kg=None).trusted
    assert play(heavy, {"insole": ["left_insole_force_y_n"]}, lost_at=0).trusted


def test_the_cause_is_sought_once_and_only_where_the_sensors_allow():
    played = play(only(joined(*[changed(STAND, "force", lambda v: v * (2 + T[:50] / 20))] * 2), "force"))
    assert (len(played.faults) > 4, len({message for _, _, message in played.faults})) == (True, 1)
    assert play(only(STAND, "left_hip_angle")).shares.min() == 1


def test_a_missing_sample_starts_the_history_again():
    gap = changed(only(WALK, *ANKLE), "left_ankle", lambda v: np.where(WALK["time_s"] < 1, np.nan, v))
    played = play(gap)
    assert (played.shares[:60].max(), played.trusted) == (0, True)


def test_the_history_runs_on_for_ever():
    long = only(body(15.0), "knee_angle", "left_shank_imu_gyro_z", "left_thigh_imu_gyro_z")
    played = play(changed(long, "left_knee", lambda v: np.where(long["time_s"] < 13.2, v, -v)))
    assert 13.2 < played.faults[0][0] < 14.5


def test_motion_that_cannot_tell_gives_no_verdict():
    still, tilt = [0 * T] * 3, lambda rad: [G * math.sin(rad) * ONE, G * math.cos(rad) * ONE, 0 * T]
    turning, on_its_side, twist = [0 * T, 0 * T, ONE], [0 * T, 0.1 * ONE, G * ONE], np.sin(9 * T)
    hops = np.maximum(np.sin(12 * T), 0)
    short = [each[:40] for each in (T, FOOT, SHANK, LOAD, OTHER)]
    early_lift = window("left_insole_force_y_n", "right_insole_force_y_n", start=35)
    verdicts = {
        "a still joint": residuals.joint_rate(T, 0.01 * KNEE, 0.1 * THIGH),
        "one hip under a turning trunk": residuals.hip_rate(T, 3 * HIP, 0.1 * THIGH),
        "a rough gyro that fits": residuals.jitters(T, THIGH, KNEE, SHANK, THIGH),
        "squats": residuals.hip_rate(T, HIP, 0.3 * THIGH, HIP, 0.3 * THIGH),
        "slow steps": residuals.foot_follows(T, -FOOT, 0.1 * SHANK, LOAD, OTHER),
        "part of a stride": residuals.foot_follows(*short[:3], np.sign(short[0] - 0.3), 0 * short[0]),
        "jumps, by the foot": residuals.foot_follows(T, -FOOT, SHANK, hops, hops),
        "jumps, by the shank": residuals.swings_loaded(T, hops, SHANK, hops),
        "one leg only": residuals.swings_loaded(T, ONE, SHANK, 0 * T),
        "the other leg only": residuals.swings_loaded(T, 0 * T, SHANK, ONE),
        "walking backward": residuals.swings_loaded(T, LOAD, -SHANK, OTHER),
        "heel raises": residuals.pushes_off_ankle(T, ONE / 2, ANKLE_RAD, ONE / 2),
        "landing on the heel": residuals.pushes_off_ankle(T, OTHER, ANKLE_RAD / 2, LOAD),
        "a moment": residuals.pushes_off_ankle(T[:20], np.sign(T[:20] - 0.1), ANKLE_RAD[:20], 0 * T[:20]),
        "jumps, by the ankle": residuals.lifts_toes_first(T, -ANKLE_RAD, hops, hops),
        "no lift": residuals.lifts_toes_first(T, -ANKLE_RAD, 1.0 * (T > 0.5), 1.0 * (T < 0.5)),
        "a lift at the start": residuals.lifts_toes_first(T[:50], KNEE[:50], *(each[:50] for each in early_lift)),
        "a slow lift": residuals.lifts_toes_first(T, -ANKLE_RAD, 1 - T / 1.5, T / 1.5),
        "the heel leaves last": residuals.stands_on_raised_heel(T, -ONE, -FOOT, LOAD, OTHER),
        "standing on it": residuals.stands_on_raised_heel(T, -ONE, FOOT, ONE, ONE),
        "a foot in the air": residuals.off_the_insole(T, 50 * ONE, 0 * T),
        "a foot that touches down": residuals.off_the_insole(T, 50 * ONE, 1.0 * (T < 0.05)),
        "a brief step": residuals.centre_stays(T, ONE, 1.0 * (T < 0.2), 1.0 * (T > 0.2)),
        "standing": residuals.centre_stays(T, ONE, ONE / 2, ONE / 2),
        "hopping": residuals.stays_put(T, 0 * T, 3 * hops),
        "under a stride": residuals.stays_put(T[:30], ONE[:30], T[:30] * 2),
        "a chair": residuals.wrong_weight(T, 0.1 * ONE, 0.1 * ONE),
        "leaning forward on one": residuals.wrong_weight(T, 0.2 * ONE, 0.2 * ONE, -1.5 * ONE),
        "getting up": residuals.wrong_weight(T, T / 3, T / 3),
        "just sat down": residuals.wrong_weight(T, *[np.where(T < 0.5, 0.5, 0.1)] * 2),
        "walking off from it": residuals.wrong_weight(T, LOAD * (T > 0.4), OTHER * (T > 0.4)),
        "part of a step": residuals.wrong_weight(T[:60], LOAD[:60] / 2, OTHER[:60] / 2),
        "an IMU that turns": residuals.wrong_gravity(T, *turning, *still),
        "a raised foot": residuals.leans(T, 0 * T, *still, *tilt(2)),
        "a shank that turns": residuals.bent_otherwise(T, ONE, *turning, *tilt(0), *still, *tilt(0)),
        "a thigh that turns": residuals.bent_otherwise(T, ONE, *still, *tilt(0), *turning, *tilt(0)),
        "lying on one side": residuals.bent_otherwise(T, ONE, *still, *on_its_side, *still, *on_its_side),
        "bowing": residuals.upside_down(T, HIP, HIP, *tilt(1.5)),
        "one step": residuals.upside_down(T[:50], HIP[:50], -HIP[:50], *(each[:50] for each in tilt(1.5))),
        "a knee that fits": residuals.swings_askew(T, SHANK, 0 * T, SHANK, KNEE, SHANK, THIGH),
        "a small swing": residuals.swings_askew(T, SHANK / 9, 0 * T, 0 * T, KNEE, SHANK / 9, THIGH),
        "a turn": residuals.swings_askew(T, 0 * T, 2 * SHANK, SHANK / 2, KNEE, SHANK / 2, THIGH),
        "no one axis": residuals.swings_askew(T, 4 * twist, 0 * T, SHANK / 1.5, KNEE, SHANK / 1.5, THIGH),
    }
    assert [name for name, verdict in verdicts.items() if not math.isnan(verdict)] == []


def test_what_some_verdicts_are():
    with warnings.catch_warnings(action="error"):  # a warning would write to the terminal from inside the loop
        assert math.isnan(residuals.swings_loaded(T, LOAD, 0 * T, OTHER))
    assert residuals.hip_rate(T, -HIP, 2 * THIGH) == approx(0.75, abs=0.02)
    assert residuals.wrong_weight(T, LOAD / 2.2, OTHER / 2.2, KNEE) == approx(2.2, rel=0.15)
    assert residuals.wrong_weight(T, ONE, ONE, -1.5 * ONE) == 2
    assert residuals.wrong_weight(T, 2 + 0 * T, OTHER / 2) == approx(2.25, abs=0.1)
    assert residuals.stays_put(T, ONE / 2, 2 * OTHER) == approx(2, abs=0.01)
    assert residuals.hip_rate(T, HIP, THIGH + 2, 0 * T, 2 * ONE) < 0.55  # while the trunk bows
    assert residuals.swings_loaded(T, LOAD, SHANK, OTHER) == approx(0, abs=0.05)
    assert [residuals.roughness(size * (-1.0) ** np.arange(50)) for size in (1, 0.1)] == [2, 0]
    assert residuals.jitters(T[:50], (-1.0) ** np.arange(50), KNEE[:50], SHANK[:50], 0 * T[:50]) == 2
    assert residuals.correlation(ONE, T) == 0
    assert residuals.correlation(FOOT, SHANK) == approx(np.corrcoef(FOOT, SHANK)[0, 1])
