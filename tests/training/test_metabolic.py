import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from exo_runtime.cli import main
from exo_runtime.effort import MetabolicInputs, load_metabolic
from exo_training.effort.gaussian_process import CandidateWindows, Covariance, train_metabolic
from tests.training.efforts import write_walkers
from tests.training.recordings import edit

TRIAL = "S1/walk_1.03"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    data, model = write_walkers(tmp_path_factory.mktemp("walkers")), tmp_path_factory.mktemp("metabolic")
    assert main(["train", "metabolic", str(data), "--out", str(model), "--exclude-subjects", "S1", "--gyros"]) == 0
    return model, data


def test_the_fit_and_its_validation_are_scikit_learns():
    rng, inputs, subjects = np.random.default_rng(0), MetabolicInputs(("chest_imu",)), np.repeat(list("abc"), 10)
    features = rng.normal(5, [1, 2, 3, 4], (30, 4))
    w_kg = rng.normal(features[:, 0], 0.3)
    model, estimates = train_metabolic(
        CandidateWindows({inputs: features}, w_kg, subjects, subjects), [Covariance(1.5, 0.15, 1.0)]
    )

    def expected(kept, new):
        known, alpha = features[kept], 0.15**2 / w_kg[kept].var()
        process = GaussianProcessRegressor(Matern(1.5 * 2, nu=0.5), alpha=alpha, optimizer=None, normalize_y=True)
        return process.fit(known / known.std(axis=0), w_kg[kept]).predict(new / known.std(axis=0))

    assert model.predict(features + 0.5) == approx(expected(slice(None), features + 0.5))
    assert estimates[:10] == approx(expected(slice(10, None), features[:10]))
    assert model.validation["scores"]["metabolic"]["mape"] == approx(np.mean(np.abs(estimates / w_kg - 1)))


def test_a_new_person_is_scored_and_plotted(trained, tmp_path, exoloop):
    words = ["evaluate", *trained, "--subjects", "S1", "--json"]
    found = exoloop(*words, "--plot", tmp_path / "plot.svg").json
    assert (found["windows"], found["trained_on"]) == (6, [])
    assert found["scores"]["metabolic"]["mape"] < 0.05
    assert "Estimate minus measurement" in (tmp_path / "plot.svg").read_text()
    assert (trained[0] / "bland_altman.png").read_bytes().startswith(b"\x89PNG")
    assert exoloop(*words, "--without", "thigh_imu").json["scores"]["metabolic"]["mape"] > 0.15
    assert exoloop(*words, "--without", "insole").status == 2


def test_predict_emits_what_the_device_would_at_each_windows_end(trained, tmp_path, exoloop):
    model, data = trained
    words = ["predict", model, data / TRIAL, "--out", tmp_path / "out.csv", "--height", 1.75]
    assert "--mass" in exoloop(*words).err
    assert exoloop(*words, "--mass", 68).status == 0
    recorded, emitted = pd.read_csv(data / TRIAL / "signals.csv"), pd.read_csv(tmp_path / "out.csv")
    rows = {f"right_thigh_imu_accel_{axis}_m_s2": recorded[f"thigh_imu_r_accel_{axis}"][:500] for axis in "xyz"}
    for axis in "xyz":
        rows[f"right_thigh_imu_gyro_{axis}_rad_s"] = np.radians(recorded[f"thigh_imu_r_gyro_{axis}"][:500])
    assert emitted.time.tolist() == recorded.time.tolist()
    assert emitted.metabolic_rate[:499].isna().all()
    on_device = load_metabolic(model).estimate_w_kg(rows, 50, 68 / 1.75**2)
    assert emitted.metabolic_rate[499:999].to_numpy() == approx(on_device, abs=1e-6)


def test_the_papers_four_imus_are_the_default_and_a_cart_may_keep_its_own_clock(tmp_path, exoloop):
    imus = ("ankle_imu_l", "ankle_imu_r", "chest_imu", "waist_imu_l", "wrist_imu_r")
    data = write_walkers(tmp_path / "data", imus, subjects=1, paces=[1.0], gyros=False)
    edit(data / "S0/walk_1.00/signals.csv", lambda table: table.drop(columns="metabolic_rate"))
    pd.DataFrame({"time": np.arange(0, 22, 3), "metabolic_rate": 5}).to_csv(data / "S0/walk_1.00/cart.csv", index=False)
    words = ["train", "metabolic", data, "--out", tmp_path / "model", "--json"]
    found = exoloop(*words).json
    assert found["inputs"]["imus"] == ["chest_imu", "right_wrist_imu", "left_waist_imu", "right_ankle_imu"]
    assert (found["windows"], load_metabolic(tmp_path / "model").mean_w_kg) == (2, approx(5))
    assert "scores" not in found
    assert exoloop(*words, "--imus", "ankle_imu").json["inputs"]["imus"] == ["left_ankle_imu", "right_ankle_imu"]


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        (lambda table: table.assign(metabolic_rate=350), 2, "in W/kg"),
        (lambda table: table.drop(columns="metabolic_rate"), 2, "no column 'metabolic_rate'"),
        (lambda table: table.drop(columns="thigh_imu_r_gyro_y"), 2, "no column 'thigh_imu_r_gyro_y'"),
        (lambda table: table[::2], 2, "too slow"),
        (lambda table: table[:300], 2, "record for longer"),
        (lambda table: table.assign(thigh_imu_r_accel_y=1.0), 0, "about 9.8"),
    ],
)
def test_bad_recordings_are_named(trained, tmp_path, exoloop, change, status, words):
    model, data = trained
    shutil.copy(data / "subjects.csv", tmp_path)
    edit(shutil.copytree(data / TRIAL, tmp_path / TRIAL) / "signals.csv", change)
    result = exoloop("evaluate", model, tmp_path)
    assert result.status == status
    assert words in result.err


@pytest.mark.slow
def test_real_people_who_were_left_out(real_data, tmp_path, exoloop):
    people = pd.read_csv(real_data / "metabolic/subjects.csv").subject[::3]
    words = ["train", "metabolic", real_data / "metabolic", "--subjects", *people, "--out", tmp_path, "--json"]
    assert exoloop(*words).json["scores"]["metabolic"]["mape"] < 0.17
