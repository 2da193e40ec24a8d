"""Tests the tests of the guard and of the plausibility checks: with any one thing broken, one of them must fail."""

import inspect

import coverage
import pytest

from exo_runtime.body import residuals
from exo_runtime.plausibility import (
    agreement,
    check,
    history,
    monitor,
    motors,
    out_of_distribution,
    settings,
    steps,
    wear,
)
from exo_runtime.plausibility import checks as choice
from exo_runtime.safety import ankle, bounds, checks, drum, fade, feet, guard, runaway
from tests.mutation import assert_mutants_die, functions_of
from tests.runtime import test_body, test_body_limits, test_bounds, test_guard, test_trust, test_trust_limits

SAFETY = (guard, checks, bounds, ankle, feet, runaway, drum, fade)
FASTER, NOT_ZERO = "it only saves work", "it only keeps from dividing by zero"
SET_AGAIN, BOTH_TRUE = "it is set again before it is read", "it only chooses between two reasons that are both true"
SMALLER = "the scale for the sample's age is at most 1, and the smaller one counts"
EQUIVALENT = {
    monitor: {
        "PlausibilityMonitor.__init__: 0 -> 1 in _count": "it only changes which check has the first turn",
        "PlausibilityMonitor.step: if not all_full -> True": FASTER,
        "PlausibilityMonitor._run_checks: if _checks -> True": FASTER,
        "PlausibilityMonitor._run_checks: if objections != _objections -> True": FASTER,
        "_LegScale.__init__: 1.0 -> 2.0 in 0.0 if _checks else 1.0": "the first step clamps it",
        "_LegScale.is_full: not _objection -> True": "time has passed by an objection, so the scale has fallen",
    },
    history: {
        "_source: joint in signals.JOINTS -> True": "only a joint has a channel named angle or velocity",
        "History.signal: rows < count -> rows <= count": "both are the same number then",
    },
    motors: {
        "AngleJump.__init__: 0.0 -> 1.0 in [0.0] * 6": "only differences of the sums count",
        "AngleJump.__init__: 6 -> 7 in [0.0] * 6": "the queue keeps six",
        "MeasuredTorque._judge_pulse: 1e-09 -> 2e-09 in sent_nm * measured_nm + 1e-09": NOT_ZERO,
    },
    steps: {"Steps.__init__: 0 -> 1 in dict.fromkeys(followed, 0)": "only a count under 0 matters"},
    wear: {
        "LimitCycle.__init__: 0.0 -> 1.0 in _cut_s": SET_AGAIN,
        "LimitCycle._unlike_a_wearer: 1e-09 -> 2e-09 in size_rad + 1e-09": NOT_ZERO,
    },
    residuals: {
        "centre_stays: 1e-06 -> 2e-06 in span(borne) + 1e-06": NOT_ZERO,
        "wrong_gravity: 1e-06 -> 2e-06 in math.hypot(*felt) / GRAVITY_M_S2 + 1e-06": NOT_ZERO,
        "bent_otherwise: 6 -> 7 in imus[:6]": "the seventh signal is never read",
        "swings_askew: min(abs(axes[2, 2]), 1.0) -> abs(axes[2, 2])": "only rounding takes a unit vector past 1",
        "swings_askew: 1.0 -> 2.0 in min(abs(axes[2, 2]), 1.0)": "only rounding takes a unit vector past 1",
    },
    guard: {
        "Guard.__init__: 0.0 -> 1.0 in _behind_s": "each of these is set again before it is read",
        "Guard.__init__: 0 -> 1 in _enable_ticks_left": SET_AGAIN,
        "Guard.step: gap_s >= 0 -> gap_s > 0": "a gap of 0 is a step of 0 either way",
        "clamp: value > limit -> value >= limit": "at the limit, the value is the limit",
        "clamp: value < -limit -> value <= -limit": "at the limit, the value is the limit",
    },
    bounds: {
        "JointBounds.__init__: 0.0 -> 1.0 in samples.add(f'{name}_pull_limit_nm', f'{foot....": (
            "the guard's first step sets both, and no torque is sent in that tick"
        ),
        "JointBounds.__init__: 0.0 -> 1.0 in lowest_nm": SET_AGAIN,
        "JointBounds.step: runaway_scale < scale -> runaway_scale <= scale": BOTH_TRUE,
    },
    ankle: {
        "fading: value < none -> value <= none": "at `none`, the line has reached 0",
        "ContactDelay.__init__: 0.0 -> 1.0 in _fastest_rad_s": "the first step sets it",
        "ContactDelay.__init__: 3 -> 4 in [0.0] * 3": "the queue keeps three",
        "DrumPushOff.scale: 1.0 -> 2.0 in return 1.0": SMALLER,
        "AnkleBound.most_nm: age_scale < motion_scale -> age_scale <= motion_scale": BOTH_TRUE,
        "AnkleBound._motion_scale: 1.0 -> 2.0 in return 1.0": SMALLER,
    },
    feet: {
        "Foot.__init__: 0 -> 1 in samples.slots.get(signal, 0)": "a foot with no signal reads no slot",
        "Foot.__init__: 0.0 -> 1.0 in load": SET_AGAIN,
        "Feet.__init__: 0.0 -> 1.0 in aloft_s": SET_AGAIN,
    },
    runaway: {
        "Runaway._runs_away: speed_rad_s > 0 -> speed_rad_s >= 0": "with a speed of 0, it has returned already",
        "Runaway._runs_away: speed_rad_s > 0 -> speed_rad_s >= 0 #2": "with a speed of 0, it has returned already",
        "Runaway._remember: _peak_rad_s > 0 -> _peak_rad_s >= 0": "a peak of 0 has no reversal",
    },
    drum: {
        "DrumLimits.total_nm: sign > 0 -> sign >= 0": "the sign is 1 or -1",
        "DrumLimits._most_nm: excess_nm > 0 -> excess_nm >= 0": "an excess of 0 takes nothing off",
    },
    fade: {
        "Fade.__init__: 0.0 -> 1.0 in [0.0] * len(joints)": SET_AGAIN,
        "Fade.__init__: 0.0 -> 1.0 in release_in_s": SET_AGAIN,
    },
}


def name_of(module):
    return module.__name__.removeprefix("exo_runtime.")


@pytest.mark.slow
@pytest.mark.parametrize("module", SAFETY, ids=name_of)
def test_breaking_the_guard_fails_a_test(module):
    assert_mutants_die(module, functions_of(test_guard, test_bounds), EQUIVALENT.get(module))


@pytest.mark.slow
@pytest.mark.parametrize(
    "module",
    [monitor, choice, check, history, settings, agreement, out_of_distribution, motors, steps, wear],
    ids=name_of,
)
def test_breaking_a_plausibility_check_fails_a_test(module):
    with_relations = [test_body] if module in (monitor, choice, history, agreement) else []
    assert_mutants_die(module, functions_of(test_trust_limits, test_trust, *with_relations), EQUIVALENT.get(module))


@pytest.mark.slow
def test_breaking_a_relation_between_sensors_fails_a_test():
    assert_mutants_die(residuals, functions_of(test_body_limits, test_body), EQUIVALENT[residuals])


def test_every_branch_of_the_guard_is_taken():
    measure = coverage.Coverage(data_file=None, branch=True, include=[m.__file__ for m in SAFETY], config_file=False)
    with measure.collect():
        for module in SAFETY:  # their definitions, which ran at import
            exec(compile(inspect.getsource(module), module.__file__, "exec"), {"__name__": module.__name__})
        for test in functions_of(test_guard, test_bounds):
            test()
    assert measure.report(show_missing=True) == 100
