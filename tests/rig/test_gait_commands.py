"""The gait commands, and what export says of a gait-based device."""

import numpy as np
import pytest
from pytest import approx

from exo_rig.benchmarks.gait_score import Score
from exo_runtime.beside.log_writer import LogWriter
from exo_runtime.device.files import preset_text
from exo_training.gait.labels import true_contacts

CALIBRATION = (
    'calibration = {{ made_for = "AK80-9, mit, ID 1, range 18 Nm, gearing 1", gain = 1.0, saturation_nm = {} }}'
)


def assert_good(scores):
    for found in (scores["insole"], scores["gyro"]):
        assert found["found"] >= 0.99 * found["contacts"] > 50
        assert (found["false"], found["phase_rms"] < 0.03, found["phase_coverage"] > 0.99) == (0, True, True)


def test_real_running(exoloop, real_data, tmp_path):
    rows = (real_data / "running" / "subjects.csv").read_text().splitlines()[:3]
    (tmp_path / "subjects.csv").write_text("\n".join(rows))
    for subject in (row.partition(",")[0] for row in rows[1:]):
        (tmp_path / subject).symlink_to(real_data / "running" / subject)
    assert_good(exoloop("gait", "score", tmp_path, "--json").json)


def test_the_score_counts_missed_and_false_contacts_and_phase_error():
    time_s = np.arange(0, 10.5, 0.01)
    found = {"strides": np.searchsorted([1, 2, 3.4, 4, 5, 6, 7, 8, 9, 10], time_s), "stance": 1.0 * (time_s % 1 < 0.6)}
    score = Score()
    score.add(time_s, found | {"phase": (time_s + 0.05) % 1}, *true_contacts(time_s, 700 * found["stance"], 70))
    figures = score.figures()
    assert [figures[key] for key in ("contacts", "found", "false", "phase_rms")] == approx([10, 9, 1, 0.05], abs=0.01)


def walk_log(path, stride_s, strides=10):
    names = ["tick", "time_s", "left_gait_strides", "left_gait_bout_strides", "left_gait_stride_s"]
    with path.open("wb") as file:
        writer = LogWriter(file.fileno(), {"started_unix_s": 0, "device": {}}, names)
        for count in range(strides):
            writer.tick(np.array([count, count * stride_s, count, count, stride_s]).tobytes())
        writer.finish()
    return path


def test_a_wearers_speed_is_fitted_from_two_logs(exoloop, tmp_path):
    slow, fast = walk_log(tmp_path / "slow.mcap", 1.3), walk_log(tmp_path / "fast.mcap", 1.0)
    fitted = exoloop("gait", "fit", f"1.5={fast}", f"0.8={slow}", "--json").json
    assert [fitted[f"{end}_{key}"] for end in ("slow", "fast") for key in ("stride_s", "speed_m_s")] == [
        1.3,
        0.8,
        1,
        1.5,
    ]
    for walks, words in (
        ([f"0.8={fast}", f"1.5={slow}"], "the speed at which it was recorded"),
        ([f"0.8={slow}"], "two speeds"),
        ([slow, fast], "SPEED=LOG"),
        ([f"0.8={slow}", f"1.5={walk_log(tmp_path / 'short.mcap', 1.0, 4)}"], "has 2 strides"),
    ):
        result = exoloop("gait", "fit", *walks)
        assert (result.status, words in result.err) == (2, True)


def test_tracking_needs_an_ankle(exoloop):
    result = exoloop("gait", "tracking", "hip")
    assert (result.status, 'type = "ankle"' in result.err) == (2, True)


def export(exoloop, tmp_path, preset, before, after):
    assert before in preset_text(preset)
    (tmp_path / "device.toml").write_text(preset_text(preset).replace(before, after, 1))
    return exoloop("export", tmp_path / "device.toml", "--out", tmp_path / "bundle", "--json")


@pytest.mark.parametrize(
    ("preset", "before", "after", "words"),
    [
        ("hip", "[-9, 0, 0, 5", "[-13, 0, 0, 5", "ramp_ascent.hip.torques_nm"),
        ("hip", "limit_nm = 12.0", f"limit_nm = 12.0\n{CALIBRATION.format(8)}", "because of its calibration"),
        ("ankle", 'pulls = "negative"', 'pulls = "positive"', "delivers 0 to 70 Nm"),
    ],
)
def test_export_refuses_a_peak_that_cannot_be_delivered(exoloop, tmp_path, preset, before, after, words):
    result = export(exoloop, tmp_path, preset, before, after)
    assert (result.status, words in result.err, (tmp_path / "bundle").exists()) == (2, True, False)


def test_export_warns_where_calibration_leaves_less_than_the_limit(exoloop, tmp_path):
    result = export(exoloop, tmp_path, "hip", "limit_nm = 12.0", f"limit_nm = 12.0\n{CALIBRATION.format(10)}")
    assert any("left_hip can deliver only 10 Nm" in note for note in result.json["notes"])
