"""Rejection, the search's caution, its final check, and preference."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from exo_runtime.controllers.controller import Parameter
from exo_runtime.effort.weighted_sum import interaction_nm, unexplained_nm
from exo_runtime.personalisation import Bayes, Region, load_profile
from exo_runtime.personalisation.preference import Preference
from exo_runtime.personalisation.profile import FinalCheck, TriedSet, save_profile
from exo_runtime.personalisation.search import Search, new_profile
from exo_runtime.personalisation.settings import Personalisation, Tuned
from exo_runtime.personalisation.verdict import describe_verdict, verdict
from exo_runtime.pipeline.commands import read_command
from tests.runtime.test_personalisation_search import (
    ANKLE,
    FIXTURE,
    SLADE_TREADMILL,
    AnkleSettings,
    ankle_search,
    answer,
)

# Each controller's kinds of parameter. The first list has those that scale its torque.
OTHERS = [
    ({"flexion_peak_nm": (2.5, 0, 5), "extension_peak_nm": (2.5, 0, 5)}, {}),
    ({"hip.scale": (0.2, 0.05, 0.3)}, {"hip.delay_s": (0.1, 0.06, 0.2)}),
    ({"modes.up.hip.torques_nm.2": (-8, -15, 4), "scale": (1, 0, 4)}, {"modes.up.hip.phases.2": (0.2, 0.1, 0.4)}),
    ({"knee.stance_stiffness_nm_rad": (5, 0, 20)}, {"knee.stance_rest_rad": (0, -1, 1)}),
    ({"a_labs_own": (1, 0, 2)}, {}),
]


def random_search(rng):
    """With the names of its gains, and its controller's check."""
    how = [{"optimiser": "cma"}, {"optimiser": "bayes"}, {"effort": "preference"}][rng.choice(3, p=[0.5, 0.35, 0.15])]
    how |= {"seed": int(rng.integers(1000)), "generations": 2, "laws_per_generation": 4, "check_pairs": 2}
    if (kind := rng.integers(len(OTHERS) + 2)) >= len(OTHERS):
        return (
            ankle_search([ANKLE.personalisation, SLADE_TREADMILL][kind % 2], **how),
            ["peak_nm_kg"],
            AnkleSettings().change,
        )
    gains, rest = OTHERS[kind]
    known = {name: Parameter(*each) for name, each in (gains | rest).items()}
    settings = Personalisation(**{"effort": "measured", **how}, parameters=tuple(Tuned(name=name) for name in known))
    return Search(new_profile("any", settings, SimpleNamespace(parameters=known))), list(gains), lambda _: None


def tell(search, task, cost):
    if task.generic is None:
        search.tell(TriedSet(bin=task.bin, values=task.values, against=task.against, cost=cost))
    elif cost is not None:
        search.tell_check(FinalCheck(bin=task.bin, generic=task.generic, cost=cost))


def test_no_rejection_is_ever_followed_by_a_law_as_strong(tmp_path):
    rejections = 0
    for seed in range(30):
        rng, rejected = np.random.default_rng(seed), []
        search, gains, accepts = random_search(rng)
        for _ in range(14):
            if not (task := search.task(rng.choice(search.settings.bin_names))):
                continue
            laws = [search.command_values(task.bin, law) for law in (task.values, task.against) if law]
            for law in (*laws, search.profile.parameters):
                accepts(law)
                for bin in search.settings.bin_names:
                    sizes = np.abs([law[f"{bin}.{name}".removeprefix(".")] for name in gains])
                    assert all((sizes <= old + 1e-4).all() and sizes.sum() < old.sum() for old in rejected), seed
            if rng.random() < 0.25:
                rejected.append(np.abs([task.values[name] for name in gains]))
                if (reason := rng.choice(["too strong", "too early", "too late", ""])) or task.generic is not None:
                    search.reject(task.values, str(reason) or "too strong")
                tell(search, task, None)
                search.go_on()
            else:  # the stronger the better, which is what pulls a search back
                tell(search, task, -1.0 if task.against else -sum(abs(task.values[name]) for name in gains))
            if rng.random() < 0.15:
                save_profile(search.profile, tmp_path / "p.json")
                search = Search(load_profile(tmp_path / "p.json"), accepts)
        rejections += len(rejected)
    assert rejections > 60


@pytest.mark.parametrize(("reason", "way"), [("too early", 1), ("too late", -1)])
def test_a_reason_moves_the_timing(reason, way):
    search = ankle_search(SLADE_TREADMILL)
    search.reject({"peak_nm_kg": 0.7, "peak_phase": 0.5, "rise": 0.3, "fall": 0.1}, reason)
    assert all(way * (answer(search, "normal")["peak_phase"] - 0.5) > 0.0149 for _ in range(16))
    search = ankle_search()  # it tunes only the rise, a shorter one of which starts later
    search.reject({"peak_nm_kg": 0.7, "rise": 0.3}, reason)
    assert all(way * (0.3 - answer(search, "fast")["rise"]) > 0.0199 for _ in range(12))
    assert (
        read_command(f"Reject {reason.upper()}")
        == read_command(f"reject {reason[4:]}")
        == {"do": "reject", "reason": reason}
    )
    assert read_command("reject too purple") is None


def test_a_rejection_in_a_profile_of_format_1_still_counts():
    profile = load_profile(FIXTURE)
    search = Search(profile)
    assert (len(profile.laws), profile.settings.interaction) == (8, "total")
    assert max(answer(search, "fast")["peak_nm_kg"] for _ in range(6)) < profile.laws[2].values["peak_nm_kg"]


def test_a_stored_profile_of_format_2_keeps_its_rejection_and_waits():
    search = Search(load_profile(FIXTURE.parents[1] / "profile-2" / "profile.json"))
    assert (search.profile.state, search.profile.rejections[0].reason) == ("paused", "too late")
    assert search.task().values["hip.delay_s"] < search.profile.rejections[0].values["hip.delay_s"]


def test_bayes_widens_in_steps_and_a_drift_alone_seldom_moves_its_answer_far():
    moved = []
    for seed in range(8):
        optimiser, rng, tried = Bayes(Region(np.full(2, 0.5)), [seed]), np.random.default_rng(seed), [np.full(2, 0.5)]
        for law in range(16):
            point = optimiser.ask()
            assert np.linalg.norm(tried - point, axis=1).min() < 0.31
            tried.append(point)
            optimiser.tell(point, np.sum((point - 0.5) ** 2) + 0.3 * np.exp(-law / 6) + rng.normal(0, 0.02))
        moved.append(np.linalg.norm(optimiser.best() - 0.5))
    assert np.mean(moved) < 0.06


@pytest.mark.parametrize("gain_w", [20, -20])
def test_the_final_check_cancels_a_drift_and_keeps_the_generic_law_if_that_is_better(gain_w):
    search, rng, costs = ankle_search(SLADE_TREADMILL, effort="measured", generations=1), np.random.default_rng(0), {}
    while search.ask("normal"):
        answer(search, "normal")
    for number in range(8):
        assert not search.done
        task = search.task("normal")
        costs.setdefault(task.generic, []).append(300 - 2 * number + gain_w * task.generic + rng.normal())
        tell(search, task, costs[task.generic][-1])
    found, interval = (
        verdict(search.profile, "normal"),
        stats.ttest_rel(costs[False], costs[True]).confidence_interval(),
    )
    assert (found.difference - found.margin, found.difference + found.margin) == approx(interval, abs=0.02)
    assert found.difference == approx(-gain_w, abs=1.5)
    assert search.done
    assert (Search(search.profile).profile.parameters == search.profile.start) == (gain_w < 0)
    assert ("it is better" in describe_verdict(search.profile, "normal")) == (gain_w > 0)
    assert Search(replace(search.profile, checks=search.profile.checks[:3])).profile.checks == search.profile.checks[:2]


@pytest.mark.parametrize(("wrong", "beats"), [(0.2, True), (0.5, False)])
def test_twenty_comparisons_beat_the_generic_law_unless_the_answers_are_random(wrong, beats):
    gains = []
    for seed in range(14):
        rng, optimiser = np.random.default_rng(seed), Preference(Region(np.full(2, 0.5)), [seed])
        favourite = rng.uniform(0.1, 0.9, 2)
        for _ in range(20):
            pair = optimiser.ask()
            first, second = (np.abs(point - favourite) @ [1, 0.6] for point in pair)
            optimiser.tell(*pair, np.sign(second - first) * (-1 if rng.random() < wrong else 1))
        gains.append((np.abs(0.5 - favourite) - np.abs(optimiser.best() - favourite)) @ [1, 0.6])
    assert (stats.ttest_1samp(gains, 0, alternative="greater").pvalue < 0.02) == beats


def test_a_bins_result_counts_in_full_at_the_speed_that_it_was_found_at():
    generic = ANKLE.controller
    personal = replace(generic, slow=replace(generic.slow, peak_nm_kg=generic.slow.peak_nm_kg - 0.2))
    changes = [personal.shape_at(speed, generic)[0] - generic.shape_at(speed)[0] for speed in (0.9, 1.11, 1.25, 1.6)]
    assert changes == approx([-0.2, -0.2, 0, 0])


def test_a_gauge_that_reads_the_assistance_does_not_make_less_of_it_cheaper():
    turn = np.arange(1000) / 30
    wave, rad_s = np.sin(turn), np.sin(turn) + np.sin(2 * turn)
    drag_nm = np.random.default_rng(0).normal(0, 0.05, 1000) - 0.2 * np.sign(rad_s)
    gauges_nm = {peak: 0.9 * peak * np.roll(wave, 1) + drag_nm for peak in (0, 1, 5)}
    costs = [interaction_nm(unexplained_nm(gauge_nm, peak * wave, rad_s)) for peak, gauge_nm in gauges_nm.items()]
    assert costs == approx([costs[0]] * 3, rel=0.03)
