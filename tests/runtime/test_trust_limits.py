"""Each limit of the plausibility checks, from both sides. No fixtures, so that mutants can be tried."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from exo_runtime.body.relations import RELATIONS
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.settings import SettingError
from exo_runtime.plausibility import out_of_distribution, steps, wear
from exo_runtime.plausibility.agreement import SensorAgreement
from exo_runtime.plausibility.check import UNPROVEN
from exo_runtime.plausibility.checks import Situation
from exo_runtime.plausibility.history import History
from exo_runtime.plausibility.monitor import PlausibilityMonitor
from exo_runtime.plausibility.settings import TrustSettings
from tests.runtime.test_trust import CABLE, MOTOR, RANGES, T, model, motor
from tests.runtime.walker import SIDES, WEIGHT_N, body, only, play, turns

ROW = np.arange(len(T))
WALK = body(1.5)
HIP = WALK["left_hip_angle_rad"]
UNIT_HIP = HIP / HIP.std()


class Recent:
    """A history whose rows a test writes."""

    def __init__(self, *names, also=(), by_cable=(), mass_kg=70.0):
        self.samples, self.rows = Samples(), 0
        self.samples.add("time_s", *names, initial=0.0)
        self.history = History(self.samples, mass_kg, set(by_cable), also)

    def add(self, rows, **series):
        for row in np.column_stack([values + np.zeros(rows) for values in series.values()]):
            for name, value in {**dict(zip(series, row, strict=True)), "time_s": self.rows / 50}.items():
                self.samples[name] = value
            self.history.add()
            self.rows += 1


def rows_of(played):
    return [round(time_s * 50) for time_s, _, _ in played.faults]


def on_switches(**options):
    samples = Samples()
    samples.add("time_s", "left_foot_switch", "right_foot_switch", initial=1.0)
    return samples, PlausibilityMonitor(Situation(samples, SIDES), **options)


def test_a_share_returns_in_0_4_s_and_fades_in_0_2_s_whatever_the_clock_does():
    samples, trust = on_switches()
    assert (samples["left_trust_share"], trust.all_full) == (0, False)

    def share_at(now_s):
        trust.step(now_s)
        assert (samples["right_trust_share"], trust.all_full) == (trust.legs[1].scale, trust.legs[1].scale == 1)
        return trust.legs[1].scale

    assert [*map(share_at, (0.1, 0.0, 9.0, 9.2))] == approx([0.25, 0.25, 0.75, 1])
    samples["right_foot_switch"] = 0.5
    assert [*map(share_at, (10.48, 10.52, 10.62, 10.8))] == approx([1, 0.8, 0.3, 0])


def test_without_checks_there_is_all_the_torque():
    samples, trust = on_switches(checked=False)
    samples["left_foot_switch"] = 0.0
    assert (trust.step(0.0), trust.scale([]), [leg.scale for leg in trust.legs], trust.all_full) == (
        [],
        [],
        [1, 1],
        True,
    )


def test_it_samples_at_50_hz_and_does_not_catch_up_after_a_pause():
    _, trust = on_switches()
    counts = []
    for now_s in np.r_[np.arange(0, 1, 0.0043), np.arange(5, 6, 0.0043)]:
        trust.step(now_s)
        counts.append(trust._history.count)
    assert counts[-1] == 102
    assert np.diff(np.flatnonzero(np.diff(counts, prepend=0))).min() > 1


def hips(signals, **situation):
    still = {f"left_hip_{what}_nm": 0 * signals["time_s"] for what in ("sent", "command", "reported")}
    return play(signals | still | {"guard_state": 0 * signals["time_s"]}, joints={"left_hip": MOTOR}, **situation)


def test_the_checks_take_turns_at_their_rates():
    signals = only(WALK, "hip_angle", "knee_angle", "thigh_imu_gyro_z", "force", "time_s")
    trust, calls = hips(signals, model=model(), off=("insole_moves", "weight")).trust, Counter()
    networked = hips(only(WALK, "hip_angle"), sides=["left"], movement="steps").trust
    for judge in (trust, networked):
        for check in judge._checks:
            check.step = lambda _, check=check: calls.update([check])
        for row in range(150):
            judge.step(2 + row / 50)
    slow = {(type(check).__name__, count / 3) for check, count in calls.items() if count < 150}
    assert slow == {
        ("SensorAgreement", 5),
        ("OutOfDistribution", 10),
        ("LimitCycle", 10),
        ("LegsAlternate", 10),
        ("Airborne", 25),
    }


def test_a_joint_of_no_leg_keeps_its_torque_when_both_legs_lose_theirs():
    signals = {"time_s": T, "guard_state": 0 * T, "left_foot_switch": 0 * T, "right_foot_switch": 0 * T}
    signals |= {f"shaft_{what}_nm": 0 * T for what in ("sent", "command", "reported")}
    trust = play(signals, joints={"shaft": MOTOR}).trust
    assert (trust.scale([2]), trust.withholds(0)) == ([2], False)


def test_a_drum_is_told_whether_its_legs_torque_is_withheld():
    for closed in (0.0, 1.0):
        trust = hips({"time_s": T, "left_foot_switch": closed + 0 * T, "right_foot_switch": 1 + 0 * T}).trust
        assert trust.withholds(0) == (not closed)


def test_a_check_is_left_out_if_a_part_of_what_it_needs_is():
    short = T[:30]
    for name in ("left_ankle_encoder_rad", "left_ankle_encoder_rad_s"):
        assert play({"time_s": short, name: 0 * short, "left_hip_heard_s": short}, {"board": [name]}).trusted
    assert play({"time_s": short}, model=replace(model(), familiarity=None)).trusted
    inputs = only(WALK, "hip_angle", "knee_angle", "thigh_imu_gyro_z")
    assert play(inputs | {"left_knee_angle_rad": 9 + 0 * HIP}, model=model(), mass_kg=None).trusted
    assert play(inputs | {"left_knee_encoder_rad": inputs["left_knee_angle_rad"]}, model=model()).trusted


def spots(*words, signals=(), joint="left_hip", **situation):
    found = {name: values[:1] for name, values in (only(WALK, *words) | dict(signals)).items()}
    found |= {f"{joint}_{what}_nm": np.zeros(1) for what in ("sent", "command", "reported")}
    return " | ".join(
        play(found | {"guard_state": np.zeros(1)}, joints={joint: MOTOR}, **situation).trust.blind_spots()
    )


def test_it_says_what_it_cannot_notice():
    strap = "a slipping strap or a wrong gain at left_hip; that check needs a torque sensor"
    scale = "a sensor whose scale is wrong by under about a third"
    assert spots(sides=(), off=("gauge",)) == "whatever the check 'gauge' finds, since it is off"
    assert spots("force", "hip_angle", "thigh_imu_gyro_z") == f"{strap} | {scale}"
    assert spots("force", signals={"left_hip_torque_nm": T}).startswith(f"{scale} | a torque sensor that is wrong by")
    assert ["a wrong --mass" in spots(), "a seated wearer" in spots()] == [True, True]
    assert "in the gyros of left_foot_imu, since" in spots(
        "force", "left_foot_imu_gyro", "left_foot_imu_accel", off=("push_off",)
    )
    inputs = ("hip_angle", "knee_angle", "thigh_imu_gyro_z")
    for known, blind in ((model().familiarity, False), (RANGES, True), (None, True)):
        assert ("never trained on" in spots(*inputs, model=replace(model(), familiarity=known))) == blind


def test_it_says_what_its_controller_can_get_wrong_unnoticed():
    assert "a model that is wrong" in spots("hip_angle", "knee_angle", "thigh_imu_gyro_z", model=model())
    cases = [
        ("force", "left_hip", "any", set()),
        ("force", "left_hip", "level_steps", {"stairs", "a little late"}),
        ("force", "left_hip", "steps", {"terrain", "a little late"}),
        ("force", "left_ankle", "steps", {"terrain"}),  # there, the guard measures the delay
        ("hip_angle", "left_hip", "steps", {"terrain", "wrong phase"}),
    ]
    for sensors, joint, movement, expected in cases:
        said = spots(sensors, joint=joint, movement=movement)
        assert {words for words in ("stairs", "terrain", "a little late", "wrong phase") if words in said} == expected


def test_only_a_check_that_exists_can_be_turned_off():
    assert TrustSettings(off=("weight", "gauge")).off
    for name in ("wieght", "torque_sensor"):
        with pytest.raises(SettingError, match="there is no check"):
            TrustSettings(off=(name,))


def test_a_joints_own_encoder_comes_first_and_a_drum_is_no_joint():
    of_motors = [f"left_{joint}_{what}" for joint in ("hip", "ankle") for what in ("angle_rad", "velocity_rad_s")]
    own = ["left_hip_encoder_rad", "left_hip_encoder_rad_s", "left_hip_velocity_filt_rad_s"]
    sources = Recent(*of_motors, *own, by_cable=["left_ankle"]).history.sources["left"]
    assert sources == dict(zip(("hip_angle", "hip_velocity", "hip_velocity_filt"), own, strict=True))


def test_the_history_holds_6_5_s_of_possible_values():
    recent = Recent("left_insole_force_y_n", mass_kg=None)
    recent.add(400, left_insole_force_y_n=WEIGHT_N)
    assert recent.history.channel("left", "insole_force_y", 999) == approx(np.ones(325))
    recent.add(3, left_insole_force_y_n=np.array([1.1e12, 0.9e12, 5]))
    assert recent.history.block(["left_insole_force_y_n"], 9).tolist() == [[0.9e12, 5]]


def test_a_relation_needs_12_samples_and_fails_three_times_for_a_fault():
    loads = {f"{side}_insole_force_y_n": 2 * WEIGHT_N for side in SIDES}
    recent = Recent(*loads)
    check = SensorAgreement(RELATIONS[-1], "left", recent.history, [], [])
    recent.add(11, **loads)
    assert (check.step(0), check.objection) == (None, UNPROVEN)
    recent.add(1, **loads)
    assert [bool(check.step(0)) for _ in range(3)] == [False, False, True]


def test_a_models_range_is_10_scales_of_mean_and_20_of_spread():
    measure, wave = (
        out_of_distribution.Distance(out_of_distribution.range_familiarity([1], [2]), 1),
        np.array([[1.0, -1.0]]),
    )
    for inputs, distance in ((21 + 0 * wave, 1), (1 + 39.8 * wave, 1), (1 + 0 * wave, 0.1 / 20)):
        assert measure.distances(out_of_distribution.describe(inputs, measure.center, measure.scale)) == approx(
            distance
        )


def test_two_odd_verdicts_withhold_the_torque_and_five_usual_ones_return_it():
    known = replace(model(), inputs=("hip_angle",), familiarity=out_of_distribution.range_familiarity([0], [1]))
    recent = Recent("right_hip_angle_rad")
    check = out_of_distribution.OutOfDistribution("right", known, 70.0, recent.samples, recent.history)
    doubts = []
    for angle_rad in (10.1, 10.1, 10, 10, 10, 10, 10):
        recent.add(25, right_hip_angle_rad=angle_rad)
        check.step(0)
        doubts.append(check.objection[:9])
    assert doubts == [UNPROVEN[:9], *["the model"] * 5, ""]


def test_an_empty_frame_has_swung_in_the_last_quarter_second():
    def airborne(rows_ago):
        recent = Recent("left_knee_angle_rad", *(f"{side}_insole_force_y_n" for side in SIDES))
        recent.add(30, left_knee_angle_rad=0.07 * (np.arange(30) >= 30 - rows_ago))
        (check := wear.Airborne(recent.history)).step(0)
        return bool(check.objection)

    assert turns(airborne, 14, 13)


class Swing(Recent):
    def __init__(self, *others):
        super().__init__("left_hip_angle_rad", "left_hip_sent_nm", *others, also=["left_hip_sent_nm"])
        self.check = wear.LimitCycle("left", "hip", self.history)

    def doubts(self, angle, times=3, now_s=0.0, r=1.0, **others):
        """After each of some verdicts on a swing, whose torque has this correlation with its speed."""
        speed, noise = np.diff(angle) - np.diff(angle).mean(), (-1.0) ** np.arange(74)
        noise -= speed * (noise @ speed) / (speed @ speed)
        torque = r * speed / speed.std() + np.sqrt(1 - r * r) * noise / noise.std()
        self.add(75, left_hip_angle_rad=angle, left_hip_sent_nm=np.r_[0, torque], **others)
        return [self.check.step(now_s) or bool(self.check.objection) for _ in range(times)]


def pendulum(size_rad=0.2, rad_s=8.4):
    wave = np.sin(rad_s * T[:75])
    return size_rad * wave / wave.std()


def test_where_a_limit_cycle_begins():
    assert turns(lambda size_rad: Swing().doubts(pendulum(size_rad))[-1], 0.048, 0.052)
    assert turns(lambda r: Swing().doubts(pendulum(), r=r)[-1], 0.19, 0.21)
    assert turns(lambda rad_s: Swing().doubts(pendulum(rad_s / 25, 25))[-1], 0.87, 0.95)
    other = "right_hip_angle_rad"
    assert turns(lambda scale: Swing(other).doubts(HIP, **{other: scale * HIP})[-1], 0.16, 0.14)


def test_a_limit_cycle_takes_three_verdicts_in_a_row_each_time():
    swing = Swing()
    assert swing.doubts(pendulum()) == [False, False, True]
    assert swing.doubts(0.01 * HIP, 1) + swing.doubts(HIP, 1, now_s=3) == [True, False]
    assert swing.doubts(pendulum(), 2) + swing.doubts(HIP, 1) + swing.doubts(pendulum()) == [*[False] * 5, True]


def test_after_a_limit_cycle_the_leg_must_wait_2_s_and_then_move_more_than_it_did():
    def back(least_rad=0.01, size_rad=0.3, now_s=2.1):
        swing = Swing()
        assert swing.doubts(pendulum())[-1] and swing.doubts(least_rad * UNIT_HIP)[-1]  # noqa: PT018
        return not swing.doubts(size_rad * UNIT_HIP, 1, now_s)[0]

    assert turns(lambda now_s: back(now_s=now_s), 1.9, 2.1)
    assert turns(lambda size_rad: back(size_rad=size_rad), 0.095, 0.105)
    assert turns(lambda size_rad: back(0.2, size_rad), 0.215, 0.225)


def test_a_jump_shows_in_its_second_sample_even_after_a_short_silence():
    for jump_rad in (0.6, -0.6):
        assert rows_of(motor(angle_rad=jump_rad * (ROW >= 50))) == [51, 52, 53]
    assert motor(angle_rad=60 * T, velocity_rad_s=60).faults == []

    def jumps_after(rows):
        return motor(angle_rad=1.0 * (50 + rows <= ROW), heard_s=np.where((ROW > 50) & (50 + rows > ROW), 1, T)).faults

    assert turns(jumps_after, 11, 9)


def test_a_drives_report_is_judged_over_12_samples():
    for start in (0, 5):
        played = motor(sent_nm=4 + 0 * T, reported_nm=0, state=2 * (start <= ROW))
        assert rows_of(played)[:2] == [start + 11, start + 23]
        assert all("reports 0.0 Nm for a command of 4.0" in message for _, _, message in played.faults)
    assert turns(lambda sent_nm: motor(sent_nm=sent_nm + 0 * T, reported_nm=0).faults, 0.49, 0.51)
    for sound_nm, wrong_nm in ((1.41, 1.39), (11.4, 11.6)):
        assert turns(lambda nm: motor(sent_nm=4 + 0 * T, reported_nm=nm).faults, sound_nm, wrong_nm)


def test_a_torque_sensor_is_judged_after_each_pulse_or_each_second():
    assert turns(lambda nm: motor(gauge=nm, sent_nm=10 + 0 * T).faults, 5.95, 5.85)  # 64 %, less friction
    assert turns(lambda nm: motor(gauge=-nm, sent_nm=nm + 0 * T).faults, 0.69, 0.71)
    for rest_nm, row in ((0.04, 15), (0.06, 49)):
        assert rows_of(motor(gauge=0, sent_nm=np.where(ROW < 10, 10, rest_nm))) == [row]


def test_a_slack_cable_is_judged_once_it_has_had_time_to_go_slack():
    for start in (0, 5):
        assert rows_of(motor(CABLE, -8, state=2 * (start <= ROW)))[0] == start + 9
    assert rows_of(motor(CABLE, -1.5))[0] == 25
    assert turns(lambda nm: motor(CABLE, -nm * (abs(ROW - 50) < 3)).faults, 4.9, 5.1)
    assert turns(lambda rows: motor(CABLE, -8.0 * ((ROW >= 50) & (50 + rows > ROW))).faults, 3, 4)


def test_a_torque_sensor_that_is_fed_back_must_show_30_percent_even_with_its_check_off():
    def faults(measured_nm, sent_nm=10, off=("gauge",), tracks=True):
        return motor(CABLE, -measured_nm, {"off": off, "tracks_torque": tracks}, sent_nm=-sent_nm + 0 * T).faults

    assert turns(faults, 3.1, 2.9)
    assert turns(lambda sent_nm: faults(0, sent_nm), 1.9, 2.1)
    assert turns(lambda tracks: faults(0, tracks=tracks), False, True)
    assert turns(lambda tracks: faults(20 * np.sin(19 * T), off=(), tracks=tracks), False, True)
    assert turns(lambda off: faults(8, 0, off), ("gauge",), ())


def stepping(rows, **signals):
    """The left leg alone, with a heel strike each so many rows."""
    gait = {"time_s": T, "left_gait_strides": ROW // rows, "left_gait_share": 1 + 0 * T, "left_foot_switch": 1 + 0 * T}
    return play(gait | signals, sides=["left"], movement="steps").shares[-1, 0] == 1


def test_a_stride_has_15_samples_and_its_shank_swings_forward_late_in_it():
    assert turns(stepping, 13, 14)
    assert stepping(50, left_shank_imu_gyro_z_rad_s=0 * T)
    for passes, fails in ((34, 35), (47, 46)):
        assert turns(lambda at: stepping(50, left_shank_imu_gyro_z_rad_s=0.01 - (at == ROW % 50)), fails, passes)
    assert steps._by_phase({"time_s": np.array([1, 2, 3]), "x": [0, 10, 50]}, "x")[[0, 25, 50]] == approx([0, 10, 50])


def test_legs_alternate_once_each_has_moved():
    def proven(rows=15, left_rad=1, right_rad=1):
        recent, ramp = Recent("left_hip_angle_rad", "right_hip_angle_rad"), np.linspace(0, 1, rows)
        recent.add(rows, left_hip_angle_rad=left_rad * ramp, right_hip_angle_rad=-right_rad * ramp)
        (check := steps.LegsAlternate(recent.history, "hip_angle")).step(0)
        return not check.objection

    assert turns(proven, 14, 15)
    assert turns(lambda rad: proven(right_rad=rad), 0.09, 0.11)


def at(rows, size_rad):
    """A stride of 51 samples, which is zero elsewhere."""
    angle = np.zeros(51)
    angle[rows] = size_rad
    return angle


def test_what_a_hip_and_a_knee_must_do_in_a_step():
    def hip(angle, apart_rad=1):
        return steps.hip_steps(angle, angle + at(0, apart_rad), angle)

    assert turns(lambda rad: hip(at(0, 1), rad), 0.11, 0.13)
    assert turns(lambda rad: hip(at(slice(20, 28), -rad)), 0.11, 0.13)
    for row, rows in ((0, 4), (3, 4), (20, -8), (27, -8)):
        assert turns(lambda rad: hip(at(row, rows * rad)), 0.098, 0.102)  # noqa: B023
    assert turns(lambda rad: hip(at(10, 25 * rad)), 0.079, 0.081)
    assert turns(lambda rad: steps.knee_steps(at(35, -rad), True), 0.29, 0.31)
    assert turns(lambda row: steps.knee_steps(at(row, -1), True), 43, 42)


def test_what_an_ankle_must_do_in_a_step():
    def ankle(points):
        return steps.ankle_steps(np.interp(np.arange(51), [0, *points], [0, *points.values()]), 0.0)

    assert turns(lambda row: ankle({6: 0.2, row: -0.3, 50: 0}), 14, 16)
    assert turns(lambda rad: ankle({20: rad, 21: -0.3, 22: 0.3}), 0.075, 0.085)
    assert turns(lambda rad: ankle({20: 0.2, 27: 0.2 - rad, 50: 0.3}), 0.095, 0.105)
    assert turns(lambda rad: ankle({20: 0.2, 30: -0.3, 49: -0.3, 50: rad - 0.3}), 0.035, 0.045)
