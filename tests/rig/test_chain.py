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
from exo_rig.virtual.clock.run import wear
from exo_rig.virtual.hold_ups import held_up
from exo_rig.virtual.simulation import run_apart
from exo_runtime import load_model, read_log


@pytest.fixture(scope="module")
def worn(hip_knee_bundle, tmp_path_factory):
    """In real time: motors that remember a stale command, on a synthetic walker."""
    path = tmp_path_factory.mktemp("worn") / "run.mcap"
    with VirtualExoskeleton(hip_knee_bundle.device_text, Scene(motor=MotorTraits(stale_command_nm=17))) as exoskeleton:
        result = run_apart(exoskeleton, hip_knee_bundle.folder, path, 2.5)
        assert result["passed"], result["faults"]
        return read_log(path), exoskeleton.trace()


def references_nm(log, bundle):
    return reference.moment_torques_nm(log, load_model(bundle.folder.parent / "model"))


def assert_the_law_is_followed(log, bundle):
    rows = log["time_s"] > log["time_s"][log["estimate_ready"].argmax()] + 0.5  # the reference starts sooner
    for joint, expected_nm in references_nm(log, bundle).items():
        trusted_nm = expected_nm * log[f"{joint.partition('_')[0]}_trust_share"]
        assert np.abs(trusted_nm[rows]).max() > 1
        assert log[f"{joint}_wanted_nm"][rows] == pytest.approx(trusted_nm[rows], abs=0.002)


def test_torque_at_the_motors_agrees_with_float64(hip_knee_bundle, tmp_path):
    log, trace = wear(hip_knee_bundle, seconds=3.0)
    rows = full_torque_rows(log)
    for joint, expected_nm in references_nm(log, hip_knee_bundle).items():
        found = agreement(log, trace, joint, expected_nm)
        assert (found.rms_nm > 1, found.passed) == (True, True), found
        assert np.sqrt(np.mean((log[f"{joint}_sent_nm"] - expected_nm)[rows] ** 2)) < 0.02 * found.rms_nm
        for wrong_nm in (-expected_nm, 1.05 * expected_nm, np.roll(expected_nm, 1)):
            assert not agreement(log, trace, joint, wrong_nm).passed


def test_the_law_keeps_its_time_base_through_missed_ticks(hip_knee_bundle):
    rng, mishaps = np.random.default_rng(0), []
    for tick in range(25, 570, 25):
        missed = 20 if tick == 400 else rng.choice([1, 3])
        mishaps += f"frozen:loop@{(tick + 0.3) / 200}", f"none:loop@{(tick + missed + 0.3) / 200}"
    log, _ = wear(hip_knee_bundle, Scene(mishaps=tuple(mishaps)), seconds=3.0)
    assert (log.faults, np.diff(log["tick"]).max(), "missed" in held_up(log)) == ([], 21, True)
    assert_the_law_is_followed(log, hip_knee_bundle)


def test_in_real_time_the_motors_hear_what_the_law_sends_however_late_it_runs(worn, hip_knee_bundle):
    log, trace = worn
    assert_the_law_is_followed(log, hip_knee_bundle)
    age_s = trace["time_s"][:, None] - log.header["started_monotonic_s"] - log["time_s"]
    for joint in log.joints:
        heard_nm = trace[f"{joint}_commanded_nm"]
        same = np.abs(heard_nm[:, None] - log[f"{joint}_sent_nm"]) < 0.01  # a frame's torque has steps of 9 mNm
        assert (same & (age_s >= 0) & (age_s < 0.5))[np.abs(heard_nm) > 0.01].any(axis=1).all()
        assert np.abs(heard_nm).max() > 1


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
