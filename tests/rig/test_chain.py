"""From a bundle to torque at the virtual motors, and back through the log."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from exo_export import export_bundle
from exo_rig.demo import reference
from exo_rig.demo.delivery import agreement, full_torque_rows
from exo_rig.virtual import MotorTraits, Scene, VirtualExoskeleton
from exo_rig.virtual.simulation import run_apart
from exo_runtime import load_model, read_log


@pytest.fixture(scope="module")
def worn(hip_knee_bundle, tmp_path_factory):
    """Motors that remember a stale command, on a synthetic walker."""
    path = tmp_path_factory.mktemp("worn") / "run.mcap"
    with VirtualExoskeleton(hip_knee_bundle.device_text, Scene(motor=MotorTraits(stale_command_nm=17))) as exoskeleton:
        result = run_apart(exoskeleton, hip_knee_bundle.folder, path, 3.0)
        assert result["passed"], result["faults"]
        return read_log(path), exoskeleton.trace()


def test_torque_at_the_motors_agrees_with_float64(worn, hip_knee_bundle):
    log, trace = worn
    rows = full_torque_rows(log)
    for joint, expected_nm in reference.moment_torques_nm(
        log, load_model(hip_knee_bundle.folder.parent / "model")
    ).items():
        found = agreement(log, trace, joint, expected_nm)
        assert found.rms_nm > 1
        assert np.sqrt(np.mean((log[f"{joint}_sent_nm"] - expected_nm)[rows] ** 2)) < 0.02 * found.rms_nm
        assert (found.gain, found.delay_s) == (pytest.approx(1, abs=0.05), pytest.approx(0, abs=0.01))


def test_a_remembered_command_never_comes_out_and_the_motors_end_disabled(worn):
    log, trace = worn
    for joint in log.joints:
        assert np.abs(trace[f"{joint}_commanded_nm"]).max() <= 15
        assert (trace[f"{joint}_enabled"][-1], trace[f"{joint}_commanded_nm"][-1]) == (0, 0)


def test_there_is_no_torque_until_the_history_is_full(worn, hip_knee_bundle):
    log, _ = worn
    assert log["tick"][np.flatnonzero(log["left_hip_sent_nm"])[0]] >= hip_knee_bundle.model.window_steps


def test_the_log_opens_in_the_mcap_projects_own_readers(worn):
    log, _ = worn
    with log.path.open("rb") as file:
        ticks = make_reader(file, decoder_factories=[DecoderFactory()]).iter_decoded_messages(["/tick"])
        assert [tick.left_hip_sent_nm for *_, tick in ticks] == log["left_hip_sent_nm"].tolist()
    assert log.header["device"]["joints"]["left_hip"]["motor"]["velocity_range_rad_s"] == 50


def test_replay_is_exact_with_or_without_the_bundle_and_shows_anothers_difference(
    worn, hip_knee_bundle, exoloop, tmp_path
):
    log, folder = worn[0].path, hip_knee_bundle.folder
    assert exoloop("replay", log, "--json").json["identical"]
    folder.rename(tmp_path / "away")
    try:
        again = exoloop("replay", log, "--json").json
    finally:
        (tmp_path / "away").rename(folder)
    assert (again["identical"], again["network"]) == (True, "from the log")

    (tmp_path / "other.toml").write_text(hip_knee_bundle.device_text.replace("scale = 0.15", "scale = 0.05"))
    export_bundle(tmp_path / "other.toml", [folder.parent / "model"], tmp_path / "other")
    other = exoloop("replay", log, "--bundle", tmp_path / "other", "--json")
    differences_nm = {name: joint["max_nm"] for name, joint in other.json["joints"].items()}
    assert (other.status, differences_nm["left_hip"], differences_nm["left_knee"] > 0.5) == (1, 0, True)


def test_the_report_stands_alone(worn, exoloop, tmp_path):
    assert exoloop("report", worn[0].path, "--out", tmp_path / "run.html").status == 0
    page = (tmp_path / "run.html").read_text()
    assert page.count("data:image/png") >= 4
    assert "http" not in page.partition("base64")[0]


@pytest.mark.parametrize("name", ["bundle.json", "device.toml", "moments/stream.onnx", "firmware/firmware.json"])
@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data.replace(b"1", b"2", 3), None])
def test_a_corrupted_bundle_gets_one_message(hip_knee_bundle, exoloop, tmp_path, name, damage):
    path = shutil.copytree(hip_knee_bundle.folder, tmp_path / "bundle") / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    result = exoloop("run", tmp_path / "bundle", "--arm", "--mass", 70)
    assert (result.status, result.err.count("\n"), str(path) in result.err) == (2, 1, True)


def test_the_runtime_loads_nothing_heavy(hip_knee_bundle):
    code = "import sys, exo_runtime.commands.run, exo_runtime as r; r.load_bundle(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, hip_knee_bundle.folder], text=True).split()
    assert not {"torch", "scipy", "pandas", "jinja2", "onnxruntime", "cma", "matplotlib"} & set(loaded)
