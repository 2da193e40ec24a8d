"""Personalisation in real processes, against the virtual exoskeleton."""

import contextlib
import os
import signal
from dataclasses import replace
from pathlib import Path

import pytest

from exo_export import export_bundle
from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.simulation import RunApart
from exo_runtime import read_log
from exo_runtime.personalisation import load_profile
from exo_runtime.personalisation.profile import save_profile
from exo_runtime.personalisation.search import Search
from tests.runtime.live_run import CONTROLLER, DEVICE

pytestmark = pytest.mark.slow

FIXTURE = Path(__file__).parents[1] / "fixtures" / "profile-1" / "profile.json"


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("personalise")
    (folder / "tuned_pusher.py").write_text(CONTROLLER)
    (folder / "device.toml").write_text(DEVICE.replace("live_pusher", "tuned_pusher"))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", str(folder), os.pathsep)
        bundle = export_bundle(folder / "device.toml", [], folder / "bundle").bundle
        with VirtualExoskeleton(bundle.device_text, Scene(shaft="locked")) as exoskeleton:
            yield [bundle.folder, "--no-realtime", *exoskeleton.arguments]


def test_a_killed_search_resumes_with_the_same_law_and_its_profile_loads(desk, tmp_path, exoloop):
    path = tmp_path / "ada.json"
    with RunApart(*desk, "--arm", "--personalise", path, "--mass", 61, "--log", tmp_path / "1.mcap") as run:
        for words in ("cost 310", "cost 290", "reject", "cost 305"):
            run.expect("is over")
            run.say(words)
            if words == "reject":
                run.expect("Type `continue`")
                run.say("continue")
        run.expect("set 1 of 4, generation 2")
        os.kill(run.beside("personaliser_process"), signal.SIGKILL)
        run.expect("goes on without it")
    first = load_profile(path)
    assert [law.cost for law in first.laws] == [310, 290, None, 305]

    with RunApart(*desk, "--arm", "--personalise", path, "--log", tmp_path / "2.mcap") as run:
        run.expect("set 1 of 4, generation 2 of 8 is over")
        run.say("cost 280")
        run.expect("cost 280 W")
        run.say("quit")
        assert run.result()["passed"]
    second = load_profile(path)
    assert (second.laws[:4], second.laws[4].session, second.mass_kg) == (first.laws, 2, 61)
    assert second.laws[4].values["push_nm"] < first.laws[2].values["push_nm"]
    assert second.laws[4].values == Search(first).ask()
    for number in (1, 2):  # it was on trial in both runs
        sent_nm = read_log(tmp_path / f"{number}.mcap")["shaft_wanted_nm"]
        assert second.laws[4].values["push_nm"] in sent_nm

    assert exoloop("run", *desk, "--profile", path, "--seconds", 0.2, "--log", tmp_path / "3.mcap").status == 0
    assert read_log(tmp_path / "3.mcap")["shaft_wanted_nm"][-1] == second.parameters["push_nm"] != 1

    save_profile(replace(second, settings=replace(second.settings, optimiser="bayes")), path)
    before = path.read_bytes()
    refused = exoloop("run", *desk, "--personalise", path, "--log", tmp_path / "4.mcap")
    assert (refused.status, path.read_bytes()) == (2, before)
    assert "a different personalisation.optimiser" in refused.err


def test_a_profile_from_sim_is_marked_as_simulated(desk, tmp_path, exoloop):
    exoloop("sim", desk[0], "--personalise", tmp_path / "p.json", "--seconds", 1, "--log", tmp_path / "1.mcap")
    assert load_profile(tmp_path / "p.json").simulated


def test_what_cannot_be_personalised_is_refused_and_no_file_is_touched(desk, spring_bundle, tmp_path, exoloop):
    notes = tmp_path / "notes.json"
    notes.write_text("my notes")
    for words, message in [
        ([*desk, "--personalise", notes], "notes.json is damaged"),
        ([*desk, "--profile", FIXTURE], "is for the device 'ankle'"),
        ([*desk, "--hold-to-run"], "serve that page with --live PORT"),
        ([*desk, "--cart", notes], "add --personalise"),
        ([*desk, "--personalise", tmp_path / "new.json", "--cart", tmp_path / "cart.csv"], "law_s: is too short"),
        ([spring_bundle.folder, "--personalise", tmp_path / "new.json"], "no [personalisation] table"),
    ]:
        with contextlib.chdir(tmp_path):
            result = exoloop("run", *words)
        assert (result.status, message in result.err) == (2, True), result.err
    assert ([path.name for path in tmp_path.iterdir()], notes.read_text()) == (["notes.json"], "my notes")
