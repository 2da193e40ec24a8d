"""Tests the tests of the library's guard: with any one thing in its C broken, one of them must fail."""

import functools
import inspect
import itertools

import pytest

from exo_firmware import TARGETS
from tests.firmware_gen.mcu import test_bounds, test_safety
from tests.firmware_gen.mcu.c_mutation import c_mutants
from tests.firmware_gen.mcu.libraries import HERE
from tests.firmware_gen.programs import execute
from tests.mutation import assert_all_accounted_for, fails, functions_of

ZEROED, NO_IMU = "a filter starts as all zeros, which it is already", "the first signal is always a joint's angle"
SPARE, MEASURED = "a longer array changes nothing", "a measured quantity does not land on its limit"
OVER_ONE = "a scale over 1 allows more than the joint's limit, which holds anyway"
EQUIVALENT = {
    "exoloop.c": {
        "keep_time: fabs(guard.drift_us) <= MOST_DRIFT_US -> <": "a sum of fractions does not land on its limit",
        "limit: exo_within(last_nm + change_nm, -most_nm, most_nm) -> last_nm + change_nm": (
            "the sum lies between two torques that are within the limit, so this clamp only catches rounding"
        ),
        "trip_on_inputs: 0 -> 1 in int signal = 0": "the first signal is the one to be blamed, if it is at fault",
        "exoloop_step: 0.0 -> 1.0 in ] = {0.0": "it is read only once the law has written it",
    },
    "exo_bounds.c": {
        "2 -> 3 in foot_state feet[2": SPARE,
        "2 -> 3 in ankle_state ankles[2": SPARE,
        "fading: value < none -> <=": "both give 0 there",
        "fading: exo_min((none - value) / (none - full), 1.0) -> (none - value) / (none - full)": OVER_ONE,
        "fading: 1.0 -> 2.0 in full), 1.0": OVER_ONE,
        "runs_away: gain_rad_s2 > EXO_RUNAWAY_LEAST_RAD_S2 -> >=": MEASURED,
        "step_foot: foot->load > EXO_FEET_LEAPING -> >=": MEASURED,
        "step_both_feet: total < EXO_FEET_THRUST -> <=": MEASURED,
        "step_both_feet: fabs(left->load - right->load) < EXO_FEET_ALIKE -> <=": MEASURED,
        "step_both_feet: total > EXO_FEET_BORNE -> >=": MEASURED,
        "most_pull: scale < EXO_ANKLE_HELD_SCALE -> <=": MEASURED,
        "runaway_scale: 0.0 -> 1.0 in ) { return 0.0": "a joint with no speed is at fault, and is cut in that step",
        "runaway_scale: 1.0 -> 2.0 in , 0.0, 1.0": OVER_ONE,
        "most_pull: exo_min(age_s, EXO_ANKLE_STALE_S) -> age_s": "an older sample allows no pull anyway",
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


def cases(test, make_fixtures):
    """With each of its parameters, and with its fixtures made anew for each call."""
    marks = [mark.args for mark in getattr(test, "pytestmark", ())]
    tables = [
        [dict(zip(n, row, strict=True)) if isinstance(n, tuple) else {n: row} for row in rows] for n, rows in marks
    ]

    def call(given):
        fixtures = make_fixtures()
        test(**{name: (given | fixtures)[name] for name in inspect.signature(test).parameters})

    return [
        functools.partial(call, {k: v for each in rows for k, v in each.items()}) for rows in itertools.product(*tables)
    ]


class Mutated:
    """Puts other text for one C file into a library's program, once a test asks for that library."""

    def __init__(self, name):
        self._name, self.text, self._linked = name, None, {}

    def __call__(self, library):
        folder = library.folder
        source, headers = folder / "src" / self._name, (f"-I{folder / 'src'}", f"-I{folder / 'extras'}")
        if folder not in self._linked:
            others = {*folder.glob("src/*.c"), folder / "extras/replay.c", HERE / "host.c"} - {source}
            execute(*COMPILER, "-O2", *headers, "-r", *others, "-o", folder / "others.o")
        if self._linked.get(folder) != self.text:
            source.write_text(self.text)
            execute(*COMPILER, *headers, source, folder / "others.o", "-lm", "-o", folder / "program")
            self._linked[folder] = self.text
        return library


@pytest.mark.slow
@pytest.mark.parametrize("name", EQUIVALENT)
def test_breaking_the_librarys_guard_fails_a_test(tmp_path, name):
    library, libraries = test_safety.build_library(tmp_path / "gate"), test_bounds.library_maker(tmp_path)
    mutated, asked = Mutated(name), test_safety.first_steps(library)
    of_gate = [
        case
        for test in functions_of(test_safety)
        for case in cases(test, lambda: {"library": mutated(library), "asked": asked.copy()})
    ]
    of_bounds = [
        case
        for test in functions_of(test_bounds)
        for case in cases(test, lambda: {"libraries": lambda device: mutated(libraries(device))})
    ]
    tests = of_bounds + of_gate if name == "exo_bounds.c" else of_gate + of_bounds

    def killer(text):
        mutated.text = text
        return next((test for test in tests if fails(test, 10)), None)

    sound, killed = (library.folder / "src" / name).read_text(), {}
    for mutant, text in c_mutants(sound):
        killed[mutant] = bool(test := killer(text))
        if test and test is not of_gate[-1]:  # that one has a program of its own to build
            tests.insert(0, tests.pop(tests.index(test)))  # it will likely catch the next one too
    assert not killer(sound)  # so it was the mutants that failed them
    assert_all_accounted_for(name, killed, EQUIVALENT[name])
