"""Device files, bundles, logs and poses as the first release stored them. Never write these fixtures again."""

import json
import platform
from dataclasses import asdict
from pathlib import Path

import pytest

from exo_runtime import load_bundle, load_device, read_log
from exo_runtime.contracts.storage import to_json
from exo_runtime.device.pose import load_pose

FIXTURES = Path(__file__).parent / "fixtures"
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


def test_a_pose_gives_its_angles():
    zeros_rad = load_pose(FIXTURES / "pose-1" / "pose.json", load_bundle(FIXTURES / "bundle-1").device)
    assert zeros_rad == {"left_hip": 0.1, "right_hip": -0.2, "left_knee": 0.3, "right_knee": -0.4}
