"""A gait network through the whole runtime, against a synthetic wearer's truth. Never write its fixture again."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.interpolate import PchipInterpolator

from exo_export import export_bundle
from exo_rig.synthetic import Person
from exo_rig.synthetic.circuits import write_circuit
from exo_rig.virtual import Scene
from exo_runtime import read_log
from exo_runtime.contracts.gait_model import load_gait_model, save_gait_model
from exo_runtime.contracts.model import save_model
from exo_runtime.device.files import preset_text
from exo_runtime.firmware import Firmware
from exo_runtime.pipeline import assembly
from tests.networks import random_model
from tests.simulation import worn

MODEL = Path(__file__).parents[1] / "fixtures" / "gait-model-1"  # trained on synthetic circuits
PARTS = [("stand", 2.5), ("walk_1-25", 5.5), ("stairs-up_15", 5.0), ("squat_90", 7.0)]
ARM = (0.0, {"do": "arm"})


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return export_bundle("hip-terrain", [MODEL], tmp_path_factory.mktemp("terrain") / "bundle").bundle


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("circuit")
    return folder, write_circuit(folder, Person.random(77), PARTS, seed=5)


def wear(bundle, trial, *orders, seconds=19):
    return worn(bundle, Scene(wearer=str(trial[0])), [ARM, *orders], seconds)


def between(run, first_s, last_s):
    return (run["time_s"] > first_s) & (run["time_s"] < last_s)


def follows(run, bundle, mode, rows):
    nodes, phase = bundle.device.controller.modes[mode].hip, run["right_gait_phase"]
    curve = PchipInterpolator(np.add.outer([-1, 0, 1], nodes.phases).ravel(), np.tile(nodes.torques_nm, 3))
    rows = rows & (phase > 0.35)  # past the blend that follows a heel strike
    return rows.sum() > 100 and run["right_hip_target_nm"][rows] == approx(curve(phase[rows]), abs=1e-2)


def test_the_network_times_and_chooses_the_splines_and_gives_nothing_without_steps(bundle, trial):
    run, motion = wear(bundle, trial), trial[1]
    sent_nm, rows = run["right_hip_sent_nm"], between(run, 5, 12)
    true_phase = np.interp(run["time_s"] - 0.1, motion.time_s, np.unwrap(motion.phase["right"], period=1))
    assert np.std((run["right_gait_phase"] - true_phase + 0.5)[rows] % 1) < 0.03
    assert np.mean((run["right_gait_phase"] - true_phase + 0.5)[rows] % 1) == approx(0.5, abs=0.03)
    assert follows(run, bundle, "level", between(run, 5.5, 7))
    assert follows(run, bundle, "stair_ascent", between(run, 10, 12))
    assert np.count_nonzero(np.diff(run["gait_mode"][rows])) <= 2
    assert run["time_s"][(sent_nm != 0).argmax()] < motion.heel_strikes_s["right"][0] + 2.2
    assert not sent_nm[between(run, 0, 1.5) | between(run, 15, 19)].any()
    assert np.abs(np.diff(sent_nm)).max() < 0.8


@pytest.mark.slow
def test_an_operator_overrules_the_network_and_hands_back(bundle, trial):
    orders = (1, {"do": "mode", "name": "ramp_descent"}), (8, {"do": "mode", "name": "auto"})
    run = wear(bundle, trial, *orders, seconds=12)
    assert follows(run, bundle, "ramp_descent", between(run, 5.5, 7))
    assert follows(run, bundle, "stair_ascent", between(run, 10, 12))


@pytest.mark.slow
def test_splines_count_from_heel_strike_whatever_the_model_counts_from(bundle, trial, monkeypatch):
    firmware = Firmware(bundle.folder / "firmware")
    interface = firmware.gait.interface
    later = replace(interface, phase_zero="hip_extension", heel_strike_phases=(0.25,) * len(interface.modes))
    firmware.gait = firmware.gait._replace(interface=later)
    monkeypatch.setattr(assembly, "Firmware", lambda _: firmware)
    run = wear(bundle, trial, seconds=6)
    assert ((run["right_gait_estimate"] - run["right_gait_phase"]) % 1)[-200:].mean() == approx(0.25, abs=0.02)


def test_a_log_replays_exactly_with_and_without_its_bundle(exoloop, bundle, trial, tmp_path):
    own, log = shutil.copytree(bundle.folder, tmp_path / "bundle"), tmp_path / "run.mcap"
    assert (
        exoloop("sim", own, "--virtual-clock", "--arm", "--wearer", trial[0], "--seconds", 7, "--log", log).status == 0
    )
    assert np.abs(read_log(log)["left_hip_sent_nm"]).max() > 3
    for network in ("computed again", "from the log"):
        again = exoloop("replay", log, "--json").json
        assert (again["identical"], again["network"]) == (True, network)
        shutil.rmtree(own, ignore_errors=True)


@pytest.mark.slow
def test_the_three_engines_agree_and_use_only_the_past(exoloop, trial, tmp_path):
    table = pd.read_csv(trial[0] / "Exo.csv")
    found = {}
    for engine, rows in (("torch", 1500), ("onnx", 1200), ("native", 1200)):
        table[:rows].to_csv(tmp_path / "part.csv", index=False)
        assert (
            exoloop("predict", MODEL, tmp_path / "part.csv", "--engine", engine, "--out", tmp_path / "p.csv").status
            == 0
        )
        found[engine] = pd.read_csv(tmp_path / "p.csv")[700:1200]
        for column in ("gait_phase_l", "gait_phase_r"):
            assert np.abs((found[engine][column] - found["torch"][column] + 0.5) % 1 - 0.5).max() < 1e-4
            assert np.abs((found[engine][column] - table[column] + 0.5) % 1 - 0.5).mean() < 0.03
        assert set(found[engine]["mode"]) == {"level"}


@pytest.mark.slow
def test_export_says_what_is_missing(exoloop, tmp_path):
    for words, named in ((["hip-terrain"], "exoloop train gait"), (["knee", "--model", MODEL], "pelvis_imu")):
        result = exoloop("export", *words, "--out", tmp_path / "bundle")
        assert (result.status, named in result.err) == (2, True)
    model = load_gait_model(MODEL)
    save_gait_model(replace(model, interface=replace(model.interface, modes=("level", *"abcd"))), tmp_path / "m")
    assert (
        "no spline for the gait model's a, b"
        in exoloop("export", "hip", "--model", tmp_path / "m", "--out", tmp_path / "b").out
    )


@pytest.mark.slow
def test_a_bundle_holds_both_networks(exoloop, trial, tmp_path):
    text = preset_text("hip-terrain")
    law = '[controller]\ntype = "moment"\nhip = { scale = 0.02, delay_s = 0.1 }\n'
    (tmp_path / "d.toml").write_text(text[: text.index("[controller]")] + law + text[text.index("[joints") :])
    save_model(random_model(inputs=["hip_angle", "hip_velocity_filt"]), tmp_path / "moments")
    both = export_bundle(tmp_path / "d.toml", [tmp_path / "moments", MODEL], tmp_path / "bundle").bundle
    words = "--virtual-clock", "--arm", "--mass", 70, "--wearer", trial[0], "--seconds", 6, "--engine", "onnx"
    exoloop("sim", both.folder, *words, "--log", tmp_path / "run.mcap")
    log = read_log(tmp_path / "run.mcap")
    assert np.isfinite([log["right_gait_phase"][-1], log["right_hip_moment_nm_kg"][-1]]).all()
    assert exoloop("replay", log.path).status == 0


@pytest.mark.slow
def test_the_demo_shows_a_circuit(exoloop, tmp_path):
    result = exoloop("demo", "--preset", "hip-terrain", "--out", tmp_path, "--json").json
    for title in ("The network, on a new subject", "Without steps", "Replay"):  # the rest need the loop to keep time
        assert result["checks"][title]
    assert "Phase, mode and torque over a circuit" in (tmp_path / "report.html").read_text()
