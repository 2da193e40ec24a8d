import numpy as np
import pandas as pd
import pytest

from exo_runtime.beside.log_writer import LogWriter
from exo_runtime.contracts.signals import CHANNELS, MOMENTS
from exo_training.data import read_data_set, read_trial

TIME_S = np.arange(800) / 200


def knee_rad(time_s):
    return -0.6 - 0.4 * np.sin(2 * time_s + time_s**2)


@pytest.fixture
def log(tmp_path):
    """Ticks 100 and 101 are missed, and the hip's motor is silent from 2 s to 2.5 s."""
    signals = {"tick": np.arange(800), "time_s": TIME_S}
    signals |= {"right_knee_angle_rad": knee_rad(TIME_S), "right_knee_heard_s": TIME_S}
    signals |= {"right_hip_angle_rad": TIME_S / 10, "right_hip_heard_s": np.where(abs(TIME_S - 2.25) < 0.25, 2, TIME_S)}
    signals |= {"left_hip_moment_nm_kg": TIME_S, "right_hip_moment_nm_kg": TIME_S}
    header = {"started_unix_s": 0, "device": {"rate_hz": 200}, "mass_kg": 80, "bundle_sha256": "0"}
    header |= {"model": {"rate_hz": 200, "outputs": ["hip"], "label_delay_steps": [10]}, "estimate_lag_steps": 0}
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = LogWriter(file.fileno(), header, list(signals))
        for row in np.delete(np.column_stack(list(signals.values())), [100, 101], axis=0):
            writer.tick(row.tobytes())
        writer.finish()
    return tmp_path / "run.mcap"


def test_a_log_becomes_a_trial_of_a_data_set(exoloop, log, tmp_path):
    command = ("data", "from-log", log, "--out", tmp_path / "data/ann/walk_1", "--estimates-as-labels")
    assert exoloop(*command).status == 0
    data = read_data_set(tmp_path / "data")
    trial = data.trials[0].read()
    assert data.subjects["ann"].mass_kg == 80
    assert trial.values("hip_angle_r")[200] == pytest.approx(-np.degrees(0.1))
    hip_rad = trial.signal(CHANNELS["hip_angle"], "right")
    np.testing.assert_allclose(hip_rad[99:103], TIME_S[[99, 99, 99, 102]] / 10, rtol=1e-6)
    assert np.isnan(hip_rad[412:500]).all()
    assert np.isfinite(hip_rad[np.r_[:409, 501:800]]).all()
    assert trial.signal(MOMENTS["hip"], "left")[200] == pytest.approx(1.05)  # it came out 50 ms later
    assert "model-labelled" in (trial.folder / "origin.json").read_text()
    assert "never replaced" in exoloop(*command).err


@pytest.mark.parametrize("converted", [True, False])
def test_opensim_files_beside_it_are_aligned_by_the_knee(exoloop, log, tmp_path, converted):
    folder, camera_s = tmp_path / "data/ann/walk_1", np.arange(300) / 100
    assert exoloop("data", "from-log", log, "--out", folder).status == 0
    if not converted:
        (folder / "Exo.csv").unlink()
        log.rename(folder / log.name)
    for name, columns in (
        ("ik.mot", {"knee_angle_r": knee_rad(camera_s + 0.7)}),
        ("id.sto", {"knee_angle_r_moment": 80 * (camera_s + 0.7)}),
    ):
        table = pd.DataFrame({"time": camera_s, **columns}).to_csv(sep="\t", index=False)
        (folder / name).write_text(f"inDegrees=no\nendheader\n{table}")
    np.testing.assert_allclose(read_trial(folder).signal(MOMENTS["knee"], "right")[150:700], TIME_S[150:700], atol=2e-3)
