"""Tests the tests of the guard and of the plausibility checks: with any one thing broken, one of them must fail."""

import inspect

import coverage
import pytest

from exo_runtime.safety import checks, guard
from tests.mutation import assert_mutants_die, functions_of
from tests.runtime import test_guard

EQUIVALENT = {
    guard: {
        "Guard.__init__: 0.0 -> 1.0 in _behind_s": "each of these is set again before it is read",
        "Guard.__init__: 0 -> 1 in _enable_ticks_left": "it is set again before it is read",
        "Guard.admit: gap_s >= 0 -> gap_s > 0": "a gap of 0 is a step of 0 either way",
        "_clamp: value > limit -> value >= limit": "at the limit, the value is the limit",
        "_clamp: value < -limit -> value <= -limit": "at the limit, the value is the limit",
    },
}


def name_of(module):
    return module.__name__.removeprefix("exo_runtime.")


@pytest.mark.slow
@pytest.mark.parametrize("module", [guard, checks], ids=name_of)
def test_breaking_the_guard_fails_a_test(module):
    assert_mutants_die(module, functions_of(test_guard), EQUIVALENT.get(module))


def test_every_branch_of_the_guard_is_taken():
    modules = (checks, guard)
    measure = coverage.Coverage(data_file=None, branch=True, include=[m.__file__ for m in modules], config_file=False)
    with measure.collect():
        for module in modules:  # their definitions, which ran at import
            exec(compile(inspect.getsource(module), module.__file__, "exec"), {"__name__": module.__name__})
        for test in functions_of(test_guard):
            test()
    assert measure.report(show_missing=True) == 100
