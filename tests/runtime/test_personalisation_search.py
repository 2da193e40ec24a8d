"""The optimisers, the bins and the profile."""

import json
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from exo_rig.virtual.personalisation.protocol import SLADE_TREADMILL
from exo_runtime import InputError, load_device
from exo_runtime.controllers.tuning import Tunable
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.effort import Ranker, RankerInputs
from exo_runtime.personalisation import Bayes, Evolution, Region, load_profile
from exo_runtime.personalisation.profile import TriedSet, save_profile
from exo_runtime.personalisation.search import Search, new_profile
from exo_runtime.personalisation.settings import Tuned

ANKLE = load_device("ankle")
FIXTURE = Path(__file__).parents[1] / "fixtures" / "profile-1" / "profile.json"


class AnkleSettings(Tunable):
    """The ankle's parameters and their checks, with no firmware."""

    def __init__(self):
        super().__init__(ANKLE.controller, ["slow.*", "normal.*", "fast.*"])

    def step(self, tick, now_s):
        return None


def ankle_search(settings=ANKLE.personalisation, **changes):
    controller = AnkleSettings()
    return Search(new_profile("ankle", replace(settings, **{"seed": 1, **changes}), controller), controller.change)


def answer(search, bin, cost=lambda law: (law["peak_nm_kg"] - 0.4) ** 2 + (law["rise"] - 0.3) ** 2):
    law = search.ask(bin)
    search.tell(TriedSet(bin=bin, values=law, cost=cost(law)))
    return law


def optimisers(dimensions):
    region = Region(np.full(dimensions, 0.5))
    return {"cma": (Evolution(region, np.full(dimensions, 0.2), 8, [0]), 160), "bayes": (Bayes(region, [0]), 30)}


@pytest.mark.parametrize("name", ["cma", "bayes"])
@pytest.mark.parametrize("optimum", [[0.2], [0.8, 0.3], [1.0, 0.1]])
def test_an_optimum_is_found_in_any_unit_and_on_a_bound(name, optimum):
    optimiser, laws = optimisers(len(optimum))[name]
    for _ in range(laws):
        point = optimiser.ask()
        assert ((point >= 0) & (point <= 1)).all()
        optimiser.tell(point, 300 + 500 * np.sum((point - optimum) ** 2))
    assert optimiser.best() == approx(optimum, abs=0.05)


def test_bayes_bears_a_slip_of_the_finger_and_another_days_offset():
    optimiser, rng = optimisers(2)["bayes"][0], np.random.default_rng(0)
    for index in range(36):
        point, day = optimiser.ask(), index // 18
        cost = 300 + 200 * np.sum((point - [0.25, 0.7]) ** 2) - 90 * day + rng.normal(0, 5)
        optimiser.tell(point, cost * (10 if index == 20 else 1), day)
    assert optimiser.best() == approx([0.25, 0.7], abs=0.15)


def test_the_first_update_is_monteiros_weighted_mean():
    optimiser = Evolution(Region(np.full(2, 0.5)), np.full(2, 0.1), 6, [3])
    points = []
    for cost in range(6):
        points.append(optimiser.ask())
        optimiser.tell(points[-1], cost)
    assert optimiser.best() == approx(np.array([0.59, 0.29, 0.12]) @ points[:3], abs=2e-3)  # the paper's Table 1


def test_utility_orders_laws_as_summed_probabilities_do():
    rng = np.random.default_rng(0)
    ranker, features = Ranker(RankerInputs(), rng.normal(0, 0.2, 64)), rng.normal(size=(8, 64))
    assert np.argsort(-ranker.utility(features)).tolist() == ranker.rank(features).tolist()


@pytest.mark.parametrize("name", ["cma", "bayes"])
def test_rejected_laws_push_the_answer_away_though_they_would_cost_least(name):
    optimiser, laws = optimisers(2)[name]
    for _ in range(laws):
        point = optimiser.ask()
        optimiser.tell(point, None if point[0] > 0.6 else float(np.sum((point - [0.9, 0.5]) ** 2)))
    assert 0.3 < optimiser.best()[0] <= 0.61


@pytest.mark.parametrize("name", ["cma", "bayes"])
@pytest.mark.parametrize("cost", [None, 1.0])
def test_nothing_but_rejections_or_ties_is_no_trouble(name, cost):
    optimiser = optimisers(2)[name][0]
    for _ in range(17):
        optimiser.tell(optimiser.ask(), cost)
    assert np.isfinite([optimiser.ask(), optimiser.best()]).all()


@pytest.mark.parametrize(("optimiser", "laws"), [("cma", 64), ("bayes", 12)])
def test_no_law_leaves_its_bounds_or_lasts_past_toe_off(optimiser, laws):
    search = ankle_search(SLADE_TREADMILL, optimiser=optimiser)
    for _ in range(laws):
        law = answer(search, "normal", lambda law: -sum(law.values()))
        assert 0 <= law["peak_nm_kg"] <= 1
        assert 0.2 <= law["rise"] <= 0.4
        assert 0.4 <= law["peak_phase"] <= 0.55
        assert 0.1 <= law["fall"] <= 0.65 - law["peak_phase"] + 1e-8
        AnkleSettings().change(search.profile.parameters)
    assert (search.ask("normal") is None) == (laws == 64)


def test_a_generation_rises_in_torque_and_its_update_is_shared():
    search = ankle_search()
    start, moved = search.profile.start, 0
    for _ in range(4):
        before = search.profile.parameters
        peaks = [answer(search, "normal")["peak_nm_kg"] for _ in range(6)]
        assert peaks == sorted(peaks)
        change = {name: value - before[name] for name, value in search.profile.parameters.items()}
        # An untried bin has r = 1, so it follows in full as soon as this bin's sigma has shrunk.
        share = search.profile.laws[-1].spread < 1
        assert change["fast.peak_nm_kg"] == approx(share * change["normal.peak_nm_kg"], abs=1e-4)
        moved += share
    assert moved
    assert search.profile.parameters["normal.peak_nm_kg"] < start["normal.peak_nm_kg"] - 0.15


@pytest.mark.parametrize("optimiser", ["cma", "bayes"])
def test_resuming_from_the_file_gives_the_same_sequence(tmp_path, optimiser):
    bins = np.random.default_rng(0).choice(["slow", "normal"], 30).tolist()
    whole = ankle_search(optimiser=optimiser)
    for bin in bins:
        save_profile(whole.profile, tmp_path / "p.json")
        resumed = Search(load_profile(tmp_path / "p.json"), AnkleSettings().change)
        assert resumed.ask(bin) == answer(whole, bin)
    assert ankle_search(seed=2).ask("slow") != ankle_search(seed=1).ask("slow")


def test_a_stored_profile_of_format_1_goes_on_as_it_did():
    profile = load_profile(FIXTURE)
    search = Search(replace(profile, laws=profile.laws[:-1]))
    assert search.ask(profile.laws[-1].bin) == approx(profile.laws[-1].values, abs=1e-4)


@pytest.mark.parametrize(
    "damage",
    [
        lambda body: body.pop("start"),
        lambda body: body["parameters"].clear(),
        lambda body: body["settings"].pop("seed"),
        lambda body: body["settings"]["parameters"][0].update(high=-1),
        lambda body: body["laws"][0].update(cost=math.nan),
        lambda body: body["laws"][0].update(bin="brisk"),
        lambda body: body["laws"][0]["values"].update(rise=9),
    ],
)
def test_a_damaged_profile_is_refused(tmp_path, damage):
    body = json.loads(FIXTURE.read_text())
    damage(body)
    (tmp_path / "p.json").write_text(json.dumps(body))
    with pytest.raises(InputError, match=r"p\.json is damaged"):
        load_profile(tmp_path / "p.json")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("law_steps = 44", "law_steps = 44\nlaw_s = 30", "cannot go with law_s"),
        ("[1.22, 1.38]", "[1.38, 1.22]", "2 rising speeds"),
        ('sort_by = "peak_nm_kg"', 'sort_by = "peak_nm"', "did you mean 'peak_nm_kg'"),
        ("generations = 8", "generations = 250", "limit of 1000"),
        ("law_steps = 44", "walking = false", "must be true if"),
    ],
)
def test_impossible_settings_are_refused_with_their_line(old, new, words):
    with pytest.raises(InputError, match=rf"my\.toml, line \d+: personalisation.*{words}"):
        parse_device(preset_text("ankle").replace(old, new), "my.toml")


@pytest.mark.parametrize(
    ("tuned", "words"),
    [
        (Tuned(name="rize"), "did you mean 'slow.rise'"),
        (Tuned(name="rise", high=0.5), "from 0.2 to 0.4"),
        (Tuned(name="rise", high=0.3), "fast.rise starts at 0.34"),
        (Tuned(name="rise", sigma=4.0), "exceeds the width"),
    ],
)
def test_parameters_must_fit_the_controller(tuned, words):
    with pytest.raises(InputError, match=words):
        ankle_search(parameters=(tuned,), sort_by="")


def test_the_optimisers_load_no_heavy_library():
    code = (
        "import sys, exo_runtime.beside.personaliser_process, "
        "exo_runtime.personalisation.evolution as e; e.cma_library();"
        "print([name for name in ('scipy', 'matplotlib', 'pandas', 'torch') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")
