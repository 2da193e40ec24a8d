"""The protocol, on scripted ticks."""

import functools
import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from pytest import approx

from exo_runtime import InputError, load_device
from exo_runtime.controllers.controller import Parameter
from exo_runtime.effort import read_cart
from exo_runtime.personalisation.felt import Felt
from exo_runtime.personalisation.fit import known_gains
from exo_runtime.personalisation.measures import Measure, Measured, Preferred, TrialCost
from exo_runtime.personalisation.profile import refuse_if_spent
from exo_runtime.personalisation.search import Search, new_profile
from exo_runtime.personalisation.settings import NAME, Personalisation, Tuned
from exo_runtime.personalisation.tuner import Tuner
from exo_runtime.personalisation.watch import Watch

ANKLE = load_device("ankle")
RATE_HZ = 20
TIMED = Personalisation(effort="measured", parameters=(Tuned(name="a.gain"),), law_s=5.0, generations=1, seed=0)
DAILY = replace(
    TIMED, parameters=(Tuned(name="gain"),), law_s=None, law_steps=44, bins=("a", "b"), bin_edges_m_s=(1.3,)
)


class Flat(Measure):
    def judge(self, trial, before):
        return TrialCost(1.0, {})


class Walker:
    """A loop whose wearer takes a stride a second. With `gait`, its controller takes changes at heel strikes."""

    def __init__(self, settings, measure=None, gait=True, profile=None, **signals):
        self.row = {"time_s": 0.0, "guard_state": 2, "assistance_level": 1.0, "left_foot_switch": 0.0, **signals}
        if gait:
            self.row |= {"left_gait_strides": 0, "left_gait_share": 1.0, "changes_pending": 0}
            self.row |= {"gait_walking": 1, "gait_speed_m_s": 1.0}
        self.values = {"a.gain": 0.5, "b.gain": 0.6}
        controller = SimpleNamespace(parameters={name: Parameter(value, 0, 1) for name, value in self.values.items()})
        self.search = Search(profile or new_profile("scripted", settings, controller))
        self.ticks, self.waiting, self.sets, self.notes, self.saved = 0, [], [], [], []
        watch = Watch(list(self.row), self.search.settings, None)
        self.tuner = Tuner(self.search, measure or Flat(), watch, self.values, self, self.saved.append)

    def command(self, command):
        self.waiting.append(command)

    def note(self, about, **facts):
        self.notes.append(facts)

    def obey(self, command, by="the operator"):
        if command["do"] == "set":
            self.values.update(command["values"])
            self.sets.append((self.ticks, command["values"]))
            self.row.update({"changes_pending": 1} if "changes_pending" in self.row else {})
        self.tuner.event({**command, "event": "order", "by": by})

    def walk(self, seconds, **signals):
        self.row.update(signals)
        for _ in range(round(seconds * RATE_HZ)):
            while self.waiting:
                self.obey(self.waiting.pop(0), NAME)
            self.ticks += 1
            self.row.update(time_s=self.ticks / RATE_HZ, left_foot_switch=float(self.ticks % RATE_HZ < 12))
            if self.ticks % RATE_HZ == 0 and self.row.get("gait_walking"):
                self.row.update(left_gait_strides=self.row["left_gait_strides"] + 1, changes_pending=0)
            self.tuner.tick(list(self.row.values()))

    @property
    def laws(self):
        return self.search.profile.laws


def test_each_law_is_timed_from_its_first_stride_and_saved_and_the_best_ends_in_use():
    walker = Walker(TIMED)
    walker.walk(5.9)
    assert not walker.saved
    walker.walk(80)
    assert [len(profile.laws) + len(profile.checks) for profile in walker.saved] == [*range(1, 13)]
    assert [law.seconds for law in walker.laws] == approx([5] * 4, abs=0.06)
    assert walker.values["a.gain"] == walker.saved[-1].parameters["a.gain"] != 0.5
    assert walker.notes[-1]["progress"] == 1
    assert "+0 ± 0 W" in walker.notes[-1]["message"]
    result = walker.values["a.gain"]
    walker.walk(2)
    walker.obey({"do": "reject"})
    walker.walk(1)
    assert walker.values["a.gain"] == walker.saved[-1].parameters["a.gain"] < 0.91 * result


@pytest.mark.parametrize(
    "break_in", [{"gait_walking": 0}, {"left_gait_share": 0.0}, {"guard_state": 4}, {"assistance_level": 0.5}]
)
def test_an_interrupted_law_starts_again(break_in):
    walker = Walker(DAILY)
    usual = {name: walker.row[name] for name in break_in}
    walker.walk(20)
    first = dict(walker.values)
    walker.walk(30, **break_in)
    walker.walk(21.5, **usual)
    assert (walker.laws, walker.values) == ((), first)
    walker.walk(2)
    assert [(law.bin, law.values["gain"], law.seconds) for law in walker.laws] == [("a", first["a.gain"], approx(22))]


def test_the_zero_mode_counts_for_nothing():
    walker = Walker(TIMED)
    walker.obey({"do": "mode", "name": "zero"})
    walker.walk(20)
    assert not walker.laws


def test_a_law_belongs_to_the_bin_of_its_speed_and_moves_the_other_bins_alike():
    walker = Walker(DAILY)
    walker.walk(3, gait_speed_m_s=1.25)
    assert walker.values["b.gain"] - 0.6 == approx(walker.values["a.gain"] - 0.5)
    walker.walk(31, gait_speed_m_s=1.6)
    assert [law.bin for law in walker.laws] == ["b"]
    walker.walk(320)
    assert [law.bin for law in walker.laws] == ["b"] * 4
    assert "b bin is done" in walker.notes[-1]["message"]
    assert walker.values == walker.search.profile.parameters


def test_a_rejection_ends_the_law_at_once_and_a_second_click_rejects_no_other():
    walker = Walker(TIMED)
    walker.walk(2.2)
    tried = walker.values["a.gain"]
    walker.obey({"do": "reject"})
    assert walker.waiting == [{"do": "set", "values": {"a.gain": approx(min(0.5, 0.9 * tried), abs=1e-4)}}]
    walker.walk(0.3)
    walker.obey({"do": "reject"})
    assert [(law.values["a.gain"], law.cost) for law in walker.saved[-1].laws] == [(tried, None)]
    assert len(walker.search.profile.rejections) == 1


def test_a_rejection_waits_for_a_person_also_after_a_restart():
    walker = Walker(TIMED)
    walker.walk(2.2)
    walker.obey({"do": "reject", "reason": "too strong"})
    walker.walk(30)
    again = Walker(TIMED, profile=walker.saved[-1])
    again.walk(30)
    assert (len(again.laws), again.values, again.notes[-1]["paused"]) == (1, walker.values, True)
    again.obey({"do": "continue"})
    again.walk(30)
    assert len(again.laws) == 4
    assert max(values["a.gain"] for _, values in again.sets) < again.laws[0].values["a.gain"]


def test_rejecting_every_fall_back_ends_with_no_assistance():
    walker, felt = Walker(replace(TIMED, parameters=(Tuned(name="a.gain", low=0.3),))), []
    while not walker.tuner.finished and len(felt) < 20:
        walker.walk(4)
        felt.append(walker.values["a.gain"])
        walker.obey({"do": "reject"})
    assert felt == sorted(set(felt), reverse=True)
    assert (felt[-1], walker.waiting) == (approx(0.3, abs=1e-4), [{"do": "level", "value": 0}])
    with pytest.raises(InputError, match="rejected the gentlest parameter set"):
        refuse_if_spent(walker.saved[-1], "ada.json")


def test_a_rejection_counts_from_what_was_felt():
    walker = Walker(TIMED)
    walker.walk(3)
    walker.obey({"do": "set", "values": {"a.gain": 0.1}})
    walker.walk(2)
    seen_s = walker.row["time_s"]
    walker.obey({"do": "set", "values": {"a.gain": 0.9}})
    walker.walk(1.5)
    walker.obey({"do": "reject", "seen_s": seen_s})
    walker.walk(2)
    assert walker.values["a.gain"] == approx(0.09, abs=1e-4)
    heavy = Felt(
        ANKLE.personalisation,
        dict.fromkeys(ANKLE.personalisation.tuned, 0.8),
        known_gains(ANKLE.controller, 108).saturation,
    )
    assert heavy.parameter_set("fast", math.inf, on_trial=True)["peak_nm_kg"] == 0.5  # max_nm is 54


def test_a_comparison_gives_both_laws_their_time_and_starts_again_after_a_stop():
    walker = Walker(replace(TIMED, effort="preference"), Preferred())
    walker.walk(8)
    walker.obey({"do": "better"})
    walker.walk(2, gait_walking=0)
    walker.walk(14, gait_walking=1)
    assert (walker.laws, walker.notes[-1]["wants_answer"]) == ((), True)
    walker.obey({"do": "worse"})
    (law,) = walker.laws
    assert [values for _, values in walker.sets[1:]] == [law.against, law.values] * 2
    assert law.cost == 1


def test_a_law_can_be_rejected_after_stopping_the_torque():
    walker = Walker(TIMED)
    walker.walk(3)
    walker.walk(3, guard_state=0)
    walker.obey({"do": "reject"})
    walker.walk(1)
    assert [law.cost for law in walker.laws] == [None]
    assert walker.values["a.gain"] < walker.laws[0].values["a.gain"]


def test_a_value_that_is_set_by_hand_stays_even_if_a_law_was_on_its_way():
    walker = Walker(TIMED)
    while not (walker.laws and walker.waiting):
        walker.walk(1 / RATE_HZ)
    walker.obey({"do": "set", "values": {"a.gain": 0.01}})
    walker.walk(20)
    assert (walker.values["a.gain"], len(walker.laws)) == (0.01, 1)
    assert "set by hand" in walker.notes[-1]["message"]


def test_a_law_that_the_loop_refuses_ranks_last():
    walker = Walker(TIMED)
    walker.walk(3 / RATE_HZ)
    walker.tuner.event({"event": "warning", "message": "too early", "refused": walker.waiting.pop()})
    assert [law.cost for law in walker.laws] == [None]


def test_a_controller_with_no_strides_of_its_own_gets_each_law_at_a_heel_strike():
    walker = Walker(replace(TIMED, law_s=2.4), gait=False)
    walker.walk(14)
    assert len(walker.laws) >= 3
    assert {tick % RATE_HZ for tick, _ in walker.sets[1:5]} <= {0, 1}


def test_a_typed_cost_is_taken_only_when_it_is_due_and_possible():
    walker = Walker(TIMED, Measured(TIMED, None))
    walker.walk(3)
    walker.obey({"do": "cost", "value": 250})
    walker.walk(10)
    walker.walk(10, gait_walking=0)
    walker.obey({"do": "cost", "value": 4.2})
    walker.walk(1)
    assert not walker.laws
    assert walker.notes[-1]["wants_cost"]
    assert "4.2 W is not" in walker.notes[-1]["message"]
    walker.obey({"do": "cost", "value": 312.5})
    assert ([law.cost for law in walker.laws], walker.notes[-1]["wants_cost"]) == ([312.5], False)


def test_a_growing_export_gives_each_laws_steady_state_despite_its_lag_and_its_own_clock(tmp_path):
    settings, path = replace(TIMED, law_s=60.0), tmp_path / "cart.csv"
    walker = Walker(settings, Measured(settings, functools.partial(read_cart, path, growing=True)))
    text, power_w = "time (s),VO2 (mL/min),VCO2 (mL/min)\n", 120.0
    for second in range(1, 220):
        walker.walk(1)
        power_w += (200 + 300 * walker.values["a.gain"] - power_w) * (1 - math.exp(-1 / 42))
        vo2 = 60 * power_w / (16.58 + 4.51 * 0.8)
        text += f"{second + 900},{vo2:.1f},{0.8 * vo2:.1f}\n" * (second % 3 == 0)
        if second % 7 == 0:
            path.write_text(text[:-4])  # saved now and then, and cut in a number
    assert len(walker.laws) == 3
    assert [law.cost for law in walker.laws] == approx([200 + 300 * law.values["a.gain"] for law in walker.laws], abs=6)
