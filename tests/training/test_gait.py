"""Gait labels, scores and training, on hips that swing as sines whose phase is known."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from exo_runtime import InputError
from exo_runtime.contracts.gait_model import GaitInterface, load_gait_model
from exo_training import GaitSettings
from exo_training.data import TrialEntry, read_data_set, read_trial
from exo_training.gait.labels import mode_labels, phase_labels
from exo_training.gait.reading import read_lessons
from exo_training.gait.recordings import GaitRecording
from exo_training.gait.scores import score_recordings

TIME_S = np.arange(2000) / 100
EXTENDED = 0.55  # the phase, from heel strike, at which the hip is furthest back
TINY = ("--channels", 12, "--blocks", 3, "--crop", 96, "--learning-rate", 0.02)


def columns(stride_s=1.1):
    found = {"time": TIME_S, "mode": np.where(TIME_S % 8 < 4, "Level", "Ramp ascent")}
    for side, phase in (("l", TIME_S / stride_s + 0.5), ("r", TIME_S / stride_s)):
        found[f"hip_angle_{side}"] = 20 * np.cos(2 * np.pi * (phase - EXTENDED)) - 30 * (TIME_S % 8 >= 4) * 0.1
        found[f"knee_angle_{side}"] = -20.0 - 30 * (TIME_S % 8 >= 4) + 15 * np.sin(2 * np.pi * phase)
        found[f"gait_phase_{side}"] = phase % 1
        found[f"heel_switch_{side}"] = 1 * ((phase % 1 < 0.4) & (abs(phase % 1 - 0.15) > 0.06))
    return found


def write(folder, subjects=2, without=(), **changed):
    for number in range(subjects):
        (trial := folder / f"S{number}" / "walk_1").mkdir(parents=True)
        table = pd.DataFrame(columns(1.0 + 0.1 * number))
        table = table.assign(**changed).loc[:, lambda all_: [not name.startswith(without) for name in all_]]
        table.round(4).to_csv(trial / "Exo.csv", index=False)
    (folder / "subjects.csv").write_text("subject,mass_kg\n" + "".join(f"S{n},70\n" for n in range(subjects)))
    return folder


def lessons(folder, **settings):
    return read_lessons(read_data_set(folder), GaitSettings(**settings))


@pytest.mark.parametrize(("source", "zero"), [("column", 0), ("contacts", 0), ("hip_extension", EXTENDED)])
def test_each_source_gives_the_phase_from_its_own_event(tmp_path, source, zero):
    phase, still = phase_labels(read_trial(write(tmp_path, 1) / "S0" / "walk_1"), source, "right", 70)
    assert np.abs((phase - TIME_S + zero + 0.5) % 1 - 0.5)[200:-200].max() < 0.025
    assert not still.any()


def test_squats_make_no_strides(tmp_path):
    trial = read_trial(write(tmp_path, 1, hip_angle_l=lambda table: table.hip_angle_r) / "S0" / "walk_1")
    phase, still = phase_labels(trial, "hip_extension", "right", 70)
    assert (np.isnan(phase).all(), still.all()) == (True, True)


def test_modes_may_be_listed_by_their_changes_alone(tmp_path):
    folder = write(tmp_path, 1, without=("mode",)) / "S0" / "walk_1"
    (folder / "Mode.csv").write_text("time,Mode\n1,Stair-Ascent\n5,\n9,2\n")
    assert mode_labels(read_trial(folder))[[50, 150, 600, 1999]].tolist() == ["", "stair_ascent", "", "mode_2"]


def from_extension():
    return {f"gait_phase_{s}": lambda table, s=s: (table[f"gait_phase_{s}"] - EXTENDED) % 1 for s in "lr"}


def test_the_event_at_phase_zero_is_found_and_heel_strike_is_placed(tmp_path):
    assert lessons(write(tmp_path / "a")).interface.phase_zero == "heel_strike"
    found = lessons(write(tmp_path / "b", **from_extension()))
    assert (found.interface.phase_zero, found.heel_strike_from) == ("hip_extension", "contacts")
    assert found.interface.heel_strike_phases == approx([1 - EXTENDED] * 2, abs=0.015)


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"without": ("hip", "heel")}, {}, "--phase-zero"),
        ({}, {"phase_zero": "hip_extension"}, "phase 0 is at heel_strike"),
        ({"without": ("hip", "heel", "gait")}, {}, "no column from which to compute the gait phase"),
        ({"gait_phase_r": lambda table: 100 * table.gait_phase_r}, {}, "line 4, column 'gait_phase_r'"),
        ({"gait_phase_r": np.nan, "gait_phase_l": np.nan}, {}, "no whole stride"),
        ({"mode": "=1+1"}, {}, "cannot name a mode"),
        ({}, {"inputs": ["pelvis_imu"]}, "--inputs"),
    ],
)
def test_recordings_that_cannot_teach_are_refused(tmp_path, changes, settings, words):
    with pytest.raises(InputError, match=words):
        lessons(write(tmp_path, **changes), **settings)


def test_scores_count_the_error_the_delay_and_the_confusion():
    interface = GaitInterface(("hip_angle",), False, ("a", "b"), "heel_strike", (0, 0), 100, 1)
    outputs = np.zeros((2, len(TIME_S), 7), np.float32)
    outputs[..., 0], outputs[..., 1] = np.cos(2 * np.pi * (TIME_S + 0.03)), np.sin(2 * np.pi * (TIME_S + 0.03))
    outputs[..., 6] = np.where(TIME_S < 10.95, -20, 20)
    modes = np.where(TIME_S < 10, "a", "b")
    recording = GaitRecording(TrialEntry("S", "t", "t", None), None, np.tile(TIME_S % 1, (2, 1)), None, modes)
    result = score_recordings(interface, [(recording, outputs)])
    assert result["scores"]["phase"]["rmse"] == approx(0.03, abs=1e-4)
    assert result["mode_changes"]["median_delay_s"] == approx(1.0, abs=0.06)
    assert result["confusion"]["b"] == approx({"a": 0.1, "b": 0.9}, abs=0.006)


@pytest.mark.slow
def test_a_trained_network_finds_a_new_subjects_phase_and_mode(exoloop, tmp_path):
    data, model = write(tmp_path / "data", 3), tmp_path / "model"
    trained = exoloop("train", "gait", data, "--out", model, "--steps", 80, *TINY, "--json").json
    assert (trained["inputs"], trained["modes"]) == (["hip_angle", "knee_angle"], ["level", "ramp_ascent"])
    assert (trained["scores"]["phase"]["rmse"] < 0.04, trained["scores"]["mode"]["accuracy"] > 0.85) == (True, True)
    again = exoloop("evaluate", model, data, "--subjects", *trained["validation_subjects"], "--json").json
    assert again["scores"] == trained["scores"]

    manifest = json.loads((model / "model.json").read_text())
    (model / "model.json").write_text(json.dumps(manifest | {"modes": ["level"], "heel_strike_phases": [0]}))
    with pytest.raises(InputError, match="damaged"):
        load_gait_model(model)


def test_one_wearers_one_leg_will_do(tmp_path):
    found = lessons(write(tmp_path, 1, without=("hip_angle_l", "knee_angle_l", "gait_phase_l", "heel_switch_l")))
    assert (found.interface.both_legs, len(found.training[0].modes), len(found.validation[0].modes)) == (
        False,
        1600,
        400,
    )
