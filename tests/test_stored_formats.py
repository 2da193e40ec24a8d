"""Device files, bundles, logs, poses and settings as earlier releases stored them. Never write these fixtures again."""

import json
import platform
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from exo_rig.runs.replay import compare_replay
from exo_runtime import load_bundle, load_device, read_log
from exo_runtime.contracts.rules import RULES
from exo_runtime.contracts.storage import to_json
from exo_runtime.controllers.learning import IterativeLearning
from exo_runtime.device.pose import load_pose
from exo_runtime.motors import cable
from exo_runtime.motors.calibration import Compensation
from exo_runtime.readers.replay import third
from exo_runtime.safety.guard import State
from exo_training.mocap.settings import MocapSettings, read_settings

FIXTURES = Path(__file__).parent / "fixtures"
LOGS = FIXTURES / "log-1-rules-2"  # by d235944, in real time; the knee runs at 500 Hz, to keep its log small
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="the stored bundle's library is for x86-64")


def holds(now, stored):
    """New keys may appear, and no stored value may change."""
    if isinstance(stored, dict):
        return all(key in now and holds(now[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(now) == len(stored) and all(map(holds, now, stored))
    return now == stored


@pytest.mark.parametrize("name", ["spring", "hip-knee", "hip", "ankle", "knee"])
def test_a_device_file_means_what_it_did_defaults_included(name):
    stored = json.loads((FIXTURES / "device-1" / "resolved.json").read_text())[name]
    assert holds(json.loads(to_json(asdict(load_device(FIXTURES / "device-1" / f"{name}.toml")))), stored)


@on_x86
@pytest.mark.parametrize("engine", ["native", "onnx"])
def test_a_bundle_passes_its_own_vectors(exoloop, engine):
    assert exoloop("self-test", FIXTURES / "bundle-1", "--mass", 70, "--engine", engine).status == 0


def test_a_log_opens_whole_and_replays_by_itself(exoloop):
    log = read_log(FIXTURES / "log-1" / "run.mcap")
    assert (len(log.rows), log.ended, log.faults, len(log.joints)) == (156, True, [], 4)
    assert abs(log["left_hip_sent_nm"]).max() > 0.5
    assert exoloop("replay", log.path, "--json").json["identical"]


@on_x86
def test_a_log_replays_under_its_bundle(exoloop):
    again = exoloop("replay", FIXTURES / "log-1" / "run.mcap", "--bundle", FIXTURES / "bundle-1", "--json").json
    assert again["network"] == "computed again"
    assert max(joint["max_nm"] for joint in again["joints"].values()) < 1e-3  # vector kernels round differently


@pytest.mark.parametrize(
    ("preset", "least_nm", "commands", "faults"),
    [
        ("spring", 2, {"level", "set", "stop"}, ["motor_silent"]),
        ("hip", 5, {"mode", "set", "level"}, ["sensor_frozen"]),
        ("hip-knee", 9, {"set", "level", "stop"}, ["sensor_frozen"]),
        ("hip-terrain", 7, {"mode", "stop"}, []),
        ("ankle", 30, {"set", "level", "stop"}, []),
        ("knee", 3, {"set", "stop"}, []),
    ],
)
def test_each_presets_log_replays_down_to_the_motors_commands(exoloop, preset, least_nm, commands, faults):
    log = read_log(LOGS / f"{preset}.mcap")
    assert min(abs(log[f"{joint}_sent_nm"]).max() for joint in log.joints) > least_nm
    assert {event.get("do") for event in log.events} > commands
    assert np.diff(log["tick"]).max() > 1  # it has missed ticks
    again = exoloop("replay", log.path, "--json").json
    assert (again["identical"], again["ticks"]) == (True, len(log.rows))
    assert [each["fault"] for each in again["faults"]] == [each["fault"] for each in log.faults] == faults


@pytest.mark.parametrize(("rules", "fades_s"), [(3, 0.08), (4, 0.11)])
def test_each_later_behaviour_version_replays(exoloop, rules, fades_s):
    """One ankle on the virtual clock, with a late insole, and a torque sensor that fails in stance."""
    log = read_log(FIXTURES / f"log-1-rules-{rules}" / "ankle.mcap")
    assert (log.header["rules"], log["left_ankle_sent_nm"].min() < -30) == (rules, True)
    assert (log["guard_state"] == State.FADING).sum() / log.rate_hz == pytest.approx(fades_s, abs=0.011)
    again = exoloop("replay", log.path, "--json").json
    assert (again["identical"], [each["fault"] for each in again["faults"]]) == (True, ["sensor_silent"])


@pytest.mark.parametrize(
    ("preset", "owner", "name", "broken", "differs"),
    [
        ("ankle", cable, "_TAUT_RATE", 0.1, "command"),
        ("ankle", third.ThirdDrum, "park_nm", lambda *_: 0.0, "command"),
        ("ankle", IterativeLearning, "learn", lambda *_: None, "torque"),
        ("ankle", third, "_PARK_S", 0.2, "enabled"),
        ("spring", Compensation, "command_nm", lambda _, torque_nm, __: torque_nm, "command"),
    ],
)
def test_a_broken_part_fails_the_replay(exoloop, monkeypatch, preset, owner, name, broken, differs):
    monkeypatch.setattr(owner, name, broken)
    result = exoloop("replay", LOGS / f"{preset}.mcap", "--json")
    joints = result.json["joints"].values()
    assert (result.status, any(joint["command_max_nm"] for joint in joints)) == (1, True)
    assert any(joint["max_nm"] for joint in joints) == (differs == "torque")
    assert bool(result.json["enabled_differs_ticks"]) == (differs == "enabled")


@pytest.mark.parametrize(
    ("rules", "fault", "words"),
    [(2, "no_estimate", "right_ankle's sensor shows"), (RULES, "torque_not_delivered", "right_gauge shows")],
)
def test_feedback_from_a_loose_torque_sensor_is_a_fault_as_it_was_at_the_time(rules, fault, words):
    log = read_log(LOGS / "ankle.mcap")
    header = log.header | {"rules": rules, "device_file": log.header["device_file"] + '[trust]\noff = ["gauge"]'}
    rows = log.rows.copy()
    rows[:, log.signals.index("right_ankle_torque_nm")] *= 0.2
    (found,) = compare_replay(replace(log, header=header | {"bundle_sha256": ""}, rows=rows)).faults
    assert (found["fault"], words in found["message"]) == (fault, True)


def test_motion_capture_settings_mean_what_they_did_defaults_included():
    """`resolved.json` is how 645357d read that file, and an empty one."""
    now = {"given": read_settings(FIXTURES / "mocap-1" / "mocap.toml"), "defaults": MocapSettings()}
    stored = json.loads((FIXTURES / "mocap-1" / "resolved.json").read_text())
    assert holds(json.loads(to_json({name: asdict(each) for name, each in now.items()})), stored)


def test_a_pose_gives_its_angles():
    zeros_rad = load_pose(FIXTURES / "pose-1" / "pose.json", load_bundle(FIXTURES / "bundle-1").device)
    assert zeros_rad == {"left_hip": 0.1, "right_hip": -0.2, "left_knee": 0.3, "right_knee": -0.4}


def test_reading_replaying_and_reporting_a_log_need_only_the_logs_extra(tmp_path):
    log = str(FIXTURES / "log-1" / "run.mcap")
    commands = [["replay", log], ["report", log, "--out", str(tmp_path / "run.html")]]
    if platform.machine() == "x86_64":
        commands.append(["replay", log, "--bundle", str(FIXTURES / "bundle-1"), "--json"])
    heavy = ["torch", "mujoco", "pandas", "sklearn", "xgboost", "scipy", "onnx"]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({heavy})); from exo_runtime.cli import main; "
        f"[main(words) for words in {commands}]"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "exoloop:" not in done.stderr  # the start of every error message
    assert "all 156 ticks" in done.stdout
    assert (tmp_path / "run.html").is_file()
