"""The mutation engine, on a module small enough to know its mutants by heart."""

import importlib
import sys

import pytest

from tests.mutation import assert_mutants_die

SOURCE = """
STEP = 2
STRIDE = STEP + STEP


class Base:
    def __init__(self, count):
        self.count = count


class Walk(Base):
    def __init__(self, count=3):
        super().__init__(count)

    @property
    def length(self):
        length, left = STRIDE, self.count
        while left > 0:
            length, left = length + STRIDE, left - 1
        return length


def wait(done):
    while done is None:
        pass
    return max(done, 0)
"""


@pytest.fixture
def walk(tmp_path, monkeypatch):
    (tmp_path / "mutated_walk.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("mutated_walk")
    del sys.modules["mutated_walk"]


@pytest.mark.slow
def test_it_names_the_survivors_and_the_stale_excuses_and_ends_an_endless_mutant(walk):
    def length():
        assert walk.Walk().length == 16

    def wait():
        assert walk.wait(5) == 5

    spared = {"wait: max(done, 0) -> done": "never negative", "wait: 0 -> 1 in max(done, 0)": "never under 1"}
    assert assert_mutants_die(walk, [length, wait], spared) == 10
    with pytest.raises(pytest.fail.Exception) as failure:
        assert_mutants_die(walk, [length], {"2 -> 3 in STEP": "unused", "gone": "it was"})
    assert str(failure.value).splitlines()[1:] == [
        "survives: wait: done is None -> done is not None",
        "survives: wait: max(done, 0) -> done",
        "survives: wait: max(done, 0) -> 0",
        "survives: wait: 0 -> 1 in max(done, 0)",
        "listed, but does not exist: gone",
        "listed, but is killed: 2 -> 3 in STEP",
    ]
