"""Trust as a user meets it: teaching a model, counting alarms on real recordings, and turning a check off."""

import shutil

import pytest

from exo_rig.synthetic import write_data_set
from exo_runtime import load_model
from exo_runtime.device.files import preset_text


def test_a_model_learns_what_it_has_seen_and_keeps_its_weights(exoloop, hip_knee_bundle, tmp_path):
    model = shutil.copytree(hip_knee_bundle.folder.parent / "model", tmp_path / "model")
    write_data_set(tmp_path / "walks", subjects=2, seconds=4, tasks=["walk_1-25"])
    write_data_set(tmp_path / "squats", subjects=1, seconds=4, tasks=["squat_90"])
    weights = (model / "weights.npz").read_bytes()
    assert exoloop("train", "familiarity", model, tmp_path / "walks").status == 0
    assert load_model(model).interface.familiarity["learnt_from"] == ["walks"]
    assert (model / "weights.npz").read_bytes() == weights
    result = exoloop("bench", "alarms", tmp_path / "walks", tmp_path / "squats", "--model", model, "--json")
    kept = {name: score["torque_kept"] for name, score in result.json["data_sets"].items()}
    assert (result.status, kept) == (1, {"walks": pytest.approx(1), "squats": 0})


def test_export_says_what_a_device_cannot_notice(exoloop, tmp_path):
    device = tmp_path / "device.toml"
    device.write_text(preset_text("knee") + '\n[trust]\noff = ["stepps"]\n')
    assert "did you mean 'steps'" in exoloop("export", device, "--out", tmp_path / "bundle").err
    device.write_text(preset_text("knee") + '\n[trust]\noff = ["steps"]\n')
    blind = " | ".join(exoloop("export", device, "--out", tmp_path / "bundle", "--json").json["blind_spots"])
    assert all(words in blind for words in ("'steps'", "right_thigh_imu", "--mass", "raised leg"))
    assert "needs a torque sensor" not in blind


def test_real_sound_sensors_raise_no_alarm(exoloop, real_data):
    score = exoloop("bench", "alarms", real_data / "tasks", "--json").json["data_sets"]["tasks"]
    assert (score["alarms"], score["torque_kept"] > 0.95) == ([], True)


@pytest.mark.slow
def test_a_really_faulty_imu_is_named_and_the_sound_leg_is_not(exoloop, real_data):
    left, right = (
        exoloop("bench", "alarms", real_data / "knee_exo", "--subjects", "AB02", "--side", side, "--json").json
        for side in ("left", "right")
    )
    named = {alarm.split()[0] for alarm in left["data_sets"]["knee_exo"]["alarms"] if "left_thigh_imu" in alarm}
    assert (len(named), right["passed"]) == (6, True)
