"""Several data sets, a device's inputs, the baseline, the kinds of error, and trials shorter than the history."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge as Peer

from exo_runtime.contracts.model import load_model
from exo_training import TrainingSettings, evaluate, torch_module
from exo_training.data import read_data_set
from exo_training.moments.misestimates import Misestimates
from exo_training.moments.mixture import Mixture
from exo_training.moments.ridge import Ridge
from exo_training.moments.scores import read_recording
from exo_training.moments.settings import device_needs
from exo_training.networks.tcn import initial_network
from tests.training.recordings import INPUTS, edit, write_data_set
from tests.training.test_train import OPTIONS, SMALL


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """One person with one trial, whose name the other set uses too, and whose hip moment is always 9."""
    folder = write_data_set(tmp_path_factory.mktemp("lab"), [60], ["walk_1"])
    nines = {f"hip_flexion_{side}_moment": 9 for side in "lr"}
    edit(folder / "S0/walk_1/Moments.csv", lambda table: table.assign(**nines))
    return folder


@pytest.mark.parametrize(("weights", "share"), [((), 0.5), ((4, 1), 0.2)])
def test_each_set_gives_its_share_of_the_crops(data_folder, lab, weights, share):
    mixture = Mixture([data_folder, lab], replace(SMALL, weights=weights), SMALL.interface())
    _, labels = mixture.crops(SMALL.window_steps).draw(np.random.default_rng(0), 200, 10)
    assert (labels[:, -1, 0] == 9).mean() == pytest.approx(share, abs=0.01)
    assert "2:S0" in mixture.subjects["training_subjects"]


def test_the_command_mixes_sets_and_refuses_what_is_unclear(exoloop, data_folder, lab, tmp_path):
    train = ("train", "moments", data_folder, lab, "--out", tmp_path / "m", *OPTIONS, "--steps", 2)
    assert "one weight for each" in exoloop(*train, "--weights", 1).err
    assert "above 0" in exoloop(*train, "--weights", 1, "nan").err
    assert "no data set has trials of subject 'S0'" in exoloop(*train, "--exclude-subjects", "S0").err
    result = exoloop(*train, "--validation-subjects", "S1", "--exclude-subjects", "1:S0", "--json").json
    assert (result["training_subjects"], result["validation_subjects"]) == (["2:S0", "S2", "S3"], ["S1"])
    assert "synthetic" in str(result["source"])  # which makes export warn


def test_a_device_names_the_inputs_and_outputs(exoloop, data_folder, tmp_path):
    needs = device_needs("hip-knee")
    assert (needs.inputs, needs.outputs) == (TrainingSettings().input_channels, ("hip", "knee"))
    needs = device_needs("hip-terrain")
    assert {name.split("_")[0] for name in needs.inputs} == {"pelvis", "hip"}
    assert needs.outputs == ("hip",)
    result = exoloop("train", "moments", data_folder, "--out", tmp_path / "m", "--inputs", "hip-terrain")
    assert "no column 'pelvis_imu_gyro_x'" in result.err


def test_the_baseline_is_as_good_as_a_library_s_and_beats_an_untrained_network(exoloop, data_folder, tmp_path):
    options = (*OPTIONS, "--steps", 1, "--validation-subjects", "S2", "--exclude-subjects", "S3")
    assert exoloop("train", "moments", data_folder, "--out", tmp_path / "m", *options).status == 0
    model, data = load_model(tmp_path / "m"), read_data_set(data_folder)

    def table(subjects):
        recordings = [read_recording(data, entry, model.interface) for entry in data.trials_of(subjects)]
        inputs, labels = (np.concatenate([each[field] for each in recordings]) for field in (1, 2))
        lagged = np.concatenate([np.roll(inputs, lag, axis=1) for lag in Ridge.of(model).lags], axis=2)
        known = np.isfinite(labels[..., 0])
        return lagged[known].astype(float), labels[known][:, 0]

    inputs, labels = table(["S3"])
    peer_nm_kg = np.sqrt(np.mean((Peer(0.01).fit(*table(["S0", "S1"])).predict(inputs) - labels) ** 2))
    result = evaluate(model, data, ["S3"])
    assert result["baseline"]["scores"]["hip"]["rmse"] < peer_nm_kg + 0.02 < result["scores"]["hip"]["rmse"] / 3
    assert "by ridge" in exoloop("evaluate", tmp_path / "m", data_folder, "--subjects", "S3").out


def test_too_much_too_little_and_the_wrong_way_by_hand():
    errors = Misestimates()
    errors.add("hip", "a", np.array([1.5, -0.5, -0.4, 0.05]), np.array([1.0, -1.0, 0.4, -0.05]))
    found = errors.summary()["hip"]
    assert (found["most_over"], found["most_under"], found["mean"]) == (0.25, -0.25, 0)
    assert (found["wrong_sign"], found["most_wrong_sign_nm_kg"]) == (0.25, 0.4)


def test_short_trials_are_usable_only_if_they_are_from_motion_capture(data_folder, tmp_path):
    folder = shutil.copytree(data_folder, tmp_path / "data")
    interface = TrainingSettings(inputs=INPUTS, blocks=6).interface()

    def labels():
        data = read_data_set(folder)
        return np.isfinite(read_recording(data, data.trials[0], interface).labels[0, :, 1]).sum()

    assert labels() == 0
    (folder / "source.json").write_text('{"kind": "motion capture"}')
    assert labels() == 400 - 19
    edit(folder / "S0/ramp_up_2/Exo.csv", lambda table: table.drop(index=range(100, 150)))
    assert labels() == 400 - 19 - 50 - 19


def test_computing_one_row_in_sixteen_changes_none_of_them():
    settings = TrainingSettings(channels=4)
    module = torch_module(initial_network(settings, np.zeros(3, np.float32), np.ones(3, np.float32)))
    inputs = torch.randn(2, 333, 3, generator=torch.Generator().manual_seed(0))
    every_row = module(inputs, padded=False).numpy()
    sparse = module(inputs, padded=False, every=settings.label_spacing).numpy()
    np.testing.assert_allclose(sparse[:, ::-1], every_row[:, ::-16], atol=1e-5)
