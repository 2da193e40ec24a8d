"""The library's gate for torque, on a virtual clock."""

import functools

import numpy as np
import pytest
from pytest import approx

from exo_firmware import TARGETS
from exo_firmware.mcu import replay
from exo_firmware.mcu.replay import LibraryFault as Why
from exo_firmware.mcu.replay import ReplayCommand
from exo_runtime.safety.guard import State
from tests.firmware_gen.mcu.libraries import CHECKED, HERE, HostLibrary, edited
from tests.firmware_gen.programs import execute
from tests.networks import INPUTS, random_model

LIMIT_NM, SLEW_NM_S, PERIOD_US, AT = 3.3, 40.0, 5000, 200
INSOLES = slice(-2, None)  # optional signals come last
GYRO, KNEE = "right_shank_imu_gyro_y_rad_s", "left_knee_angle_rad"


def build_library(folder):
    limits = ("limit_nm = 15.0", f"limit_nm = {LIMIT_NM}\nslew_limit_nm_s = {SLEW_NM_S}")
    model = random_model(inputs=[name for name in INPUTS if name != "insole_force_y"])  # so that those are optional
    return HostLibrary(folder, edited("hip-knee", limits, ("ramp_s = 1.5", "ramp_s = 0.5")), model)


def first_steps(library):
    asked = replay.exercise(library.plan)[:400]
    asked["values"][:, INSOLES] = 600
    return asked


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return build_library(tmp_path_factory.mktemp("library"))


@pytest.fixture
def asked(library):
    return first_steps(library)


def first(flags):
    assert flags.any()
    return int(flags.argmax())


def assert_latches(library, asked, fault, at, signal=None, within_s=0.0):
    """`within_s` is the longest that the torque may take to fade."""
    answers = library.play(asked)
    assert answers["torque_nm"][at - 1, 1:].all()  # a test of the first joint's top speed is a runaway too
    assert first(answers["fault"] != Why.NONE) == at
    assert set(answers["fault"][at:]) == {fault}
    assert set(answers["signal"][at:]) == {library.names.index(signal) if signal else -1}
    assert (np.diff(np.abs(answers["torque_nm"][at - 1 :]), axis=0) <= 0).all()
    after = answers[at + round(within_s * 1e6 / PERIOD_US) :]
    assert set(after["state"]) == {State.FAULT}
    assert not after["torque_nm"].any()
    assert not after["enabled"].any()
    return answers


def test_it_gives_nothing_until_it_is_armed(library, asked):
    asked["command"] = ReplayCommand.NOTHING
    answers = library.play(asked)
    assert set(answers["state"]) == {State.OFF}
    assert answers["wanted_nm"][-1].all()
    assert not answers["torque_nm"].any()


@pytest.mark.parametrize("mass_kg", [0, 9.9, 250.1, -70, np.nan, np.inf])
def test_it_does_not_arm_for_an_impossible_mass(library, asked, mass_kg):
    answers = library.play(asked, mass_kg)
    assert set(answers["state"]) == {State.OFF}
    assert not answers["torque_nm"].any()


def test_it_waits_for_the_history_ramps_in_and_keeps_its_limits(library, asked):
    answers = library.play(asked, 250)
    torques_nm, on = answers["torque_nm"].astype(float), first(answers["enabled"])
    assert on == library.model.interface.window_steps - 1
    ramp = np.clip((np.arange(len(asked)) - on) / 100, 0, 1)
    assert (np.abs(torques_nm) <= LIMIT_NM * ramp[:, None]).all()
    assert np.abs(torques_nm).max() == approx(LIMIT_NM)
    assert np.abs(np.diff(torques_nm, axis=0)).max() == approx(SLEW_NM_S / 200, abs=1e-6)


@pytest.mark.parametrize(("value", "fault"), [(np.nan, Why.NOT_FINITE), (-np.inf, Why.NOT_FINITE), (3e38, Why.RANGE)])
def test_one_impossible_sample_of_any_signal_latches(library, asked, value, fault):
    """After each, it is armed again and gives torque."""
    steps = np.arange(len(library.names)) * 70 + 24
    asked = replay.questions(library.plan, np.resize(asked["values"], (steps[-1] + 47, len(steps))))
    asked["values"][steps, range(len(steps))], asked["command"][steps + 46] = value, ReplayCommand.ARM
    answers = library.play(asked)
    assert answers["torque_nm"][steps - 1].any(axis=1).all()
    assert not answers["torque_nm"][steps + 44].any()
    for later in (0, 45):
        assert set(answers["fault"][steps + later]) == {fault}
        assert answers["signal"][steps + later].tolist() == list(range(len(steps)))


@pytest.mark.parametrize(
    ("signal", "limit"), [(KNEE, -2.6), (KNEE, 0.35), ("left_hip_velocity_rad_s", -25), (GYRO, 70)]
)
def test_a_range_ends_where_the_device_file_says(library, asked, signal, limit):
    asked["values"][AT - 5 : AT + 1 : 5, library.names.index(signal)] = limit, limit * 1.001
    assert_latches(library, asked, Why.RANGE, AT, signal, within_s=0.21)


@pytest.mark.parametrize("start_us", [0, 2**32 - (AT + 10) * PERIOD_US])
@pytest.mark.parametrize(("signal", "silent_steps"), [(GYRO, 20), (KNEE, 30)])
def test_a_silent_signal_latches_though_it_comes_back(library, asked, signal, silent_steps, start_us):
    asked = replay.questions(library.plan, asked["values"], start_us)
    asked["heard"][AT : AT + 50, library.names.index(signal)] = 0
    assert_latches(library, asked, Why.STALE, AT + silent_steps, signal, within_s=0.21 - silent_steps / 200)


def test_a_sample_from_the_future_is_stale_unless_an_interrupt_explains_it(library, asked):
    asked["heard_us"] += 40
    asked["heard_us"][AT, library.names.index(GYRO)] += PERIOD_US
    assert_latches(library, asked, Why.STALE, AT, GYRO, within_s=0.12)


def test_a_dead_sensor_does_not_come_alive_when_the_clock_has_gone_round(library, asked):
    asked["heard"][1:, library.names.index(GYRO)] = 0
    asked["now_us"][1:3], asked["now_us"][3:] = (2**30, 2**31), asked["now_us"][:-3]
    asked["heard_us"], asked["command"][:4] = asked["now_us"][:, None], (0, 0, 0, ReplayCommand.ARM)
    answers = library.play(asked)
    assert set(answers["fault"][3:]) == {Why.STALE}


def test_an_imu_that_repeats_itself_latches(library, asked):
    imu = [index for index, name in enumerate(library.names) if name.startswith("left_thigh_imu")]
    asked["values"][AT:, imu] = asked["values"][AT, imu]
    assert_latches(library, asked, Why.FROZEN, AT + 21, library.names[imu[0]], within_s=0.12)


def test_a_forgotten_signal_is_named(library):
    asked = replay.exercise(library.plan)
    asked["heard"][:, 20] = 0
    answers = library.play(asked)
    assert not answers["enabled"].any()
    assert first(answers["state"] == State.FAULT) == approx(400, abs=2)
    assert (answers["fault"][-1], answers["signal"][-1]) == (Why.NEVER_HEARD, 20)


def with_gaps(asked, gaps_us):
    asked["now_us"] = (2**32 - AT * PERIOD_US + np.cumsum(gaps_us)) % 2**32
    asked["heard_us"] = asked["now_us"][:, None]
    return asked


@pytest.mark.parametrize("gap_us", [2 * PERIOD_US + 1, 10**6, 2**31, -1])
def test_a_late_step_latches_and_so_does_a_clock_that_runs_back(library, asked, gap_us):
    gaps_us = np.full(len(asked), PERIOD_US)
    gaps_us[[AT - 20, AT]] = 2 * PERIOD_US, gap_us
    fades = gap_us == 2 * PERIOD_US + 1
    answers = assert_latches(library, with_gaps(asked, gaps_us), Why.LATE_STEP, AT, within_s=0.08 if fades else 0.0)
    assert answers["torque_nm"][AT + 10].all() == fades


@pytest.mark.parametrize(("gap_us", "steps"), [(0, 5), (1000, 6), (7500, 10), (5500, 68)])
def test_steps_at_the_wrong_rate_latch(library, asked, gap_us, steps):
    gaps_us = np.where(np.arange(len(asked)) < AT, PERIOD_US, gap_us)
    assert_latches(library, with_gaps(asked, gaps_us), Why.WRONG_RATE, AT + steps)


def test_the_clocks_wrap_changes_nothing_and_jitter_is_no_fault(library, asked):
    plain = library.play(asked)
    assert library.play(with_gaps(asked, [PERIOD_US] * len(asked))).tobytes() == plain.tobytes()
    jitter_us = np.random.default_rng(0).integers(0, PERIOD_US, len(asked) + 1)
    assert library.play(with_gaps(asked, PERIOD_US + np.diff(jitter_us)))["state"][-1] == State.ON


def test_the_sketch_can_trip_it_and_a_stop_does_not_clear_that(library, asked):
    asked["command"][[AT, AT + 5]] = ReplayCommand.TRIP, ReplayCommand.STOP
    assert_latches(library, asked, Why.TRIPPED, AT)


def test_the_torque_is_held_back_while_neither_foot_is_down(library, asked):
    asked["values"][AT : AT + 100, INSOLES] = 0
    answers = library.play(asked)
    assert not answers["torque_nm"][AT + 99].any()
    assert set(answers["limited_by"][AT + 99]) == {replay.LibraryLimit.NO_FOOT_DOWN}
    assert answers["torque_nm"][AT + 150].all()


def test_a_stop_fades_and_arming_again_starts_from_nothing(library, asked):
    asked["command"][[AT, AT + 5, AT + 50]] = ReplayCommand.STOP, ReplayCommand.ARM, ReplayCommand.ARM
    answers = library.play(asked)
    torques_nm = answers["torque_nm"]
    assert torques_nm[AT - 1 : AT + 16] == approx(np.linspace(1, 0, 17)[:, None] * torques_nm[AT - 1], abs=1e-5)
    assert set(answers["state"][AT + 16 : AT + 50]) == {State.OFF}
    assert first(answers["enabled"][AT + 50 :]) == first(answers["enabled"])
    assert np.abs(torques_nm[AT + 50 : AT + 75]).max() < LIMIT_NM / 10


def test_no_torque_passes_a_limit_whatever_happens(library):
    rng, plan, steps = np.random.default_rng(1), library.plan, 3000
    low, high = np.transpose([(signal.low, signal.high) for signal in plan.signals])
    asked = replay.questions(plan, rng.uniform(low, high, (steps, len(low))))
    spoilt = rng.random(asked["values"].shape) < 1e-4
    asked["values"][spoilt] = rng.integers(0, 2**32, spoilt.sum(), np.uint32).view(np.float32)
    asked["command"] = rng.choice(4, steps, p=[0.945, 0.05, 0.003, 0.002])
    answers = library.play(asked, 250)
    assert set(answers["state"]) == set(State)
    assert 1 < np.abs(answers["torque_nm"].astype(float)).max() <= LIMIT_NM
    assert not answers["torque_nm"][answers["enabled"] == 0].any()
    left_fault = (answers["state"][:-1] == State.FAULT) & (answers["state"][1:] != State.FAULT)
    assert set(asked["command"][1:][left_fault]) == {ReplayCommand.ARM}


@functools.cache
def compiled(source, text, headers):
    """The text is part of the key, so that only a mutant is compiled again."""
    made = headers / f"{source.stem}-{hash(text):x}.o"
    execute(TARGETS["host"].compiler, *CHECKED, "-I", headers, "-c", source, "-o", made)
    return made


def test_the_guard_behind_a_law_that_the_test_controls(library):
    folder, program = library.folder / "src", library.folder / "gate"
    names = ("exoloop.c", "exo_inputs.c", "exo_bounds.c", "exo_contact.c", "exo_device.c", "blocks.c", "exo_filter.c")
    objects = [compiled(each, each.read_text(), folder) for each in (HERE / "gate.c", *map(folder.joinpath, names))]
    execute(TARGETS["host"].compiler, *CHECKED, *objects, "-lm", "-o", program)
    execute(program)
