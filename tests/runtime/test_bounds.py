"""The limits that follow each tick's samples. No fixtures, so that test_mutants can run them against broken guards."""

import itertools
import math

from pytest import approx

from exo_runtime.contracts.faults import Fault
from exo_runtime.safety.feet import Feet, Wearing
from exo_runtime.safety.runaway import Runaway
from tests.runtime.desk import PERIOD_S, Wearer

SWITCHES, NO_FEET, LEFT_ONLY = ("switch", "switch"), ("", ""), ("insole", "")
STANCE, SWING, ALOFT = (1.0, 0.0), (0.0, 1.0), (0.0, 0.0)  # of the left leg
SWING_NM, NOT_NUMBERS = 3.0, (math.nan, math.inf, -math.inf)


def pulling(loads=STANCE, **device):
    """A left ankle whose controller asks for all the plantarflexion that there is, all the time."""
    return Wearer("left_ankle", **device).armed(-99.0, loads=loads)


def seconds_until(wearer, done, most_s=2.0):
    """`done` is given each tick's torque."""
    ticks = range(1, round(most_s / PERIOD_S))
    return next((tick * PERIOD_S for tick in ticks if done(wearer.tick())), math.inf)


def test_an_ankle_is_pulled_no_harder_than_its_foot_is_loaded():
    for mass_kg, load, pull_nm in ((None, 0.2, 22), (None, 0.44, 48.3), (None, 0.47, 50), (100.0, 0.2, 31.4)):
        assert pulling((load, 1.0), wearing=Wearing(mass_kg)).tick() == approx(-pull_nm, abs=0.1)
    assert Wearer("right_ankle").armed(-99.0, loads=(1.0, 0.2)).tick() == approx(-22, abs=0.1)
    assert pulling((0.2, 1.0), ankle_lever_m=0.08).tick() == approx(-11, abs=0.1)


def test_a_foot_in_the_air_gets_only_a_light_pull():
    for feet in (("insole", "insole"), SWITCHES, LEFT_ONLY):
        wearer = pulling(feet=feet, slew_nm_s=600.0)
        assert wearer.tick() == -50
        wearer.loads = SWING
        assert wearer.run(0.2) == [-SWING_NM] * 40  # the slew limit does not hold a cut back
        assert wearer.samples["left_ankle_pull_limit_nm"] == SWING_NM
    assert pulling(SWING, ankle_swing_nm=0).tick() == 0
    assert Wearer("left_ankle").armed(-2.9, loads=SWING).tick() == -2.9


def test_a_closed_switch_allows_the_whole_pull_however_light_the_wearer():
    wearer = pulling(feet=SWITCHES, wearing=Wearing(20.0))
    assert (wearer.tick(), wearer.samples["left_ankle_pull_limit_nm"]) == (-50, 50)


def test_on_a_bench_nothing_is_bounded():
    wearer = pulling(ALOFT, wearing=None)
    assert (wearer.tick(), wearer.guard.bounds.blind_spots()) == (-50, [])


def test_a_foot_that_is_down_from_the_first_sample_is_not_taken_to_be_lifting():
    wearer = Wearer("left_ankle", zeroed=False)
    wearer.loads = 0.32, 1.0  # until it has seen the insole in the air, the guard takes 0.12 off
    wearer.tick()
    assert wearer.samples["left_ankle_pull_limit_nm"] == approx(22, abs=0.1)


def test_the_toes_may_be_lifted_in_swing():
    for pulls in ("", "positive"):
        wearer = Wearer("left_ankle", pulls=pulls).armed(12.0, loads=SWING)
        for wearer.speed_rad_s in (0.0, 1.0, 2.0, 3.0, 3.0, 1.0, -3.0, -3.0):
            assert (wearer.tick(), wearer.total_nm) == approx((12, 12))


def test_hips_and_knees_are_helped_in_swing_and_a_joint_of_no_leg_anywhere():
    for wanted_nm in (50.0, -50.0):
        assert Wearer("left_hip", "left_knee").armed(wanted_nm, wanted_nm, loads=SWING).guard.sent_nm == [wanted_nm] * 2
        assert Wearer("shaft", "left_hip").armed(wanted_nm, wanted_nm, loads=ALOFT).guard.sent_nm == [wanted_nm, 0]


def unload(wearer, per_s=5.0):
    """Takes the left foot's load from 1 to 0. Returns how long before that the pull was down to that of swing."""
    left_s = 1 / per_s
    while wearer.guard.sent_nm[0] < -SWING_NM:
        left_s -= PERIOD_S
        wearer.loads = left_s * per_s, 1.0
        wearer.tick()
    return left_s


def test_the_pull_ends_with_a_margin_before_the_load_does():
    for margin_s in (0.025, 0.05):
        assert unload(pulling(toe_off_margin_s=margin_s)) == approx(margin_s + 0.005, abs=0.003)


def test_a_rising_load_earns_nothing_in_advance_and_a_dip_is_soon_forgotten():
    wearer = pulling(SWING)
    wearer.loads = 0.3, 1.0
    assert wearer.run(0.1)[1:] == approx([-32.95] * 19, abs=0.02)
    wearer.loads = 0.2, 1.0
    torques_nm = wearer.run(0.06)
    assert (torques_nm[0], torques_nm[-1]) == approx((-8.4, -21.4), abs=0.3)


def push_off(wearer, speed_rad_s, rad):
    """Returns the torque at each tick."""
    wearer.speed_rad_s = -speed_rad_s
    torques_nm = wearer.run(rad / speed_rad_s)
    wearer.speed_rad_s = 0.0
    return torques_nm


def assert_fades(torques_nm, to_nm):
    """At 2 rad/s, a tick is 0.01 rad."""
    assert (*torques_nm[:12], torques_nm[21]) == approx([*[-50] * 12, -25.0], abs=0.1)
    assert min(torques_nm[31:]) >= -to_nm


def test_a_push_off_ends_the_pull_though_the_foot_sensor_is_stuck_or_absent():
    for device in ({}, {"feet": SWITCHES}, {"feet": NO_FEET}, {"pulls": "negative"}):
        assert_fades(push_off(pulling(**device), 2.0, 0.5), to_nm=SWING_NM)
    # The faster it is, the sooner the pull ends, but only up to a point.
    assert [push_off(pulling(), speed_rad_s, 0.18)[-1] for speed_rad_s in (1.0, 3.0, 6.0)] == approx(
        [-50, -21.7, -16.7], abs=0.1
    )


def test_slow_plantarflexion_is_no_push_off():
    assert push_off(pulling(), 0.49, 0.4)[-1] == -50
    assert push_off(pulling(), 0.9, 0.75)[-1] == -SWING_NM


def test_an_ankle_that_turns_back_earns_nothing_in_advance():
    wearer = Wearer("left_ankle").armed(0.0, loads=STANCE)
    push_off(wearer, 4.0, 0.3)
    wearer.wanted_nm, wearer.speed_rad_s = [-99.0], 3.0
    assert wearer.tick() == approx(-15, abs=0.1)


def test_after_a_push_off_the_pull_stays_away_for_a_swing():
    wearer = pulling()
    push_off(wearer, 4.0, 0.36)
    wearer.angle_rad = 0.0  # the toes come up again, and the insole still shows a load
    assert seconds_until(wearer, lambda nm: nm < -SWING_NM) == approx(0.35, abs=0.02)
    assert wearer.tick() == -50


def test_one_wild_angle_is_forgotten_within_two_seconds():
    wearer = pulling()
    wearer.angle_rad = 1.9
    wearer.tick()
    wearer.angle_rad = 0.0
    assert wearer.tick() == -SWING_NM
    assert 1.3 < seconds_until(wearer, lambda nm: nm < -SWING_NM) < 1.5


def test_a_twitch_or_a_heel_strike_does_not_cost_the_pull_of_a_stance():
    for wanted_nm, rad, after_nm in ((-99.0, 0.16, -50), (-99.0, 0.18, -37.5), (-2.9, 0.4, -50), (-3.1, 0.21, -27.5)):
        wearer = Wearer("left_ankle").armed(wanted_nm, loads=STANCE)
        wearer.angle_rad = -rad
        wearer.tick()
        wearer.angle_rad, wearer.wanted_nm = 0.0, [-99.0]
        assert wearer.tick() == approx(after_nm, abs=0.1)


def test_the_pull_fades_long_before_a_silent_sensor_is_a_fault():
    for sensor, encoder in (("left_foot", True), ("encoder", True), ("encoder", "angle alone")):
        wearer = pulling(pulls="negative", encoder=encoder)
        wearer.silent = {sensor}
        torques_nm = wearer.run(0.07)
        assert [torques_nm[index] for index in (4, 7, 11, 13)] == approx([-50, -28.6, -3, -3], abs=0.1)
        assert not wearer.faults
    wearer = pulling()
    wearer.silent = {"right_foot"}
    assert wearer.run(0.07)[-1] == -50


def test_the_pull_fades_when_a_motor_that_senses_the_ankle_falls_silent():
    wearer = pulling(feet=NO_FEET)
    wearer.silent = {"left_ankle"}
    torques_nm = wearer.run(0.07)
    assert (torques_nm[3], torques_nm[-1], wearer.faults) == (-50, -SWING_NM, [])


def test_in_a_gap_the_ankle_is_taken_to_move_on():
    wearer = pulling(pulls="negative")
    wearer.speed_rad_s = -3.0
    before_nm = wearer.run(0.03)[-1]
    wearer.silent = {"encoder"}
    assert wearer.run(0.02)[-1] > before_nm + 15


def test_an_encoder_that_has_not_spoken_allows_no_pull():
    wearer = Wearer("left_ankle", pulls="negative")
    wearer.silent, wearer.samples["encoder_heard_s"] = {"encoder"}, -math.inf
    wearer.run(0.05)
    assert wearer.samples["left_ankle_pull_limit_nm"] == SWING_NM


def test_a_sample_that_is_no_number_ends_the_pull_at_once_and_spoils_nothing():
    for value, name in itertools.product(NOT_NUMBERS, ("loads", "angle_rad", "speed_rad_s")):
        wearer = pulling(pulls="negative")
        setattr(wearer, name, (value, 0.0) if name == "loads" else value)
        assert abs(wearer.tick()) <= (0 if name == "speed_rad_s" else SWING_NM)
        assert (abs(wearer.total_nm) <= 20, wearer.faults) == (True, [Fault.NOT_FINITE])
        wearer.angle_rad, wearer.speed_rad_s, wearer.loads = 0.0, 0.0, STANCE
        wearer.run(0.4, 0.01)
        assert wearer.armed(-99.0, loads=(0.2, 1.0)).run(0.05)[-1] == approx(-22, abs=0.2)
        assert push_off(wearer, 4.0, 0.36)[-1] == -SWING_NM


def losing(*sensors, **device):
    wearer = pulling(lost_sensor_level=0.5, **device)
    wearer.silent = {*sensors}
    wearer.run(0.6, 0.01)
    assert (len(wearer.samples.lost), wearer.faults) == (len(sensors), [])
    return wearer


def test_with_one_sensor_lost_the_other_bounds_the_pull():
    for pulls in ("", "negative"):
        wearer = losing("left_foot", pulls=pulls)
        assert (wearer.tick(), push_off(wearer, 4.0, 0.36)[-1]) == (-50, -SWING_NM)
    wearer = losing("encoder", pulls="negative")
    assert wearer.tick() == -50
    wearer.loads = SWING
    assert wearer.tick() == -SWING_NM


def test_with_all_of_its_sensors_lost_an_ankle_may_be_in_swing():
    assert losing("left_foot", "encoder", pulls="negative").tick() == -SWING_NM
    assert losing("left_foot", pulls="negative", encoder=False).tick() == -SWING_NM
    assert losing("encoder", pulls="negative", feet=NO_FEET).tick() == -SWING_NM


def test_a_taut_cables_drum_shows_a_push_off_though_the_foots_sensors_are_stuck_or_absent():
    for device in ({}, {"encoder": False, "feet": NO_FEET}):
        wearer = pulling(pulls="negative", **device)
        wearer.drum_rad_s = -2.0
        assert_fades(wearer.run(0.3), to_nm=12)  # with less, the cable may be slack


def test_a_drum_that_takes_up_slack_or_stretches_its_cable_shows_no_push_off():
    for pull_nm, after_nm in ((11.9, -50), (12.1, -SWING_NM)):
        wearer = Wearer("left_ankle", pulls="negative").armed(-pull_nm, loads=STANCE)
        wearer.drum_rad, wearer.wanted_nm = -0.4, [-99.0]
        assert wearer.run(0.02)[-1] == after_nm
    wearer = pulling(pulls="negative")
    for wearer.wanted_nm, wearer.drum_rad in (([0.0], 0.0), ([0.0], 0.0), ([-13.0], -0.3), ([-99.0], -0.46)):
        wearer.tick()
    assert wearer.run(0.02) == [-50] * 4


def stride(wearer, late_s=0.0, peak_rad_s=5.0, period_s=0.01):
    """0.9 s from heel strike, with toe-off at 0.4 s. Returns the hardest pull in stance, and in swing."""
    stance_nm, swing_nm = [], []
    for tick in range(round(0.9 / period_s)):
        time_s = tick * period_s
        shown_s = (time_s - late_s) % 0.9
        wearer.loads = min(max((0.41 - shown_s) / 0.1, 0.0), 1.0), 1.0
        falling, rising = (max(1 - abs(time_s - at_s) / 0.08, 0.0) for at_s in (0.37, 0.6))
        wearer.speed_rad_s = peak_rad_s * (rising - falling)
        (stance_nm if time_s < 0.4 else swing_nm).append(-wearer.tick(period_s))
    return max(stance_nm), max(swing_nm[:30])


def delay_s(wearer):
    return wearer.samples["left_contact_delay_s"]


def test_a_late_insole_puts_no_pull_into_swing_and_is_reported():
    for late_s in (0.0, 0.02, 0.04, 0.15):
        wearer = pulling()
        assert [stride(wearer, late_s) for _ in range(3)] == [(50, SWING_NM)] * 3
        assert delay_s(wearer) == approx(late_s, abs=0.006)
        told = [note for note in wearer.notes if "late" in note]
        assert len(told) == (late_s > 0.03)
    assert "left_insole_force_y_n is about 155 ms late against left_ankle's motion" in told[0]


def test_one_odd_stride_changes_no_delay_and_two_do():
    wearer, delays_s = pulling(), []
    assert delay_s(wearer) == 0
    for late_s in (0.1, 0.1, 0.0, 0.1, -0.05, -0.05):
        stride(wearer, late_s)
        delays_s.append(delay_s(wearer))
    assert delays_s == approx([0, 0.105, 0.105, 0.105, 0.005, 0], abs=0.001)
    assert len([note for note in wearer.notes if "late" in note]) == 2


def delay_after(fastest_rad_s, lifted_after_s, lifted_for_s=0.15):
    wearer = pulling()
    for _ in range(2):
        wearer.speed_rad_s, wearer.loads = -fastest_rad_s, STANCE
        wearer.tick(0.01)
        wearer.speed_rad_s = 0.0
        wearer.run(lifted_after_s, 0.01)
        wearer.loads = SWING
        wearer.run(lifted_for_s, 0.01)
        wearer.loads = STANCE
        wearer.run(0.4, 0.01)
    return delay_s(wearer)


def test_a_delay_is_measured_only_from_a_push_off_that_a_swing_follows():
    assert [delay_after(speed_rad_s, 0.1) for speed_rad_s in (1.9, 2.1, math.inf)] == approx([0, 0.075, 0])
    assert [delay_after(3.0, 0.1, lifted_for_s) for lifted_for_s in (0.1, 0.13)] == approx([0, 0.075])
    assert [delay_after(3.0, after_s) for after_s in (0.28, 0.32)] == approx([0.255, 0])


def test_a_measured_delay_ends_the_pull_sooner_but_only_in_a_push_off():
    for late_s, speed_rad_s, margin_s in ((0.06, 1.6, 0.07), (0.06, 1.4, 0.025), (0.0, 1.6, 0.025)):
        wearer = pulling()
        for _ in range(2):
            stride(wearer, late_s)
        wearer.loads = STANCE
        wearer.run(0.1)
        wearer.speed_rad_s = -speed_rad_s
        assert unload(wearer, 6.25) == approx(margin_s, abs=0.003)


def aloft_nm(before, seconds=0.4, **device):
    """A hip's torque at each tick, from when both feet leave the ground. `before` has loads and how long they last."""
    wearer = Wearer("left_hip", **device).armed(50.0)
    for wearer.loads, lasting_s in before:
        wearer.run(lasting_s, 0.01)
    wearer.loads = ALOFT
    return wearer.run(seconds)


def test_in_a_fall_the_torque_ends_within_a_tenth_of_a_second():
    torques_nm = aloft_nm([])
    assert [torques_nm[index] for index in (9, 14, 19, -1)] == approx([50, 25, 0, 0], abs=1e-6)


def test_a_flight_is_allowed_for_after_a_leap_and_where_switches_cannot_tell():
    leaps = [aloft_nm([((1.45, 0.0), 0.02)]), aloft_nm([((0.0, 1.45), 0.02)]), aloft_nm([], feet=SWITCHES)]
    for torques_nm in leaps:
        assert [torques_nm[index] for index in (59, 64, 69)] == approx([50, 25, 0], abs=1e-6)
    for mass_kg in (None, 100.0):
        assert aloft_nm([((1.35, 0.0), 0.02)], 0.11, wearing=Wearing(mass_kg))[-1] == 0
    assert [aloft_nm([((1.45, 0.0), 0.02), (STANCE, after_s)], 0.11)[-1] for after_s in (0.45, 0.55)] == [50, 0]


def test_the_torque_comes_back_when_either_foot_lands():
    for loads in (STANCE, SWING):
        wearer = Wearer("left_knee").armed(-20.0, loads=ALOFT)
        assert wearer.tick() == 0
        wearer.loads = loads
        assert wearer.run(0.015)[-1] == -20


def test_no_fall_is_seen_where_the_sensors_cannot_show_one():
    devices = [
        {"feet": LEFT_ONLY},
        {"feet": ("", "insole")},
        {"feet": NO_FEET},
        {"feet": SWITCHES, "wearing": Wearing(heel_switches=True)},
        {"wearing": Wearing(stands=False)},
    ]
    for device in devices:
        assert aloft_nm([], **device) == [50] * 80
    wearer = Wearer("left_hip", lost_sensor_level=0.5).armed(50.0, loads=STANCE)
    wearer.silent = {"left_foot"}
    assert wearer.run(0.5)[-1] == 50


def test_a_heel_switch_opens_in_mid_stance_and_so_ends_no_pull():
    heels = Wearing(heel_switches=True)
    assert [pulling(SWING, feet=SWITCHES, wearing=heels).tick(), pulling(SWING, wearing=heels).tick()] == [-50, -3]


def test_an_empty_frame_stays_under_8_rad_s():
    frames = (("left_hip", 0.2, 20.0), ("right_knee", 0.04, -5.0), ("left_ankle", 0.01, 1.0))
    for (joint, inertia_kg_m2, wanted_nm), feet in itertools.product(frames, (NO_FEET, ("insole", "insole"))):
        wearer = Wearer(joint, feet=feet, wearing=Wearing(stands=False)).armed(wanted_nm, loads=ALOFT)
        for _ in range(40):
            wearer.speed_rad_s += wearer.guard.sent_nm[0] / inertia_kg_m2 * PERIOD_S
            wearer.tick()
        assert 3 < abs(wearer.speed_rad_s) < 6


def cut_at_rad_s(wearer, rad_s2, top_rad_s=12.0):
    """Speeds the joint up from rest. Returns the speed at which it lost its torque, or 0 if it kept it."""
    wearer.speed_rad_s = 0.0
    while abs(wearer.speed_rad_s) < top_rad_s:
        wearer.speed_rad_s += rad_s2 * PERIOD_S
        if not wearer.tick():
            return abs(wearer.speed_rad_s)
    return 0


def knee(wanted_nm=1.0, loads=SWING, **device):
    return Wearer("left_knee", **device).armed(wanted_nm, loads=loads)


def test_a_runaway_is_cut_before_it_reaches_its_speed():
    for sign in (1, -1):
        assert cut_at_rad_s(knee(sign), sign * 40) == approx(6.0)
        assert cut_at_rad_s(knee(sign), sign * 100) == approx(5.5)
    assert cut_at_rad_s(knee(runaway_rad_s=3.5), 40) == approx(3.0)
    assert cut_at_rad_s(knee(pulls="positive"), 40) == approx(6.0)


def test_a_joint_that_a_leg_resists_keeps_its_torque():
    for joint, most_nm in (("left_hip", 35), ("left_knee", 8), ("left_ankle", 3)):
        cuts = [cut_at_rad_s(Wearer(joint).armed(most_nm * part, loads=SWING), 100) for part in (0.9, 1.1)]
        assert [*map(bool, cuts)] == [True, False]
    assert [bool(cut_at_rad_s(knee(), rad_s2, 7.0)) for rad_s2 in (24, 26)] == [False, True]


def test_torque_that_brakes_or_is_slight_or_pushes_off_is_no_runaway():
    assert not cut_at_rad_s(knee(-1.0), 100)
    assert [bool(cut_at_rad_s(knee(wanted_nm), 100)) for wanted_nm in (0.45, 0.55)] == [False, True]
    assert not cut_at_rad_s(Wearer("left_ankle").armed(-1.0, loads=SWING), -100)
    assert not cut_at_rad_s(Wearer("left_ankle").armed(-1.0, loads=SWING), 100)
    assert not cut_at_rad_s(knee(loads=STANCE), 100)


def test_a_joint_that_stops_dead_is_no_runaway():
    wearer = knee(-1.0, loads=(0.5, 0.5))
    wearer.speed_rad_s = 8.0
    wearer.run(0.1)
    wearer.speed_rad_s = 0.0
    assert wearer.run(0.05) == [-1] * 10


def test_one_noisy_sample_is_no_runaway():
    for jump_rad_s, torque_nm in ((0.3, 1), (0.45, 0)):
        wearer = knee(0.0)
        wearer.speed_rad_s = 6.0
        wearer.run(0.1)
        wearer.wanted_nm = [1.0]
        wearer.tick()
        wearer.speed_rad_s += jump_rad_s
        assert wearer.tick() == torque_nm


def swung(*peaks_rad_s, ago_s=0.05, wanted_nm=1.0, **device):
    """A knee that its wearer has swung, unaided, to these speeds."""
    wearer = knee(0.0, **device)
    for peak_rad_s in peaks_rad_s:
        for part in (0.5, 1.0, 0.0, 0.5, -0.01):
            wearer.speed_rad_s = part * peak_rad_s
            wearer.tick()
    wearer.speed_rad_s, wearer.wanted_nm = 0.0, [wanted_nm]
    wearer.run(ago_s, 0.01)
    return wearer


def test_a_wearer_may_swing_a_little_faster_than_lately_in_that_direction():
    for sign in (1, -1):
        assert cut_at_rad_s(swung(7 * sign, 3 * sign, wanted_nm=sign), sign * 40) == approx(8.0, abs=0.21)
        assert cut_at_rad_s(swung(-7 * sign, wanted_nm=sign), sign * 40) == approx(6.0)
    assert [cut_at_rad_s(swung(7, ago_s=ago_s), 40) for ago_s in (2.0, 2.4)] == approx([8.0, 6.0], abs=0.21)


def test_a_low_runaway_speed_holds_from_the_start_and_later_on():
    for sign, ago_s in itertools.product((1, -1), (0.0, 1.2)):
        wearer = knee(sign, runaway_rad_s=1)
        for wearer.speed_rad_s in (-0.01, 0.01, -0.01, 0.01, -0.01, 0.0):
            wearer.tick()
        wearer.run(ago_s, 0.01)
        wearer.speed_rad_s = 0.55 * sign
        assert wearer.tick() == 0
    wearer = swung(0.95, runaway_rad_s=1)
    wearer.speed_rad_s = 0.55
    assert wearer.tick() == 1


def test_a_runaway_in_spurts_is_no_swing_that_allows_a_faster_one():
    wearer = knee(0.0)
    for wearer.speed_rad_s in (7.0, 0.0):
        wearer.run(0.05)
    wearer.wanted_nm = [1.0]
    assert cut_at_rad_s(wearer, 40) == approx(6.0)


def test_a_joint_that_starts_gently_has_its_whole_limit_and_no_more():
    wearer = knee(loads=STANCE)
    feet = Feet(wearer.samples, Wearing())
    feet.step(wearer.now_s)
    for foot in (feet.left, feet.right):
        assert Runaway("knee", foot, feet, 1.0).scale(-0.2, -1.0, wearer.now_s, PERIOD_S) == 1


def test_a_wearer_who_takes_no_step_has_no_fast_swing():
    for loads, cut_rad_s in (((0.5, 0.5), 1.4), ((0.6, 0.4), 1.4), ((0.65, 0.35), 0), ((0.59, 0.59), 1.4)):
        assert cut_at_rad_s(knee(loads=loads), 40) == approx(cut_rad_s)
    assert not cut_at_rad_s(knee(loads=(0.61, 0.61)), 40)  # the thrust of a jump
    assert not cut_at_rad_s(knee(loads=(1.0, 1.0), feet=SWITCHES), 40)
    assert not cut_at_rad_s(knee(loads=(0.2, 0.0), feet=LEFT_ONLY), 40)


def test_double_support_and_a_landing_are_not_standing():
    for before, alike_s, torque_nm in ((STANCE, 0.07, 1), (STANCE, 0.09, 0), ((1.5, 0.0), 0.3, 1)):
        wearer = knee(loads=before)
        wearer.loads = 0.5, 0.5
        wearer.run(alike_s)
        wearer.speed_rad_s = 3.0
        assert wearer.tick() == torque_nm


def test_a_frame_that_its_wearer_climbs_out_of_is_cut_even_if_something_resists():
    assert [cut_at_rad_s(knee(20.0, (load, load)), 40) for load in (0.34, 0.36)] == approx([1.4, 0])
    assert not cut_at_rad_s(knee(20.0, (0.34, 0.34)), 24, 4.0)


def ran_away(**device):
    wearer = knee(**device)
    assert cut_at_rad_s(wearer, 100)
    wearer.speed_rad_s, wearer.wanted_nm = 0.0, [99.0]
    return wearer


def test_after_a_runaway_the_torque_stays_off_for_a_second_and_returns_gently():
    torques_nm = ran_away().run(1.6, 0.01)
    assert not any(torques_nm[:99])
    assert [torques_nm[index] for index in (124, 149, -1)] == approx([25, 50, 50])


def test_a_leg_that_takes_the_weight_gets_its_torque_back_sooner():
    for wearer in (ran_away(), ran_away(feet=SWITCHES)):
        wearer.loads = STANCE
        assert seconds_until(wearer, bool) == approx(0.2, abs=0.006)
        assert wearer.guard.sent_nm == [50]
        wearer.loads = SWING
        assert wearer.tick() == 50
    wearer = ran_away()
    wearer.loads = 0.6, 0.0
    assert not any(wearer.run(0.4))


def test_a_lost_insole_shows_no_stance_and_no_weight():
    wearer = knee(loads=STANCE, lost_sensor_level=0.5)
    wearer.silent = {"left_foot"}
    wearer.run(0.15)
    assert cut_at_rad_s(wearer, 40)
    wearer = knee(lost_sensor_level=0.5)
    wearer.silent = {"right_foot"}
    wearer.run(0.15)
    assert cut_at_rad_s(wearer, 40)
    wearer.loads, wearer.speed_rad_s = (0.3, 0.0), 0.0
    assert not any(wearer.run(0.4))


def test_arming_again_does_not_undo_a_runaway():
    wearer = ran_away()
    wearer.guard.stop()
    wearer.run(0.1)
    assert wearer.armed(1.0, loads=SWING).tick() == 0


def test_the_operator_is_told_why_torque_is_held_back():
    silent, pushed = pulling(), pulling()
    silent.silent = {"left_foot"}
    silent.run(0.07)
    push_off(pushed, 4.0, 0.3)
    runaway = ran_away()
    runaway.tick()
    cases = [
        (pulling(SWING), "left_ankle's torque: its foot bears too little load"),
        (pulling(SWING, slew_nm_s=100.0), "too little load"),
        (silent, "too old"),
        (pushed, "it has pushed off"),
        (runaway, "check the straps"),
        (knee(30.0, ALOFT), "left_knee's torque: neither foot is on the ground"),
        (pulling(ALOFT), "neither foot"),
    ]
    for wearer, words in cases:
        assert [words in note for note in wearer.notes] == [True]
    assert not pulling().notes


def test_a_small_cut_is_no_news_and_a_large_one_is_told_every_ten_seconds():
    assert [len(Wearer("left_ankle").armed(-nm, loads=SWING).notes) for nm in (12.9, 13.1)] == [0, 1]
    wearer = pulling(SWING)
    wearer.guard.stop()
    wearer.run(0.1)
    for after_s, count in ((9.6, 1), (0.2, 2)):
        wearer.tick(after_s)
        assert len(wearer.armed(-99.0, loads=SWING).notes) == count
        wearer.guard.stop()
        wearer.run(0.1)


def test_it_says_what_it_cannot_bound():
    cases = [
        (Wearer("left_ankle"), []),
        (Wearer("left_ankle", feet=SWITCHES, pulls="negative"), []),
        (Wearer("shaft", feet=NO_FEET), []),
        (Wearer("left_ankle", pulls="negative", encoder=False), ["needs an encoder"]),
        (Wearer("left_ankle", feet=LEFT_ONLY), ["both feet"]),
        (Wearer("left_hip", feet=("", "insole")), ["both feet"]),
        (Wearer("right_ankle", feet=LEFT_ONLY), ["a pull on right_ankle in swing", "both feet"]),
        (Wearer("left_ankle", feet=SWITCHES, wearing=Wearing(heel_switches=True)), ["in swing", "both feet"]),
    ]
    for wearer, expected in cases:
        assert all(words in spot for words, spot in zip(expected, wearer.guard.bounds.blind_spots(), strict=True))
