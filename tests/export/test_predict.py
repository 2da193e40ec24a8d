import numpy as np
import pandas as pd
import pytest

from exo_runtime.contracts.model import save_model
from exo_training import torch_estimates
from exo_training.moments import scores
from exo_training.moments.settings import channel_names
from tests.networks import random_model
from tests.training.recordings import INPUTS, edit, write_trial

LABELS = ["hip_flexion_l_moment", "knee_angle_l_moment", "hip_flexion_r_moment", "knee_angle_r_moment"]
PUBLISHED = ["", "_all_sensors_no_insole", "_no_insole_or_footimu", "_imus_only", "_encoders_only", "_insole_only"]


@pytest.fixture
def predict(exoloop, tmp_path):
    def run(engine="torch", out="out.csv"):
        options = ("--mass", 62, "--out", tmp_path / out, "--engine", engine)
        return exoloop("predict", tmp_path / "model", tmp_path / "trial", *options)

    return run


@pytest.fixture
def exo(tmp_path):
    save_model(random_model(inputs=channel_names(INPUTS)), tmp_path / "model")  # it looks back 13 samples
    return write_trial(tmp_path / "trial", rows=200)[0]


@pytest.mark.parametrize("engine", ["onnx", "native"])
def test_engines_agree_from_the_first_row_and_around_gaps(predict, exo, tmp_path, engine):
    holed = exo.assign(insole_l_cop_x=exo.insole_l_cop_x.where(exo.index != 50)).drop(index=100)
    holed.to_csv(tmp_path / "trial/Exo.csv", index=False)
    assert predict("torch", "torch.csv").status == predict(engine).status == 0
    expected, found = pd.read_csv(tmp_path / "torch.csv"), pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert list(found) == ["time", *LABELS]
    assert found.time.tolist() == holed.time.tolist()
    assert holed.index[found.knee_angle_r_moment.isna()].tolist() == [*range(101, 113)]
    assert holed.index[found.knee_angle_l_moment.isna()].tolist() == [*range(50, 63), *range(101, 113)]


def test_another_rate_is_refused(predict, exo, tmp_path):
    (tmp_path / "trial/Moments.csv").unlink()
    edit(tmp_path / "trial/Exo.csv", lambda table: table[::2])
    result = predict()
    assert result.status == 2
    assert "is at 100 Hz and the model at 200 Hz" in result.err


def test_a_recording_is_never_overwritten(predict, exo, tmp_path):
    assert predict(out="trial/Exo.csv").status == 2
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "trial/Exo.csv"), exo)


def test_chunks_of_a_long_trial_meet_without_a_seam(monkeypatch):
    network, inputs = random_model().network, np.random.default_rng(0).standard_normal((2, 50, 25), np.float32)
    whole = torch_estimates(network, inputs)
    monkeypatch.setattr(scores, "_CHUNK_STEPS", 9)
    np.testing.assert_allclose(torch_estimates(network, inputs), whole, atol=1e-5)


@pytest.mark.parametrize("suffix", PUBLISHED)
def test_the_published_networks_give_their_published_outputs(exoloop, predict, real_data, tmp_path, suffix):
    name, checkpoints = f"trained_tcn{suffix}", real_data / "checkpoints"
    assert exoloop("import-model", checkpoints / f"{name}.tar", "--out", tmp_path / "model").status == 0
    (tmp_path / "trial").mkdir()
    pd.read_csv(real_data / "running/R01/run_2-5/Exo.csv.gz", nrows=1000).to_csv(tmp_path / "trial/Exo.csv")
    columns = ["time", *(f"{name}:{joint}_{side}" for side in "lr" for joint in ("hip", "knee"))]
    expected = pd.read_csv(checkpoints / "expected_R01_run_2-5.csv")[columns]
    for engine in ("torch", "onnx"):
        assert predict(engine).status == 0
        np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[248:], expected, atol=1e-3, rtol=0)
