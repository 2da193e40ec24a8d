"""The demo must fail a wrong torque on any computer, and blame a busy one only for what it can have caused."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from exo_rig.demo.delivery import delivery_sections
from exo_rig.demo.running import judge_run
from exo_rig.demo.timing import Load, unsent_nm, verdict_on
from exo_rig.reports.page import verdict
from exo_rig.virtual import Scene
from exo_rig.virtual.clock.run import wear
from exo_rig.virtual.hold_ups import held_up
from exo_runtime.firmware.wire import CompiledBusCodec
from exo_runtime.links.ports import CanPort
from exo_runtime.motors.actuator import Actuator
from exo_runtime.pipeline.pipeline import Pipeline
from exo_runtime.safety.guard import Guard


def negated(value):
    return value and (-value if isinstance(value, float) else [-each for each in value])


def given(index):
    return lambda sound: lambda *values: sound(*values[:index], negated(values[index]), *values[index + 1 :])


def returned(sound):
    return lambda *values: negated(sound(*values))


REVERSALS = {
    "controller": (Pipeline, "_propose", returned),
    "guard": (Guard, "step", given(1)),
    "actuator": (Actuator, "command_nm", returned),
    "session": (CanPort, "send_torques", given(1)),
    "generated codec": (CompiledBusCodec, "command", given(2)),
    "python codec": (Actuator, "frame", given(2)),
}


def passes(bundle, folder):
    run = judge_run(bundle, Scene(), 3, folder / "run.mcap", lambda *run: delivery_sections(*run, None))
    return verdict(run.sections)


def test_sound_torque_passes(spring_bundle, tmp_path):
    assert passes(spring_bundle, tmp_path)


@pytest.mark.parametrize("place", REVERSALS)
def test_torque_that_is_reversed_anywhere_fails(spring_bundle, tmp_path, monkeypatch, place):
    owner, name, reverse = REVERSALS[place]
    monkeypatch.setattr(owner, name, reverse(getattr(owner, name)))
    monkeypatch.setattr("exo_runtime.hardware.plan._check_encoders", lambda *_: None)  # which would refuse it sooner
    assert passes(spring_bundle, tmp_path) is False


QUIET, CROWDED = Load(0.5, 0.002, 0.002), Load(0.02, 0.002, 0.002)
JITTERY, PAUSED = Load(0.5, 0.2, 0.01), Load(0.5, 0.4, 0.4)


@pytest.mark.parametrize(
    ("faults", "missed_s", "verdicts"),
    [
        ([], 0.09, "passed passed passed passed"),
        ([], 0.5, "failed inconclusive inconclusive inconclusive"),
        ([], 5.0, "failed inconclusive failed failed"),
        (["loop_stalled"], 0.0, "failed inconclusive failed inconclusive"),
        (["sensors_disagree"], 0.0, "failed failed failed inconclusive"),
        (["software_error"], 0.0, "failed failed failed failed"),
    ],
)
def test_load_excuses_only_what_it_can_have_caused(faults, missed_s, verdicts):
    loads = QUIET, CROWDED, JITTERY, PAUSED
    assert [verdict_on(load, faults, missed_s, 10.0, 0.15) for load in loads] == verdicts.split()


@pytest.mark.parametrize("late_s", [0.0005, 0.02, 0.9])
def test_a_late_command_passes_and_a_wrong_one_fails_however_late(late_s):
    time_s = np.arange(1000) / 200
    sent = time_s, np.minimum(time_s, 1) * np.sin(3 * time_s)
    heard_s, heard_nm = (time_s + late_s)[::3], sent[1][::3]
    assert unsent_nm(sent, (heard_s, heard_nm)) is None
    for wrong_nm in (-heard_nm, 1.1 * heard_nm):
        assert unsent_nm(sent, (heard_s, wrong_nm)) is not None


def test_a_log_shows_who_was_held_up(spring_bundle):
    log = wear(spring_bundle, seconds=5).log
    unanswered = log.rows.copy()
    unanswered[500:520, log.signals.index("shaft_heard_s")] = log["shaft_heard_s"][499]
    assert held_up(log) == held_up(replace(log, rows=np.delete(log.rows, [100, 300], 0))) == ""
    assert "missed 10%" in held_up(replace(log, rows=np.delete(log.rows, np.s_[5::10], 0)))
    assert held_up(replace(log, rows=np.delete(log.rows, np.s_[500:508], 0))) == "the loop did not run for 40 ms"
    assert held_up(replace(log, rows=unanswered)) == "the virtual hardware did not run for 100 ms"


@pytest.mark.slow
def test_the_whole_demo_fails_a_reversal_in_the_sessions_source_on_a_loaded_computer(tmp_path):
    package = shutil.copytree(Path(__file__).parents[2] / "runtime" / "exo_runtime", tmp_path / "exo_runtime")
    source, sound = package / "loop" / "session.py", "send_torques(guard.command_nm)"
    assert sound in source.read_text()
    source.write_text(source.read_text().replace(sound, "send_torques([-each for each in guard.command_nm])"))
    words = [sys.executable, "-m", "exo_runtime", "demo", "--preset", "spring", "--seconds", "5", "--out", "demo"]
    with subprocess.Popen(["nice", sys.executable, "-c", "while True: pass"]) as load:
        try:
            ran = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, env=os.environ)
        finally:
            load.kill()
    assert (ran.returncode, "FAILED  Wanted against measured torque" in ran.stdout) == (1, True), ran.stdout
    assert "passed  Commands over real ports" not in ran.stdout
