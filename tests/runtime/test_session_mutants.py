"""Tests the loop's tests: with any one condition, comparison or number of `Session` broken, one of them must fail."""

import pytest

from exo_runtime.loop import session
from tests.mutation import assert_mutants_die, functions_of
from tests.runtime import test_session

EQUIVALENT = {
    "Session.__init__: 0.0 -> 1.0 in _unsettled_s": "the first tick sets it",
    "Session._greet_motors: _samples[f'{each.name}_heard_s'] >= 0 -> _samples[f'{each.name}_heard_s'] > 0": (
        "no motor has answered by the first tick"
    ),
    "Session.tick: if guard.events -> True": "it only saves a call",
    "Session.tick: if _unseen -> True": "it only saves a call",
    "Session._listen: _pins.has_button -> True": "it only saves a call, since no button is never pressed",
    "Session.release: 0.0 -> 1.0 in actuator.frame(False, 0.0)": "a frame that releases carries no torque",
    "Session._beat_relay: _torque_until_s >= 0 -> _torque_until_s > 0": "no motor has answered by the first tick",
    "Session._log_guard_events: event.get('state') in ('off', 'fault') -> True": "the guard's state decides alone",
}


def closing_its_runs(test):
    def run():
        with test_session.OPEN_RUNS:
            test()

    return run


@pytest.mark.slow
def test_breaking_the_session_fails_a_test():
    assert_mutants_die(session, [*map(closing_its_runs, functions_of(test_session))], EQUIVALENT)
