import os

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from exo_runtime.beside.log_writer import LogWriter
from exo_runtime.effort import Ranker, RankerInputs, load_ranker
from exo_training.effort import fit_ranker
from exo_training.effort.parameter_sets import read_sets
from exo_training.effort.published import read_published
from tests.training.efforts import SIGNALS, law_rows, write_sets


@pytest.fixture
def laws(tmp_path):
    return write_sets(tmp_path / "laws")


def test_a_labs_own_laws_train_score_and_rank(laws, tmp_path, exoloop):
    model, out = tmp_path / "model", tmp_path / "ranks.csv"
    trained = exoloop("train", "ranker", laws, "--out", model, "--json").json
    assert (trained["pairs"], trained["groups"], trained["scores"]["ranker"]["accuracy"]) == (30, 3, 1)
    listed = pd.read_csv(laws / "laws.csv")
    listed.assign(cost=-listed.cost).to_csv(laws / "reversed.csv", index=False)
    assert exoloop("evaluate", model, laws / "reversed.csv", "--json").json["scores"]["ranker"]["accuracy"] == 0
    assert "was trained on" in exoloop("evaluate", model, laws).out
    listed.drop(columns="cost").to_csv(laws / "laws.csv", index=False)
    assert exoloop("predict", model, laws, "--out", out).status == 0
    assert pd.read_csv(out)["rank"].tolist() == listed.groupby("group").cost.rank().tolist()


def test_a_log_gives_its_laws_from_the_orders(tmp_path):
    first = {"peak_nm_kg": 0.7, "peak_phase": 0.546, "rise": 0.28, "fall": 0.1}
    parameters = {f"{speed}.{key}": {"value": value} for speed in ("slow", "normal") for key, value in first.items()}
    parameters["slow.rise"] = {"value": 0.23}
    header = {"started_unix_s": 0, "device": {}, "parameters": parameters}
    descriptor = os.open(tmp_path / "run.mcap", os.O_WRONLY | os.O_CREAT)
    writer = LogWriter(descriptor, header, ["tick", "time_s", *SIGNALS])
    rows = np.hstack([list(law_rows(push).values()) for push in (0.2, 0.3, 0.4)])
    for tick, row in enumerate(rows.T):
        writer.tick(np.r_[tick, tick / 30, row].tobytes())
    orders = [(0, 0.5), (8.9, 3100), (8.95, 310), (9, 0.6), (18, 0.8), (26.9, 280)]
    for time_s, value in orders:
        order = {"do": "cost", "value": value} if value > 1 else {"do": "set", "values": {"normal.peak_nm_kg": value}}
        writer.event({"event": "order", "time_s": time_s, **order})
    writer.finish()
    os.close(descriptor)
    found = read_sets(tmp_path, RankerInputs())
    assert [law.cost for law in found] == [310, 280]
    for law, push, peak_nm_kg in zip(found, (0.2, 0.4), (0.5, 0.8), strict=True):
        stride = np.hstack([law_rows(push)[name][:30] for name in SIGNALS[:2]])
        assert law.features == approx([*stride, peak_nm_kg, 0.546, 0.28, 0.1], abs=1e-6)
    (tmp_path / "laws.csv").write_text("file,start_s,end_s,cost,rise\nrun.mcap,9,18,295,0.3\n")
    (law,) = read_sets(tmp_path, RankerInputs())
    assert law.features[60:] == approx([0.6, 0.546, 0.3, 0.1])


def test_noise_scores_no_better_than_chance():
    rng = np.random.default_rng(0)
    model = fit_ranker(rng.normal(size=(120, 64)), rng.normal(size=120), np.arange(120) // 6, standardise=True)
    assert model.validation["scores"]["ranker"]["accuracy"] == approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda table: table.drop(columns="rise"),
            "line 2: the recording does not show one value of the parameter rise",
        ),
        (lambda table: table.assign(rise=28), "fraction of a stride"),
        (lambda table: table.assign(cost=1), "no pair"),
        (lambda table: table.assign(end_s=table.start_s + 5), "enough strides"),
        (lambda table: table.assign(start_s=900, end_s=909), "runs from 0 to"),
        (lambda table: table.assign(file="absent.csv"), "absent.csv"),
    ],
)
def test_bad_laws_are_refused(laws, tmp_path, exoloop, change, words):
    change(pd.read_csv(laws / "laws.csv")).to_csv(laws / "laws.csv", index=False)
    result = exoloop("train", "ranker", laws, "--out", tmp_path / "model")
    assert (result.status, (tmp_path / "model").exists()) == (2, False)
    assert words in result.err


def test_a_ranker_that_ties_all_laws_is_not_written(laws, tmp_path, exoloop):
    assert exoloop("train", "ranker", laws, "--out", tmp_path / "model", "--penalty", 1e4).status == 1
    assert not (tmp_path / "model").exists()


def test_the_repair_recovers_differences_and_refuses_what_it_cannot_repair(tmp_path, exoloop):
    laws, (first, second) = np.random.default_rng(0).random((8, 64)), np.triu_indices(8, 1)
    rows = np.hstack([laws[first, :2], (laws[first] - laws[second])[:, 2:]])
    np.save(tmp_path / "training_data.npy", rows)
    np.save(tmp_path / "train_labels.npy", 2 * (laws[first, 0] > laws[second, 0]))
    pairs, expected = read_published(tmp_path), (laws[first] - laws[second])[second < 7]
    assert pairs.differences[:, 60:] * [1, 100, 100, 100] == approx(expected[:, :4])
    assert pairs.first_cheaper.tolist() == (expected[:, 0] < 0).tolist()
    for damaged, words in ((rows[::-1], "reordered"), (rows[1:], "shape"), (rows.astype(object), "not a NumPy array")):
        np.save(tmp_path / "training_data.npy", damaged)
        assert words in exoloop("train", "ranker", tmp_path, "--out", tmp_path / "model").err


def test_the_published_pairs(real_data, tmp_path, exoloop):
    folder = real_data / "ankle_laws"
    trained = exoloop("train", "ranker", folder, "--out", tmp_path, "--json").json
    assert (trained["pairs"], trained["groups"]) == (3885, 185)
    assert trained["scores"]["ranker"]["accuracy"] >= 0.72
    # The deployed weights favour the second law, with plantarflexion positive and times in percent.
    weights = pd.read_csv(folder / "published_weights.csv").weight.to_numpy()
    deployed = Ranker(RankerInputs(), np.r_[weights[6:66], -weights[2:6] * [1, 100, 100, 100]])
    pairs = read_published(folder)
    assert (pairs.log_odds(deployed) > 0).mean() == approx(0.73, abs=0.01)
    assert np.corrcoef(pairs.log_odds(load_ranker(tmp_path)), pairs.log_odds(deployed))[0, 1] > 0.9
