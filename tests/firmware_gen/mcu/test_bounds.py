"""The library's limits on each step, and its fades, against the runtime's guard on the same samples."""

import functools

import numpy as np
import pytest
from pytest import approx

from exo_firmware.mcu.replay import LibraryFault as Why
from exo_firmware.mcu.replay import LibraryLimit as Limit
from exo_firmware.mcu.replay import ReplayCommand
from exo_rig.synthetic import Person, simulate
from exo_runtime.contracts.signals import GRAVITY_M_S2, SIDES
from exo_runtime.safety.guard import State
from exo_runtime.safety.timing import BOUND_S
from tests.firmware_gen.mcu.guards import (
    INSOLE,
    JOINTS,
    LIMIT_NM,
    STEP_US,
    SWING_NM,
    SWITCH,
    RuntimeGuard,
    build_library,
    device_text,
    play_both,
    steps_of,
)
from tests.firmware_gen.mcu.libraries import MASS_KG

pytestmark = pytest.mark.slow
STEP_S, WEIGHT_N, AT = STEP_US / 1e6, MASS_KG * GRAVITY_M_S2, 100
LEFT_ANKLE, LEFT_KNEE, RIGHT_KNEE, RIGHT_ANKLE = range(4)
DEVICES = {
    "insoles": device_text(INSOLE, INSOLE),
    "switches": device_text(SWITCH, SWITCH).replace("lever_m = 0.02", "lever_m = 0.01"),
    "mixed": device_text(INSOLE, SWITCH).replace("runaway_rad_s = 3.2", "runaway_rad_s = 1.0"),
    "one foot": device_text("", INSOLE),
    "seated": device_text(INSOLE, INSOLE, '[trust]\noff = ["unloaded"]\n').replace("ramp_s", "fade_s = 1.0\nramp_s"),
}


def library_maker(folder):
    return functools.cache(lambda name: build_library(folder / name.replace(" ", "_"), DEVICES[name]))


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    return library_maker(tmp_path_factory.mktemp("libraries"))


def with_loads(signals, left, right):
    """Loads are in body weights."""
    for side, load in zip(SIDES, (left, right), strict=True):
        signals |= {f"{side}_{INSOLE}": load * WEIGHT_N, f"{side}_{SWITCH}": 1.0 * (load > 0.1)}
    return signals


def standing(left=1.0, right=1.0, steps=300):
    """Every joint is still, and asks for more than it may have."""
    signals = {f"{name}_torque_nm": np.full(steps, -20.0) for name in JOINTS}
    return with_loads(signals, np.ones(steps) * left, np.ones(steps) * right)


@functools.cache
def moving(task, late_steps=0):
    """The ankles pull all the time, and the knees help their own motion."""
    person = Person.random(3)
    true, signals = simulate(person, task, 8.0).signals, {}
    for name in JOINTS:
        signals[f"{name}_angle_rad"] = true[f"{name}_angle_rad"]
        signals[f"{name}_velocity_rad_s"] = speed_rad_s = np.gradient(true[f"{name}_angle_rad"], STEP_S)
        signals[f"{name}_torque_nm"] = 2 * speed_rad_s if "knee" in name else np.full(len(speed_rad_s), -20.0)
    loads = [true[f"{side}_{INSOLE}"] / (person.mass_kg * GRAVITY_M_S2) for side in SIDES]
    late = [np.pad(load, (late_steps, 0), "edge")[: len(load)] for load in loads]
    return with_loads(signals, *late), loads


@functools.cache
def unruly(seed, steps=4000):
    """Nobody moves so, but it takes every limit through its corners."""
    rng, signals = np.random.default_rng(seed), {}

    def wander(every, choices):
        knots = np.cumsum(rng.integers(1, every, steps))
        return np.interp(np.arange(steps), knots, rng.choice(choices, steps))

    for name in JOINTS:
        speed_rad_s = wander(30, np.linspace(-1, 1, 41)) * wander(400, [0, 0, 1, 3, 5, 9])
        angle_rad = np.cumsum(speed_rad_s) * STEP_S
        signals[f"{name}_velocity_rad_s"], signals[f"{name}_angle_rad"] = speed_rad_s, np.sin(angle_rad) - 1.5
        signals[f"{name}_torque_nm"] = wander(80, [-20, -20, -4, -1, -0.7, 0, 0.3, 0.7, 4, 20])
    left, right = (wander(70, [0, 0, 0, 0, 0, 0.05, 0.3, 0.5, 0.9, 1.6]) for _ in SIDES)
    alike = wander(300, [0, 0, 1]) > 0.5
    even = wander(100, [0, 0.15, 0.3, 0.5, 0.7])
    return with_loads(signals, np.where(alike, even + left / 5, left), np.where(alike, even, right))


def last_torque_s(answers, joint, since=AT):
    return (np.flatnonzero(answers["torque_nm"][:, joint])[-1] + 1 - since) * STEP_S


@pytest.mark.parametrize("device", ["insoles", "switches"])
@pytest.mark.parametrize("task", ["walk_1-25", "run_3-5"])
def test_sound_gait_keeps_its_torque_in_stance(libraries, device, task):
    library, (signals, loads) = libraries(device), moving(task)
    answers = play_both(library, steps_of(library, signals))[400:]
    assert answers["foot_sensed"].all()
    assert Limit.NO_FOOT_DOWN not in answers["limited_by"]
    assert answers["torque_nm"][:, LEFT_ANKLE].min() == -LIMIT_NM
    assert answers["torque_nm"][loads[0][400:] < 0.01, LEFT_ANKLE].min() == -SWING_NM


@pytest.mark.parametrize("late_steps", [8, 16, 30])
def test_late_insoles_are_measured_and_do_not_carry_the_pull_into_swing(libraries, late_steps):
    library, (signals, loads) = libraries("insoles"), moving("walk_1-25", late_steps)
    answers = play_both(library, steps_of(library, signals))[400:]
    assert answers["contact_delay_s"][-1] == approx(late_steps * STEP_S, abs=0.03)
    assert answers["torque_nm"][loads[1][400:] < 0.01, RIGHT_ANKLE].min() == -SWING_NM


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("seed", range(3))
def test_unruly_samples_with_gaps(libraries, device, seed):
    library, rng = libraries(device), np.random.default_rng(seed)
    asked = steps_of(library, unruly(seed))
    for column in range(-len(library.plan.optional_signals), 0):
        for start in range(50, len(asked), 170):
            asked["heard"][start + rng.integers(100) :, column][: rng.integers(18)] = 0
    motion = np.flatnonzero([signal.joint for signal in library.plan.signals])
    for at in range(700, len(asked), 700):
        asked["values"][at, motion] = np.nan
        asked["command"][at + 1] = ReplayCommand.ARM
    answers = play_both(library, asked)
    assert answers["state"][-1] == State.ON
    assert {*answers["limited_by"].flat} >= {*Limit} - {Limit.NO_FOOT_DOWN}


@pytest.mark.parametrize("torque_nm", [-6.0, 6.0])
def test_an_empty_frame_loses_its_torque(libraries, torque_nm):
    library = libraries("one foot")
    asked, runtime = steps_of(library, standing(0.0, 0.0, 200)), RuntimeGuard(library)
    angle, speed, wanted = (
        library.names.index(f"left_knee_{end}") for end in ("angle_rad", "velocity_rad_s", "torque_nm")
    )
    asked["values"][:, wanted] = torque_nm
    angle_rad = speed_rad_s = 0.0
    for step in asked:
        step["values"][[angle, speed]] = angle_rad, speed_rad_s
        runtime.step(step)
        speed_rad_s += STEP_S * (runtime.guard.sent_nm[LEFT_KNEE] - 0.1 * speed_rad_s) / 0.04
        angle_rad += STEP_S * speed_rad_s
    answers = play_both(library, asked)
    assert 2 < np.abs(asked["values"][:, speed]).max() < 8
    assert last_torque_s(answers, LEFT_KNEE, since=0) < 0.1
    assert (answers["state"][-1], answers["limited_by"][-1, LEFT_KNEE]) == (State.ON, Limit.RUNAWAY)


@pytest.mark.parametrize("way", [-1, 1])
@pytest.mark.parametrize(
    ("before_rad_s", "cut"),
    [([0, 0, 0], True), ([0.1, -0.1, 0], True), ([4, 0, 0], True), ([-5, -5, -5], True), ([4, -0.1, 0], False)],
)
def test_only_a_whole_movement_the_same_way_excuses_a_quick_one(libraries, before_rad_s, cut, way):
    library, signals = libraries("mixed"), standing(0.0, 1.0, 520)
    lead_rad_s = np.interp(np.arange(500), [0, 260, 380, 480, 499], [0, 0, *before_rad_s])
    signals["left_knee_velocity_rad_s"] = way * np.concatenate([lead_rad_s, 0.17 * np.arange(20)])
    signals["left_knee_torque_nm"] = way * 1.0 * (np.arange(520) > 495)
    answers = play_both(library, steps_of(library, signals))
    assert (answers["limited_by"][-1, LEFT_KNEE] == Limit.RUNAWAY) == cut


@pytest.mark.parametrize("device", ["insoles", "switches"])
def test_the_torque_ends_with_both_feet_lifted_and_returns_with_them(libraries, device):
    library, load = libraries(device), 0.5 * (abs(np.arange(300) - AT - 60) > 60)
    signals = standing(load, load)
    signals["right_ankle_torque_nm"] *= -1
    answers = play_both(library, steps_of(library, signals))
    assert answers["torque_nm"][AT - 1].all()
    assert not answers["torque_nm"][AT + 99].any()
    assert {*answers["limited_by"][AT + 99]} == {Limit.NO_FOOT_DOWN}
    assert answers["torque_nm"][-1].all()


@pytest.mark.parametrize(("left", "right"), [("", ""), (INSOLE, ""), ("", INSOLE)])
def test_a_foot_that_the_sketch_never_gives_is_one_without_a_sensor(libraries, left, right):
    library = libraries("insoles")
    asked = steps_of(library, unruly(0))
    asked["heard"][:, -2:] = bool(left), bool(right)
    asked["values"][-AT, library.names.index("left_knee_angle_rad")] = 4.0
    answers = play_both(library, asked, device_text(left, right))
    assert answers["foot_sensed"][-1].tolist() == [bool(left), bool(right)]
    assert not answers["fault"][:-AT].any()


@pytest.mark.parametrize("lasting", [True, False])
@pytest.mark.parametrize("loads", [(1.0, 0.0), (0.0, 1.0)])
@pytest.mark.parametrize(
    ("signal", "value", "fault"),
    [
        ("left_knee_angle_rad", 3.1, Why.RANGE),
        ("left_ankle_angle_rad", np.nan, Why.NOT_FINITE),
        ("right_ankle_velocity_rad_s", np.nan, Why.NOT_FINITE),
        ("right_knee_velocity_rad_s", 31.0, Why.RANGE),
        (f"left_{INSOLE}", np.nan, Why.NOT_FINITE),
        (f"right_{INSOLE}", None, Why.STALE),
        ("left_knee_torque_nm", None, Why.STALE),
        ("left_knee_angle_rad left_knee_velocity_rad_s", None, Why.STALE),
    ],
)
def test_a_fault_fades_the_leg_in_stance_within_the_bound(libraries, signal, value, fault, loads, lasting):
    library = libraries("insoles")
    asked, columns = steps_of(library, standing(*loads)), [*map(library.names.index, signal.split())]
    if value is None:
        asked["heard"][AT : None if lasting else AT + 31, columns] = 0
    else:
        asked["values"][AT : None if lasting else AT + 1, columns] = value
    asked["command"][AT + 32] = ReplayCommand.ARM  # too soon
    asked["command"][AT + 80] = ReplayCommand.NOTHING if lasting else ReplayCommand.ARM
    answers = play_both(library, asked)[: AT + 80]
    noticed = answers[answers["fault"] != Why.NONE]
    assert ({*noticed["fault"]}, {*noticed["signal"]}) == ({fault}, {columns[0]})
    assert (noticed["state"][0], noticed["state"][-1]) == (State.FADING, State.FAULT)
    assert not noticed["limited_by"][-1].any()
    assert 0.15 < max(last_torque_s(answers, joint) for joint in range(4)) < BOUND_S
    for joint, name in enumerate(JOINTS):
        if signal.startswith((f"{name}_angle", f"{name}_velocity")):
            assert not noticed["torque_nm"][:, joint].any()


def test_a_second_joint_at_fault_is_cut_during_the_fade(libraries):
    library = libraries("insoles")
    asked = steps_of(library, standing())
    asked["values"][AT:, library.names.index("left_knee_angle_rad")] = 3.1
    asked["values"][AT + 10, library.names.index("right_knee_angle_rad")] = 3.1
    asked["values"][AT + 20, library.names.index("left_ankle_angle_rad")] = 3.1
    answers = play_both(library, asked)
    assert [round(last_torque_s(answers, joint) / STEP_S) for joint in range(3)] == [20, 0, 10]
    assert answers["signal"][-1] == library.names.index("left_knee_angle_rad")


def test_a_joint_is_cut_though_another_signal_was_blamed_first(libraries):
    library = libraries("insoles")
    asked = steps_of(library, standing())
    asked["values"][AT, [0, library.names.index("right_knee_angle_rad")]] = 3.1
    assert play_both(library, asked)["torque_nm"][AT].astype(bool).tolist() == [False, True, False, True]


def test_a_joint_is_cut_in_a_step_that_takes_no_time(libraries):
    library = libraries("insoles")
    asked = steps_of(library, standing())
    asked[AT] = asked[AT - 1]
    asked["values"][AT, library.names.index("left_knee_angle_rad")] = 3.1
    assert library.play(asked)["torque_nm"][AT, [LEFT_KNEE, RIGHT_KNEE]].tolist() == [0, -LIMIT_NM]


def test_an_impossible_load_allows_no_pull(libraries):
    library = libraries("insoles")
    asked = steps_of(library, standing())
    asked["values"][AT, library.names.index(f"left_{INSOLE}")] = 20_000
    answers = library.play(asked)
    assert answers["fault"][AT] == Why.RANGE
    assert answers["torque_nm"][AT, LEFT_ANKLE] == -SWING_NM


def test_samples_that_an_interrupt_brought_after_the_clock_was_read_count_as_new(libraries):
    library = libraries("insoles")
    asked = steps_of(library, moving("walk_1-25")[0])
    on_time = library.play(asked)
    asked["heard_us"] += 4000
    assert library.play(asked).tobytes() == on_time.tobytes()


def test_a_fault_does_not_lengthen_the_fade_of_a_stop(libraries):
    library = libraries("insoles")
    asked = steps_of(library, standing())
    asked["command"][AT] = ReplayCommand.STOP
    asked["values"][AT + 5, library.names.index("left_knee_angle_rad")] = 3.1
    answers = play_both(library, asked)
    assert last_torque_s(answers, RIGHT_KNEE) < library.device.guard.fade_s
    assert answers["state"][-1] == State.FAULT


def test_a_long_fade_s_does_not_carry_a_fault_past_the_bound(libraries):
    library = libraries("seated")
    asked = steps_of(library, standing(1.0, 0.0))
    asked["heard"][AT:, library.names.index("left_knee_torque_nm")] = 0
    answers = library.play(asked)
    assert 0.2 < last_torque_s(answers, LEFT_KNEE) == last_torque_s(answers, RIGHT_KNEE) < BOUND_S


@pytest.mark.parametrize("signal", ["left_ankle_angle_rad", "left_ankle_velocity_rad_s"])
def test_an_old_sample_of_the_ankle_itself_ends_its_pull(libraries, signal):
    library = libraries("one foot")
    asked = steps_of(library, standing())
    asked["heard"][AT : AT + 20, library.names.index(signal)] = 0
    late = library.play(asked)[AT + 19]
    assert late["torque_nm"][[LEFT_ANKLE, RIGHT_ANKLE]].tolist() == [-SWING_NM, -LIMIT_NM]
    assert late["limited_by"][LEFT_ANKLE] == Limit.OLD_SAMPLE
