"""Other people's captures, against other people's results."""

import shutil

import numpy as np
import pandas as pd
import pytest

from exo_runtime.errors import InputError
from exo_training.data import read_table
from exo_training.mocap.c3d import read_c3d
from tests.mocap.conftest import read_trial
from tests.mocap.lab import COLUMNS

LABELS = [name.format(s) for name in COLUMNS.values() for s in "lr"]


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("person", "trials"),
    [
        ("W01", {"ankle_perturb_sim_subject01_walk2": "walk_1"}),
        ("T04", {"STS_1": "sit_to_stand_1", "squats_1": "squat_1"}),
    ],
)
def test_labels_agree_with_opensims_own_tool(real_data, converted, person, trials):
    _, tables = converted(real_data / "mocap/opensim" / person)
    for name, reference in trials.items():
        ours, theirs = tables[f"{person}/{name}"], read_trial(real_data / "tasks" / person / reference)
        for label in LABELS:
            mine = np.interp(theirs.index - theirs.index[0] + ours.index[0], ours.index, ours[label])
            assert rms(mine - theirs[label]) < 0.05
            assert (np.isnan(mine) != theirs[label].isna()).mean() < 0.15


@pytest.mark.slow
def test_labels_agree_with_the_published_moments(real_data, converted):
    _, tables = converted(real_data / "mocap/opensim/F01")
    for number in (14, 15):
        ours = tables[f"F01/gait_{number}"]
        theirs = read_table(real_data / f"mocap/published_moments/F01_gait_{number}.sto")
        for label in LABELS:
            assert rms(ours[label] - np.interp(ours.index, theirs.numbers("time"), theirs.numbers(label)) / 62) < 0.1


@pytest.mark.slow
def test_the_markers_alone_follow_plug_in_gait(real_data, converted):
    folder = real_data / "mocap/c3d/plug_in_gait"
    (told, theirs), (_, ours) = converted(folder), converted(folder, moments="computed")
    assert {t["labels"] for p in told["subjects"].values() for t in p["trials"].values()} == {"the lab's own moments"}
    for joint, least_r in (("hip", 0.8), ("knee", 0.8), ("ankle", 0.9)):
        pairs = pd.concat(
            pd.DataFrame({"a": ours[t][label], "b": theirs[t][label]})[ours[t][f"insole_{s}_force_y"] > 30]
            for t in ours
            for s in "lr"
            for label in [COLUMNS[joint].format(s)]
        )
        assert len(pairs.dropna()) > 2000
        assert pairs.a.corr(pairs.b) > least_r


@pytest.mark.slow
def test_virtual_gyros_follow_real_ones(real_data, converted):
    folder = real_data / "mocap/real_imus"
    (told, real), (_, virtual) = converted(folder), converted(folder, recordings=False)
    person = told["subjects"]["real_imus"]
    assert person["mass_kg"] == pytest.approx(65.9, rel=0.05)
    for (name, trial), recording in zip(person["trials"].items(), ("f36", "f38"), strict=True):
        assert any(note.startswith(f"real sensors from {recording}") for note in trial["decisions"])
        for column in ("thigh_imu_r_gyro_z", "shank_imu_r_gyro_z"):
            assert 0.95 < real[f"real_imus/{name}"][column].corr(virtual[f"real_imus/{name}"][column]) < 0.9999


@pytest.mark.parametrize("name", ["Dec_real.c3d", "type-4a.c3d"])
def test_plates_agree_with_ezc3ds_own(real_data, name):
    import ezc3d

    path = real_data / "mocap/c3d/formats" / name
    platforms = ezc3d.c3d(str(path), extract_forceplat_data=True)["data"]["platform"]
    for ours, theirs in zip(read_c3d(path).plates, platforms, strict=True):
        moment_nmm = ours.wrench[:, :3] - np.cross(ours.corners_m.mean(axis=0), ours.force_n)
        # They may differ by a constant, since we take off what the empty plate reads.
        assert np.ptp(ours.force_n - theirs["force"].T, axis=0).max() < 0.01
        assert np.ptp(moment_nmm - theirs["moment"].T, axis=0).max() < 10


@pytest.mark.parametrize(
    ("name", "cause"),
    [("sgi_real.c3d", "MIPS"), ("pc_int.c3d", "markers are RFT1"), ("type1.C3D", "right heel"), ("type-2a.c3d", None)],
)
def test_the_formats_samples_are_read_or_refused(real_data, lab, converted, name, cause):
    lab.mkdir()
    shutil.copy(real_data / "mocap/c3d/formats" / name, lab)
    if cause:
        with pytest.raises(InputError, match=cause):
            converted(lab)
    else:
        assert -1.8 < converted(lab)[1]["P1/type_2a"].ankle_angle_r_moment.min() < -0.5
