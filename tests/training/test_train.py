import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

from exo_runtime.contracts.model import load_model
from exo_runtime.contracts.network import ACTIVATIONS
from exo_runtime.contracts.signals import sensor_channels
from exo_training import TrainingSettings, torch_module, train_moments
from exo_training.data import read_data_set
from exo_training.moments.augment import remount
from exo_training.moments.mixture import read_recordings
from exo_training.moments.scores import read_recording
from exo_training.networks import steps
from exo_training.networks.recipe import NORMS
from exo_training.networks.tcn import Tcn, initial_network
from tests.training.recordings import INPUTS, edit

SMALL = TrainingSettings(inputs=INPUTS, blocks=2, channels=12, kernel=3, steps=30, batch=4, crop=40, norm="batch")
OPTIONS = ("--inputs", ",".join(INPUTS), "--blocks", 2, "--channels", 16, "--kernel", 4, "--crop", 50, "--batch", 8)


def weights(model):
    return np.concatenate([conv.weight.ravel() for conv in model.network.convs().values()])


def test_it_learns_a_known_law_through_missing_labels_and_inputs(exoloop, data_folder, tmp_path):
    data = shutil.copytree(data_folder, tmp_path / "data")
    edit(data / "S0/walk_1_1/Moments.csv", lambda table: table.assign(hip_flexion_l_moment=np.nan)[100:])
    edit(data / "S1/walk_1_1/Exo.csv", lambda table: table.drop(index=[200, 201]))
    (data / "S3/walk_1_1/Exo.csv").write_text("never read")
    split = ("--validation-subjects", "S2", "--exclude-subjects", "S3")
    fitting = (
        "--steps",
        200,
        "--learning-rate",
        0.01,
        "--dropout",
        0,
        "--sensor-dropout",
        0,
        "--label-delay-ms",
        "knee=10",
    )
    result = exoloop("train", "moments", data, "--out", tmp_path / "m", *OPTIONS, *split, *fitting, "--json")
    assert result.status == 0
    assert "step 200/200" in result.err
    model = load_model(tmp_path / "m")
    assert model.interface.label_delay_steps == (10, 2)
    assert model.origin["training_subjects"] == ["S0", "S1"]
    assert model.origin["source"] == {"kind": "synthetic"}
    assert min(scores["r2"] for scores in model.scores.values()) > 0.9
    assert exoloop("evaluate", tmp_path / "m", data, "--subjects", "S2", "--json").json["scores"] == model.scores


def interrupt(data, out, settings, monkeypatch):
    def stop_after_saving(message):
        if message.startswith("step"):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(steps, "progress", stop_after_saving)
        with pytest.raises(KeyboardInterrupt):
            train_moments(data, out, settings)


def test_a_resumed_run_equals_an_unbroken_one(data_folder, tmp_path, monkeypatch, capfd):
    unbroken = train_moments(data_folder, tmp_path / "unbroken", SMALL)
    interrupt(data_folder, tmp_path / "m", SMALL, monkeypatch)
    assert not (tmp_path / "m").exists()
    resumed = train_moments(data_folder, tmp_path / "m", SMALL)
    assert "resuming at step" in capfd.readouterr().err
    np.testing.assert_array_equal(weights(resumed), weights(unbroken))
    assert resumed.origin == unbroken.origin
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m", "unbroken"]


@pytest.mark.parametrize("changed", ["settings", "data", "state"])
def test_a_stale_or_damaged_state_is_dropped(data_folder, tmp_path, monkeypatch, capfd, changed):
    data, settings = shutil.copytree(data_folder, tmp_path / "data"), SMALL
    interrupt(data, tmp_path / "m", settings, monkeypatch)
    if changed == "settings":
        settings = replace(SMALL, dropout=0.1)
    elif changed == "data":
        edit(data / "S0/walk_1_1/Exo.csv", lambda table: table.assign(hip_angle_l=table.hip_angle_l + 1))
    else:
        (tmp_path / "m.resume.npz").write_bytes((tmp_path / "m.resume.npz").read_bytes()[:-99])
    train_moments(data, tmp_path / "m", settings)
    assert "starting afresh" in capfd.readouterr().err


def test_it_stops_early_and_keeps_the_better_weights(data_folder, tmp_path):
    data = shutil.copytree(data_folder, tmp_path / "data")
    for path in data.glob("S0/*/Moments.csv"):  # the more it learns, the worse it does on S0
        edit(path, lambda table: (-table).assign(time=table.time))
    settings = replace(SMALL, validation_subjects=["S0"], steps=240, patience=2, norm="weight")
    model = train_moments(data, tmp_path / "m", settings)
    errors = model.origin["validation_rmse_nm_kg"]
    assert model.origin["steps_taken"] < 240
    assert np.mean([scores["rmse"] for scores in model.scores.values()]) <= 1.03 * min(errors) < errors[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "no column 'foot_imu_l_gyro_x' in Exo.csv, Moments.csv; add or rename it, or train without it: --inputs"),
        ((*OPTIONS, "--outputs", "hip", "ankle"), "train without it: --outputs hip"),
        (("--inputs", "thigh_imo"), "did you mean 'thigh_imu'"),
        (("--validation-subjects", "S9"), "no trials of subject 'S9'"),
        (("--exclude-subjects", "S0,S1,S2"), "at least two are needed"),
        (("--label-delay-ms", "50"), "JOINT=MS"),
        (("--blocks", 12), "over the limit"),
        (("--inputs", "insole", "--blocks", 7), "no usable hip moment"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(exoloop, data_folder, tmp_path, options, message):
    result = exoloop("train", "moments", data_folder, "--out", tmp_path / "m", *options)
    assert result.status == 2
    assert message in result.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("norm", "activation"), list(zip(NORMS, ACTIVATIONS, strict=True)))
def test_folding_the_norms_keeps_the_function(norm, activation):
    settings = replace(SMALL, norm=norm, activation=activation)
    module = Tcn(initial_network(settings, np.zeros(3, np.float32), np.ones(3, np.float32)), norm)
    torch.manual_seed(0)
    inputs = torch.randn(2, 40, 3) + 1
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += 0.2 * torch.randn_like(parameter)
        module(inputs)  # moves the batch statistics
        trained = module.eval()(inputs, padded=False)
    folded = torch_module(module.network())(inputs)[:, settings.window_steps - 1 :]
    np.testing.assert_allclose(folded, trained, atol=1e-4)


def test_an_imu_turns_as_one_rigid_body():
    inputs = np.random.default_rng(0).standard_normal((50, 9, 6), np.float32)
    turned = remount(inputs, sensor_channels("foot_imu"), replace(SMALL, gain_error=0), np.random.default_rng(1))
    dot_products = [np.sum(x[..., :3] * x[..., 3:], axis=2) for x in (turned, inputs)]
    np.testing.assert_allclose(*dot_products, atol=1e-5)
    assert 0.03 < np.std(turned - inputs) < 0.2


def test_only_the_losses_that_it_bears_are_recorded(exoloop, data_folder, tmp_path):
    """The hip moment needs the encoder alone."""
    options = ("--inputs", "thigh_imu,hip_angle", *OPTIONS[2:], "--outputs", "hip", "--label-delay-ms", "hip=0")
    fitting = ("--steps", 80, "--learning-rate", 0.02, "--dropout", 0)
    assert exoloop("train", "moments", data_folder, "--out", tmp_path / "m", *options, *fitting).status == 0
    interface = load_model(tmp_path / "m").interface
    assert (interface.tolerates, interface.lost_inputs) == (("thigh_imu",), (0,) * 7)


def test_fine_tuning_starts_from_the_model_and_keeps_it(exoloop, data_folder, tmp_path):
    first = train_moments(data_folder, tmp_path / "first", SMALL)
    tune = ("train", "moments", data_folder, "--fine-tune", tmp_path / "first", "--crop", 50, "--batch", 4)
    assert "decided by the model" in exoloop(*tune, "--out", tmp_path / "m", "--kernel", 3).err
    assert "would be overwritten" in exoloop(*tune, "--out", tmp_path / "first").err
    assert exoloop(*tune, "--out", tmp_path / "same", "--steps", 1, "--learning-rate", 1e-7).status == 0
    np.testing.assert_allclose(weights(load_model(tmp_path / "same")), weights(first), atol=1e-5)
    tuned = exoloop(*tune, "--out", tmp_path / "m", "--steps", 30, "--exclude-subjects", "S1,S2,S3", "--json").json
    assert tuned["training_subjects"] == tuned["validation_subjects"] == ["S0"]
    assert tuned["scores"]["hip"]["rmse"] < tuned["scores_before"]["hip"]["rmse"]


def test_the_number_of_threads_does_not_change_the_weights(data_folder, tmp_path):
    settings = replace(SMALL, norm="weight", batch=8, steps=5)
    alone = train_moments(data_folder, tmp_path / "one", settings)
    torch.set_num_threads(2)
    try:
        together = train_moments(data_folder, tmp_path / "two", settings)
    finally:
        torch.set_num_threads(1)
    np.testing.assert_array_equal(weights(together), weights(alone))


def test_unlabelled_stretches_are_not_held_and_every_label_keeps_its_history(data_folder, tmp_path):
    data = read_data_set(shutil.copytree(data_folder, tmp_path / "data"))
    entry, interface = data.trials[0], SMALL.interface()
    edit(entry.folder / "Moments.csv", lambda table: table.iloc[np.r_[100:120, 300:310]])
    held, whole = read_recordings(data, [entry], interface), read_recording(data, entry, interface)

    def windows(recording):
        legs, rows = np.nonzero(np.isfinite(recording.labels).any(axis=2))
        return recording.inputs[legs[:, None], rows[:, None] - np.arange(interface.window_steps)]

    assert max(leg.inputs.shape[1] for leg in held) < 80
    np.testing.assert_array_equal(np.concatenate([windows(leg) for leg in held]), windows(whole))
