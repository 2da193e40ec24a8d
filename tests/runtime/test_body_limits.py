"""Each limit of the relations between sensors, from both sides. No fixtures, so that mutants can be tried."""

import math

import numpy as np
from pytest import approx

from exo_runtime.body import residuals
from tests.runtime.test_body import HIP, LOAD, ONE, OTHER, SHANK, THIGH, T
from tests.runtime.walker import G, turns

ROW, NONE = np.arange(75), 0 * T
STILL, UP = [NONE] * 3, [NONE, G * ONE, NONE]
UNIT = SHANK / SHANK.std()
FIRST = 1.0 * (ROW < 30)


def tells(verdict, before, after):
    """It has no verdict at the one value, and has one at the other."""
    return turns(lambda value: not math.isnan(verdict(value)), before, after)


def lasting(seconds):
    return np.linspace(0, seconds, 75)


def test_how_long_a_verdict_takes():
    for seconds, verdict in (
        (1.0, lambda time_s: residuals.foot_follows(time_s, SHANK, SHANK, LOAD, OTHER)),
        (1.1, lambda time_s: residuals.stays_put(time_s, ONE, OTHER)),
        (1.4, lambda time_s: residuals.borne_weights(time_s, LOAD, OTHER)),
        (1.4, lambda time_s: residuals.upside_down(time_s, HIP, -HIP, *UP)),
    ):
        assert tells(verdict, lasting(seconds - 0.005), lasting(seconds + 0.005))
    assert [residuals._steps(T, seconds) for seconds in (0.001, 1.0)] == [1, 50]


def test_how_much_motion_a_verdict_takes():
    assert tells(lambda rad_s: residuals.hip_rate(T, HIP, rad_s * UNIT), 0.98, 1.02)
    assert tells(lambda rad_s: residuals.foot_follows(T, SHANK, rad_s * UNIT, LOAD, OTHER), 0.98, 1.02)
    assert tells(lambda rad_s: residuals.swings_loaded(T, LOAD, rad_s * ONE, OTHER), 2.9, 3.1)
    assert tells(lambda rad: residuals.upside_down(T, rad * UNIT, NONE, *UP), 0.19, 0.21)
    assert tells(lambda rad_s: residuals.wrong_gravity(T, NONE, NONE, rad_s * ONE, *UP), 0.26, 0.24)


def test_what_rates_that_disagree_give():
    assert residuals.joint_rate(T, HIP, NONE) == 1
    assert residuals.hip_rate(T, HIP, NONE, NONE, -THIGH) == 0.4  # the legs' difference fits
    shank, late = (3 * np.sin(9 * time_s) for time_s in (T, T - 0.16))
    found = [residuals.foot_follows(T, foot, shank, LOAD, OTHER) for foot in (shank, -shank, late)]
    assert found == approx([-0.5, 2, 1 - np.corrcoef(late, shank)[0, 1]])


def test_in_steps_each_foot_leads_by_over_half_of_what_both_bear():
    def verdict(loads):
        return residuals.swings_loaded(T, loads[0], 5 * ONE, loads[1])

    halves = np.array([FIRST, 1 - FIRST])
    assert tells(verdict, 0.16 * halves, 0.17 * halves)  # however wrong the mass is
    assert tells(verdict, 1 + 1.9 * halves, 1 + 2.1 * halves)
    for side in (1, -1):
        assert tells(lambda load: verdict([load * FIRST, 1 - load * FIRST][::side]), 0.75, 0.76)  # noqa: B023


def test_the_load_after_push_off_is_the_least_in_the_twelfth_of_a_second_after_it():
    def verdict(count):
        load, angle = np.interp(ROW, [14, 15, 16], [1, 0.6, 0]), -0.5 * (ROW >= 12) - 0.1 * (ROW == 30)
        return residuals.pushes_off_ankle(*(each[:count] for each in (ROW / 48, load, angle, 1 - load)))

    assert (tells(verdict, 35, 36), verdict(36)) == (True, approx(0.6))


def test_a_foot_is_judged_over_the_seven_samples_before_it_lifts():
    assert tells(lambda row: residuals.lifts_toes_first(T, T, 1.0 * (row > ROW), 1.0 * (row <= ROW)), 6, 7)
    assert residuals.stands_on_raised_heel(T, ROW, -5 * ONE, FIRST, 1 - FIRST) == -23


def test_the_centre_of_pressure_counts_only_under_load():
    assert tells(lambda load: residuals.off_the_insole(T, ONE, load * ONE), 0.29, 0.31)
    assert tells(lambda rows: residuals.off_the_insole(T, ONE, 1.0 * (rows > ROW)), 4, 5)
    assert tells(lambda load: residuals.centre_stays(T, T, load * FIRST, load * (1 - FIRST)), 0.29, 0.31)
    assert tells(lambda rows: residuals.centre_stays(T, T, 1.0 * (rows > ROW), 1.0 * (rows <= ROW)), 20, 21)
    assert residuals.centre_stays(T, T, FIRST, 1 - FIRST) == approx(1 / T[29], rel=1e-4)


def test_a_load_stays_put_if_it_has_for_the_last_1_1_s():
    assert tells(lambda change: residuals.stays_put(T, 1 + change * FIRST, OTHER), 0.055, 0.045)
    assert tells(lambda rows: residuals.stays_put(T, 1.0 * (rows <= ROW), OTHER), 21, 20)
    assert tells(lambda last: residuals.stays_put(T, np.where(ROW < 74, 0.13, last), 3 * OTHER), 0.14, 0.16)


def test_a_light_wearer_may_be_sitting():
    def verdict(weights, knee_rad):
        return residuals.wrong_weight(T[:2], weights * ONE[:2], NONE[:2], knee_rad * ONE[:2])

    assert tells(lambda weights: verdict(weights, -1.5), 0.99, 1.0)
    assert tells(lambda knee_rad: verdict(0.5, knee_rad), -0.71, -0.69)
    assert tells(lambda last: residuals.borne_weights(T, *np.where(ROW < 60, [FIRST, 1 - FIRST], last / 2)), 0.29, 0.31)
    assert tells(lambda weights: verdict(weights, 0), 1 / 3, 0.34)


def test_gravity_shows_a_lean_under_load_and_a_bend_in_the_plane_of_walking():
    def imu(pitch_rad, in_plane=1.0):
        felt = in_plane * math.sin(pitch_rad), in_plane * math.cos(pitch_rad), math.sqrt(1 - in_plane**2)
        return [*STILL, *(G * each * ONE for each in felt)]

    assert tells(lambda load: residuals.leans(T, load * ONE, *imu(0)), 0.29, 0.31)
    assert residuals.leans(T, ONE, *imu(0.4, 0.8)) == approx(math.acos(0.8 * math.cos(0.4)))
    assert residuals.bent_otherwise(T, 0.1 * (ROW == 74), *imu(0.3, 0.8), *imu(-0.2, 0.9)) == approx(0.4)
    assert tells(lambda in_plane: residuals.bent_otherwise(T, ONE, *imu(0, in_plane), *imu(0)), 0.49, 0.51)
    assert tells(lambda in_plane: residuals.bent_otherwise(T, ONE, *imu(0), *imu(0, in_plane)), 0.49, 0.51)


def test_a_swing_has_an_axis_if_it_is_brisk_and_mostly_about_one():
    time_s, wave, other = T[:72], np.tile([1.0, -1, 3, -3], 18), np.tile([1.0, 1, -1, -1], 18)  # variances 5 and 1

    def verdict(about_x=wave, about_z=0 * wave, error=0.5):
        return residuals.swings_askew(time_s, about_x, 0 * wave, about_z, 2 * time_s, 2 * (1 - error) + 0 * wave)

    assert verdict() == approx(math.pi / 2)
    assert tells(lambda error: verdict(error=error), 0.11, 0.13)
    assert tells(lambda rad_s: verdict(rad_s * other), 1.49, 1.51)
    assert tells(lambda size: verdict(about_z=size * other), 1.0, 0.99)
    assert verdict(about_z=np.where(wave > 0, np.nan, 0)) == approx(math.pi / 2)
