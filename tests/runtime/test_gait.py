"""Gait events, phase and bouts, from contacts whose times are written down here."""

import numpy as np
import pytest
from pytest import approx

from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.gait import Gait, Walker
from exo_runtime.gait.network import ModeChoice

TIME_S = np.arange(0, 30, 0.005)
STEADY_S = np.arange(1.0, 32)


def pressed(strikes_s, stance_s=0.62):
    return np.any([(at_s <= TIME_S) & (at_s + stance_s > TIME_S) for at_s in strikes_s], axis=0).astype(float)


def follow(gait=None, options=None, **signals):
    samples, rows = Samples(), []
    samples.add(*signals)
    walker = Walker(gait or Gait(), samples, ["right"], 70.0, **options or {})
    for now_s, *values in zip(TIME_S.tolist(), *(each.tolist() for each in signals.values()), strict=True):
        samples.values[: len(values)] = values
        walker.step(now_s)
        rows.append(samples.values.copy())
    return dict(zip((name.removeprefix("right_gait_") for name in samples.slots), np.transpose(rows), strict=True))


def at(values, *times_s):
    return values[np.searchsorted(TIME_S, times_s)].tolist()


def test_phase_comes_from_the_last_two_strides():
    found = follow(right_foot_switch=pressed([1, 2, 3, 4.1, 5.1]))
    assert at(found["phase"], 4.6, 5.6) == approx([0.5 / 1.05] * 2, abs=0.012)
    assert np.isnan(at(found["phase"], 0.5, 1.5, 8)).all()


def test_torque_waits_two_strides_and_ramps_over_five():
    found = follow(right_foot_switch=pressed(STEADY_S))
    assert at(found["share"], *np.arange(1.5, 9)) == approx([0, 0, 0.2, 0.4, 0.6, 0.8, 1, 1])
    assert at(found["gait_speed_m_s"], 10) == approx([4.747 - 3.278], abs=0.02)


def test_a_treadmills_speed_sets_the_phase():
    gait = Gait(slow_stride_s=2.0, slow_speed_m_s=0.42, longest_stride_s=3.2, speed_m_s=0.42)
    found = follow(gait, right_foot_switch=pressed([1, *np.arange(2.8, 30, 2)], 1.3))
    assert at(found["phase"], 3.8, 21.8) == approx([0.515, 0.5], abs=0.01)  # not the first stride's 1 / 1.8


@pytest.mark.parametrize(("next_s", "cut_s"), [(10.76, 10.8), (11.5, 11.25), (14.0, 11.25)])
def test_a_stumble_or_an_overdue_stride_gives_no_torque_until_the_rhythm_is_back(next_s, cut_s):
    share = follow(right_foot_switch=pressed([*STEADY_S[:10], *np.arange(next_s, 30)]))["share"]
    assert at(share, 10.7, 29) == [1, 1]
    assert not share[(cut_s <= TIME_S) & (next_s + 1.9 > TIME_S)].any()


@pytest.mark.parametrize("last_s", [10.0, 10.5])
def test_standing_on_both_feet_ends_the_torque_in_a_quarter_of_a_stride(last_s):
    standing = last_s <= TIME_S
    feet = {"right_foot_switch": pressed(STEADY_S), "left_foot_switch": pressed(STEADY_S - 0.5)}
    found = follow(**{name: np.maximum(values, standing) for name, values in feet.items()})
    for share in (found["share"], found["left_gait_share"]):
        assert at(share, last_s) == [1]
        assert not share[last_s + 0.26 <= TIME_S].any()
    assert at(found["gait_walking"], last_s, last_s + 2.1) == [1, 0]


def test_a_limp_keeps_its_torque():
    found = follow(right_foot_switch=pressed(STEADY_S, 0.75), left_foot_switch=pressed(STEADY_S - 0.55, 0.6))
    assert (found["share"][TIME_S > 8] == 1).all()


def test_noise_offset_drift_spikes_and_dropouts_make_no_strikes():
    force_n = 700 * pressed(STEADY_S) + 30 + TIME_S + np.random.default_rng(0).normal(0, 4, len(TIME_S))
    force_n[160::200], force_n[60::200], force_n[80::200] = 500, 0, np.nan
    found = follow(right_insole_force_y_n=force_n)
    assert TIME_S[1:][np.diff(found["strides"]) > 0] == approx(STEADY_S[:29], abs=0.02)


def test_a_swaying_shank_is_not_walking():
    assert not follow(right_shank_imu_gyro_z_rad_s=0.6 * np.sin(6 * TIME_S))["strides"].any()


def test_a_leg_without_a_contact_sensor_is_refused():
    with pytest.raises(SettingError, match="right_insole_force_y_n or right_foot_switch"):
        follow(left_foot_switch=TIME_S)


@pytest.mark.parametrize("table", [{"fast_stride_s": 1.3}, {"fast_speed_m_s": 0.7}, {"speed_m_s": 0.1}])
def test_impossible_gaits_are_refused(table):
    with pytest.raises(SettingError, match=next(iter(table))):
        parse(Gait, table)


def chattering(strikes_s, seed=0):
    """A heel switch whose contact varies in length, and opens for up to 0.2 s within it."""
    rng, values = np.random.default_rng(seed), np.zeros(len(TIME_S))
    for at_s in strikes_s:
        values = np.maximum(
            values, pressed([at_s], rng.uniform(0.3, 0.55)) - pressed([at_s + 0.05], rng.uniform(0, 0.2))
        )
    return values


@pytest.mark.parametrize("name", ["heel_switch", "foot_switch"])
def test_a_chattering_heel_switch_gives_each_strike_once_and_keeps_the_torque(name):
    feet = {f"right_{name}": chattering(STEADY_S), f"left_{name}": chattering(STEADY_S - 0.5, 1)}
    found = follow(**feet)
    assert TIME_S[1:][np.diff(found["strides"]) > 0] == approx(STEADY_S[:29], abs=0.02)
    assert (found["share"][TIME_S > 8] == 1).all()


def test_a_heel_switch_holds_stance_until_the_toes_would_leave():
    found = follow(Gait(events="heel"), right_foot_switch=pressed(STEADY_S, 0.3))
    assert at(found["stance"], 10.2, 10.55, 10.65) == [1, 1, 0]


def test_a_switch_that_missed_some_strikes_does_not_settle_on_every_other():
    found = follow(right_heel_switch=pressed([1, 3, 5, 7, *STEADY_S[8:]], 0.4))
    assert at(found["stride_s"], 14) == approx([1], abs=0.02)


@pytest.mark.parametrize(("options", "share"), [({}, 1), ({"strict": True}, 0), ({"rules": 1}, 0)])
def test_after_a_long_stance_only_a_strict_leg_must_earn_its_torque_again(options, share):
    switch = np.maximum(pressed(STEADY_S), pressed([10], 0.8))
    assert at(follow(options=options, right_foot_switch=switch)["share"], 10.5, 10.79, 11.1) == [1, 0, share]


def test_the_first_rules_take_chatter_for_a_stumble():
    assert (follow(options={"rules": 1}, right_foot_switch=chattering(STEADY_S))["share"][TIME_S > 8] < 1).any()


def test_two_jerks_of_one_leg_earn_no_torque():
    eager, jerks = Gait(quiet_strides=1), pressed([1, 2])
    assert not follow(eager, right_foot_switch=jerks, left_foot_switch=np.ones(len(TIME_S)))["share"].any()
    assert follow(eager, right_foot_switch=jerks, left_foot_switch=pressed([1.5]))["share"].any()


def test_the_mode_ignores_a_blip_and_follows_a_change_within_a_fifth_of_a_second():
    rng, choice = np.random.default_rng(0), ModeChoice()
    second = np.clip(np.where(TIME_S > 20, 0.8, 0.2) + rng.normal(0, 0.3, len(TIME_S)), 0, 1)
    second[0], second[1000:1008] = 0, 1
    chosen = [choice.step([1 - each, each], 0.005) for each in second]
    assert TIME_S[1:][np.diff(chosen) != 0] == approx([20.1], abs=0.1)


@pytest.mark.parametrize(("missed", "kept"), [([10], True), ([10, 11], False)])
def test_the_other_foot_vouches_for_one_missed_strike_and_no_more(missed, kept):
    found = follow(
        right_heel_switch=pressed(set(STEADY_S) - set(missed), 0.4), left_heel_switch=pressed(STEADY_S - 0.5, 0.4)
    )
    assert found["share"][TIME_S > 8].all() == kept
    assert at(found["phase"], 10.5) == approx([0.5], abs=0.02)
