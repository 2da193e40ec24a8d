import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xgboost
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx
from scipy.linalg import solve_toeplitz

from exo_training.data import TrialEntry, read_trial
from exo_training.features.channels import feature_channels, sensor_type
from exo_training.features.learners import Tanh, Trees
from exo_training.features.model import load_feature_model
from exo_training.features.selection import Selection, converged_count
from exo_training.features.table import Windows, every_feature
from exo_training.features.windows import FEATURES, window_features
from exo_training.moments.scores import Recording
from tests.training.recordings import edit

FIXTURE = Path(__file__).parents[1] / "fixtures" / "feature-model-1"
QUICK = ("--max-features", 3, "--candidates", 2, "--folds", 2, "--rounds", 15, "--windows", 200)


def test_the_features_of_a_window_worked_by_hand():
    window = np.array([1, 3, -2, -2, 0, 4, 2, -6], np.float32)
    found = dict(zip(FEATURES, window_features(window), strict=True))
    assert len(found) == 15
    assert {name: found[name] for name in FEATURES[6:]} == approx(
        {
            "slope_sign_changes": 3,
            "zero_crossings": 3,
            "mean": 0,
            "rms": (74 / 8) ** 0.5,
            "min": -6,
            "max": 4,
            "waveform_length": 23,
            "mean_absolute": 2.5,
            "std": (74 / 7) ** 0.5,
        }
    )


@given(arrays(np.int16, 50))
def test_autoregression_solves_yule_and_walkers_equations(counts):
    window = counts / 64
    lags = np.correlate(window, window, "full")[49:56]
    expected = -solve_toeplitz(lags[:6], lags[1:]) if window.any() else np.zeros(6)
    assert window_features(window.astype(np.float32))[:6] == approx(expected, abs=1e-5)


@pytest.mark.parametrize("rows", [12, 2000])  # with few rows, the trees stop short of their depth
def test_trees_as_arrays_give_what_xgboost_gives(rows):
    x = np.random.default_rng(0).integers(-9, 9, (2500, 4)).astype(np.float32)  # so that values meet thresholds
    table = xgboost.DMatrix(x[:rows], np.sin(x[:rows, 0]) * x[:rows, 1], nthread=1)
    booster = xgboost.train({"max_depth": 6, "base_score": 0.25, "nthread": 1}, table, 20)
    assert Trees.from_booster(booster, 0.25).predict(x) == approx(booster.inplace_predict(x), abs=1e-5)


def test_the_small_network_learns_a_curve_whatever_the_units():
    x = np.random.default_rng(0).uniform(-1, 1, (600, 3)).astype(np.float32)
    y, scaled = np.sin(2 * x[:, 0]) * x[:, 1], x * np.float32([1000, 0.01, 0]) + 5
    assert Tanh.fit(scaled[:400], y[:400], 50, 0).predict(scaled[400:]) == approx(y[400:], abs=0.1)


def recording(subject, name, inputs, labels):
    return Recording(TrialEntry(subject, name, "walk", Path()), np.float32(inputs), np.float32(labels))


@pytest.mark.parametrize("trials", [1, 6])
def test_no_sample_is_in_two_folds(trials):
    clocks = [np.broadcast_to(np.arange(900.0)[:, None] + 1000 * n, (2, 900, 1)) for n in range(trials)]
    windows = Windows([recording("S", str(n), each, each) for n, each in enumerate(clocks)], 200, 5, None, 0)
    first, last = windows.features([(0, "min"), (0, "max")]).astype(int).T
    assert set(last - first) == {49}
    assert np.median(np.diff(last)) == 2
    samples = [{n for end in last[windows.trial_folds == fold] for n in range(end - 49, end + 1)} for fold in range(5)]
    assert all(samples)
    assert sum(map(len, samples)) == len(set.union(*samples)) > 880 * trials
    assert (trials == 1) or (windows.trial_folds == last // 1000 % 5).all()
    ahead = windows.labels(0, -20)
    assert np.array_equal(ahead, np.where(last % 1000 < 880, last + 20, np.nan), equal_nan=True)


def test_the_shortlist_finds_what_trying_every_feature_finds():
    inputs = np.random.default_rng(0).normal(size=(2, 2, 4000, 3))
    windows = Windows([recording(str(n), "a", each, each[..., :1]) for n, each in enumerate(inputs)], 200, 2, 300, 0)
    wanted = every_feature(3)
    values, planted = windows.features(wanted), [wanted.index((2, "waveform_length")), wanted.index((0, "ar3"))]
    labels = (values[:, planted] / values[:, planted].std(axis=0)) @ np.float32([2, 1])
    for candidates in (2, None):
        selection = Selection(windows, values, labels, "xgboost", 6, 0, subject_folds=2)
        first = selection.next_step([], candidates)
        second = selection.next_step([first.column], candidates)
        assert [first.column, second.column] == planted
        assert second.mae < first.mae


def test_each_subject_has_their_own_models_in_the_papers_protocol():
    inputs = np.random.default_rng(0).normal(size=(2, 2, 4000, 1))
    windows = Windows([recording(str(n), "a", each, each) for n, each in enumerate(inputs)], 200, 2, 200, 0)
    values = windows.features([(0, "mean")])
    opposed = np.where(windows.subjects == "0", values[:, 0], -values[:, 0])
    own, shared = (Selection(windows, values, opposed, "xgboost", 10, 0, n).next_step([], 1).mae for n in (0, 2))
    assert own < 0.1 * shared


@given(st.lists(st.floats(0.01, 1), min_size=1))
def test_the_fewest_features_within_five_percent_are_kept(errors):
    count = converged_count(errors)
    assert errors[count - 1] <= 1.05 * min(errors) < min(errors[: count - 1], default=2)


def test_a_trained_model_scores_on_someone_new(data_folder, tmp_path, exoloop):
    words = ["--outputs", "hip", "--exclude-subjects", "S3", "--anticipation-ms", -125, *QUICK, "--json"]
    trained = exoloop("train", "features", data_folder, "--out", tmp_path, *words).json
    assert trained["training_subjects"] == ["S0", "S1", "S2"]
    assert trained["features"]["hip"][0] == ["hip_angle", "mean"]  # of the window whose middle is 125 ms ago
    assert load_feature_model(tmp_path).interface.label_delay_steps == (25,)
    scores = exoloop("evaluate", tmp_path, data_folder, "--subjects", "S3", "--json").json["scores"]
    assert scores["hip"]["r2"] > 0.8


def test_per_subject_models_share_their_features(data_folder, tmp_path, exoloop):
    words = ["--per-subject", "--subjects", "S0,S1", "--learner", "network", "--inputs", "goniometer", *QUICK]
    assert exoloop("train", "features", data_folder, "--out", tmp_path, "--outputs", "hip", *words).status == 0
    first, second = (load_feature_model(tmp_path / name) for name in ("S0", "S1"))
    assert (first.origin["training_subjects"], first.origin["folds_by"]) == (["S0"], "trial")
    assert first.joints["hip"].features == second.joints["hip"].features
    assert not np.allclose(first.joints["hip"].learner.weight1, second.joints["hip"].learner.weight1)


def test_emg_and_goniometers_are_found_by_name(data_folder, tmp_path):
    trial = shutil.copytree(data_folder / "S0/walk_1_1", tmp_path / "trial")
    assert Counter(map(sensor_type, feature_channels(read_trial(trial)))) == {"imu": 6, "goniometer": 2}
    edit(trial / "Exo.csv", lambda table: table.assign(emg_r_soleus=1, emg_l_soleus=1, gon_r_ankle_frontal=1))
    assert Counter(map(sensor_type, feature_channels(read_trial(trial)))) == {"imu": 6, "goniometer": 3, "emg": 1}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--inputs", "emg"], "no emg column"),
        (["--outputs", "ankle"], "ankle_angle_l_moment"),
        (["--tasks", "wlak"], "did you mean 'walk'"),
        (["--subjects", "S0", "--exclude-subjects", "S0"], "no subject left"),
        (["--anticipation-ms", 300], "from -250 to 250"),
    ],
)
def test_bad_options_write_nothing(data_folder, tmp_path, exoloop, words, message):
    result = exoloop("train", "features", data_folder, "--out", tmp_path / "model", *words)
    assert result.status == 2
    assert message in result.err
    assert not (tmp_path / "model").exists()


def test_a_model_of_format_1_gives_what_it_gave():
    model, stored = load_feature_model(FIXTURE), pd.read_csv(FIXTURE / "expected.csv")
    estimates = model.estimates(np.float32(stored[list(model.interface.inputs)])[None])[0]
    assert {type(joint.learner) for joint in model.joints.values()} == {Trees, Tanh}
    assert estimates == approx(stored[["hip", "knee"]].to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    "damage",
    [
        lambda body: body["joints"]["hip"]["features"].pop(),
        lambda body: body["joints"]["knee"]["features"].pop(),
        lambda body: body["joints"]["hip"].update(learner="network"),
        lambda body: body["joints"]["hip"]["features"][0].__setitem__(1, "median"),
        lambda body: body.update(window_steps=5),
        lambda body: body.update(weights_sha256="0"),
    ],
)
def test_a_damaged_model_is_refused(data_folder, tmp_path, exoloop, damage):
    manifest = shutil.copytree(FIXTURE, tmp_path / "model") / "model.json"
    body = json.loads(manifest.read_text())
    damage(body)
    manifest.write_text(json.dumps(body))
    result = exoloop("evaluate", manifest.parent, data_folder)
    assert result.status == 2
    assert "damaged" in result.err
