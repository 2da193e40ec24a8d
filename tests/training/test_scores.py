import shutil

import numpy as np
import pandas as pd
import pytest

from exo_runtime.contracts.model import Model, ModelInterface, save_model
from exo_runtime.contracts.network import Block, Conv, Network
from tests.training.recordings import edit


@pytest.fixture
def model(tmp_path):
    """Gives the present hip flexion in radians as the moment 4 samples ago. Its receptive field is 5 samples."""
    silent = Conv(np.zeros((2, 2, 3), np.float32), np.zeros(2, np.float32))
    head = Conv(np.array([[[1], [0]]], np.float32), np.array([-5], np.float32))
    network = Network(np.array([-5, 0], np.float32), np.ones(2, np.float32), (Block(silent, silent),), head)
    interface = ModelInterface(("hip_angle", "insole_force_y"), ("hip",), (4,), 200.0, 5)
    save_model(Model(interface, network), tmp_path / "model")
    return tmp_path / "model"


def by_hand(data, gain=1):
    rows = []
    for trial in data.glob("S*/*"):
        table = pd.read_csv(trial / "Exo.csv").merge(pd.read_csv(trial / "Moments.csv"), how="left")
        for side in "lr":
            truth = table[f"hip_flexion_{side}_moment"].shift(4).dropna()
            error = (-gain * np.radians(table[f"hip_angle_{side}"]) - truth).dropna()
            rmse, mae = np.sqrt((error**2).mean()), error.abs().mean()
            r2 = 1 - (error**2).sum() / ((truth - truth.mean()) ** 2).sum()
            rows.append((trial.parent.name, trial.name, rmse, r2, mae, mae / (truth.max() - truth.min())))
    return pd.DataFrame(rows, columns=["subject", "trial", "rmse", "r2", "mae", "nmae"])


def over_subjects(legs):
    return pytest.approx(legs.groupby("subject").mean(numeric_only=True).mean().to_dict(), abs=1e-5)


def test_scores_are_per_leg_then_subject_then_overall(exoloop, model, data_folder, tmp_path):
    data = shutil.copytree(data_folder, tmp_path / "data")
    shutil.rmtree(data / "S0/ramp_up_2")
    edit(data / "S0/walk_1_1/Moments.csv", lambda table: (3 * table).assign(time=table.time)[150:])
    result, legs = exoloop("evaluate", model, data, "--json").json, by_hand(data)
    assert result["scores"]["hip"] == over_subjects(legs)
    assert result["by_task"]["walk"]["hip"] == over_subjects(legs[legs.trial == "walk_1_1"])
    assert result["by_subject"]["S1"]["hip"] == over_subjects(legs[legs.subject == "S1"])
    assert "task ramp_up" in exoloop("evaluate", model, data).out


def test_a_lost_sensor_reads_zero(exoloop, model, data_folder):
    result = exoloop("evaluate", model, data_folder, "--without", "hip_encoder", "--json")
    assert result.json["scores"]["hip"] == over_subjects(by_hand(data_folder, gain=0))
    refused = exoloop("evaluate", model, data_folder, "--without", "foot_imu")
    assert (refused.status, "takes no sensor 'foot_imu'" in refused.err) == (2, True)


def test_a_missing_sensor_is_named_with_the_option_that_does_without(exoloop, model, data_folder, tmp_path):
    data = shutil.copytree(data_folder, tmp_path / "data")
    edit(data / "S1/walk_1_1/Exo.csv", lambda table: table.drop(columns="insole_r_force_y"))
    refused = exoloop("evaluate", model, data)
    assert refused.status == 2
    assert "'insole_r_force_y'" in refused.err
    assert "--without insole" in refused.err
    assert exoloop("evaluate", model, data, "--without", "insole").status == 0
