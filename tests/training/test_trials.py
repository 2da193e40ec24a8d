import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from exo_runtime.contracts.signals import CHANNELS, MOMENTS
from exo_runtime.errors import InputError
from exo_training.data import read_data_set, read_trial
from tests.training.recordings import edit, write_data_set, write_trial


def test_signals_come_in_si_units_and_our_signs(tmp_path):
    exo, moments = write_trial(tmp_path / "t")
    trial = read_trial(tmp_path / "t")
    assert trial.rate_hz == 200
    for channel, expected in (
        (CHANNELS["hip_angle"], -np.radians(exo.hip_angle_l)),
        (CHANNELS["thigh_imu_gyro_x"], np.radians(exo.thigh_imu_l_gyro_x)),
        (CHANNELS["insole_force_y"], exo.insole_l_force_y),
        (MOMENTS["hip"], moments.hip_flexion_l_moment),
    ):
        np.testing.assert_allclose(trial.signal(channel, "left"), expected, rtol=1e-6)
    assert not trial.has(CHANNELS["knee_angle"], "left")
    with pytest.raises(InputError, match=r"no column 'knee_angle_l' in Exo\.csv"):
        trial.signal(CHANNELS["knee_angle"], "left")


def test_filtered_velocity_is_derived_causally_and_recovers_after_a_gap(tmp_path):
    exo, _ = write_trial(tmp_path / "t")
    edit(tmp_path / "t/Exo.csv", lambda table: table.drop(index=200))
    found = read_trial(tmp_path / "t").signal(CHANNELS["hip_velocity_filt"], "right")
    expected = signal.lfilter(*signal.butter(2, 10, fs=200), -np.radians(exo.hip_angle_r_velocity))
    assert np.flatnonzero(np.isnan(found)).tolist() == [200]
    np.testing.assert_allclose(found[np.r_[:200, 300:400]], expected[np.r_[:200, 300:400]], atol=1e-5)


def test_files_are_joined_on_time_not_on_row(tmp_path):
    exo, moments = write_trial(tmp_path / "t")
    jitter_s = np.random.default_rng(0).uniform(-5e-4, 5e-4, 400)
    edit(tmp_path / "t/Exo.csv", lambda table: table.assign(time=table.time + jitter_s)[3:].drop(index=[50, 51]))
    edit(tmp_path / "t/Moments.csv", lambda table: table[:300].drop(index=51))
    trial = read_trial(tmp_path / "t")
    np.testing.assert_allclose(trial.time_s, exo.time, atol=5e-4)
    assert np.flatnonzero(np.isnan(trial.signal(CHANNELS["hip_angle"], "left"))).tolist() == [0, 1, 2, 50, 51]
    expected = moments.knee_angle_r_moment.where((moments.index < 300) & (moments.index != 51))
    np.testing.assert_allclose(trial.signal(MOMENTS["knee"], "right"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(time=table.time + 100), "cannot be joined"),
        (lambda table: table.iloc[[0, 1, 2, 2, 3]], "line 5, column 'time': 0.01 does not come after"),
        (lambda table: table.assign(time=table.time.where(table.index != 7)), "line 9, column 'time' is empty"),
        (lambda table: table.assign(time=table.time.where(table.index != 399, 1e9)), "over the limit"),
        (lambda table: table.drop(columns="time"), "no column 'time'"),
        (lambda table: table.assign(hip_angle_l=1.0), "differs from the same column in Exo.csv"),
    ],
)
def test_what_cannot_be_joined_is_refused(tmp_path, change, message):
    write_trial(tmp_path / "t")
    edit(tmp_path / "t/Moments.csv", change)
    with pytest.raises(InputError, match=message):
        read_trial(tmp_path / "t").signal(CHANNELS["hip_angle"], "left")


def test_a_data_set_is_indexed_without_reading_its_trials(tmp_path):
    write_data_set(tmp_path, masses_kg=(50, 95))
    (tmp_path / "S0/walk_1_1/Exo.csv").write_text("not read yet")
    (tmp_path / "subjects.csv").write_text("Subject;Mass_kg;Height_m\ns0;50,5;1,7\nS1;95;\nTotal;999;\n", "utf-16")
    data = read_data_set(tmp_path)
    assert {name: subject.mass_kg for name, subject in data.subjects.items()} == {"S0": 50.5, "S1": 95}
    assert [(trial.subject, trial.task) for trial in data.trials[:2]] == [("S0", "ramp_up"), ("S0", "walk")]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("S1,60,1.7", "no row for the folder 'S0'"),
        ("S0,60000,1.7", "line 2, column 'mass_kg'"),
        ("S0,,1.7", "line 2, column 'mass_kg': the cell is empty"),
        ("S0,60,170", "line 2, column 'height_m'"),
        ("S0,60,1.7\nS0,61,1.7", "line 3, column 'subject'"),
    ],
)
def test_bad_subjects_are_refused(tmp_path, rows, message):
    write_data_set(tmp_path, masses_kg=[60], trials=["walk"])
    (tmp_path / "subjects.csv").write_text(f"subject,mass_kg,height_m\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_data_set(tmp_path)


def test_reading_data_does_not_import_torch():
    script = "import sys, exo_training.data; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
