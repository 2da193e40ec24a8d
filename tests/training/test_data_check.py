"""Mistakes are planted in synthetic people, whose body model knows nothing of the checks, and in real runners."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from exo_rig.synthetic.data_set import write_data_set
from exo_training.data import Subject, Trial, read_data_set
from exo_training.data.check import check_data_set
from exo_training.data.streams import ArrayStream
from tests.training.recordings import edit

ENCODER = r"_angle_[lr]($|_vel)"


def scaled(pattern, factor):
    return lambda columns: {name: v * factor if re.search(pattern, name) else v for name, v in columns.items()}


def swapped(pattern):
    def other(name):
        return re.sub(r"_([lr])(?=_|$)", lambda found: "_r" if found[1] == "l" else "_l", name)

    return lambda columns: {
        name: columns[other(name)] if re.search(pattern, name) else v for name, v in columns.items()
    }


def in_memory(data, subjects):
    """A function from a mistake, made for the first subject, to the warnings."""
    entries = data.trials_of(subjects)
    trials = {entry.folder: entry.read() for entry in entries}
    tables = {key: {"time": t.time_s[:800], **{n: t.values(n)[:800] for n in t.columns}} for key, t in trials.items()}

    def read(mistake, folder):
        return Trial(folder, [ArrayStream(folder, mistake(tables[folder]))])

    def warnings(mistake=dict, count=1, mass_factor=1):
        kept = {name: Subject(name, data.subjects[name].mass_kg * mass_factor) for name in subjects[:count]}
        planted = [replace(e, reader=partial(read, mistake if e.subject == subjects[0] else dict)) for e in entries]
        return check_data_set(replace(data, subjects=kept, trials=[e for e in planted if e.subject in kept]))[
            "warnings"
        ]

    return warnings


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("check") / "data"
    write_data_set(path, subjects=1, seconds=3)
    return path


@pytest.fixture(scope="module")
def synthetic(folder):
    return in_memory(read_data_set(folder), ["S01"])


@pytest.fixture(scope="module")
def runners(real_data):
    return in_memory(read_data_set(real_data / "running"), ["R02", "R03", "R05", "R08"])


@pytest.mark.parametrize("people", ["synthetic", "runners"])
@pytest.mark.parametrize(
    ("mistake", "kind", "column", "words"),
    [
        (scaled(r"_angle_[lr]$", np.pi / 180), "unit", "knee_angle_l", "radians"),
        (scaled("shank.*gyro", np.pi / 180), "unit", "shank_imu_r_gyro_z", "radians per second"),
        (scaled("accel", 1 / 9.81), "unit", "foot_imu_l_accel_y", "looks like g"),
        (scaled("moment", 70), "unit", "hip_flexion_r_moment", "looks like Nm"),
        (scaled(f"hip{ENCODER}", -1), "reversed", "hip_angle_l", "hip extension must be positive"),
        (scaled(f"knee{ENCODER}", -1), "reversed", "knee_angle_r", "knee extension must be positive"),
        (scaled("knee_angle_r_moment", -1), "reversed", "knee_angle_r_moment", "knee extension"),
        (scaled("hip.*moment", -1), "reversed", "hip_flexion_l_moment", "hip flexion must be positive"),
        (scaled("thigh_imu_l_gyro_z", -1), "reversed", "thigh_imu_l_gyro_z", "forward swing"),
        (swapped("moment"), "swapped", "knee_angle_l_moment", "left and right"),
        (swapped(ENCODER), "swapped", "knee_angle_r", "left and right"),
        (scaled("shank_imu_l", 0), "dead", "shank_imu_l_gyro_x", "never changes"),
        (scaled("shank_imu_r_accel_[xy]", -1), "axes", "shank_imu_r_accel_y", "gravity"),
        (
            lambda c: c | {"foot_imu_l_gyro_z": c["foot_imu_l_gyro_z"].clip(-250, 250)},
            "clipped",
            "foot_imu_l_gyro_z",
            "",
        ),
    ],
)
def test_a_planted_mistake_is_named(request, people, mistake, kind, column, words):
    warnings = request.getfixturevalue(people)(mistake)
    assert any(w["kind"] == kind and column in w["columns"] and words in w["problem"] for w in warnings), warnings
    assert {warning["kind"] for warning in warnings} == {kind}


def test_real_runners_pass_unless_one_has_every_column_swapped(runners):
    assert runners(count=4) == []
    assert [(w["kind"], w["where"]) for w in runners(swapped("."), count=4)] == [("swapped", ["R02"])]


def test_pounds_do_not_fit_the_insoles(synthetic):
    assert [warning["kind"] for warning in synthetic(mass_factor=2.2)] == ["mass"]


def test_the_command_reports_gaps_and_sets_its_exit_status(exoloop, folder, tmp_path):
    assert "Nothing looks wrong" in exoloop("data", "check", folder).out
    (tmp_path / "S01/walk").mkdir(parents=True)
    (tmp_path / "subjects.csv").write_bytes((folder / "subjects.csv").read_bytes())
    path = tmp_path / "S01/walk/Exo.csv"
    table = pd.read_csv(folder / "S01/walk_1-25/Exo.csv").drop(index=range(100, 120))
    table.rename(columns={"insole_l_cop_x": "insole_l_copx"}).to_csv(path, index=False)
    result = exoloop("data", "check", tmp_path)
    assert result.status == 0
    assert "1 in the sensors, 0.1 s in all, masked: S01/walk (from 0.5 s)" in result.out
    assert "insole_l_copx (meant as insole_l_cop_x?)" in result.out
    edit(path, lambda table: table.assign(knee_angle_r=np.radians(table.knee_angle_r)))
    result = exoloop("data", "check", tmp_path, "--json")
    assert (result.status, result.json["warnings"][0]["columns"]) == (1, ["knee_angle_r"])
    edit(path, lambda table: table.assign(time=table.time * 1000))
    result = exoloop("data", "check", tmp_path)
    assert result.status == 2
    assert "check that `time` is in seconds" in result.err
