"""Labels, masks and sensors of a person whose true moments are known."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal
from scipy.spatial.transform import Rotation

from exo_runtime.errors import InputError
from tests.mocap import lab as made
from tests.mocap.lab import COLUMNS, MASS_KG, G, squat, two_plates, walk, write_c3d, write_forces, write_trc

WALK, STANDING = walk(), squat(0.1, 0.0)
LEFT_STANCE, RIGHT_STANCE = slice(0.6, 1.15), slice(1.15, 1.7)


def true(body, table, joint, s):
    smooth = signal.filtfilt(*signal.butter(2, 6, fs=made.FORCE_HZ), body.moments(s)[joint])
    return pd.Series(np.interp(table.index, body.time_s, smooth), table.index)


def worst_rms(body, table):
    errors = [table[name.format(s)] - true(body, table, joint, s) for joint, name in COLUMNS.items() for s in "lr"]
    assert all(error.count() > 150 for error in errors)
    return max(np.sqrt((error**2).mean()) for error in errors)


def only(converted, folder, **changes):
    told, tables = converted(folder, **changes)
    ((person,), (table,)) = told["subjects"].values(), tables.values()
    return {**person, **next(iter(person["trials"].values()))}, table


def as_trc(folder, body=WALK, plates=None, points=None, **options):
    write_trc(folder / "walk.trc", points or body.markers(), **options)
    write_forces(folder / "walk_grf.mot", body, plates or two_plates(body))
    return folder


def test_the_command_makes_a_data_set_and_a_report(lab, tmp_path, exoloop):
    write_c3d(lab / "a" / "<b>.dat", WALK.markers(), two_plates(WALK), MASS_KG)
    write_c3d(lab / "b" / "2", STANDING.markers())
    (lab / "notes.txt").write_text("knee hurts")
    result = exoloop("data", "from-mocap", lab, "--out", tmp_path / "data")
    for words in ("z is the up axis", "in mm", "70.0 kg, from <b>.dat", "plate 1 carries the left", "standing trial 2"):
        assert words in result.out, result.err
    table = pd.read_csv(tmp_path / "data/P1/b/Joint_Moments_Filt.csv", index_col="time")
    assert worst_rms(WALK, table) < 0.04
    page = (tmp_path / "data/report.html").read_text()
    assert (page.count("<img"), "&lt;b&gt;.dat" in page, "notes.txt" in page) == (1, True, True)
    assert json.loads((tmp_path / "data/source.json").read_text())["sensors"] == "virtual"
    assert exoloop("data", "check", tmp_path / "data", "--json").json["subjects"] == {"P1": 70}
    assert "never replaced" in exoloop("data", "from-mocap", lab, "--out", tmp_path / "data").err


@pytest.mark.slow
def test_opensim_gives_the_same_moments_whichever_way_its_knee_bends(lab, converted):
    made.write_model(lab / "model.xml")
    made.write_angles(lab / "one.txt", WALK)
    write_forces(lab / "two.txt", WALK, two_plates(WALK))
    write_forces(lab / "three.txt", other := walk(stride_s=0.8), two_plates(other))
    told, table = only(converted, lab)
    assert (told["mass_kg"], "ground forces from two.txt" in told["decisions"]) == (70, True)
    assert worst_rms(WALK, table) < 0.03
    assert table.knee_angle_r.max() < 0


@pytest.mark.parametrize(("kind", "unit"), [(1, "mm"), (3, "mm"), (4, "m")])
def test_types_of_plate(lab, converted, kind, unit):
    write_c3d(lab / "walk.c3d", WALK.markers(), two_plates(WALK), kind=kind, unit=unit)
    told, table = only(converted, lab)
    assert told["mass_kg"] == approx(MASS_KG, rel=0.03)
    assert worst_rms(WALK, table) < 0.05


def test_a_wrong_unit_and_another_up_axis_are_worked_out(lab, converted):
    told, table = only(converted, as_trc(lab, unit="mm", per_m=1, axes=np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])))
    decisions = " ".join(told["decisions"])
    assert all(words in decisions for words in ("z is the up", "in m, by the legs' length", "the forces' up axis is y"))
    assert worst_rms(WALK, table) < 0.05


def test_a_foot_off_the_plates_has_no_labels_and_no_insole(lab, converted):
    _, table = only(converted, as_trc(lab))
    for column in ("hip_flexion_r_moment", "ankle_angle_r_moment", "insole_r_force_y"):
        assert table[column][:0.66].isna().all()
        assert table[column][0.85:2.05].notna().all()
        assert table[column][2.2:].isna().all()
    assert table.drop(columns=table.filter(regex="moment|insole")).notna().all(axis=None)


@pytest.mark.parametrize("outlined", [True, False])
def test_a_shared_plate_is_masked_while_both_feet_are_on_it(lab, converted, outlined):
    plates = [WALK.plate(("l", 0), ("r", 1))]
    write_c3d(lab / "walk.c3d", WALK.markers(), plates) if outlined else as_trc(lab, plates=plates)
    _, table = only(converted, lab, mass_kg=MASS_KG)
    assert table.filter(like="moment")[1.1:1.21].isna().all(axis=None)
    assert table.knee_angle_l_moment[0.7:0.95].notna().all()
    assert table.knee_angle_r_moment[1.4:1.7].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize("outlined", [True, False])
def test_standing_on_one_plate_gives_no_label(lab, converted, outlined):
    body = squat()
    plates = [body.plate(("l", 0), ("r", 0))]
    write_c3d(lab / "squat.c3d", body.markers(), plates) if outlined else as_trc(lab, body, plates)
    with pytest.raises(InputError, match="share a plate"):
        converted(lab, mass_kg=MASS_KG)


@pytest.mark.parametrize("outlined", [True, False])
def test_a_foot_over_the_edge_loses_its_whole_step(lab, converted, outlined):
    left, (force, cop, corners) = two_plates(WALK)
    if outlined:
        write_c3d(lab / "walk.c3d", WALK.markers(), [left, (force, cop, corners + np.array([0.2, 0, 0]))])
    else:
        as_trc(lab, plates=[left, (0.7 * force, cop, corners)])
    told, table = only(converted, lab, mass_kg=MASS_KG)
    assert table.ankle_angle_r_moment[1.1:1.76].isna().all()
    assert table.ankle_angle_l_moment[LEFT_STANCE].notna().all()
    assert "the foot is partly off" in told["masked_s"]["right"]


def test_a_short_loss_of_a_marker_is_bridged_and_a_long_one_masked(lab, converted):
    points = WALK.markers()
    points["LKNE"][80:86], points["RHEE"][130:150] = np.nan, 0
    points["LTIB"][100:104] += 0.3  # taken for another marker
    _, table = only(converted, as_trc(lab, points=points))
    assert (table.knee_angle_l_moment - true(WALK, table, "knee", "l"))[LEFT_STANCE].abs().max(skipna=False) < 0.12
    assert table.knee_angle_r_moment[1.3:1.5].isna().all()


@pytest.mark.slow
def test_a_chair_masks_the_hip_alone(lab, converted):
    _, free = only(converted, as_trc(lab / "a", squat()))
    _, seated = only(converted, as_trc(lab / "b", squat(chair=True)), mass_kg=MASS_KG)
    assert free.filter(like="moment").notna().all(axis=None)
    assert seated.hip_flexion_r_moment[1.1:1.9].isna().all()
    assert seated.hip_flexion_r_moment[:0.7].notna().all()
    assert seated.knee_angle_r_moment.notna().all()


@pytest.mark.slow
def test_the_labs_moments_are_taken_unless_they_left_out_a_plate(lab, converted):
    def points(gain):
        signs = {"hip": -1, "knee": 1, "ankle": -1}
        return {
            f"{s.upper()}{joint.title()}Moment": np.outer(gain[s] * signs[joint] * values[::5], [1000, 1, 1])
            for s in "lr"
            for joint, values in WALK.moments(s).items()
        }

    write_c3d(lab / "walk.c3d", WALK.markers(), two_plates(WALK), MASS_KG, points({"l": 1.2, "r": 0.1}))
    told, table = only(converted, lab)
    assert told["labels"] == "the lab's own moments"
    expected = 1.2 * true(WALK, table, "ankle", "l")[LEFT_STANCE]
    assert table.ankle_angle_l_moment[LEFT_STANCE].tolist() == approx(expected.tolist(), abs=0.01)
    assert table.ankle_angle_r_moment[RIGHT_STANCE].isna().all()
    assert worst_rms(WALK, only(converted, lab, moments="computed")[1]) < 0.05


@pytest.mark.slow
def test_a_mapping_names_any_markers_and_places_imus_and_masses(lab, converted):
    body = squat()
    _, before = only(converted, as_trc(lab / "plain", body), mass_kg=MASS_KG)
    as_trc(folder := lab / "own", body, points={f"m{n[1:][::-1]}_{n[0]}x": p for n, p in body.markers().items()})
    with pytest.raises(InputError, match=r"no marker was recognised as left asis.*\[markers\]"):
        converted(folder)
    roles = {"asis": "ASI", "knee": "KNE", "ankle": "ANK", "heel": "HEE", "toe": "TOE"}
    roles |= {"medial_knee": "KNM", "medial_ankle": "MED"}
    (folder / "mocap.toml").write_text(
        "mass_kg = 70\n[imus.thigh]\nturn_deg = [0, 0, 90]\n[exoskeleton.shank]\nmass_kg = 2\nalong = 0\n[markers]\n"
        + "".join(f'{role} = "m{name[::-1]}_<s>x"\n' for role, name in roles.items())
        + 'sacrum = "mRCA_Sx"\nthigh = ["mIHT_<s>x"]\nshank = ["mBIT_<s>x"]\n'
    )
    _, after = only(converted, folder)
    assert after.thigh_imu_l_accel_x.tolist() == approx(before.thigh_imu_l_accel_y.tolist(), abs=1e-3)
    lever_m = (body.bones("r")["shank"][0] - body.hip).real[750]
    assert (after - before).hip_flexion_r_moment[1.5] == approx(2 * G * lever_m / MASS_KG, abs=0.003)
    assert (after - before).knee_angle_r_moment[1.5] == approx(0, abs=0.003)


def test_virtual_sensors_read_what_the_body_does(lab, converted):
    write_trc(lab / "stand.trc", STANDING.markers())
    _, table = only(converted, as_trc(lab))
    knee, turn = WALK.bones("l")["shank"]
    place = knee + turn * -0.45j * made.BONE_M
    place = signal.filtfilt(*signal.butter(2, 10, fs=made.FORCE_HZ), place, padlen=200)
    felt = (np.gradient(np.gradient(place, WALK.time_s), WALK.time_s) + 1j * G) / turn
    expected = {
        "shank_imu_l_gyro_z": (np.degrees(np.gradient(np.angle(turn), WALK.time_s)), 8),
        "shank_imu_l_accel_x": (felt.real, 1),
        "shank_imu_l_accel_y": (felt.imag, 1),
        "hip_angle_l": (-np.degrees(np.angle(WALK.bones("l")["thigh"][1])), 0.5),
        "ankle_angle_l": (np.degrees(np.angle(turn)), 0.5),
        "insole_l_force_y": (WALK.force_n["l"], 15),
    }
    for column, (values, rms) in expected.items():
        assert np.sqrt(((table[column] - np.interp(table.index, WALK.time_s, values)) ** 2).mean()) < rms, column
    assert table.insole_l_cop_x[[0.7, 1.1]].tolist() == approx([-0.26, 0.14], abs=0.03)


@pytest.mark.slow
def test_real_imus_are_aligned_turned_and_used(lab, converted):
    _, virtual = only(converted, as_trc(lab, squat()))
    mounted = Rotation.from_euler("xyz", [80, -20, 170], degrees=True).as_matrix()
    for kind, unit in (("gyro", np.pi / 180), ("accel", 1 / G)):
        own = 1.05 * unit * virtual.filter(like=f"thigh_imu_r_{kind}").to_numpy() @ mounted
        table = pd.DataFrame(own, columns=[f"{kind.title()}_{axis}" for axis in "XYZ"])
        table.assign(Timestamp=1000 * (virtual.index + 1.6e9)).to_csv(lab / f"RightThigh.{kind}.csv", index=False)
    told, table = only(converted, lab)
    assert len(told["real"]) == 6, told["decisions"][-1]
    for column in ("thigh_imu_r_gyro_z", "thigh_imu_r_accel_x"):
        assert (table[column] - 1.05 * virtual[column]).abs().max() < 0.01 * virtual[column].abs().max()
    assert only(converted, lab, recordings=False)[0]["real"] == []


@pytest.mark.slow
def test_a_devices_recording_brings_its_history_and_its_torque(lab, converted):
    _, virtual = only(converted, as_trc(lab, squat()), mass_kg=MASS_KG)
    knee = np.r_[np.full(300, virtual.knee_angle_r.iloc[0]), virtual.knee_angle_r] * 0.9
    own = {"time": np.arange(len(knee)) / 200, "knee_angle_r": knee, "knee_angle_r_torque_measured": 7.0}
    pd.DataFrame(own).to_csv(lab / "exo.csv", index=False)
    _, table = only(converted, lab, mass_kg=MASS_KG)
    assert len(table) - len(virtual) == approx(300, abs=1)
    assert table.knee_angle_r[1.5] == approx(0.9 * table.mocap_knee_angle_r[1.5], abs=0.1)
    assert (table.knee_angle_r_moment - table.knee_angle_r_moment_bio)[1.5] == approx(0.1)


@pytest.mark.slow
def test_a_recording_of_steady_walking_is_not_guessed_at(lab, converted):
    as_trc(lab)
    longer = walk(8)
    knee = np.degrees(np.angle(longer.bones("r")["shank"][1] / longer.bones("r")["thigh"][1]))
    pd.DataFrame({"time": longer.time_s + 0.3, "knee_angle_r": knee}).to_csv(lab / "exo.csv", index=False)
    told, _ = only(converted, lab)
    assert (told["real"], "three kicks" in told["decisions"][-1]) == ([], True)
