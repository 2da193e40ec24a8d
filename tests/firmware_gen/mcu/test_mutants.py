"""Tests the tests of the library's guard: with any one thing in its C broken, one of them must fail."""

import functools
import inspect
import itertools

import pytest

from exo_firmware import TARGETS
from tests.firmware_gen.mcu import test_safety
from tests.firmware_gen.mcu.c_mutation import c_mutants
from tests.firmware_gen.mcu.libraries import HERE
from tests.firmware_gen.programs import execute
from tests.mutation import assert_all_accounted_for, fails, functions_of

ZEROED, NO_IMU = "a filter starts as all zeros, which it is already", "the first signal is always a joint's angle"
EQUIVALENT = {
    "exoloop.c": {
        "keep_time: fabs(guard.drift_us) <= MOST_DRIFT_US -> <": "a sum of fractions does not land on its limit",
        "limit: exo_within(last_nm + change_nm, -most_nm, most_nm) -> last_nm + change_nm": (
            "the sum lies between two torques that are within the limit, so this clamp only catches rounding"
        ),
        "exoloop_step: 0.0 -> 1.0 in ] = {0.0": "it is read only once the law has written it",
    },
    "exo_inputs.c": {
        "exo_inputs_begin: 0 -> 1 in int joint = 0": ZEROED,
        "exo_inputs_begin: joint < EXOLOOP_JOINTS -> >": ZEROED,
        "judge: signal->imu >= 0 -> >": NO_IMU,
        "judge: 0 -> 1 in ->imu >= 0": NO_IMU,
        "exo_inputs_step: 0 -> 1 in int index = 0 #2": NO_IMU,
        "exo_inputs_step: 1 -> 2 in EXOLOOP_FAULT_NONE, -1": "with no fault, the signal is not read",
    },
}
COMPILER = (
    TARGETS["host"].compiler,
    "-std=c99",
    "-O0",
    "-w",
    "-DMUTANT",
    "-fsanitize=bounds-strict,float-divide-by-zero",
    "-fsanitize-undefined-trap-on-error",
)


def cases(test, library):
    """With each of its parameters, and with its fixtures made anew for each call."""
    marks = [mark.args for mark in getattr(test, "pytestmark", ())]
    tables = [
        [dict(zip(n, row, strict=True)) if isinstance(n, tuple) else {n: row} for row in rows] for n, rows in marks
    ]
    asked = test_safety.first_steps(library)

    def call(given):
        fixtures = {"library": library, "asked": asked.copy()}
        test(**{name: (given | fixtures)[name] for name in inspect.signature(test).parameters})

    return [
        functools.partial(call, {k: v for each in rows for k, v in each.items()}) for rows in itertools.product(*tables)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", EQUIVALENT)
def test_breaking_the_librarys_guard_fails_a_test(tmp_path, name):
    library, source = test_safety.build_library(tmp_path), tmp_path / "src" / name
    tests = [case for test in functions_of(test_safety) for case in cases(test, library)]
    others = [
        path for path in (*tmp_path.glob("src/*.c"), tmp_path / "extras/replay.c", HERE / "host.c") if path != source
    ]
    headers = (f"-I{tmp_path / 'src'}", f"-I{tmp_path / 'extras'}")
    execute(*COMPILER, "-O2", *headers, "-r", *others, "-o", tmp_path / "others.o")

    def killer(text):
        source.write_text(text)
        execute(*COMPILER, *headers, source, tmp_path / "others.o", "-lm", "-o", tmp_path / "program")
        return next((test for test in tests if fails(test, 10)), None)

    sound, killed = source.read_text(), {}
    for mutant, text in c_mutants(sound):
        killed[mutant] = bool(test := killer(text))
        if test and test is not tests[-1]:  # the last has a program of its own to build
            tests.insert(0, tests.pop(tests.index(test)))  # it will likely catch the next one too
    assert not killer(sound)  # so it was the mutants that failed them
    assert_all_accounted_for(name, killed, EQUIVALENT[name])
