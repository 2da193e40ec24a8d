"""`exoloop sim --virtual-clock`, as a user runs it."""

import numpy as np
import pytest
from pytest import approx

from exo_export import export_bundle
from exo_runtime import InputError, read_log
from exo_runtime.device.files import preset_text
from exo_runtime.loop.schedule import read_schedule
from exo_runtime.personalisation import load_profile

SEARCH = """
[personalisation]
effort = "measured"
parameters = [{ name = "stiffness_nm_rad", low = 1.0, high = 6.0 }]
law_s = 1.0
walking = false
seed = 0
"""
SENSORS = """
[sensors]
right_thigh_imu = { type = "mpu9250", rate_hz = 100 }
feet = { type = "ads1115", a0 = { signal = "left_foot_switch" }, a2 = { signal = "right_foot_switch" } }
sync = { type = "sync", direction = "in", pin = 23 }
"""


@pytest.fixture
def sim(exoloop, tmp_path):
    def run(bundle, *words, commands=""):
        (tmp_path / "commands.txt").write_text(commands)
        timed = ("--commands", tmp_path / "commands.txt") if commands else ()
        ran = exoloop("sim", bundle.folder, "--virtual-clock", "--log", tmp_path / "run.mcap", "--json", *timed, *words)
        return ran, read_log(tmp_path / "run.mcap") if ran.status < 2 else None

    return run


def exported(folder, text):
    (folder / "device.toml").write_text(text)
    return export_bundle(folder / "device.toml", [], folder / "bundle").bundle


@pytest.fixture(scope="module")
def ankle(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("ankle"), preset_text("ankle"))


def test_the_ankle_gives_the_same_log_each_time_to_the_byte(sim, ankle):
    ran, log = sim(ankle, "--arm", "--seconds", 11)
    first = log.path.read_bytes()
    assert (ran.status, log.header["generated_codecs"], log["left_ankle_sent_nm"].min() < -20) == (0, True, True)
    assert sim(ankle, "--arm", "--seconds", 11)[1].path.read_bytes() == first


def test_a_serial_sensor_is_plugged_in_again_and_only_an_arm_brings_the_torque_back(sim, ankle, exoloop):
    mishaps = "--mishap", "unplugged:left_board@0.4", "--mishap", "none:left_board@0.6"
    ran, log = sim(ankle, "--seconds", 1.2, *mishaps, commands="0 arm\n0.9 arm")
    assert [fault["fault"] for fault in ran.json["faults"]] == ["sensor_silent"]
    assert np.interp([0.3, 0.85, 1.1], log["time_s"], log["guard_state"]).tolist() == [2, 4, 2]
    assert exoloop("replay", log.path).status == 0


def test_resistors_read_as_volts_that_follow_the_load_and_sync_pulses_come(sim, tmp_path):
    bundle = exported(tmp_path, preset_text("hip").partition("[sensors.")[0] + SENSORS)
    ran, log = sim(bundle, "--arm", "--seconds", 8, "--trace", tmp_path / "trace.csv")
    assert (ran.status, np.abs(log["left_hip_sent_nm"]).max() > 1) == (0, True)
    force_n = np.genfromtxt(tmp_path / "trace.csv", delimiter=",", names=True)["left_insole_force_y_n"][: len(log.rows)]
    volts = [np.nanmedian(log["feet_a0_v"][(force_n >= n) & (force_n < 2 * n + 1)]) for n in (0, 50, 150, 450)]
    assert (volts[0], np.diff(volts).min() > 0.1, volts[-1] < 3.3) == (approx(0, abs=0.05), True, True)
    assert np.mean(log["left_foot_switch"] == (force_n > 25)) > 0.95
    assert 0.3 <= np.diff(np.unique(log["sync_edge_s"])[1:]).min() < 0.9
    assert log["sync_count"][-1] >= 9
    assert sim(bundle, "--seconds", 3, "--mishap", "stick:feet_a0=1.5")[1]["left_foot_switch"][20:].all()


def test_a_search_takes_its_costs_at_set_times_and_repeats_exactly(sim, tmp_path):
    bundle, profile = exported(tmp_path, preset_text("spring") + SEARCH), tmp_path / "ada.json"
    runs = []
    for _ in range(2):
        profile.unlink(missing_ok=True)
        ran, log = sim(bundle, "--arm", "--seconds", 13, "--personalise", profile, commands="6 cost 310\n12 cost 290")
        runs.append(log.rows.tobytes())
    found = load_profile(profile)
    assert (ran.status, [law.cost for law in found.laws], found.simulated, runs[0]) == (0, [310, 290], True, runs[1])
    at_5_s = log["shaft_wanted_nm"][1100] / log["shaft_angle_rad"][1100]
    assert at_5_s == approx(-found.laws[0].values["stiffness_nm_rad"])


def test_a_killed_loop_says_what_became_of_the_torque(sim, spring_bundle):
    for mishap, words in (("frozen:loop@1.5", "were released"), ("lost:computer@1.5", "torque was left on shaft")):
        ran, _ = sim(spring_bundle, "--arm", "--seconds", 3, "--mishap", mishap)
        assert (ran.status, words in ran.json["error"]) == (1, True)


def test_a_wrong_command_is_refused_before_the_run_and_a_late_one_is_warned_of(sim, spring_bundle, tmp_path):
    ran, _ = sim(spring_bundle, commands="# a comment\n1 level 0.5\n2 set stifness_nm_rad=1")
    assert (ran.status, "commands.txt, line 3: there is no parameter" in ran.err) == (2, True)
    assert not (tmp_path / "run.mcap").exists()
    assert "line 2 on" in sim(spring_bundle, "--seconds", 1, commands="0.5 mark a\n2 stop")[0].err


def test_no_file_may_arm_a_real_device(exoloop, spring_bundle, tmp_path):
    (tmp_path / "commands.txt").write_text("5 stop\n6 arm")
    ran = exoloop("run", spring_bundle.folder, "--can", "virtual:x", "--commands", tmp_path / "commands.txt")
    assert (ran.status, "line 2: a file of scheduled commands may not arm" in ran.err) == (2, True)


@pytest.mark.parametrize(
    "text",
    [
        "1.5 level 0.5\n2 mark lap #2",
        "\ufeff# s command\r\n\r\n 1,5\tLEVEL  0.5  # half\r\n2 s: mark lap #2\r\n",
        "1.5,level 0.5,,\n2;mark\u00a0lap #2",
        '"1.5E+00","level 0.5"\n"2",,"mark lap #2"',
    ],
)
def test_commands_read_the_same_however_they_were_saved(tmp_path, text):
    (tmp_path / "a").write_bytes(text.encode())
    found = [(at_s, order["do"], order.get("value") or order["text"]) for at_s, order in read_schedule(tmp_path / "a")]
    assert found == [(1.5, "level", 0.5), (2, "mark", "lap #2")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stop", "line 1: write a time"),
        ("1:30 stop", "line 1: write a time"),
        ("#REF!,stop\n2,stop", "line 1: write a time"),
        ("-1 stop", "line 1: write a time"),
        ("1,200 stop", "two ways"),
        ("5 stop\n3 stop", "line 2: 3 s is earlier"),
        ("5 min stop", "is not a command"),
        ("9999999 stop", "up to"),
        ("# nothing", "has no command"),
    ],
)
def test_a_doubtful_line_is_refused(tmp_path, text, words):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=words):
        read_schedule(tmp_path / "a")
