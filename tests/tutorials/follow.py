"""Each tutorial does what its text promises. This takes minutes, so only `make test-tutorials` collects it.

Training differs a little from one processor to the next, so the figures have wide margins.
"""

import contextlib
import importlib
import os
import re
import shlex
import signal
import subprocess
import urllib.request

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from exo_export import export_bundle
from exo_runtime import read_log
from exo_runtime.cli import COMMANDS
from exo_runtime.command import Outcome
from exo_runtime.personalisation import load_profile
from tests.patience import patient, until
from tests.tutorials.reader import FOLDER, HARDWARE, Reader, figures, read_steps

NAMES = ("desk-motor", "mocap-to-device", "hip-on-stairs", "personalise")
PEAKS = ("modes.level.hip.torques_nm.1", "modes.level.hip.torques_nm.4")


def between(log, signal, first_s, last_s):
    return log[signal][(log["time_s"] >= first_s) & (log["time_s"] < last_s)]


def test_mocap_to_device(tmp_path):
    reader = Reader("mocap-to-device", tmp_path)
    assert "wrote 12 trials" in reader.follow("Make a data set")

    scored = reader.follow("Train and score")
    errors = dict(re.findall(r"^all +(hip|knee) +(\S+)", scored, re.M))
    assert (float(errors["hip"]), float(errors["knee"])) == approx((0.1, 0.1), abs=0.06)
    assert "by ridge" in scored

    reader.follow("Wear it")
    log, trial = read_log(reader.folder / "walk.mcap"), reader.folder / "data" / "S04" / "walk_1_25"
    labels = pd.read_csv(next(trial.glob("Joint_Moments_Filt.csv*")))
    for joint in log.joints:
        sent, peak_nm = f"{joint}_sent_nm", 10 if "hip" in joint else 4
        for start_s in np.arange(4.5, 11, 1.5):
            assert np.abs(between(log, sent, start_s, start_s + 1.5)).max() == approx(peak_nm, rel=0.45)
        assert not between(log, sent, 0, 1).any()
        assert np.abs(between(log, sent, 14, 18)).max() < 0.3
    # The torque has the sign, size and shape of the person's own moment. With the wrong sign this misfit is 0.8.
    wanted_nm = 0.2 * log.header["mass_kg"] * labels["hip_flexion_r_moment"].dropna().to_numpy()[100:800]
    sent_nm = between(log, "right_hip_sent_nm", 4.5, 12)
    windows = np.lib.stride_tricks.sliding_window_view(sent_nm, len(wanted_nm))
    assert np.sqrt(np.mean((windows - wanted_nm) ** 2, axis=1)).min() < 0.6 * wanted_nm.std()
    assert reader.reached_the_hardware()


def test_hip_on_stairs(tmp_path):
    reader = Reader("hip-on-stairs", tmp_path)
    reader.follow("Look at the controller")

    scored = reader.follow("Train and score")
    ((_, phase, mode, settled),) = figures(
        "S5 phase RMSE 1% of a stride, mode right 1% (1% away from changes)", scored
    )[-1:]
    assert phase < 3
    assert 78 < mode < settled

    assert "trained on synthetic data" in reader.follow("Take the stairs")
    log, page = read_log(reader.folder / "circuit.mcap"), (reader.folder / "circuit.html").read_text("utf-8")
    assert not between(log, "left_hip_sent_nm", 0, 2).any()
    modes = log.header["gait_model"]["modes"]
    for name, first_s, last_s, peak_nm in (
        ("stair_descent", 9, 11.5, -2),
        ("level", 14, 15.8, -6),
        ("stair_ascent", 36, 39, -8),
    ):
        assert np.mean(between(log, "gait_mode", first_s, last_s) == modes.index(name)) > 0.8
        assert min(between(log, f"{joint}_sent_nm", first_s, last_s).min() for joint in log.joints) == approx(
            peak_nm, abs=1.2
        )
        assert name in page.partition("Gait phase and mode")[2]
    assert reader.reached_the_hardware()


def test_personalise(tmp_path):
    reader = Reader("personalise", tmp_path)
    reader.follow("Say what to tune")

    # The status says whether the gain is clear, which the page does not promise of so few wearers.
    _, personal, generic = np.transpose(figures("wearer 0: 1% saved, 1% if generic", reader.follow("Search", (0, 1))))
    assert generic == approx([7.3, 6.7, 8.0], abs=0.3)
    assert np.mean(personal - generic) > 0.3
    profile = load_profile(reader.folder / "search" / "wearer-2.json")
    peaks_nm = [profile.parameters[name] for name in PEAKS]
    assert (len(profile.laws), len(profile.checks), [profile.start[name] for name in PEAKS]) == (20, 4, [-6, 6])
    assert peaks_nm != approx([-6, 6], abs=0.5)

    reader.follow("Use the result")
    sent_nm = read_log(reader.folder / "personal.mcap")["right_hip_sent_nm"]
    assert [sent_nm.min(), sent_nm.max()] == approx(peaks_nm, rel=0.05)

    said = reader.follow("Reject a parameter set", (0, 1))
    rejections = figures("wearer 0: rejected a parameter set with a peak of 1 Nm; its replacement had 1 Nm", said)
    assert rejections
    for _, rejected_nm, gentler_nm in rejections:
        assert rejected_nm >= 7.5
        assert 2 <= gentler_nm <= 0.9 * rejected_nm + 0.15
    profile = load_profile(reader.folder / "rejecting" / "wearer-0.json")
    first = profile.rejections[0]
    for values in (*(law.values for law in profile.laws[first.after + 1 :]), profile.parameters):
        assert all(abs(values[name]) <= 0.901 * abs(first.values[name]) for name in PEAKS)
    assert reader.reached_the_hardware()


def test_desk_motor(tmp_path):
    reader = Reader("desk-motor", tmp_path)
    reader.follow("Describe the device")

    reader.follow("Run it")
    log = read_log(reader.folder / "spring.mcap")
    angle_rad, wanted_nm, sent_nm = (between(log, f"shaft_{x}", 1.5, 5) for x in ("angle_rad", "wanted_nm", "sent_nm"))
    assert (angle_rad.max(), wanted_nm.min()) == approx((0.8, -4), rel=0.03)
    assert sent_nm == approx(np.clip(-5 * angle_rad, -3, 3), abs=0.1)

    said = reader.follow("Break something", (1,))
    assert 3 < figures("[ 3 s] FAULT motor_silent", said)[0][0] <= 3.2

    operate(reader, reader.take("Be the operator"), tmp_path / "said.txt")
    assert reader.reached_the_hardware()


def operate(reader, step, said):
    """Gives the orders that the text names. A stall may end the torque at any time, and then it arms again."""
    (command,), device = step.commands, reader.folder / "spring.toml"
    assert re.findall(r"`(\w+)`", step.text) == ["arm", "stop", "quit"]
    device.write_text(patient(device.read_text()))
    export_bundle(device, [], reader.folder / "bundle")

    def order(word, answer):
        before = len(said.read_text())
        print(word, file=run.stdin, flush=True)
        return until(lambda: re.search(f"{answer}|FAULT", said.read_text()[before:]), 300)[0] == answer

    with said.open("w") as stream, reader.start(command, stdin=subprocess.PIPE, stdout=stream, process_group=0) as run:
        try:
            link = until(lambda: re.search(r"(http://127\.0\.0\.1:\d+/)#token=\w+\n", said.read_text()), 300)[1]
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link, timeout=60) as page:
                assert b"STOP" in page.read()
            assert any(order("arm", "torque on") and order("stop", "torque off") for _ in range(10))
            assert order("quit", "ended by") or until(lambda: "ended by" in said.read_text())
            assert run.wait(300) == 0 or "FAULT" in said.read_text()
        finally:
            print(said.read_text())
            if run.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(run.pid, signal.SIGTERM)


def test_every_tutorial_is_followed():
    assert sorted(path.stem for path in FOLDER.glob("*.md")) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_the_hardware_step_warns_and_its_commands_parse(name, exoloop, monkeypatch):
    step = read_steps(name)[HARDWARE]
    assert "never been run on hardware" in step.text
    assert "(../guides/safety.md)" in step.text
    lines = [shlex.split(command.replace("\\\n", ""), comments=True) for command in step.commands]
    ours = [words[1:] for words in lines if words[0] == "exoloop"]
    assert ours
    for words in ours:
        command = COMMANDS.get(words[0]) or COMMANDS[" ".join(words[:2])]
        monkeypatch.setattr(importlib.import_module(command.module), "run", lambda args: Outcome({}, "parsed"))
        assert exoloop(*words).out == "parsed\n", words
