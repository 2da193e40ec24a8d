"""Virtual wearers, and the commands that use them."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import differential_evolution

from exo_rig.benchmarks.hitl_landscapes import SHAPES, Landscape
from exo_rig.virtual.personalisation import walks
from exo_rig.virtual.personalisation.physiology import Muscles
from exo_rig.virtual.personalisation.protocol import open_lab
from exo_runtime import load_device
from exo_runtime.device.files import preset_text
from exo_runtime.personalisation import load_profile

FIXTURE = Path(__file__).parents[1] / "fixtures" / "profile-1" / "profile.json"


# Short searches, each on a wearer whom the generic law suits badly. With a model of effort, a test would spend its time
# on teaching that, so those protocols are shown to pass with the true cost.
PROTOCOLS = {
    "treadmill": ("ankle", "perfect", ["--treadmill", "--minutes", 9, "--wearers", 4], {}),
    "knee": ("knee", "perfect", ["--minutes", 4], {}),
    "breaths": ("hip-knee", "own", ["--minutes", 7, "--noise", 0], {"law_s = 120.0": "law_s = 30.0"}),
    "preference": ("hip-knee", "own", ["--minutes", 5], {"law_s = 120.0": "law_s = 6.0", '"measured"': '"preference"'}),
}


def test_muscles_gain_from_torque_up_to_their_share_and_pay_for_more_or_for_the_wrong_way():
    muscles, phase = Muscles(np.random.default_rng(0)), np.linspace(0, np.pi, 100)
    needed_nm_kg, share = -1.5 * np.sin(phase), muscles.uptake["ankle"]
    saved = [
        muscles.saved_w_kg("ankle", needed_nm_kg, k * share * needed_nm_kg, -np.ones(100)) for k in (-1, 0, 0.5, 1, 1.5)
    ]
    assert saved[0] < saved[1] == 0 < saved[2] < saved[3] > saved[4]
    assert saved[3] == approx(share * 1.5 * 2 / np.pi * (0.8 + 0.5 / 0.25), rel=0.02)


def test_the_knees_gauge_reads_the_delivered_torque_and_without_the_link_nothing_shows_the_wearers_cost():
    with open_lab(load_device("knee"), 100.0, noise=0.0, link=0.0) as lab:
        walks_seen, savings = [], []
        for uptake in (0.05, 0.5):
            wearer, rows = lab.wearer(3), []
            wearer._muscles.uptake["knee"] = uptake
            savings.append(sum(wearer.walk(walks.steady(0.42, 20), lambda row, to=rows: to.append(list(row)))))
            walks_seen.append(np.array(rows))
    assert savings[0] < savings[1]
    np.testing.assert_array_equal(*walks_seen)
    gauge_nm, sent_nm = (
        walks_seen[0][1:, wearer.exoskeleton.samples.slot(f"right_knee_{x}_nm")] for x in ("torque", "sent")
    )
    assert np.polyfit(sent_nm, gauge_nm, 1)[0] == approx(0.95, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_protocol_passes_and_with_a_useless_measure_of_effort_it_does_not(exoloop, tmp_path, name):
    preset, measure, words, changes = PROTOCOLS[name]
    text = preset_text(preset)
    for old, new in changes.items():
        text = text.replace(old, new)
    (path := tmp_path / "device.toml").write_text(text)
    runs = [
        exoloop("personalise", "sim", path, "--wearers", 1, *words, "--measure", each, "--json")
        for each in (measure, "useless")
    ]
    assert [(run.status, run.json["passed"]) for run in runs] == [(0, True), (1, False)], [
        run.json["gain"] for run in runs
    ]


@pytest.mark.slow
def test_a_ranker_from_other_wearers_judges_laws_in_daily_bouts(exoloop, tmp_path):
    words = ["--wearers", 1, "--teachers", 2, "--minutes", 4, "--noise", 0, "--out", tmp_path / "out"]
    assert "--link 0" in exoloop("personalise", "sim", "ankle", *words).out
    assert all(18 < law.seconds < 30 for law in load_profile(tmp_path / "out" / "wearer-0.json").laws)  # 44 steps
    assert (tmp_path / "out" / "model" / "model.json").exists()


def test_a_device_that_cannot_be_simulated_is_refused(exoloop):
    assert "no [personalisation] table" in exoloop("personalise", "sim", "spring").err
    assert "no parameter 'normal.peak_nm_kg'" in exoloop("personalise", "sim", "knee", "--treadmill").err


def test_the_report_counts_the_laws_and_keeps_text_as_text(exoloop, tmp_path):
    path = tmp_path / "ada.json"
    path.write_text(FIXTURE.read_text().replace('"ankle"', '"<script>"'))
    summary = exoloop("personalise", "report", path, "--json").json
    assert (summary["laws"], summary["rejected"], summary["settled"]) == (8, 1, False)
    page = (tmp_path / "ada.html").read_text()
    assert "data:image/png" in page
    assert "<script>" not in page
    assert exoloop("personalise", "report", path, "--out", path).status == 2


@pytest.mark.parametrize("shape", SHAPES)
def test_a_landscapes_least_regret_is_zero_and_its_noise_is_the_measured(shape):
    rng = np.random.default_rng(0)
    landscape = Landscape(shape, 2, rng)
    least = differential_evolution(lambda x: landscape.regret(x.T), [(0, 1)] * 2, seed=0, maxiter=30)
    assert least.fun == approx(0, abs=1e-3)
    assert 0.06 < np.std([landscape.measure(least.x, rng) for _ in range(300)]) < 0.1
    drift = [landscape.measure(least.x, np.random.default_rng(1), progress) for progress in (0, 1)]
    assert abs(drift[1] - drift[0]) == approx(0.1)


@pytest.mark.slow
def test_the_benchmark_runs(exoloop):
    result = exoloop("bench", "hitl", "--wearers", 1, "--json").json
    two = result["parameters"]["2"]
    assert result["ratios"]["regret_vs_cma"] == approx(two["cma"]["regret"] / two["bayes"]["regret"])
    assert two["bayes"]["regret"] == approx(np.mean([each["bayes"]["regret"] for each in two["optima"].values()]))
