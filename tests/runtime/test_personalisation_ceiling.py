"""What ceiling a rejection calls for, and how the search keeps under it. The rig tests the whole loop."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

from exo_runtime import InputError, load_device
from exo_runtime.controllers.controller import Controller
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.personalisation import load_profile
from exo_runtime.personalisation.search import Search
from exo_runtime.personalisation.settings import Tuned
from exo_runtime.pipeline.ceiling import Ceiling
from exo_runtime.pipeline.commands import check_command, read_command
from tests.runtime.test_personalisation_search import AnkleSettings, ankle_search, answer
from tests.runtime.test_personalisation_tuner import TIMED, Walker

FIXTURE = Path(__file__).parents[1] / "fixtures" / "profile-3" / "profile.json"
DEVICE = load_device("hip-knee")


class Legs:
    def __init__(self):
        hardware = Hardware(DEVICE)
        self.samples, self.now_s = hardware.samples, 0.0
        self.samples.add(*(f"{name}_velocity_filt_rad_s" for name in DEVICE.joints))
        self.ceiling = Ceiling(hardware)

    def send(self, seconds, hip_nm, knee_nm, rad_s=2.0):
        """These are the left leg's peaks. The right has half as much."""
        for name in DEVICE.joints:
            self.samples[f"{name}_velocity_filt_rad_s"] = rad_s
        for _ in range(round(seconds * 100)):
            self.now_s += 0.01
            wave = -abs(math.sin(math.pi * self.now_s))
            self.ceiling.record([wave * nm for nm in (hip_nm, knee_nm, hip_nm / 2, knee_nm / 2)], self.now_s)
        return self

    def reject(self, **facts):
        """The right hip's ceiling and the right knee's, each as the peak that it came from."""
        command = self.ceiling.called_for_by({"do": "reject", **facts})
        self.ceiling.obey(command)
        return approx([command["joints"][name] / 0.85 for name in ("right_hip", "right_knee")], abs=0.01)


def test_each_kind_of_joint_gets_its_ceiling_from_the_last_stride():
    assert Legs().send(3, 14, 14).send(2, 10, 4).reject() == [10, 4]
    assert Legs().send(3, 10, 0).reject() == [10, 10]


def test_standing_does_not_hide_the_walk_but_counts_if_it_is_stronger():
    assert Legs().send(3, 10, 4).send(60, 0.5, 0.5, rad_s=0).reject() == [10, 4]
    assert Legs().send(3, 10, 4).send(5, 1, 12, rad_s=0).reject() == [10, 12]


def test_a_late_rejection_is_about_what_had_been_sent_by_then_and_none_raises_a_ceiling():
    legs = Legs().send(3, 5, 5).send(1.5, 10, 10)
    assert legs.reject(seen_s=2.9) == [5, 5]
    assert legs.reject() == [5, 5]


def test_with_almost_no_torque_there_is_no_ceiling_and_a_note_says_so():
    ceiling = Legs().send(3, 0.2, 0.2).ceiling
    assert ceiling.called_for_by({"do": "reject"}) is None
    assert "sets no ceiling" in ceiling.notes[0]["message"]


def test_it_limits_both_ways_and_hides_no_fault_from_the_guard():
    ceiling = Legs().ceiling
    ceiling.obey(read_command("ceiling 3"))
    assert ceiling.limit([3.1, -9, 2.9, math.inf]) == [3, -3, 2.9, math.inf]
    assert math.isnan(ceiling.limit([math.nan] * 4)[0])
    ceiling.obey(read_command("Ceiling OFF"))
    assert ceiling.limit([9, 9, 9, 9]) == [9, 9, 9, 9]


@pytest.mark.parametrize("facts", [{}, {"value": -1}, {"value": math.nan}, {"joints": {"left_hip": "9"}}])
def test_an_impossible_ceiling_is_refused(facts):
    with pytest.raises(InputError, match="the ceiling cannot be"):
        check_command({"do": "ceiling", **facts}, Controller)


@pytest.mark.parametrize("optimiser", ["cma", "bayes"])
def test_every_set_of_every_bin_fits_until_the_ceiling_is_lifted(optimiser):
    search = ankle_search(optimiser=optimiser, generations=1, laws_per_generation=4)
    answer(search, "normal")
    search.set_ceiling({"left_ankle": 20}, {"peak_nm_kg": 0.3})
    search = Search(search.profile, AnkleSettings().change)
    for bin in search.settings.bin_names:
        while task := search.task(bin):
            for values in (search.command_values(bin, task.values), search.profile.parameters):
                assert max(value for name, value in values.items() if "peak" in name) < 0.3001
            if task.generic is not None:
                break
            answer(search, bin, lambda values: -values["peak_nm_kg"])
    search.set_ceiling({}, {})
    longer = replace(search.profile, settings=replace(search.settings, generations=9))
    search = Search(longer, AnkleSettings().change)
    assert max(answer(search, "fast")["peak_nm_kg"] for _ in range(4)) > 0.31


class Pushed(Walker):
    """Its torque is 10 Nm for each unit of gain, or an untuned part's if that is more."""

    untuned_nm = 0.0

    def __init__(self, low=0.0):
        super().__init__(replace(TIMED, parameters=(Tuned(name="a.gain", low=low),), generations=9), shaft_wanted_nm=0)

    def push(self, seconds, level=1.0):
        for _ in range(seconds * 4):
            wanted_nm = level * max(10 * self.values["a.gain"], self.untuned_nm)
            self.walk(0.25, shaft_wanted_nm=wanted_nm, assistance_level=level)

    def cap(self, ceiling_nm):
        self.tuner.event({"event": "note", "about": "ceiling", "joints_nm": {"shaft": ceiling_nm}})


def test_a_labs_own_gain_is_fitted_by_its_torque_at_full_level():
    walker = Pushed()
    walker.push(4, level=0.5)
    walker.cap(2.0)
    walker.sets.clear()
    walker.push(60)
    assert max(values["a.gain"] for _, values in walker.sets) == approx(0.19, abs=0.001)
    assert walker.saved[-1].ceiling.joints_nm == {"shaft": 2.0}


def test_a_peak_that_no_tuned_gain_makes_does_not_drive_the_gains_to_zero():
    walker = Pushed()
    walker.untuned_nm = 6.0
    walker.push(4, level=0.5)
    walker.cap(5.0)
    walker.push(90)
    assert walker.search.profile.ceiling.gains["a.gain"] > 0.2


def test_the_search_waits_while_nothing_in_bounds_fits():
    walker = Pushed(low=0.3)
    walker.push(4, level=0.5)
    walker.cap(2.0)
    walker.push(20)
    assert (walker.laws, walker.values["a.gain"]) == ((), approx(0.3, abs=1e-4))
    assert "raise it" in walker.notes[-1]["message"]
    walker.cap(4.0)
    walker.push(20)
    assert walker.laws


def test_a_stored_profile_of_format_3_keeps_its_ceiling_and_a_spoilt_one_is_refused(tmp_path):
    search = Search(load_profile(FIXTURE))
    assert {*search.profile.ceiling.joints_nm} == {"left_hip", "right_hip"}
    assert search.profile.parameters["scale"] <= search.profile.ceiling.gains["scale"] + 1e-4 < 1
    body = json.loads(FIXTURE.read_text())
    body["ceilings"][-1]["joints_nm"]["left_hip"] = -1
    (tmp_path / "p.json").write_text(json.dumps(body))
    with pytest.raises(InputError, match="joints_nm"):
        load_profile(tmp_path / "p.json")
