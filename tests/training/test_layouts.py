"""One made-up movement is written as each source would have it, and must come back in our units and signs."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from matio import save_to_mat

from exo_runtime.contracts.signals import CHANNELS, MOMENTS
from exo_training.data import read_data_set, read_trial
from exo_training.data.sources.matlab import read_subject_info
from tests.training.recordings import write_trial

MAPPED = Path(__file__).parents[1] / "fixtures/mapping-1"
TIME_S = np.arange(600) / 200


def hip_flexion_deg(time_s):
    return 10 + 25 * np.sin(5 * time_s)


def knee_flexion_deg(time_s):
    return 30 + 25 * np.sin(2 * time_s + 1.5 * time_s**2)  # it never repeats, so it can be aligned


def moment_nm_kg(time_s):
    return np.cos(4 * time_s)


def write(path, columns, time_s=TIME_S, time="time", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({time: time_s, **columns}).to_csv(path, index=False, **options)


def write_opensim(path, columns, in_degrees, time_s=TIME_S):
    write(path, columns, time_s, sep="\t", float_format="%16.8f")
    path.write_text(f"Results\nversion=1\ninDegrees={in_degrees}\n\nUnits are S.I.\nendheader\n{path.read_text()}")


def assert_signal(trial, name, expected, side="right", atol=2e-3):
    found = trial.signal(CHANNELS.get(name) or MOMENTS[name], side)
    assert np.isfinite(found).mean() > 0.6
    known = np.isfinite(found)
    np.testing.assert_allclose(found[known], np.broadcast_to(expected, found.shape)[known], atol=atol)


def assert_movement(trial, atol=2e-3):
    assert_signal(trial, "hip_angle", np.radians(hip_flexion_deg(trial.time_s)), atol=atol)
    assert_signal(trial, "knee_angle", -np.radians(knee_flexion_deg(trial.time_s)), atol=atol)
    assert_signal(trial, "knee", moment_nm_kg(trial.time_s), atol=atol)


def opensim_columns(time_s, knee_sign, mass_kg):
    angles = {"hip_flexion_r": hip_flexion_deg(time_s), "knee_angle_r": -knee_sign * knee_flexion_deg(time_s)}
    moment = mass_kg * moment_nm_kg(time_s)
    moments = {
        "hip_flexion_r_moment": moment,
        "knee_angle_r_moment": knee_sign * moment,
        "ankle_angle_r_moment": moment,
    }
    return angles | {"ankle_angle_r": 12 * np.sin(time_s)}, moments


@pytest.mark.parametrize(("knee_sign", "in_degrees"), [(1, "yes"), (-1, "yes"), (-1, "no")])
def test_opensim_files_of_either_model(exoloop, tmp_path, knee_sign, in_degrees):
    angles, moments = opensim_columns(TIME_S, knee_sign, 80)
    angles = angles if in_degrees == "yes" else {name: np.radians(values) for name, values in angles.items()}
    write_opensim(tmp_path / "ann/ik.mot", angles, in_degrees)
    write_opensim(tmp_path / "ann/id.sto", moments, "no")
    assert "--mass KG" in exoloop("data", "convert", tmp_path / "ann", "--out", tmp_path / "out").err
    result = exoloop("data", "convert", tmp_path / "ann", "--mass", 80, "--out", tmp_path / "out")
    assert f"taken to be {'extension' if knee_sign == 1 else 'flexion'} positive" in result.err
    trial = read_trial(tmp_path / "out/ann/trial_1")
    assert_movement(trial)
    assert_signal(trial, "hip_velocity", np.radians(125 * np.cos(5 * TIME_S)), atol=0.03)


def test_the_real_opensim_walker_and_camargos_subjects(real_data):
    trial = read_data_set(real_data / "opensim", mass_kg=72.6).trials[0].read()
    assert trial.rate_hz == 60
    assert trial.signal(CHANNELS["knee_angle"], "right")[0] == pytest.approx(np.radians(-54.9198), abs=1e-5)
    assert trial.signal(MOMENTS["ankle"], "left")[0] == pytest.approx(-63.587 / 72.6, abs=1e-4)
    assert len(read_subject_info(real_data / "formats/SubjectInfo.mat")) >= 22


@pytest.mark.parametrize(
    "names",
    [
        ("BT01/{}/Exo.csv", "BT01/{}/Joint_Moments_Filt.csv"),
        ("Parsed/BT01/{0}/BT01_{0}_exo.csv", "Parsed/BT01/{0}/BT01_{0}_moment_filt.csv"),
    ],
)
def test_molinaro_2024_as_downloaded(tmp_path, names):
    exo, moments = (tmp_path / name.format("normal_walk_1_1_1-2_on") for name in names)
    write(exo, {"hip_angle_r": -hip_flexion_deg(TIME_S), "knee_angle_r": -knee_flexion_deg(TIME_S)})
    write(moments, {"knee_angle_r_moment": moment_nm_kg(TIME_S)})
    for kind in ("power_exo", "angle", "moment_filt_bio") * (
        "Parsed" in exo.parts
    ):  # these repeat the names of columns
        write(exo.with_name(f"BT01_{exo.parent.name}_{kind}.csv"), {"knee_angle_r": 0, "knee_angle_r_moment": 0})
    data = read_data_set(tmp_path)
    assert (data.subjects["BT01"].mass_kg, data.trials[0].task) == (80.59, "normal_walk")
    assert_movement(data.trials[0].read())
    assert_movement(read_trial(exo.parent))


def test_the_hip_set_of_molinaro_2024(tmp_path):
    readings = {"accel": (9.8, 0.2, 1.0), "gyro": (0.1, 3.0, 0.2)}
    columns = {"enc_angle_r": np.radians(hip_flexion_deg(TIME_S)), "enc_velo_r": 2 * np.cos(TIME_S)}
    for kind, values in readings.items():
        for axis, value in zip("xyz", values, strict=True):
            columns |= {f"thigh_{kind}_{axis}_r": value, f"pelvis_{kind}_{axis}": value}
    write(tmp_path / "AB01/LG_C0p0_1/exo.csv", columns)
    write(tmp_path / "AB01/LG_C0p0_1/moment.csv", {"hip_moment_r": moment_nm_kg(TIME_S)})
    (tmp_path / "subjects.csv").write_text("subject,mass_kg\nAB01,70\n")
    trial = read_data_set(tmp_path).trials[0].read()
    assert_signal(trial, "hip_angle", columns["enc_angle_r"])
    assert_signal(trial, "thigh_imu_accel_y", 9.8)
    assert_signal(trial, "thigh_imu_gyro_z", 3.0)
    assert_signal(trial, "hip", moment_nm_kg(TIME_S))


@pytest.mark.parametrize("per_kg", [True, False])
def test_scherpereel_2023_with_moments_in_either_unit(exoloop, tmp_path, per_kg):
    stem, fast_s = tmp_path / "in/AB01/walk_1/AB01_walk_1", np.arange(6000) / 2000
    angles, moments = opensim_columns(TIME_S, 1, 1 if per_kg else 78.9)
    write(Path(f"{stem}_angle.csv"), angles)
    write(Path(f"{stem}_moment_filt.csv"), moments)
    write(Path(f"{stem}_imu_real.csv"), {"RShank_GYROZ": 180.0})
    write(Path(f"{stem}_emg.csv"), {"RTA": np.sin(2000 * fast_s)}, fast_s)
    assert exoloop("data", "convert", tmp_path / "in", "--out", tmp_path / "out").status == 0
    trial = read_trial(tmp_path / "out/AB01/walk_1")
    assert_movement(trial)
    assert_signal(trial, "shank_imu_gyro_z", np.pi)
    np.testing.assert_allclose(trial.at_rate(2000).values("emg_r_ta")[:6000], np.sin(2000 * fast_s), atol=1e-6)


def test_camargo_2021_from_matlab_tables(tmp_path):
    fast_s = np.arange(3000) / 1000
    imu = {
        f"{segment}_{kind}_{axis}": value
        for segment in ("foot", "shank", "thigh", "trunk")
        for kind, value in (("Accel", 1.0), ("Gyro", 2.0))
        for axis in "XYZ"
    }
    tables = {
        "imu": {"Header": TIME_S, **imu},
        "gon": {"Header": fast_s, "hip_sagittal": hip_flexion_deg(fast_s), "knee_sagittal": -knee_flexion_deg(fast_s)},
        **{
            kind: {"Header": TIME_S, **table}
            for kind, table in zip(("ik", "id"), opensim_columns(TIME_S, 1, 60), strict=True)
        },
    }
    for kind, table in tables.items():
        (folder := tmp_path / "AB06/10_09_18/ramp" / kind).mkdir(parents=True)
        save_to_mat(str(folder / "ramp_1_l_01_01.mat"), {"data": pd.DataFrame(table)}, version="v7")
    (tmp_path / "subjects.csv").write_text("subject,mass_kg\nAB06,60\n")
    trial = read_data_set(tmp_path).trials[0].read()
    assert trial.rate_hz == 200
    assert_movement(trial)
    assert_signal(trial, "foot_imu_accel_x", 9.80665)
    assert_signal(trial, "thigh_imu_gyro_z", 2.0)


def test_ingraham_2019_is_cut_into_bouts(exoloop, tmp_path):
    time_s, breath_s = np.arange(1500) / 50, np.arange(0, 30, 2.5)
    (tmp_path / "in").mkdir()
    with h5py.File(tmp_path / "in/Subject01.mat", "w") as file:
        rows = np.tile(np.arange(32.0), (1500, 1))
        rows[:, 0], rows[:, 1] = time_s, np.where(time_s < 15, 1, 4)
        file["Subject01/Walking/APDM_Accel/Data"] = rows
        file["Subject01/Walking/Metabolics_System/Data"] = [[t, 1, 10 + 10 * (t >= 15), 8] for t in breath_s]
    assert exoloop("data", "convert", tmp_path / "in", "--mass", 50, "--out", tmp_path / "out").status == 0
    first, second = (entry.read() for entry in read_data_set(tmp_path / "out").trials)
    assert first.values("ankle_imu_r_accel_y")[0] == 30
    assert second.values("metabolic_rate")[0] == pytest.approx((16.58 * 20 + 4.51 * 8) / 50)


@pytest.fixture
def lab(exoloop, tmp_path):
    """The files that the example mapping describes. The cameras start 0.4 s late, and count from zero."""
    folder, camera_s = tmp_path / "lab", np.arange(250) / 100
    exo = {"HipR": np.radians(hip_flexion_deg(TIME_S)), "KneeR": np.radians(knee_flexion_deg(TIME_S)), "LoadR": 700}
    exo |= {f"ThighR_{kind}{axis}": value for kind in ("Acc", "Gyr") for value, axis in enumerate("XYZ", start=1)}
    write(
        folder / "ann/walk_exo.csv", exo, 1.7e12 + TIME_S * 1000, "Timestamp", sep=";", decimal=",", encoding="utf-16"
    )
    moment_nm = 60 * moment_nm_kg(camera_s + 0.4)
    mocap = {"KneeAngleR": knee_flexion_deg(camera_s + 0.4), "HipMomentR": moment_nm, "KneeMomentR": moment_nm}
    write(folder / "ann/walk_mocap.csv", mocap, camera_s)
    (folder / "subjects.csv").write_text("subject,mass_kg\nann,60\n")
    (folder / "mapping.toml").write_text(exoloop("data", "mapping").out)
    return folder


def test_a_mapping_converts_units_signs_axes_and_clocks(exoloop, lab, tmp_path):
    result = exoloop("data", "convert", lab, "--out", tmp_path / "out")
    assert "motion capture shifted by" in result.out
    trial = read_trial(tmp_path / "out/ann/walk")
    assert_signal(trial, "hip_angle", np.radians(hip_flexion_deg(TIME_S)))
    assert_signal(trial, "hip", -moment_nm_kg(TIME_S), atol=5e-3)
    assert_signal(trial, "knee", moment_nm_kg(TIME_S), atol=5e-3)
    for axis, expected in zip("xyz", (2, -1, 3), strict=True):
        assert_signal(trial, f"thigh_imu_gyro_{axis}", expected)
        assert_signal(trial, f"thigh_imu_accel_{axis}", 9.80665 * expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('unit = "g", ', "", "unit: is missing; choose from m/s2, g"),
        ('"Hip<s>", unit = "rad", positive = "flexion"', '"Hip<s>", unit = "rad"', "say which way is positive"),
        ('"hip_angle_<s>"', '"hip_angel_<s>"', "did you mean 'hip_angle_l'"),
        ('"Load<s>"', '"Lode<s>"', "did you mean 'LoadR'"),
        ("_mocap.csv", "_vicon.csv", "has no file like {subject}/{trial}_vicon.csv"),
        ('"deg", positive = "flexion"', '"deg", positive = "extension"', "opposite signs"),
        ("time_unit", "time_units", "did you mean 'time_unit'"),
        ('time_unit = "ms"', "", "check that `time` is in seconds"),
        ("format = 1", "format = ", "is not TOML"),
    ],
)
def test_a_wrong_mapping_is_refused_and_nothing_is_written(exoloop, lab, tmp_path, old, new, message):
    (lab / "mapping.toml").write_text((lab / "mapping.toml").read_text().replace(old, new))
    result = exoloop("data", "convert", lab, "--out", tmp_path / "out")
    assert result.status == 2
    assert message in result.err
    assert list(tmp_path.iterdir()) == [lab]


def test_a_row_of_units_is_no_sample_whether_or_not_the_mapping_skips_it(lab):
    mocap, mapping = lab / "ann/walk_mocap.csv", lab / "mapping.toml"
    mocap.write_text(mocap.read_text().replace("\n", "\ns,deg,Nm,Nm\n", 1))
    assert_signal(read_data_set(lab).trials[0].read(), "knee", moment_nm_kg(TIME_S), atol=5e-3)
    mapping.write_text(mapping.read_text().replace('clock = "mocap"', 'skip_rows = 1\nclock = "mocap"'))
    assert_signal(read_data_set(lab).trials[0].read(), "knee", moment_nm_kg(TIME_S), atol=5e-3)


def test_recordings_are_never_replaced(exoloop, lab, tmp_path):
    assert "is inside" in exoloop("data", "convert", lab, "--out", lab / "out").err
    assert exoloop("data", "convert", lab, "--out", tmp_path / "out").status == 0
    assert "never replaced" in exoloop("data", "convert", lab, "--out", tmp_path / "out").err


def test_conversion_keeps_values_gaps_and_awkward_names(exoloop, tmp_path):
    exo, _ = write_trial(tmp_path / "in/=1+1/walk")
    text = exo.assign(**{"@own": 2.5, "remark": "fine"}).drop(index=9).to_csv(index=False)
    (tmp_path / "in/=1+1/walk/Exo.csv").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "in/subjects.csv").write_text("subject,mass_kg\n=1+1,70\n")
    assert "left out" in exoloop("data", "convert", tmp_path / "in", "--out", tmp_path / "out").err
    assert "\n =1+1,70" in (tmp_path / "out/subjects.csv").read_text()
    trial = read_data_set(tmp_path / "out").trials[0].read()
    np.testing.assert_array_equal(trial.values("hip_angle_l"), exo.hip_angle_l.where(exo.index != 9))
    assert trial.values("@own")[0] == 2.5


def test_the_first_mapping_format_still_opens():
    trial = read_data_set(MAPPED).trials[0].read()
    np.testing.assert_allclose(trial.signal(CHANNELS["knee_angle"], "left"), [-0.1, -0.2, -0.4])
    np.testing.assert_allclose(trial.signal(MOMENTS["knee"], "left"), [0.1, 0.2, 0.3])
