"""Trust's other checks, on a textbook walker. These tests take no fixtures, so that mutants can be tried."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from exo_runtime import InputError, load_device
from exo_runtime.contracts import signals as table
from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.samples import Samples
from exo_runtime.plausibility import out_of_distribution
from exo_runtime.plausibility.history import History
from exo_training.familiarity.learn import learn_familiarity
from tests.runtime.walker import LEVEL, SIDES, STILL, body, changed, joined, only, play

MOTOR, CABLE = load_device("hip").joints["left_hip"], load_device("ankle").joints["left_ankle"]
T = np.arange(150) / 50
ON = 2


def motor(joint=MOTOR, gauge=None, situation=(), **given):
    """One joint that is no leg's. Signals that are not given are sound."""
    sent_nm = given.pop("sent_nm", 0 * T)
    sound = {"angle_rad": 0, "velocity_rad_s": 0, "heard_s": T, "sent_nm": sent_nm, "reported_nm": sent_nm}
    sound["command_nm"] = sent_nm / joint.gearing
    signals = {"time_s": T, "guard_state": given.pop("state", ON) + 0 * T}
    signals |= {f"shaft_{name}": values + 0 * T for name, values in (sound | given).items()}
    feeds = {} if gauge is None else {"cell": ["shaft_torque_nm"]}
    signals |= {} if gauge is None else {"shaft_torque_nm": gauge + 0 * T}
    return play(signals, feeds, sides=(), joints={"shaft": joint}, **dict(situation))


def test_an_angle_must_not_jump():
    away = (T > 1) & (T < 1.12)
    for jump_rad in (0.7, -0.7):
        played = motor(angle_rad=jump_rad * (T >= 1.12), heard_s=np.where(away, 1, T))
        assert played.faults[0][:2] == (approx(1.14, abs=0.03), Fault.ANGLE_JUMP)
        assert f"shaft's angle jumped by {jump_rad:.2f} rad" in played.said
    slow = np.floor(T * 10) / 10  # so that a jump has only as many samples behind it as were heard
    assert motor(angle_rad=0.7 * (slow == 1), heard_s=slow).faults == []
    assert motor(angle_rad=2.0 * (T == 1)).faults == []  # one bad sample
    assert motor(angle_rad=2.0 * (T == 0.02)).faults == []
    assert motor(angle_rad=20 * T, velocity_rad_s=20).faults == []
    assert motor(angle_rad=1.0 * (T > 2), heard_s=np.where((T > 1) & (T <= 2), 1, T)).faults == []  # a long silence
    assert motor(angle_rad=np.where(T == 0.5, np.nan, 1.0 * (T > 2))).faults[0][0] > 2


def test_a_joints_own_encoder_must_not_jump_either():
    names = ["left_ankle_encoder_rad", "left_ankle_encoder_rad_s"]
    signals = {"time_s": T, "board_heard_s": T, names[0]: 1.0 * (T > 1), names[1]: 0 * T}
    assert "left_ankle_encoder's angle jumped" in play(signals, {"board": names}).said


def test_a_motor_must_report_what_it_is_told():
    wave_nm = 4 * np.sin(6 * T)
    dead = motor(sent_nm=wave_nm, reported_nm=wave_nm * (T < 2))
    assert (2 < dead.faults[0][0] < 2.6, dead.faults[0][1]) == (True, Fault.TORQUE_NOT_DELIVERED)
    assert "may have restarted" in dead.said
    assert "something else may command it" in motor(reported_nm=3).said
    assert motor(sent_nm=wave_nm, reported_nm=-np.roll(wave_nm, 1)).faults == []  # late, and of no reliable sign
    assert motor(sent_nm=wave_nm, reported_nm=np.where(T < 1, np.nan, wave_nm)).faults == []
    assert motor(sent_nm=wave_nm, reported_nm=np.inf).faults == []
    assert motor(sent_nm=wave_nm / 10, reported_nm=0).faults == []
    assert motor(sent_nm=wave_nm, reported_nm=0, state=0).faults == []
    assert motor(CABLE, sent_nm=-10 + 0 * T).faults == []


def test_a_gauge_must_show_what_is_sent():
    pulses_nm = -60 * np.maximum(np.sin(6 * T) - 0.4, 0)
    for gain, words in ((0.5, "cell shows 50%"), (2, "cell shows 200%"), (-1, "cell shows -100%"), (0, "shows 0%")):
        played = motor(CABLE, gain * pulses_nm, sent_nm=pulses_nm)
        assert (words in played.said, played.faults[0][0] < 0.7) == (True, True)
    assert "shows 50%" in motor(gauge=5, sent_nm=10 + 0 * T).said
    assert motor(CABLE, 0.8 * np.roll(pulses_nm, 5), sent_nm=pulses_nm).faults == []
    assert motor(CABLE, 0 * T, sent_nm=pulses_nm, state=0).faults == []
    assert motor(CABLE, np.where(T < 0.3, -np.inf, -0.5), sent_nm=0 * T).faults == []
    assert motor(CABLE, np.where(T < 1, np.nan, 0.5 * pulses_nm), sent_nm=pulses_nm).faults[0][0] > 1
    assert motor(gauge=-0.6, sent_nm=0.6 + 0 * T).faults == []  # too little to tell
    assert motor(gauge=1 + 9 * np.sin(9 * T), sent_nm=1 + 0 * T).faults == []  # the leg loads it too
    assert motor(gauge=8).faults == []
    assert motor(gauge=12, sent_nm=10 + 0 * T).faults == []


def test_a_slack_cable_must_not_pull_and_its_gauge_must_read_zero():
    snagged = motor(CABLE, -13.0 * ((T > 1) & (T < 1.12)))
    assert "cell shows 13 Nm on shaft with none sent" in snagged.said
    for drift_nm in (1.5, -1.5):
        assert "its zero has drifted" in motor(CABLE, drift_nm).said
    assert motor(CABLE, -13.0 * (np.arange(150) % 4 == 0)).faults == []
    assert motor(CABLE, np.where(T < 0.3, -2.0, 0.5)).faults == []
    assert motor(CABLE, -8, state=0).faults == []
    assert motor(CABLE, -8.0 * (T < 0.15)).faults == []  # it may take a moment to go slack


def test_a_leg_without_load_loses_its_torque_until_it_has_some():
    stand = only(body(1.0, base=STILL), "force")
    raised = changed(changed(stand, "left", lambda v: 0 * v), "right", lambda v: 2 * v)
    played = play(joined(stand, raised, raised, stand))
    assert played.shares[[110, 130, 149, 199]].tolist() == [[1, 1], [0, 1], [0, 1], [1, 1]]
    assert played.notes[0] == "no torque on the left leg for now: the left foot bears no load"
    assert "left foot bears no load" in play(joined(raised, raised)).said
    assert play(joined(raised, raised)).shares[:, 0].max() == 0
    assert play(joined(raised, raised), {"insole": ["left_insole_force_y_n"]}, lost_at=0).trusted
    switches = {"time_s": T, "left_foot_switch": 1 + 0 * T, "right_foot_switch": 1.0 * (T < 1)}
    assert play(switches).shares[-1].tolist() == [1, 0]


def test_an_empty_frame_loses_its_torque_sooner_than_a_seated_wearer():
    walk = only(body(), "force", "knee_angle")
    empty = changed(walk, "force", lambda v: v * (walk["time_s"] < 1))
    assert play(empty).shares[[74, 95]].max(axis=1).tolist() == [1, 0]
    assert "neither foot on the ground" in play(empty).said
    assert play(joined(empty, only(body(3.0), "force", "knee_angle"))).shares[-1].min() == 1
    assert play(joined(empty, walk)).faults == []
    assert play(changed(empty, "knee", lambda v: v / 4)).shares[100].min() == 1


def swinging(left, right=None, work=1.0, load=None, sent_until_s=99.0):
    """The left hip's angle, with a torque that follows its speed."""
    time_s = np.arange(len(left)) / 50
    signals = {"time_s": time_s, "left_hip_angle_rad": left, "guard_state": 0 * time_s}
    signals |= {f"left_hip_{what}_nm": 0 * time_s for what in ("command", "reported")}
    signals["left_hip_sent_nm"] = work * np.gradient(left) * (time_s < sent_until_s)
    signals |= {} if right is None else {"right_hip_angle_rad": right}
    signals |= {} if load is None else {"left_insole_force_y_n": load + 0 * time_s}
    return play(signals, sides=("left",), joints={"left_hip": MOTOR}, off=("unloaded",))


def test_a_swing_that_the_torque_feeds_loses_it():
    walk, pendulum, thrash = body(3.0), 0.3 * np.sin(6 * T), 0.1 * np.sin(25 * T)
    left, right = walk["left_hip_angle_rad"], walk["right_hip_angle_rad"]
    for fed in (swinging(pendulum), swinging(pendulum, -pendulum), swinging(left, 0 * T), swinging(thrash, load=600)):
        assert "the torque itself keeps left_hip swinging" in fed.said
        assert (fed.shares[70, 0], fed.shares[-1, 0]) == (1, 0)
    for sound in (
        swinging(left, right),
        swinging(left),
        swinging(pendulum, work=-1),
        swinging(pendulum, load=600),
        swinging(np.sin(2 * T)),  # a squat
        swinging(thrash / 3),
        swinging(0.05 * np.sin(13 * T)),
        swinging(0.08 * np.sin(4.5 * T)),
        swinging(pendulum, sent_until_s=0.1),
    ):
        assert sound.notes == []


def test_it_comes_back_only_for_a_wearer():
    time_s = np.arange(350) / 50
    dying, walk = 0.3 * np.sin(6 * time_s) * np.exp(-np.maximum(time_s - 2, 0) / 3), body(7.0)["left_hip_angle_rad"]
    stopping, later = dying * (time_s < 2.1), time_s > 4.2
    assert swinging(dying).shares[110:].max() == 0
    assert swinging(0.1 * (1 + time_s) * np.sin(6 * time_s)).shares[110:].max() == 0  # a pendulum, pushed
    assert swinging(stopping + 0.1 * walk * later).shares[110:].max() == 0
    assert swinging(np.where(time_s < 2.1, 3 * dying, walk * np.exp(2 - time_s / 2))).shares[110:].max() == 0
    assert swinging(stopping + walk * later).shares[-1] == 1
    loaded = swinging(stopping, load=600.0 * (time_s > 2.1))
    assert (loaded.shares[110:180].max(), loaded.shares[-1]) == (0, 1)
    assert swinging(stopping, load=0).shares[110:].max() == 0


def steps(sensors, movement="level_steps", walk=None, **curves):
    signals = only(walk or body(3.6, **curves), "gait", *sensors)
    switches = {f"{side}_foot_switch": signals[f"{side}_gait_stance"] for side in SIDES}
    return play(signals | switches, movement=movement)


def backward(points):
    return dict(sorted(((0.62 - phase) % 1, value) for phase, value in points.items()))


def test_a_gait_law_has_a_share_after_one_real_stride():
    played = steps(("angle", "shank_imu_gyro_z"))
    assert (played.trusted, played.shares[:60].max(), played.shares[90].min()) == (True, 0, 1)
    stairs_down = {"hip": {0: 0.3, 0.3: 0.25, 0.6: 0.4, 0.75: 0.6}, "ankle": {0: -0.4, 0.5: 0.5}}
    assert steps(("angle",), "steps", apart=0.35, knee={0: -1.0, 0.5: -0.2, 0.9: -1.6}, **stairs_down).trusted
    assert steps(("hip_angle",), hip={0: 0.1, 0.5: -0.3}).trusted
    one_leg = only(body(3.6), "left_gait", "left_hip_angle")
    assert play(one_leg | {"left_foot_switch": one_leg["left_gait_stance"]}, sides=["left"], movement="steps").shares[
        -1
    ]


def test_other_rhythms_give_it_none():
    rocking = {0: 0.05, 0.5: -0.055}
    for sensor, curves, words in [
        ("hip_angle", {"apart": 0.35}, "the feet do not land alternately"),
        ("hip_angle", {"stride_s": 0.25}, "a stride is too short"),
        ("hip_angle", {"hip": backward(LEVEL["hip"])}, "hip does not move as in a step"),
        ("hip_angle", {"hip": {0: 0.0, 0.55: 0.0, 0.8: 0.9}}, "hip does not move"),  # marching
        ("hip_angle", {"hip": {0: 0.3, 0.5: 0.41}}, "hip does not move"),
        ("hip_angle", {"hip": {0: 0.5, 0.25: 0.0, 0.5: 0.5, 0.75: 0.0}}, "hip does not move"),  # both as one
        ("knee_angle", {"knee": {0: 0.0, 0.7: -0.2}}, "knee does not bend in swing"),
        ("knee_angle", {"knee": {0.25: -1.0, 0.6: 0.0}}, "knee does not bend"),
        ("knee_angle", {"knee": backward(LEVEL["knee"])}, "knee does not bend"),
        ("ankle_angle", {"ankle": {0.45: 0.05, 0.65: -0.05}}, "ankle does not push off"),
        ("ankle_angle", {"ankle": {0.5: 0.5, 0.9: -0.4}}, "ankle does not push off"),  # down stairs
        ("ankle_angle", {"ankle": {0.3: 0.2, 0.5: -0.3}}, "ankle does not push off"),  # a late insole
        ("ankle_angle", {"ankle": {0.1: -0.29, 0.45: 0.2, 0.65: -0.3}}, "ankle does not push off"),
        ("shank_imu_gyro_z", {name: backward(LEVEL[name]) for name in ("hip", "knee")}, "shank does not swing"),
        ("ankle_angle", {"ankle": rocking}, "ankle does not push off"),
        ("ankle_angle", {"ankle": {0.4: 0.0, 0.62: -0.3, 0.8: 0.0}}, "ankle does not push off"),  # by the cable alone
        ("ankle_angle", {"ankle": {0.25: 0.1, 0.75: -0.1}}, "ankle does not push off"),
        ("hip_angle", {"hip": {0: 0.1, 0.5: 0.7}}, "hip does not move"),
    ]:
        played = steps((sensor,), **curves)
        assert (words in played.said, played.shares.max()) == (True, 0), (curves, played.said)


def test_one_bad_stride_takes_two_good_ones_to_mend_and_is_no_news_without_torque():
    walk = body(7.5)
    odd = changed(walk, "left_knee", lambda v: v * (abs(walk["time_s"] - 1.8) > 0.55))
    played = steps(("knee_angle",), walk=odd)
    assert played.shares[[110, 140, 225, 260]].max(axis=1).tolist() == [1, 0, 0, 1]
    assert steps(("knee_angle",), walk=changed(odd, "share", lambda v: 0 * v)).trusted


def test_a_phase_that_runs_on_without_a_foot_down_loses_its_share():
    walk = body(4.6)
    played = steps(("hip_angle",), walk=changed(walk, "right_gait_stance", lambda v: v * (walk["time_s"] < 2.2)))
    assert played.shares[[190, 210]].max(axis=1).tolist() == [1, 0]
    assert "the right foot does not land" in played.said
    stuck = only(walk, "gait", "hip_angle") | {f"{side}_heel_switch": 1.0 * (walk["time_s"] < 2.2) for side in SIDES}
    assert "foot does not land" in play(stuck, movement="steps").said
    insoles = {f"{side}_insole_force_y_n": walk[f"{side}_insole_force_y_n"] * 0 - 9 for side in SIDES}
    assert play(stuck | insoles, movement="steps").trusted
    assert play(only(stuck, "gait", "hip", "left_heel"), sides=["left"], movement="steps").shares[-1] == 0


def test_with_a_networks_phase_the_legs_must_alternate():
    walk = only(body(), "hip_angle")
    assert play(walk, movement="steps").trusted
    assert play(changed(walk, "hip", lambda v: 9 * v), movement="steps").shares[:14].max() == 0
    assert (
        "both legs move together instead of alternately"
        in play(
            changed(walk, "left", np.negative) | {"right_hip_angle_rad": -walk["left_hip_angle_rad"]}, movement="steps"
        ).said
    )
    tapping = play(changed(walk, "left", lambda v: 0 * v), movement="steps")
    assert (tapping.shares.max(), tapping.notes) == (0, [])
    assert play(only(walk, "left"), sides=["left"], movement="steps").shares[-1] == 1


INPUTS = ("hip_angle", "knee_angle", "thigh_imu_gyro_z")
RANGES = out_of_distribution.range_familiarity([0.2, -0.4, 0], [0.3, 0.4, -2])


@functools.cache
def model():
    legs = []
    for person, stride_s in enumerate((1.0, 1.1, 1.2, 1.3)):
        walk = body(8.0, stride_s)
        legs.append((str(person), np.column_stack([walk[table.CHANNELS[name].signal("left")] for name in INPUTS])))
    return ModelInterface(INPUTS, ("hip",), (0,), 50.0, 1, familiarity=learn_familiarity(legs, 50.0))


def judged(signals, known=None, **options):
    signals = only(signals, "hip_angle", "knee_angle", "thigh_imu_gyro_z")
    return play(signals, model=known or model(), off=("hip_rate",), **options)


def test_torque_fades_on_unfamiliar_movement_and_returns_by_itself():
    walk, squat = body(2.2), body(2.0, 3.0, 0.0, hip={0: 1.0, 0.5: 1.6}, knee={0: -1.2, 0.5: -2.0})
    played = judged(joined(walk, squat, walk))
    assert played.shares[[23, 55, 109, 150, 209, 245, 319]].max(axis=1).tolist() == [0, 1, 1, 0, 0, 0, 1]
    assert "the model was not trained on such movement" in played.notes[0]
    assert (played.faults, len(played.notes)) == ([], 4)
    assert "not trained" in judged(squat).said
    assert judged(squat).notes == judged(joined(squat, changed(squat, "gyro", lambda v: v + 99))).notes
    assert judged(walk, mass_kg=None, known=replace(model(), familiarity={})).trusted


def test_one_odd_verdict_changes_nothing_and_the_first_reason_stands():
    samples, inputs = Samples(), out_of_distribution.input_signals(model(), "left")
    samples.add("time_s", *inputs, initial=0.0)
    history = History(samples, 70.0, set(), inputs)
    check = out_of_distribution.OutOfDistribution("left", replace(model(), familiarity=RANGES), 70.0, samples, history)

    def doubt_after(*values):
        samples.values[1:4] = values
        for _ in range(25):
            history.add()
        check.step(0.0)
        return check.objection.rpartition(" ")[2]

    assert [doubt_after(*values) for values in [(0, 0, 0), (0, 9, 0), (0, 9, 0), (9, 0, 0)]] == [
        *("", ""),
        *["left_knee_angle_rad"] * 2,
    ]


def test_a_lost_sensor_does_not_count_as_unfamiliar():
    walk = changed(body(), "left_knee", lambda v: 0 * v + 5)
    assert "the most unusual signal is left_knee_angle_rad" in judged(walk).said
    stiff = changed(body(), "left_hip", lambda v: 0 * v + 0.2)
    assert "the most unusual signal is left_hip_angle_rad" in judged(stiff).said
    assert judged(walk, feeds={"knee": ["left_knee_angle_rad"]}, lost_at=0).trusted


def test_a_model_without_its_data_has_its_ranges_checked():
    ranges = replace(model(), familiarity=RANGES)
    assert judged(body(stride_s=0.7), ranges).trusted
    assert "right_knee_angle_rad" in judged(changed(body(), "right_knee", np.degrees), ranges).said


def test_a_damaged_measure_is_refused():
    for damage in ({"scale": [1, 0, 1]}, {"covariance": "1 2"}, {"limit": None}, {"mean": [np.nan] * 6}):
        with pytest.raises(InputError, match="check is damaged"):
            out_of_distribution.Distance({**model().familiarity, **damage}, 3)


def test_a_share_scales_only_its_own_leg_and_a_bench_test_is_not_judged():
    signals = {"time_s": T, "guard_state": 0 * T, "left_foot_switch": 0 * T, "right_foot_switch": 1 + 0 * T}
    joints = dict.fromkeys(("right_hip", "shaft", "left_knee"), MOTOR)
    signals |= {f"{name}_{what}_nm": 0 * T for name in joints for what in ("sent", "command", "reported")}
    assert play(signals, joints=joints).trust.scale([1, 2, 3]) == [1, 2, 0]
    assert play(signals, joints=joints, movement="bench").trust.scale([1, 2, 3]) == [1, 2, 3]
