"""The synthetic lab's files, read as anyone's are. Its planar dynamics share no code with the conversion's."""

import json

import numpy as np
import pytest

from exo_rig.synthetic import Person, circuit, simulate
from exo_rig.synthetic.captures import write_capture
from exo_runtime.contracts.signals import MOMENTS, SIDES
from exo_training.data.resample import low_pass
from tests.mocap.lab import two_plates, walk, write_c3d


def test_a_capture_gives_back_the_mass_and_moments_and_stays_synthetic(converted, tmp_path):
    person, rng = Person.random(3), np.random.default_rng(0)
    motion = simulate(person, "walk_1-25", 2.503, 500)
    lab = tmp_path / "lab" / "P1"
    lab.mkdir(parents=True)
    write_capture(lab / "standing.c3d", person, circuit(person, [("stand", 2.5)], 500), rng)
    write_capture(lab / "walk.c3d", person, motion, rng)
    told, trials = converted(lab)
    assert told["subjects"]["P1"]["mass_kg"] == pytest.approx(person.mass_kg, rel=0.01)
    for channel in MOMENTS.values():
        for side in SIDES:
            found = trials["P1/walk"][channel.column(side)].dropna()
            true = low_pass(motion.signals[channel.signal(side)][:, None], 500, 6)[:, 0] / channel.si_per_column
            assert len(found) > 400
            assert np.sqrt(np.mean((found - np.interp(found.index, motion.time_s, true)) ** 2)) < 0.08
    assert json.loads((tmp_path / "out0" / "source.json").read_text())["kind"] == "synthetic"

    write_c3d(lab.with_name("P2") / "walk.c3d", walk().markers(), two_plates(walk()))
    converted(lab.parent)
    assert "partly synthetic" in json.loads((tmp_path / "out1" / "source.json").read_text())["kind"]


@pytest.mark.parametrize("kind", ["mocap", "circuits"])
def test_recordings_are_never_replaced(exoloop, tmp_path, kind):
    (tmp_path / "source.json").write_text('{"kind": "motion capture"}')
    result = exoloop("data", "synthesise", "--kind", kind, "--out", tmp_path)
    assert (result.status, "not synthetic" in result.err) == (2, True)


@pytest.mark.parametrize("words", [("mocap", "--plain"), ("circuits", "--seconds", 9)])
def test_an_option_that_would_do_nothing_is_refused(exoloop, tmp_path, words):
    result = exoloop("data", "synthesise", "--out", tmp_path, "--kind", *words)
    assert (result.status, words[1] in result.err) == (2, True)
