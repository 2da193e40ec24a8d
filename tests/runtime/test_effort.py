import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, signal
from scipy.spatial.transform import Rotation

from exo_runtime.effort import (
    Effort,
    MetabolicInputs,
    Ranker,
    RankerInputs,
    TooLittleDataError,
    fit_first_order,
    interaction_nm,
    load_metabolic,
    load_ranker,
    read_cart,
    summed_probabilities,
    time_average,
)
from exo_runtime.effort.imu_features import low_pass
from exo_runtime.effort.vectors import load_checked
from exo_runtime.errors import CheckError, InputError

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = [(load_ranker, "ranker-model-1"), (load_metabolic, "metabolic-model-1")]
LAW = {"peak_nm_kg": 0.7, "peak_phase": 0.54, "rise": 0.28, "fall": 0.1}


def test_the_papers_three_laws():
    assert summed_probabilities(np.full((3, 3), 0.9)) == approx([1.8, 1.0, 0.2])
    ranker = Ranker(RankerInputs(), np.r_[np.zeros(60), 10 * np.log(9), 1, 1, 1])
    laws = [np.r_[np.ones(60), peak_nm_kg, 0.54, 0.28, 0.1] for peak_nm_kg in (0.7, 0.6, 0.5)]
    assert ranker.probabilities(laws)[[0, 1, 1], [1, 2, 0]] == approx([0.9, 0.9, 0.1])
    assert ranker.rank(laws).tolist() == [0, 1, 2]
    assert ranker.rank(laws[::-1]).tolist() == [2, 1, 0]


def strides(lengths):
    """Each stride's angle is its number plus its phase."""
    count = np.repeat(np.arange(len(lengths), dtype=float), lengths)
    phase = np.concatenate([(np.arange(length) + 0.5) / length for length in lengths])
    return dict(zip(RankerInputs().needs, (count + phase, -phase, count), strict=True))


def test_a_laws_features_skip_six_strides_a_pause_a_gap_and_the_last_piece():
    rows = strides([200] * 6 + [210, 197, 900, 205, 223, 50])
    rows["left_ankle_encoder_rad_s"][rows["left_gait_strides"] == 9] = np.nan
    middles = (np.arange(30) + 0.5) / 30
    expected = np.r_[np.mean([6, 7, 10]) + middles, -middles, list(LAW.values())]
    assert RankerInputs().features(rows, LAW) == approx(expected, abs=2e-4)
    with pytest.raises(TooLittleDataError, match="walk for longer"):
        RankerInputs().features(strides([200] * 7), LAW)


@pytest.mark.parametrize("rate_hz", [50, 100, 128, 1000])
def test_the_filter_is_scipys(rate_hz):
    values = np.random.default_rng(0).normal(9.8, 3, (2 * rate_hz, 2))
    expected = signal.sosfilt(signal.butter(4, 20, fs=rate_hz, output="sos"), values - values[0], axis=0) + values[0]
    assert low_pass(values, rate_hz) == approx(expected, abs=1e-6)


def swinging(rate_hz):
    wave = 2 * np.pi * np.arange(10 * rate_hz)[:, None] / rate_hz * [1, 2, 3, 3, 2, 1]
    return np.sin(wave) * [4, 2, 1, 0.3, 0.5, 2] + [0, 9.8, 0, 0, 0, 0]


@pytest.mark.parametrize("rate_hz", [100, 1000])
def test_features_are_mean_absolute_deviations_at_any_rate(rate_hz):
    features = MetabolicInputs(("chest_imu",), gyros=True).window_features(swinging(rate_hz), rate_hz, 22.0)
    assert features == approx([*np.array([4, 2, 1, 0.3, 0.5, 2]) * 2 / np.pi, 22], rel=0.01)


@pytest.mark.parametrize("gyros", [False, True])
def test_limb_axes_ignore_the_mounting(gyros):
    inputs, square = MetabolicInputs(("chest_imu",), gyros, axes="limb"), swinging(100)[:, : 3 + 3 * gyros]
    turned = Rotation.from_rotvec([0.5, -2, 1]).apply(square.reshape(-1, 3)).reshape(square.shape)
    expected = MetabolicInputs(("chest_imu",), gyros).window_features(square, 100, 22.0)
    assert inputs.window_features(turned, 100, 22.0) == approx(expected, rel=1e-3)


def test_short_gaps_are_bridged_and_long_ones_refused():
    inputs, values = MetabolicInputs(("chest_imu",), gyros=True), swinging(100)
    rows = dict(zip(inputs.needs, values.T, strict=True))
    whole = inputs.features(rows, 100, 22.0)
    values[5::100] = np.nan
    assert inputs.features(rows, 100, 22.0) == approx(whole, rel=1e-3)
    values[:100] = np.nan
    with pytest.raises(TooLittleDataError):
        inputs.features(rows, 100, 22.0)


def test_both_terms_of_effort_weigh_alike():
    effort = Effort(4.0, interaction_nm([-2, 1, np.nan, 0]))
    assert (effort(4.0, 1.0), effort(4.4, 1.0), effort(4.0, 1.1)) == approx((1, 1.05, 1.05))


@pytest.mark.parametrize(("load", "name"), STORED)
def test_format_1_gives_the_results_that_it_gave(load, name, tmp_path):
    assert "synthetic" in str(load_checked(load, FIXTURES / name).origin)
    manifest = shutil.copytree(FIXTURES / name, tmp_path / name) / "model.json"
    body = json.loads(manifest.read_text())
    manifest.write_text(json.dumps({**body, "weights": [1.01 * weight for weight in body["weights"]]}))
    with pytest.raises(CheckError, match="differ"):
        load_checked(load, manifest.parent)
    for damage in ({"weights": [1.0]}, {"weights": [None] * len(body["weights"])}, {"inputs": {"x": 1}}, {"inputs": 3}):
        manifest.write_text(json.dumps({**body, **damage}))
        with pytest.raises(InputError, match="damaged"):
            load(manifest.parent)


def test_the_first_order_fit_is_scipys():
    rng = np.random.default_rng(1)
    time_s = rng.uniform(2, 4, 40).cumsum()
    power_w = rng.normal(400 - 250 * np.exp(-time_s / 42), 30)
    fitted, covariance = optimize.curve_fit(
        lambda t, end, start: end + (start - end) * np.exp(-t / 42), time_s, power_w
    )
    assert fit_first_order(time_s, power_w, start_s=0) == approx((*fitted, covariance[0, 0] ** 0.5), rel=1e-5)


def test_quick_breaths_do_not_outweigh_slow_ones():
    assert time_average([1, 2, 3, 4, 8], [100, 100, 100, 100, 200], start_s=0) == 150


@pytest.fixture
def bout(tmp_path):
    """100 W of standing, and 400 W from 300 to 660 s, as the breath shows them 42 s late."""
    time_s = np.arange(1, 1001) * 1.0
    rise, fall = (1 - np.exp(-np.maximum(time_s - 0.5 - step_s, 0) / 42) for step_s in (300, 660))
    vo2_ml_s = (100 + 300 * (rise - fall)) / (16.58 + 0.8 * 4.51)
    rows = np.column_stack([time_s, vo2_ml_s, 0.8 * vo2_ml_s])
    np.savetxt(tmp_path / "bout.csv", rows, "%.6f", ",", header="time_s,vo2_ml_s,vco2_ml_s", comments="")
    return tmp_path / "bout.csv"


def test_a_bout_with_its_recovery_costs_what_the_muscles_spent(bout, exoloop):
    words = ["--standing", 0, "5:00", "--from", "5:00", "--to", 660, "--mass", 75, "--speed", 1.25, "--json"]
    found = exoloop("metabolics", bout, *words, "--recovery", "5:30").json
    assert (found["samples"], found["standing_power_w"]) == (360, approx(100))
    assert found["net_steady_power_w_kg"] == approx(4, rel=5e-3)
    assert (found["cumulative_j"], found["net_cumulative_j"]) == approx((400 * 360, 300 * 360), rel=1e-3)
    assert found["net_cost_of_transport_j_kg_m"] == approx(4 / 1.25, rel=1e-3)
    assert exoloop("metabolics", bout, *words).json["net_cumulative_j"] == approx(300 * (360 - 42), rel=1e-3)


def test_two_minutes_are_enough_for_the_fit_and_not_for_the_average(bout, exoloop, tmp_path):
    assert exoloop("metabolics", bout, "--to", 300, "--out", tmp_path / "standing.csv").status == 0
    assert len(read_cart(tmp_path / "standing.csv")) == 300
    words = ["metabolics", bout, "--from", 300, "--to", 420, "--standing-file", tmp_path / "standing.csv"]
    assert "400.0 W; net 300.0 W" in exoloop(*words, "--steady", "fit").out
    assert exoloop(*words, "--json").json["net_steady_power_w"] < 270


def test_without_vco2_there_is_no_power_unless_the_ratio_is_given(tmp_path, exoloop):
    (tmp_path / "o2.csv").write_text("time_s,vo2_ml_s\n3,10\n6,10\n")
    assert "mean_power_w" not in exoloop("metabolics", tmp_path / "o2.csv", "--json").json
    assert exoloop("metabolics", tmp_path / "o2.csv", "--rer", 1, "--json").json["mean_power_w"] == approx(210.9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--from 700 --to 600", "not within this recording"),
        ("--to 30:00", "not within this recording"),
        ("--standing-w 100 --recovery 180", "not within this recording"),
        ("--to 660 --recovery 180", "--standing"),
        ("--distance 450", "--mass"),
        ("--to 60 --last 120", "--last"),
        ("--to 6 --steady fit", "too short"),
        ("--from soon", "6:30"),
        ("--out FILE", "another --out"),
    ],
)
def test_impossible_conditions_are_refused(bout, exoloop, options, words):
    result = exoloop("metabolics", bout, *(bout if word == "FILE" else word for word in options.split()))
    assert result.status == 2
    assert words in result.err
