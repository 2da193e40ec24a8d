"""Tests the loop's tests: with any one condition, comparison or number of `Session` broken, one of them must fail."""

import pytest

from exo_runtime.loop import session
from tests.mutation import assert_mutants_die, functions_of
from tests.runtime import test_session

EQUIVALENT = {}


@pytest.mark.slow
def test_breaking_the_session_fails_a_test():
    assert_mutants_die(session, functions_of(test_session), EQUIVALENT)
